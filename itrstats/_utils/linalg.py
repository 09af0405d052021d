"""Weighted moments and small linear algebra that every layer shares."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from itrstats._utils.arrays import Bools, Floats, Ints

#: So many values fit in a core's own cache, and spare a copy of all the rows.
_BLOCK_VALUES = 65_536


def mean(values: Floats, weights: Floats) -> Floats:
    """The weighted mean over the first axis."""
    total = weights @ values if values.ndim <= 2 else np.tensordot(weights, values, axes=1)
    return total / weights.sum()


def spread(values: Floats, weights: Floats) -> Floats:
    """The weighted standard deviation, with the divisor that pandas and R use."""
    count, squares = len(weights), values - mean(values, weights)
    squares *= squares
    return np.sqrt(mean(squares, weights) * count / max(count - 1, 1))


def standardize(x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each column's centre and scale. A constant column's scale is infinite, so it becomes 0."""
    varies = x.max(axis=0) > x.min(axis=0)
    return mean(x, weights), np.where(varies, spread(x, weights), np.inf)


def whiten(x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A centre and a matrix that make ``(x - centre) @ matrix`` uncorrelated, of unit spread.

    The matrix has fewer columns than ``x`` where these rows leave ``x`` collinear.
    """
    centre, scale = standardize(x, weights)
    scaled = x - centre
    scaled /= scale
    values, vectors = np.linalg.eigh(gram(scaled, weights))
    kept = values > 1e-11 * max(values[-1], 1e-300)
    matrix = vectors[:, kept] / np.sqrt(values[kept] / weights.sum() * len(x) / (len(x) - 1))
    return centre, matrix / scale[:, None]


def quantile(values: Floats, shares: Floats | float, weights: Floats) -> Floats:
    """Weighted quantiles, by a rule that treats ``values`` and their negatives alike."""
    order = np.argsort(values, kind="stable")
    ordered = weights[order]
    places = (np.cumsum(ordered) - ordered / 2) / ordered.sum()
    return np.asarray(np.interp(shares, places, values[order]))


def gram(columns: Floats, weights: Floats) -> Floats:
    """``columns' diag(weights) columns``."""
    roots, size = np.sqrt(weights)[:, None], max(_BLOCK_VALUES // max(columns.shape[1], 1), 2000)
    rooted = columns[:size] * roots[:size]
    total = rooted.T @ rooted
    for start in range(size, len(columns), size):
        rooted = columns[start : start + size] * roots[start : start + size]
        total += rooted.T @ rooted
    return total


def inverse(matrix: Floats) -> Floats:
    """The pseudo-inverse of a Gram matrix, whatever the scales of its columns."""
    from scipy.linalg import lapack

    scale = np.sqrt(np.abs(np.diagonal(matrix)))
    scale = np.where(scale > 0, scale, 1.0)
    outer = np.outer(scale, scale)
    if len(matrix):
        root, failed = lapack.dpotrf(matrix / outer)
        # Unless an eigenvalue is near the cut below, Cholesky's inverse is the same and quicker.
        if not failed and (np.diagonal(root) > 1e-4).all():
            half = lapack.dtrtri(root)[0]
            if (half**2).sum() < 1e8:
                return half @ half.T / outer
    return np.linalg.pinv(matrix / outer, 1e-11, hermitian=True) / outer


def least_squares(columns: Floats, response: Floats, weights: Floats) -> Floats:
    """Weighted least-squares coefficients; redundant columns share theirs."""
    return inverse(gram(columns, weights)) @ (columns.T @ (response.T * weights).T)


def row_products(left: Floats, right: Floats) -> Floats:
    """Every column of ``left`` times every column of ``right``."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def row_dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)


def with_intercept(columns: Floats) -> Floats:
    return np.column_stack([np.ones(len(columns)), columns])


def count_units(units: Ints) -> int:
    """How many distinct codes there are, without the cost of sorting them."""
    return int(np.count_nonzero(np.bincount(units)))


def unit_totals(values: Floats, units: Ints) -> Floats:
    """Sum the rows of ``values`` within each independent unit."""
    if (np.diff(units) > 0).all():
        return values
    order = np.argsort(units, kind="stable")
    starts = np.flatnonzero(np.diff(units[order], prepend=-1))
    return np.add.reduceat(values[order], starts, axis=0)


def summing(codes: Ints, count: int, weights: Floats) -> Any:
    """A sparse matrix that sums weighted rows by their codes."""
    from scipy.sparse import csc_array

    return csc_array((weights, codes, np.arange(len(codes) + 1)), (count, len(codes)))


def sandwich(influence: Floats, units: Ints) -> Floats:
    """The covariance of an estimate whose error is the sum of the rows of ``influence``."""
    totals = influence if count_units(units) == len(units) else unit_totals(influence, units)
    return totals.T @ totals * len(totals) / max(len(totals) - 1, 1)


def on_complete_rows(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """``function(x)``, with NaN for the rows of ``x`` that have any."""
    nulls = np.isnan(x).any(axis=1)
    if nulls.all():
        # No model need cope with no rows: one made-up row tells the answer's shape.
        return np.full((len(x), *function(np.zeros((1, x.shape[1]))).shape[1:]), np.nan)
    if not nulls.any():
        return np.asarray(function(x), float)
    known = function(x[~nulls])
    values = np.full((len(x), *known.shape[1:]), np.nan)
    values[~nulls] = known
    return values


def fences(x: Floats) -> Floats:
    """2 x columns: the limits past which a value is far out. The rows' order must be random."""
    head = x[:10_000]
    trim = min(max(2, len(head) // 100), len(head) // 5)
    places = np.array([trim, len(head) // 4, (3 * len(head) - 1) // 4, len(head) - 1 - trim])
    low, lower, upper, high = np.sort(head, axis=0)[places]
    # In a column that is mostly one value, the others say too little of what is usual.
    reach = np.where(upper > lower, 4 * (high - low), np.inf)
    return np.array([low - reach, high + reach])


def left_open(gram: Floats, back: Floats) -> Bools:
    """Which coefficients ``back @ b`` a regression with this Gram matrix does not determine."""
    values, vectors = np.linalg.eigh(gram)
    free = back @ vectors[:, values <= 1e-11 * values[-1]]
    return np.asarray(np.linalg.norm(free, axis=1) > 1e-6 * np.linalg.norm(back, axis=1))
