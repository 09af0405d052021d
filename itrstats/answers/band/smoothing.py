"""The mean of scores along an axis, as a linear function of the means of narrow bins."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.anonymity import CROWD
from itrstats._utils.arrays import Floats, Ints
from itrstats.smoothing.bins import FEW_VALUES, bin_axis
from itrstats.smoothing.penalized import SplineBasis, shrinkage


@dataclass(frozen=True, eq=False)
class Binned:
    """Scores gathered into bins. A row with no place on the axis has a share of zero."""

    bins: Ints
    #: Each row's share of its bin's weight.
    shares: Floats
    #: Each bin's share of the whole, its mean position and its mean score.
    mass: Floats
    centres: Floats
    means: Floats
    #: Sparse, units x bins: the sums of the shares, and of the shares times the scores.
    cell_shares: Any
    cell_scores: Any
    #: For each unit, 1 over the root of how many independent ones it stands for.
    scales: Floats

    @classmethod
    def of(
        cls,
        bins: Ints,
        axis: Floats,
        scores: Floats,
        weights: Floats,
        units: Ints,
        copies: Floats | None = None,
    ) -> Binned:
        from scipy.sparse import csr_matrix

        mass = np.bincount(bins, weights)
        shares = weights / mass[bins]
        centres, means = (np.bincount(bins, shares * values) for values in (axis, scores))
        _, first, unit = np.unique(units, return_index=True, return_inverse=True)
        own, scored = (csr_matrix((one, (unit, bins))) for one in (shares, shares * scores))
        scales = np.ones(len(first)) if copies is None else copies[first] ** -0.5
        return cls(bins, shares, mass / mass.sum(), centres, means, own, scored, scales)

    def errors(self, fitted: Floats) -> Any:
        """Each unit's part in each bin's departure from these values."""
        left = self.cell_scores - self.cell_shares.multiply(fitted)
        return left.multiply(self.scales[:, None]).tocsr()


@dataclass(frozen=True, eq=False)
class SmoothedScores:
    binned: Binned
    grid: Floats
    discrete: bool
    #: Grid x bins.
    operator: Floats
    #: Sparse, units x bins: each unit's part in the error of each bin's mean.
    errors: Any
    #: Grid x any: a root of the covariance of the bias that smoothing may leave.
    bias: Floats

    @property
    def estimate(self) -> Floats:
        return self.operator @ self.binned.means

    def apply(self, values: Floats) -> Floats:
        return self.operator @ np.bincount(self.binned.bins, self.binned.shares * values)


def smooth_scores(
    axis: Floats,
    scores: Floats,
    weights: Floats,
    units: Ints,
    trust: Floats | float = 1.0,
    *,
    groups: bool = False,
    pooled: float = 1.0,
    copies: Floats | None = None,
) -> SmoothedScores:
    """A spline; or each value's own mean, if the values are few or stand for ``groups``.

    Each score is the mean of about ``pooled`` rows'.
    """
    known = ~np.isnan(axis)
    first = axis[known][0]
    axis, weights = np.where(known, axis, first), weights * known
    if np.ptp(axis) <= 1e-12 * abs(first):
        axis = np.full(len(axis), first)
    distinct, bins = bin_axis(axis)
    grid, groups = distinct, groups or len(distinct) <= FEW_VALUES
    if not groups:
        grid = band_grid(axis[known], distinct, weights[known], 5)
    binned = Binned.of(bins, axis, scores, weights * trust, units, copies)
    if groups or len(grid) < 2:
        return _groups(binned, grid)
    return _spline(binned, grid, binned.cell_shares.shape[0] if pooled == 1 else pooled * len(axis))


def band_grid(axis: Floats, distinct: Floats, weights: Floats, beyond: int = 50) -> Floats:
    """Points over all but the axis's thin ends: ``beyond`` rows at each, but from 1% to 5%."""
    tail = float(np.clip(beyond / len(axis), 0.01, 0.05))
    # The grid is saved, so each quantile is a mean of neighbours, and not one person's place.
    around = (np.arange(CROWD) - (CROWD - 1) / 2) / len(axis)
    near = linalg.quantile(axis, np.linspace(tail, 1 - tail, 30)[:, None] + around, weights)
    dense = near.mean(axis=1).clip(near[:, 0], near[:, -1])
    points = np.sort(np.r_[dense, np.linspace(dense[0], dense[-1], 42)[1:-1]])
    span = np.ptp(dense) or np.ptp(distinct)
    return points[np.diff(points, prepend=-np.inf) > 1e-4 * span]


def _inflation(leverage: Floats) -> Floats:
    """From a residual to what it would be, had its unit been left out."""
    return 1 / np.maximum(1 - leverage, 0.3)


def _groups(binned: Binned, grid: Floats) -> SmoothedScores:
    operator = np.eye(len(binned.mass))[np.abs(grid[:, None] - binned.centres).argmin(axis=1)]
    factors = binned.cell_shares.multiply(binned.scales[:, None] ** 2).tocsr()
    factors.data = _inflation(factors.data)
    errors = binned.errors(binned.means).multiply(factors).tocsr()
    return SmoothedScores(binned, grid, True, operator, errors, np.empty((len(grid), 0)))


def _spline(binned: Binned, grid: Floats, units: float) -> SmoothedScores:
    # The penalty does the smoothing, so the knots need only be plenty.
    count = max(int(2 * units ** (1 / 3)), 4)
    knots = np.interp(np.linspace(0, len(grid) - 1, min(count, 40)), range(len(grid)), grid)
    # A far outlier would otherwise set the slope.
    reach = np.ptp(grid) / 2
    centres = np.clip(binned.centres, grid[0] - reach, grid[-1] + reach)
    basis = SplineBasis.of(knots, centres, binned.mass)
    own, on_grid = basis(centres), basis(grid)
    projection = own.T * binned.mass
    coefficients = projection @ binned.means

    def errors(factors: Floats) -> Any:
        leverage = binned.cell_shares @ (own**2 @ factors * binned.mass) * binned.scales**2
        plain = binned.errors(own @ (factors * coefficients))
        return plain.multiply(_inflation(leverage)[:, None]).tocsr()

    # The noise is judged about a straight line at first, and then about the curve.
    found = errors((np.arange(len(coefficients)) < 2).astype(float))
    for _ in range(2):
        variances = linalg.row_dot(projection, np.asarray(projection @ (found.T @ found)))
        factors, bias = shrinkage(basis, coefficients, variances)
        found = errors(factors)
    return SmoothedScores(
        binned, grid, False, on_grid * factors @ projection, found, on_grid @ bias
    )
