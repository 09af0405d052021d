"""Standard errors of one person's predicted effect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.inference.crossfit import CrossFit
from itrstats.inference.evaluation import require_overlap
from itrstats.learners.features import MAX_CURVED, Features
from itrstats.models.base import EffectModel
from itrstats.nuisance.folds import thin

_POOLED_ROWS, _SHAPE_ROWS = 2000, 50_000
_BLOCK_ROWS = 10_000
#: A row's own jackknife has 4 degrees of freedom, and pooling with the other rows adds to them.
POINTWISE_DF = 15.0
#: The share of a row's variance that comes from that pooling.
_POOLED = 0.3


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
    #: For each contrast, the squared error that a blend's shape may leave, as a multiple of the
    #: variance.
    shape: Floats | float = 0.0

    @classmethod
    def of(cls, cross: CrossFit, contrasts: Floats, blended: bool = False) -> Jackknife:
        require_overlap(cross.study)
        sample, head = cross.study.sample, slice(_POOLED_ROWS)
        variances = _variance(cross.models, sample.x[head], contrasts)
        trust = np.column_stack([cross.scores.trust(contrast) for contrast in contrasts])
        floor = cross.scores.mean(cross.scores.effects @ contrasts.T, trust).se ** 2
        # The refits share the later stages' fits, whose variance is added to every row's.
        pooled = linalg.mean(variances, sample.weights[head]) * (
            1 + (cross.inflation - 1) / _POOLED
        )
        plain = cls(cross.models, contrasts, pooled, floor)
        return replace(plain, shape=_shape(cross, plain)) if blended else plain

    def se(self, x: Floats) -> Floats:
        own = _variance(self.models, x, self.contrasts)
        variance = (1 - _POOLED) * own + _POOLED * self.pooled
        return np.sqrt(np.maximum(variance, self.floor) * (1 + self.shape))


def _shape(cross: CrossFit, plain: Jackknife) -> Floats:
    """Shrinking trades variance for bias, which refits do not show but held-out residuals do.

    Their projection on lines and curves estimates it. To that is added the largest single
    modifier that the noise could hide.
    """
    rows, weights = thin(cross.study.sample, _SHAPE_ROWS)
    x, units = cross.study.sample.x[rows], cross.study.sample.units[rows]
    left = (cross.scores.effects - cross.effects)[rows] @ plain.contrasts.T
    left /= np.maximum(plain.se(x), 1e-300)
    shares, width = weights / weights.sum(), x.shape[1]
    if width > MAX_CURVED:
        x = x[:, np.argsort(~cross.model.explanation.active, kind="stable")[:MAX_CURVED]]
    terms = Features.learn(x, weights, left)(x)[:, 1:]
    # Gram and Schmidt's order, so that the lines come first.
    basis, triangle = np.linalg.qr(np.sqrt(shares)[:, None] * linalg.with_intercept(terms))
    kept = np.flatnonzero(np.abs(np.diagonal(triangle)) > 1e-8)[: max(len(x) // 5, 2)]
    basis, lines = np.sqrt(shares)[:, None] * basis[:, kept], kept <= x.shape[1]
    shapes = []
    for values in left.T:
        noise = (linalg.unit_totals(basis * values[:, None], units) ** 2).sum(axis=0)
        excess = (values @ basis) ** 2 - noise
        # Curves are many, so they count only as far as they stand out of their noise.
        curves = excess[~lines].sum() - np.sqrt(2 * (noise[~lines] ** 2).sum())
        hidden = 2 * np.log1p(width) * noise[lines].mean() * len(x) / len(cross.folds)
        shapes.append(max(excess[lines].sum(), 0) + max(curves, 0) + hidden)
    return np.array(shapes)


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
