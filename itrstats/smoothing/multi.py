"""Local fits in two to four dimensions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.smoothing import _multi

#: Up to this many rows each is fitted at; past it, a subset of anchors stands for them.
_EXACT_ROWS = 1500
_ANCHORS = 700
#: Enough for steps that only have to find the right valley.
_ROUGH_ANCHORS = 200
#: The rows and the points that are weighed at a time, so that their pairs stay in the cache.
_SLAB, _POINTS = 512, 128


@dataclass(frozen=True, eq=False)
class MultiFit:
    """The coefficients of m regressors for r responses, at each point."""

    #: Points x m x r.
    value: Floats
    #: Points x m x d x r; zero for degree 0.
    gradient: Floats
    #: Each row's weight in its own fitted value; only without ``at``.
    leverage: Floats | None

    @property
    def slope(self) -> Floats:
        """The first response's gradient, points x m x d."""
        return self.gradient[..., 0]


def multi_fit(
    x: Floats,
    y: Floats,
    *,
    bandwidth: float,
    at: Floats | None = None,
    weights: Floats | None = None,
    regressors: Floats | None = None,
    degree: int = 1,
    min_points: int = 10,
    rough: bool = False,
) -> MultiFit:
    """Fit ``y = regressors @ a(x)`` within a ball about each point of ``at`` (by default, of x).

    A ball that would hold fewer than ``min_points`` rows widens. Without ``at``, many rows take
    the plane fitted at the nearest of their first few hundred, so their order must be arbitrary.
    A ``rough`` fit does so with fewer of them, and however few the rows.
    """
    count, dimension = x.shape
    weights = np.ones(count) if weights is None else weights
    regressors = np.ones((count, 1)) if regressors is None else regressors
    anchors = _ROUGH_ANCHORS if rough else count if count <= _EXACT_ROWS else _ANCHORS
    # Sums are taken about the origin, and lose digits with the distance from it.
    origin = x.mean(axis=0)
    x = np.ascontiguousarray(x - origin)
    points = x[:anchors] if at is None else np.ascontiguousarray(at - origin)
    order = np.argsort(x[:, 0])
    rows = [v[order] for v in (x, y.reshape(count, -1), weights, regressors)]
    reach, _ = _multi.neighbours(rows[0], points, min(min_points, count), bandwidth / 1.2)
    widths, terms = np.maximum(bandwidth, 1.2 * reach), regressors.shape[1]
    lower, out = _ball_sums(rows, points, widths, degree * dimension)
    inverse = np.empty((len(points), terms, terms))
    _multi.solve_at(lower, points, widths, out, inverse)
    value, gradient = out[:, :terms], np.zeros((len(points), terms, dimension, out.shape[2]))
    if degree:
        gradient = out[:, terms:].reshape(len(points), dimension, terms, -1).transpose(0, 2, 1, 3)
    if at is not None:
        return MultiFit(value, gradient, None)
    if len(points) < count:
        order = np.argsort(points[:, 0])
        nearest = order[_multi.neighbours(points[order], x, 1, 0.0)[1]]
        gradient, inverse = gradient[nearest], inverse[nearest]
        value = value[nearest] + np.einsum("nmdr,nd->nmr", gradient, x - points[nearest])
    leverage = weights * np.einsum("nj,njk,nk->n", regressors, inverse, regressors)
    return MultiFit(value, gradient, leverage)


def _ball_sums(
    rows: list[Floats], points: Floats, widths: Floats, slopes: int
) -> tuple[Floats, Floats]:
    """Each point's normal equations: the lower triangle, and the right sides.

    Epanechnikov's kernel is the positive part of a product of matrices, and the sums are another.
    The rows are sorted by their first coordinate, so a slab of them is within reach of few points.
    """
    size, responses = rows[3].shape[1] * (1 + slopes), rows[1].shape[1]
    left, right = np.tril_indices(size)
    sums = np.zeros((len(points), len(left) + size * responses))
    balls = np.column_stack(
        [widths**2 - (points**2).sum(axis=1), 2 * points, -np.ones(len(points))]
    )
    balls /= widths[:, None] ** 2
    lows, highs = points[:, 0] - widths, points[:, 0] + widths
    for start in range(0, len(rows[0]), _SLAB):
        x, y, weights, regressors = (part[start : start + _SLAB] for part in rows)
        powers = np.vstack([np.ones(len(x)), x.T, linalg.row_dot(x, x)])
        terms = (powers[: 1 + slopes, None] * regressors.T).reshape(size, -1)
        weighted = terms * weights
        sides = (weighted[:, None] * y.T).reshape(-1, len(x))
        products = np.vstack([weighted[left] * terms[right], sides]).T
        near = np.flatnonzero((lows < x[-1, 0]) & (highs > x[0, 0]))
        for first in range(0, len(near), _POINTS):
            some = near[first : first + _POINTS]
            kernel = balls[some] @ powers
            sums[some] += kernel.clip(0, 1, out=kernel) @ products
    lower, sides = map(np.ascontiguousarray, np.split(sums, [len(left)], axis=1))
    return lower, sides.reshape(len(points), size, responses)
