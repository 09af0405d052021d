"""The fitted curves of mrkee, which hold no rows; and their errors, which do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.smoothing.likelihood import FAMILIES


@dataclass(frozen=True, eq=False)
class Curves:
    """Each arm's mean on a grid, and then each arm's difference from the reference."""

    grid: Floats
    #: Curves x grid.
    values: Floats
    #: Of ``values.ravel()``.
    covariance: Floats
    df: float
    family: str
    #: For each arm. Empty if the covariate has so few values that each has its own mean.
    bandwidths: tuple[float, ...]

    @property
    def arms(self) -> int:
        return (len(self.values) + 1) // 2

    @property
    def main(self) -> range:
        """The curves that answer the question: the differences, or else the only one."""
        return range(self.arms, len(self.values)) or range(1)

    def at(self, curve: int, z: Floats) -> tuple[Floats, Floats]:
        """A curve's value and standard error; NaN beyond the grid."""
        se = np.sqrt(np.maximum(np.diagonal(self.covariance), 0)).reshape(self.values.shape)
        value, error = (
            np.interp(z, self.grid, v[curve], np.nan, np.nan) for v in (self.values, se)
        )
        return value, error

    def limits(self, curve: int, estimate: Floats, margin: Floats) -> Floats:
        """Confidence limits. An arm's are even on the link's scale, as a rare event needs."""
        kind = FAMILIES[self.family]
        low, high = kind.low, kind.high
        possible = (low, high) if curve < self.arms else (low - high, high - low)
        plain = np.clip(np.array([estimate - margin, estimate + margin]), *possible)
        if curve >= self.arms or self.family == "gaussian":
            return plain
        inside = (estimate > low) & (estimate < high)
        safe = np.where(inside, estimate, 0.5)
        centre, step = kind.link(safe), margin / kind.variance(safe)
        return np.where(inside, kind.mean(np.array([centre - step, centre + step])), plain)


@dataclass(frozen=True, eq=False)
class CurveFit:
    curves: Curves
    #: (Curves x grid) x parts: how the curves move with bins' means and models' coefficients.
    operator: Floats
    #: Sparse, units x parts: each unit's share of the error in those.
    totals: Any
    #: The estimated mean outcome of all rows.
    mean: float
    converged: bool
    cautions: tuple[str, ...]
