"""The functions that stand for one term of an additive model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.smoothing.splines import SmoothTerms

_FEWEST_FOR_A_SPLINE = 8
#: Learning a spline takes many copies of its column, so only this many are learned at once.
_AT_ONCE = 50


@dataclass(frozen=True, eq=False)
class TermBasis:
    """A term's own columns, standardized; and for one column, whatever curves its values allow."""

    columns: Ints
    centre: Floats
    scale: Floats
    #: The range within which curves are trusted.
    low: float = 0.0
    high: float = 0.0
    squared: bool = False
    spline: SmoothTerms | None = None

    def __call__(self, x: Floats) -> Floats:
        scaled = (x[:, self.columns] - self.centre) / self.scale
        if not self.squared and self.spline is None:
            return scaled
        held = np.clip(scaled, self.low, self.high)
        return np.hstack([held, held**2 if self.spline is None else self.spline(held)])


def expansions(
    x: Floats, groups: Ints, weights: Floats, df: int, curves: Bools | bool = True
) -> list[TermBasis]:
    """One for each term, in the order of their numbers. Only columns with ``curves`` may bend."""
    centre, scale = linalg.standardize(x, weights)
    scaled = (x[:5000] - centre) / scale
    low, high = (x.min(axis=0) - centre) / scale, (x.max(axis=0) - centre) / scale
    order = np.argsort(groups, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    levels = 1 + np.count_nonzero(np.diff(np.sort(scaled, axis=0), axis=0), axis=0)
    alone = (np.bincount(groups)[groups] == 1) & curves
    smooth = alone & (levels >= max(_FEWEST_FOR_A_SPLINE, df + 2)) & (df > 1)
    curved, splines = np.flatnonzero(smooth), {}
    for part in np.split(curved, range(_AT_ONCE, len(curved), _AT_ONCE)):
        learned = SmoothTerms.learn(scaled[:, part], max(df + 1, 3))
        for k, column in enumerate(part):
            splines[column] = SmoothTerms(learned.knots[k : k + 1], learned.rotation[k : k + 1])
    terms = []
    for columns in members:
        first = columns[0]
        spline = splines.get(first)
        squared = bool(alone[first] and levels[first] > 2 and df > 1 and spline is None)
        terms.append(
            TermBasis(
                columns, centre[columns], scale[columns], low[first], high[first], squared, spline
            )
        )
    return terms


@dataclass(frozen=True, eq=False)
class Component:
    expansion: TermBasis
    #: Functions x (the treatment's terms, or 1 for a main effect).
    coefficients: Floats

    def __call__(self, x: Floats) -> Floats:
        return self.expansion(x) @ self.coefficients
