"""Standard errors of one person's predicted effect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.features import MAX_CURVED, Features
from itrstats.models.base import EffectModel
from itrstats.nuisance.folds import thin
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.evaluation import require_overlap

_POOLED_ROWS, _MISFIT_ROWS = 2000, 50_000
_BLOCK_ROWS = 10_000
#: Five refits say only roughly for whom the error is largest, so this share of a row's variance is
#: the mean row's. From 0.3 to 0.7 the interval score changes by under 3%.
_POOLED = 0.5
#: A Gram matrix holds half of a float's digits, so a lesser share of a column may be rounding.
_REDUNDANT = 1e-8


def _variance(models: Sequence[EffectModel], x: Floats, contrasts: Floats) -> Floats:
    refits = np.array([model.effects(x) @ contrasts.T for model in models])
    return (len(refits) - 1) * refits.var(axis=0)


@dataclass(frozen=True, eq=False)
class Jackknife:
    """Over the folds' refits, each of which found its own index and link. It holds no rows."""

    models: tuple[EffectModel, ...]
    contrasts: Floats
    #: For each contrast, the mean variance of the study's rows, and that of the average effect.
    pooled: Floats
    floor: Floats
    #: For each contrast, the further squared error, as a multiple of the variance.
    shape: Floats | float
    #: The share of a row's variance that is ``pooled``, and the intervals' degrees of freedom.
    share: float
    df: float

    @classmethod
    def of(cls, cross: CrossFit, contrasts: Floats) -> Jackknife:
        """The refits' variance, scaled to the `_posterior_variance`, plus any evident `_misfit`."""
        require_overlap(cross.study)
        sample, head = cross.study.sample, slice(_POOLED_ROWS)
        variances = _variance(cross.models, sample.x[head], contrasts)
        trust = np.column_stack([cross.scores.trust(contrast) for contrast in contrasts])
        floor = cross.scores.mean(cross.scores.effects @ contrasts.T, trust).se ** 2
        pooled = np.maximum(linalg.mean(variances, sample.weights[head]), 1e-12 * floor + 1e-300)
        rows, weights = thin(sample, _MISFIT_ROWS)
        weights = weights[:, None] * trust[rows]
        weights /= weights.sum(axis=0)
        left = (cross.scores.effects - cross.effects)[rows] @ contrasts.T
        left -= (weights * left).sum(axis=0)
        posterior = _posterior_variance(cross, contrasts, rows, weights * left)
        # That is the refits' own. One more fold of rows takes off a fold's share of the sampling
        # variance, as it does for a normal mean with a normal prior.
        factor = np.maximum(posterior / pooled - 1 / len(cross.models), 1)
        # The refits share the later stages' fits, whose variance is added to every row's.
        added = (cross.inflation - 1) * pooled + _misfit(cross, rows, weights, left) / factor
        parts = pooled + added / _POOLED, floor / factor, factor - 1
        return cls(
            tuple(one.predictor for one in cross.models),
            contrasts,
            *parts,
            _POOLED,
            sample.freedom(),
        )

    def se(self, x: Floats) -> Floats:
        own = _variance(self.models, x, self.contrasts)
        variance = (1 - self.share) * own + self.share * self.pooled
        return np.sqrt(np.maximum(variance, self.floor) * (1 + self.shape))


def _posterior_variance(cross: CrossFit, contrasts: Floats, rows: Ints, pulls: Floats) -> Floats:
    """The mean covariance of a row's prediction with its own score.

    By Tweedie's formula, that is the posterior variance of an estimator that is a posterior mean,
    whatever its prior: the sampling variance together with the bias that shrinking is expected to
    leave. Of least squares it is the sampling variance. A row's part in its own prediction is the
    difference between the refits that saw it and the one that did not.
    """
    x, count = cross.study.sample.x[rows], len(cross.models)
    seen = (sum(model.effects(x) for model in cross.models) - cross.effects[rows]) / (count - 1)
    return np.asarray((((seen - cross.effects[rows]) @ contrasts.T) * pulls).sum(axis=0))


def _orthonormal(gram: Floats) -> tuple[Ints, Floats]:
    """Gram and Schmidt's basis: the columns that add to the earlier ones, and how it mixes all."""
    kept: list[int] = []
    mixing = np.zeros(gram.shape)
    for column, products in enumerate(gram):
        earlier = mixing[:, : len(kept)]
        shared = products @ earlier
        left = products[column] - shared @ shared
        if left > _REDUNDANT * products[column] + 1e-16:
            own = -earlier @ shared
            own[column] += 1
            mixing[:, len(kept)] = own / np.sqrt(left)
            kept.append(column)
    return np.array(kept, np.intp), mixing[:, : len(kept)]


def _misfit(cross: CrossFit, rows: Ints, weights: Floats, left: Floats) -> Floats:
    """The squared bias that lines, and curves, find in the held-out residuals beyond their noise.

    It is what is left where the truth is of a kind that no member expects.
    """
    sample, found = cross.study.sample.take(rows), []
    x = sample.x
    if x.shape[1] > MAX_CURVED:
        x = x[:, np.argsort(~cross.model.explanation.active, kind="stable")[:MAX_CURVED]]
    terms = Features.learn(x, sample.weights, left)(x)
    for shares, values in zip(weights.T, left.T, strict=True):
        # In order, so that the lines come first.
        kept, mixing = _orthonormal(linalg.gram(terms, shares))
        chosen = slice(1, max(len(x) // 5, 2))
        pulls, lines = terms @ mixing[:, chosen], kept[chosen] <= x.shape[1]
        pulls *= (shares * values)[:, None]
        noise = (sample.unit_errors(pulls) ** 2).sum(axis=0)
        excess = pulls.sum(axis=0) ** 2 - noise
        beyond = (
            excess[one].sum() - np.sqrt(2 * (noise[one] ** 2).sum()) for one in (lines, ~lines)
        )
        found.append(sum(max(one, 0.0) for one in beyond))
    return np.array(found)


def bootstrap_se(draws: Sequence[EffectModel], x: Floats, contrasts: Floats) -> Floats:
    """The spread of the draws' effects, summed as they come so that memory stays that of one."""
    first = draws[0].effects(x) @ contrasts.T
    total, squares = np.zeros((2, *first.shape))
    for model in draws[1:]:
        change = model.effects(x) @ contrasts.T - first
        total += change
        squares += change**2
    return np.sqrt(np.maximum(squares - total**2 / len(draws), 0) / (len(draws) - 1))


def bootstrap_limits(
    draws: Sequence[EffectModel], x: Floats, contrast: Floats, level: float
) -> Floats:
    """Rows x 2: the quantiles of the draws' effects that leave equal tails."""
    tails, limits = [(1 - level) / 2, (1 + level) / 2], np.empty((len(x), 2))
    for start in range(0, len(x), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        effects = [model.effects(x[rows]) @ contrast for model in draws]
        # Of B draws, the k-th smallest has k / (B + 1) of their distribution below it.
        limits[rows] = np.quantile(effects, tails, axis=0, method="weibull").T
    return limits
