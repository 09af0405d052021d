"""An effect that depends on the covariates through linear indices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats import linalg
from itrstats._typing import Bools, Floats
from itrstats.errors import DataError
from itrstats.formula.sample import Arms, Sample


@dataclass(frozen=True, eq=False)
class Curve:
    """Functions of one index, joined between the points of a grid and flat beyond it."""

    grid: Floats
    #: Grid x terms.
    values: Floats

    def __call__(self, index: Floats) -> Floats:
        return np.column_stack([np.interp(index[:, 0], self.grid, v) for v in self.values.T])


@dataclass(frozen=True, eq=False)
class IndexModel:
    """``link(standard indices)``, with the indices that the user sees as a view of those."""

    centre: Floats
    #: p x d, giving the indices that the link takes.
    directions: Floats
    link: Curve
    #: p x d: the same span, as reported.
    basis: Floats
    #: Where the reported indices are zero.
    origin: Floats
    anchored: bool = False

    @property
    def active(self) -> Bools:
        return (self.directions != 0).any(axis=1)

    def index(self, x: Floats) -> Floats:
        return (x - self.origin) @ self.basis

    def effects(self, x: Floats) -> Floats:
        return self.link((x - self.centre) @ self.directions)


def curve_grid(index: Floats, size: int = 200) -> Floats:
    """Points that follow the data where it is dense and still bridge where it is not.

    They stop short of far outliers, to which a local polynomial would swing wildly.
    """
    low, high = np.quantile(index, [0.01, 0.99])
    distinct = np.unique(index.round(10))
    if len(distinct) > 20:
        distinct = np.unique(np.clip(distinct, low - index.std(), high + index.std()))
    if len(distinct) <= size:
        return distinct
    shares = np.linspace(0, 1, size)
    even = np.linspace(distinct[0], distinct[-1], size)
    return np.unique(np.r_[np.quantile(distinct, shares), even])


def overall_effect(sample: Sample, effects: Floats) -> Floats:
    """One number for each row: its effect averaged over the arms, or over the range of doses."""
    treatment = sample.treatment
    if isinstance(treatment, Arms):
        return effects.mean(axis=1)
    return effects @ treatment.terms(np.linspace(treatment.low, treatment.high, 21)).mean(axis=0)


def report_indices(
    sample: Sample,
    centre: Floats,
    directions: Floats,
    link: Curve,
    covariance: Floats | None,
    anchor: tuple[int, ...] | None,
) -> tuple[IndexModel, Floats | None]:
    """Scale and sign the indices as the manual promises, and carry their covariance along."""
    index = (sample.x - centre) @ directions
    if anchor is not None:
        basis, jacobian = _anchored(directions, anchor)
        origin = np.zeros_like(centre)
        if covariance is not None:
            covariance = jacobian @ covariance @ jacobian.T
        return IndexModel(centre, directions, link, basis, origin, True), covariance
    effect = overall_effect(sample, link(index))
    rises = (sample.weights * (effect - linalg.mean(effect, sample.weights))) @ index
    factor = np.where(rises < 0, -1.0, 1.0) / linalg.spread(index, sample.weights)
    basis = directions * factor
    if covariance is not None:
        stretch = np.repeat(factor, len(basis))
        covariance = _on_unit_spread(sample, basis, covariance * np.outer(stretch, stretch))
    return IndexModel(centre, directions, link, basis, centre), covariance


def _anchored(directions: Floats, anchor: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The basis whose anchor rows are the identity, and its derivative."""
    count, dimension = directions.shape
    if len(anchor) != dimension:
        raise DataError(
            f"anchor names {len(anchor)} column(s), and the fit has {dimension} index(es). "
            "Name one column for each index, or leave anchor out."
        )
    rows = list(anchor)
    if np.linalg.matrix_rank(directions[rows]) < dimension:
        raise DataError(
            "The anchor is not part of the fitted index, so its coefficient cannot be 1. "
            "Anchor another column, or leave anchor out."
        )
    change = np.linalg.inv(directions[rows])
    basis = directions @ change
    basis[rows] = np.eye(dimension)
    return basis, np.kron(change.T, np.eye(count) - basis @ np.eye(count)[rows])


def _on_unit_spread(sample: Sample, basis: Floats, covariance: Floats) -> Floats:
    """The covariance once each index is held to a standard deviation of 1, itself estimated."""
    count, dimension = basis.shape
    used = np.flatnonzero(basis.any(axis=1))
    share = sample.weights / sample.weights.sum()
    x = sample.x[:, used] - linalg.mean(sample.x[:, used], share)
    moments = linalg.gram(x, share)
    places = (np.arange(dimension)[:, None] * count + used).ravel()
    inner = covariance if len(covariance) == len(places) else covariance[np.ix_(places, places)]
    jacobian, radial = np.zeros((2, len(places), len(places)))
    for k, column in enumerate(basis[used].T):
        block = slice(k * len(used), (k + 1) * len(used))
        pull = moments @ column
        tangent = np.eye(len(used)) - np.outer(column, pull) / (column @ pull)
        jacobian[block, block] = tangent
        # Error across the direction shortens it, to second order. For a coefficient that
        # dominates its index, that and the estimated spread are all the error there is.
        across = moments @ tangent @ inner[block, block] @ tangent.T
        turned = min(np.trace(across) ** 2 / 4 + np.sum(across * across.T) / 2, 1.0)
        squares = (x @ column) ** 2
        spread = linalg.sandwich((share * (squares - share @ squares) / 2)[:, None], sample.units)
        radial[block, block] = np.outer(column, column) * (turned + spread[0, 0])
    result = np.zeros((count * dimension, count * dimension))
    result[np.ix_(places, places)] = jacobian @ inner @ jacobian.T + radial
    return result
