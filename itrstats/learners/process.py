"""Gaussian process regression, with a length scale for each column.

The process is held at a few landmarks (the subset of regressors: Rasmussen and Williams 2006,
section 8.3), so time is linear in the rows. The scales maximize the marginal likelihood, under a
prior that drops the columns which add nothing. A saved rule holds the landmarks and the warps, so
they are made of means and covariances, and never of a row.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.anonymity import CROWD
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.bins import ranked
from itrstats.learners.screening import strongest

_MOST_COLUMNS, _TUNING_ROWS, _MOST_STEPS, _BLOCK_ROWS = 30, 2000, 30, 2000
#: At 1,000 rows, twice as many landmarks lower the error by under 3%.
_LANDMARKS, _MOST_LANDMARKS = 48, 96
#: In standard deviations: a value further out counts as this far.
_FURTHEST = 3.0
#: A column more skewed than this is replaced by its normal scores, between so many knots.
_SKEWED, _KNOTS = 1.0, 13
#: An inverse length r has the prior density (1 + r / _FAINT) ** -_SPARSITY. With a sparsity from
#: 1 to 1.5 and a faint length from 0.02 to 0.05, the error changes by about 3%.
_FAINT, _SPARSITY = 0.05, 1.5
#: Where the inverse lengths start, and the size of their first steps beside the variance's.
_START, _PACE = 0.3, 0.15
_JITTER = 1e-5


def _group_means(values: Floats, most: int) -> Floats:
    """The means and normal scores of at ``most`` so many groups of neighbours, each a crowd."""
    from scipy.special import ndtr, ndtri

    count, places = len(values), np.linspace(-_FURTHEST, _FURTHEST, most)
    borders = (places[1:] + places[:-1]) / 2
    cuts = np.minimum(count * ndtr(borders[borders < 0]), max(count - CROWD, 0) / 2)
    cuts = CROWD * (cuts // CROWD).astype(int)
    edges = np.unique(np.r_[0, cuts, count - cuts, count])
    ordered = np.sort(values)
    means = np.add.reduceat(ordered, edges[:-1]) / np.diff(edges)
    # Rounding must not part the means of groups that hold one and the same value.
    means = means.clip(ordered[edges[:-1]], ordered[edges[1:] - 1])
    # Half of an outer group lies beyond its mean, so the line goes on for one more step.
    places = ndtri((edges[1:] + edges[:-1]) / (2 * count))
    return np.pad([means, places], ((0, 0), (1, 1)), "reflect", reflect_type="odd")


def _warp(values: Floats, weights: Floats) -> Floats:
    """2 x knots: a column's values, and their places on a scale of about unit spread."""
    centre, spread = linalg.mean(values, weights), linalg.spread(values, weights)
    apart = values - centre
    if abs(linalg.mean(apart**2 * apart, weights)) <= _SKEWED * spread**3:
        places = np.linspace(-_FURTHEST, _FURTHEST, _KNOTS)
        return np.array([centre + spread * places, places])
    knots, places = _group_means(values, _KNOTS - 2)
    # Tied knots share the mean of their places.
    tied = knots[:, None] == knots
    places = tied @ places / tied.sum(axis=1)
    scores = np.interp(values, knots, places)
    warp = np.array([knots, (places - scores.mean()) / (scores.std() or np.inf)])
    return np.pad(warp, ((0, 0), (0, _KNOTS - len(knots))), "edge")


def _landmarks(z: Floats, count: int) -> Floats:
    """A fixed Latin hypercube, moved to have the mean and the covariance of these rows."""
    from scipy.special import ndtri

    if not z.size:
        return np.empty((count, 0))
    centred, rng = z - z.mean(axis=0), np.random.default_rng(0)
    steps = ndtri((np.arange(count) + 0.5) / count)
    cube = rng.permuted(np.tile(steps, (z.shape[1], 1)), axis=1).T
    left, _, right = np.linalg.svd(cube, full_matrices=False)
    # The ranks decide which side of the cube a column takes, so its sign and place do not.
    ranks = np.array([ranked(column)[3] for column in z.T])
    signs = np.sign(ranks[np.arange(len(ranks)), np.argmax(ranks != 0, axis=1)])
    keys = (signs[:, None] * ranks[:, ::-1]).tolist()
    sides = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
    _, spreads, axes = np.linalg.svd(centred / len(z) ** 0.5, full_matrices=False)
    return z.mean(axis=0) + count**0.5 * (left @ right)[:, sides] * signs @ axes.T * spreads @ axes


def _first_distinct(z: Floats, count: int) -> list[int]:
    """The places of the first so many rows that differ."""
    found: dict[tuple[float, ...], int] = {}
    for place, row in enumerate(z):
        found.setdefault(tuple(row.tolist()), place)
        if len(found) == count:
            break
    return list(found.values())


def _warped(x: Floats, used: Ints, warps: Floats) -> Floats:
    columns = np.empty((len(used), len(x)))
    for own, column, warp in zip(columns, used, warps, strict=True):
        own[:] = np.interp(x[:, column], *warp)
    return columns.T


def _kernel(left: Floats, right: Floats) -> Floats:
    """The rational quadratic, 1 / (1 + distance² / 2), which is a mixture of Gaussian kernels."""
    sizes = [(one**2).sum(axis=1) / 2 for one in (left, right)]
    rows = np.column_stack([left, sizes[0] + 1, np.ones(len(left))])
    values = rows @ np.column_stack([-right, np.ones(len(right)), sizes[1]]).T
    return np.reciprocal(values, out=values)


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """Of a positive definite matrix, with the logarithm of its determinant."""
    from scipy.linalg import lapack

    root = lapack.dpotrf(matrix)[0]
    half = lapack.dtrtri(root)[0]
    return half @ half.T, 2 * float(np.log(np.diagonal(root)).sum())


def _powers(x: Floats, roots: Floats) -> Floats:
    """The columns' squares, the columns and 1, each over the root of its row's weight, as lines.

    A squared distance is linear in them, whatever the lengths.
    """
    return np.vstack([x.T**2, x.T, np.ones(len(x))]) / np.maximum(roots, 1e-100)


def _loss(
    values: Floats, powers: Floats, landmarks: Floats, y: Floats, count: float
) -> tuple[float, Floats]:
    """The negative log posterior and its gradient, with the noise's variance profiled out.

    ``values`` are the log of the signal's variance over the noise's, and the inverse lengths.
    The rows, given by their `_powers`, are worth ``count`` independent ones.
    """
    ratio, scales, width = np.exp(values[0]), _PACE * values[1:], y.shape[1]
    size, squares, (squared, plain) = len(landmarks), landmarks**2, np.split(powers, [len(scales)])
    halves = scales**2 / 2
    multiples = np.column_stack([-2 * halves * landmarks, 1 + squares @ halves, np.ones(size)])
    # The weighted kernels lie above the responses, so that one product serves for both.
    lines = np.empty((size + width, len(y)))
    design, lines[size:] = lines[:size], y.T
    np.matmul(multiples, np.vstack([plain, halves @ squared]), out=design)
    np.reciprocal(design, out=design)
    gram, own = lines @ lines.T, _kernel(landmarks * scales, landmarks * scales)
    prior, moments, total = (
        (own + _JITTER * np.eye(size)) / ratio,
        gram[:size, size:],
        np.vdot(y, y),
    )
    (covariance, volume), (spread, prior_volume) = map(
        _inverse, (prior + gram[:size, :size], prior)
    )
    slopes = covariance @ moments
    # Where the columns decide y, rounding can take what is left below zero.
    noise = float(max(total - np.vdot(slopes, moments), 1e-12 * total)) / (count * width)
    # The loss's derivatives in the design and in the prior, and then in the squared distances.
    by_gram = width * covariance + slopes @ slopes.T / noise
    by_rows = np.hstack([by_gram, -slopes / noise]) @ lines
    by_rows *= design
    by_rows *= design
    by_powers, by_prior = by_rows @ plain.T, (by_gram - width * spread) / 2
    by_own = by_prior * own**2 / ratio
    pull = squared @ by_rows.sum(axis=0) + (by_powers[:, -1] + 2 * by_own.sum(axis=0)) @ squares
    pull -= 2 * ((by_powers[:, :-1] + by_own @ landmarks) * landmarks).sum(axis=0)
    sizes = np.hypot(scales, _FAINT / 5)
    loss = width * (count * np.log(noise) + volume - prior_volume) / 2
    # The log of the ratio has a standard deviation of 3.
    loss += _SPARSITY * np.log1p(sizes / _FAINT).sum() + values[0] ** 2 / 18
    gradient = _PACE * scales * (_SPARSITY / sizes / (_FAINT + sizes) - pull)
    return float(loss), np.append(values[0] / 9 - np.vdot(by_prior, prior), gradient)


@dataclass(frozen=True, eq=False)
class Process:
    """A level, plus a weighted sum of the kernels around some landmarks."""

    used: Ints
    #: For each of the used columns, its `_warp` on the scale of its own length.
    warps: Floats
    landmarks: Floats
    #: The signal's variance, over the noise's at a weight of 1.
    ratio: float
    level: Floats
    #: Landmarks x responses.
    coefficients: Floats
    #: Whether the landmarks are participants, as in a file of format version 3.
    holds_rows: bool = False

    @classmethod
    def tuned(cls, x: Floats, y: Floats, weights: Floats, inflation: float = 1.0) -> Process:
        """With lengths that suit all the columns of ``y``, and as yet no `fitted` coefficients.

        The rows' order must be random. In clusters, ``inflation`` rows tell as much as one.
        """
        from scipy.optimize import minimize

        count = min(round(_LANDMARKS * max(len(x) / _TUNING_ROWS, 1) ** 0.5), _MOST_LANDMARKS)
        x, y, weights = x[:_TUNING_ROWS], y[:_TUNING_ROWS], weights[:_TUNING_ROWS] / weights.mean()
        used = np.flatnonzero(np.ptp(x, axis=0))
        if len(used) > _MOST_COLUMNS:
            used = np.sort(used[strongest(x[:, used], y, weights, _MOST_COLUMNS)[:_MOST_COLUMNS]])
        warps = np.reshape([_warp(x[:, column], weights) for column in used], (-1, 2, _KNOTS))
        z = _warped(x, used, warps)
        # Rows serve as landmarks only while the lengths are tuned.
        rows = z[_first_distinct(z, _LANDMARKS)]
        level, whitener = linalg.whiten(y, weights)
        roots, worth = np.sqrt(weights / inflation), len(x) / inflation
        # Among many columns, the rows would start too far apart to say anything of each other.
        values = np.r_[0, np.full(len(used), _START / _PACE / max(len(used) / 8, 1) ** 0.5)]
        if whitener.size:
            values = minimize(
                _loss,
                values,
                (_powers(z, roots), rows, (y - level) @ whitener * roots[:, None], worth),
                "L-BFGS-B",
                jac=True,
                bounds=[(-8, 8), *[(-50, 50)] * len(used)],
                options={"maxfun": _MOST_STEPS, "ftol": 0.01 / len(x)},
            ).x
        scales = _PACE * np.abs(values[1:])
        kept, nothing = scales > _FAINT / 5, np.zeros((count, y.shape[1]))
        warps[:, 1] *= scales[:, None]
        landmarks = _landmarks((z * scales)[:, kept], count)
        ratio = float(np.exp(values[0])) / inflation
        return cls(used[kept], warps[kept], landmarks, ratio, level, nothing)

    def _terms(self, x: Floats) -> Floats:
        return _kernel(_warped(x, self.used, self.warps), self.landmarks)

    def fitted(self, x: Floats, y: Floats, weights: Floats) -> Process:
        """The posterior mean given these rows."""
        terms, level, weights = self._terms(x), linalg.mean(y, weights), weights / weights.mean()
        prior = _kernel(self.landmarks, self.landmarks) + _JITTER * np.eye(len(self.landmarks))
        system = linalg.gram(terms, weights) + prior / self.ratio
        slopes = np.linalg.solve(system, terms.T @ ((y - level) * weights[:, None]))
        return replace(self, level=level, coefficients=slopes)

    def predict(self, x: Floats) -> Floats:
        blocks = np.split(x, np.arange(_BLOCK_ROWS, len(x), _BLOCK_ROWS))
        return self.level + np.concatenate([self._terms(one) @ self.coefficients for one in blocks])
