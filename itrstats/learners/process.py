"""Gaussian process regression, with a length scale for each column.

The process is held at a few of the rows (the subset of regressors: Rasmussen and Williams 2006,
section 8.3), so time is linear in the rows. The scales maximize the marginal likelihood, under a
prior that drops the columns which add nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.screening import strongest

_MOST_COLUMNS, _TUNING_ROWS, _MOST_STEPS, _BLOCK_ROWS = 30, 2000, 30, 2000
#: At 1,000 rows, twice as many landmarks lower the error by under 3%.
_LANDMARKS, _MOST_LANDMARKS = 48, 96
#: In standard deviations: a value further out counts as this far.
_FURTHEST = 3.0
#: A column more skewed than this is replaced by its normal scores, between so many knots.
_SKEWED, _KNOTS = 1.0, 11
#: An inverse length r has the prior density (1 + r / _FAINT) ** -_SPARSITY. With a sparsity from
#: 1 to 1.5 and a faint length from 0.02 to 0.05, the error changes by about 3%.
_FAINT, _SPARSITY = 0.05, 1.5
#: Where the inverse lengths start, and the size of their first steps beside the variance's.
_START, _PACE = 0.3, 0.15
_JITTER = 1e-5


def _warp(values: Floats, weights: Floats) -> Floats:
    """2 x knots: a column's values, and their places on a scale of about unit spread."""
    from scipy.special import ndtr

    centre, spread = linalg.mean(values, weights), linalg.spread(values, weights)
    places = np.linspace(-_FURTHEST, _FURTHEST, _KNOTS)
    if abs(linalg.mean((values - centre) ** 3, weights)) <= _SKEWED * spread**3:
        return np.array([centre + spread * places, places])
    knots = np.quantile(values, ndtr(places), method="averaged_inverted_cdf")
    # Tied knots share the mean of their places.
    tied = knots[:, None] == knots
    places = tied @ places / tied.sum(axis=1)
    scores = np.interp(values, knots, places)
    return np.array([knots, (places - scores.mean()) / (scores.std() or np.inf)])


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


def _loss(
    values: Floats, x: Floats, landmarks: Floats, y: Floats, roots: Floats, count: float
) -> tuple[float, Floats]:
    """The negative log posterior and its gradient, with the noise's variance profiled out.

    ``values`` are the log of the signal's variance over the noise's, and the inverse lengths.
    The rows are worth ``count`` independent ones.
    """
    ratio, scales, width = np.exp(values[0]), _PACE * values[1:], y.shape[1]
    kernel, own = (_kernel(one * scales, landmarks * scales) for one in (x, landmarks))
    design, prior = kernel * roots[:, None], (own + _JITTER * np.eye(len(own))) / ratio
    (covariance, volume), (spread, prior_volume) = map(_inverse, (prior + design.T @ design, prior))
    slopes = covariance @ (design.T @ y)
    residual = y - design @ slopes
    noise = float(np.vdot(residual, y)) / (count * width)
    # The loss's derivatives in the design and in the prior, and then in the squared distances.
    by_rows = design @ (width * covariance)
    by_rows -= np.dot(residual / noise, slopes.T)
    by_rows *= design
    by_rows *= kernel
    by_prior = (slopes @ slopes.T / noise + width * (covariance - spread)) / 2
    by_own = by_prior * own**2 / ratio
    pull = by_rows.sum(axis=1) @ x**2 + (by_rows.sum(axis=0) + 2 * by_own.sum(0)) @ landmarks**2
    pull -= 2 * ((by_rows.T @ x + by_own @ landmarks) * landmarks).sum(axis=0)
    sizes = np.hypot(scales, _FAINT / 5)
    loss = width * (count * np.log(noise) + volume - prior_volume) / 2
    # The log of the ratio has a standard deviation of 3.
    loss += _SPARSITY * np.log1p(sizes / _FAINT).sum() + values[0] ** 2 / 18
    gradient = _PACE * scales * (_SPARSITY / sizes / (_FAINT + sizes) - pull)
    return float(loss), np.r_[values[0] / 9 - np.vdot(by_prior, prior), gradient]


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
        landmarks = z[np.sort(np.unique(z, axis=0, return_index=True)[1])[:count]]
        level, whitener = linalg.whiten(y, weights)
        roots, worth = np.sqrt(weights / inflation), len(x) / inflation
        # Among many columns, the rows would start too far apart to say anything of each other.
        values = np.r_[0, np.full(len(used), _START / _PACE / max(len(used) / 8, 1) ** 0.5)]
        if whitener.size:
            values = minimize(
                _loss,
                values,
                (z, landmarks[:_LANDMARKS], (y - level) @ whitener * roots[:, None], roots, worth),
                "L-BFGS-B",
                jac=True,
                bounds=[(-8, 8), *[(-50, 50)] * len(used)],
                options={"maxfun": _MOST_STEPS, "ftol": 0.01 / len(x)},
            ).x
        scales = _PACE * np.abs(values[1:])
        kept, nothing = scales > _FAINT / 5, np.zeros((len(landmarks), y.shape[1]))
        warps[:, 1] *= scales[:, None]
        landmarks, ratio = (landmarks * scales)[:, kept], float(np.exp(values[0])) / inflation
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
