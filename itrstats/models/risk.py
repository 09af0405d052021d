"""A mean outcome as a function of the covariates alone, in a form that can be saved."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.learners.base import Training
from itrstats.learners.boosting.model import Boosted, Loss, weighted_sum
from itrstats.learners.ridge import FoldFits, Ridge
from itrstats.learners.smooth import TRAINING_ROWS
from itrstats.learners.stack import correction
from itrstats.models.base import EffectModel
from itrstats.nuisance.folds import thin
from itrstats.sample import Sample, is_binary
from itrstats.sample.link import OutcomeLink

_STEPS = 4
#: No score goes further than this from that of the overall mean.
_FURTHEST = 8.0


@dataclass(frozen=True, eq=False)
class MeanOutcome:
    """A smooth score, with trees if they gain, behind an identity, logit or log link."""

    #: A `Loss`.
    link: int
    smooth: FoldFits
    share: float = 1.0
    trees: Boosted | None = None
    #: The least and greatest score.
    limits: tuple[float, float] = (-np.inf, np.inf)
    #: What the link's mean is multiplied by.
    unit: float = 1.0

    def predict(self, x: Floats) -> Floats:
        scores = self.share * self.smooth.predict(x)[:, 0]
        if self.trees is not None:
            scores += self.trees.predict(x)
        return self.unit * Loss(self.link).mean(np.clip(scores, *self.limits))

    @property
    def columns(self) -> Ints:
        used = self.smooth.features.used[: 0 if self.smooth.constant else None]
        return used if self.trees is None else np.union1d(used, self.trees.split_on)


def natural_link(sample: Sample) -> Loss:
    """Logit for an outcome of 0 and 1, log for one that is never negative, else the identity."""
    known = sample.observed().outcome
    if is_binary(known):
        return Loss.LOGISTIC if known.min() < known.max() else Loss.SQUARED
    return Loss.POISSON if known.min() >= 0 else Loss.SQUARED


def fit_mean_outcome(
    sample: Sample, response: Floats, folds: Ints, link: Loss, trees: bool = True
) -> tuple[MeanOutcome, Floats]:
    """By quasi-likelihood, so the response may leave the link's range. Also its held-out values."""
    kept, weights = thin(sample, TRAINING_ROWS)
    rows, y = Training(sample.x[kept], weights, folds[kept], 0), response[kept]
    level = float(linalg.mean(y, weights))
    if link is not Loss.SQUARED and not 0 < level < (1 if link is Loss.LOGISTIC else np.inf):
        link = Loss.SQUARED
    # A mean of about 1 makes the log link's steps the same in any units.
    unit = level if link is Loss.POISSON else 1.0
    y, flat = y / unit, link.score(level / unit)
    scores, ridge = np.full(len(y), flat), None
    for step in range(1 if link is Loss.SQUARED else _STEPS):
        means = link.mean(scores)
        variance = np.maximum(link.variance(means), 0.02 * link.variance(link.mean(np.array(flat))))
        working = (scores + (y - means) / variance)[:, None]
        # The last step keeps the weights of the one before, which saves a factorization.
        if ridge is None or step < _STEPS - 1:
            ridge = Ridge(rows.x, weights * variance, rows.folds, working)
        fits = ridge.fit(working)
        scores = ridge.every_fold(fits).mean(axis=0)[:, 0]
        if link is not Loss.SQUARED:
            scores = np.clip(scores, flat - _FURTHEST, flat + _FURTHEST)
    assert ridge is not None
    # A log link must not carry a new person's mean far beyond any that was seen.
    # Rounded, since a saved rule holds it and the greatest score is one person's.
    limits = (-np.inf, round(float(scores.max()), 2) + 1 if link is Loss.POISSON else np.inf)
    model, held_out = MeanOutcome(int(link), fits), fits.held_out(sample.x, folds)[:, 0]
    by_fold = np.clip(ridge.every_fold(fits)[..., 0], *limits)
    if trees and (better := correction(rows, y, by_fold, np.full(len(y), flat), link)):
        held_out = flat + better.held_out(sample.x, held_out - flat, folds)
        mean = weighted_sum(better.trees, [1 / len(better.trees)] * len(better.trees))
        mean = replace(mean, level=mean.level + flat * (1 - better.share))
        model = replace(model, share=better.share, trees=mean)
    model = replace(model, limits=limits, unit=unit)
    return model, unit * link.mean(np.clip(held_out, *limits))


def fit_risk(sample: Sample, folds: Ints, link: OutcomeLink) -> tuple[MeanOutcome, Floats]:
    """The mean outcome over the treatments as they were given, kept within the link's range."""
    unit, loss = (1.0, Loss.POISSON) if np.isinf(link.ceiling) else (link.ceiling, Loss.LOGISTIC)
    risk, held_out = fit_mean_outcome(sample, sample.outcome / unit, folds, loss, False)
    return replace(risk, unit=risk.unit * unit), held_out * unit


@dataclass(frozen=True, eq=False)
class LinkScale:
    """What a small effect on the link does to each person's mean, plus a part common to all."""

    risk: MeanOutcome
    link: OutcomeLink
    flat: float
    factor: float

    def __call__(self, x: Floats) -> Floats:
        return self.flat + self.factor * self.link.slope(self.risk.predict(x))


@dataclass(frozen=True, eq=False)
class LinkedModel(EffectModel):
    """An effect that is modelled on the outcome's link, and given as a difference."""

    model: EffectModel
    scale: LinkScale

    @property
    def active(self) -> Bools:
        own = self.model.active
        return own | np.isin(np.arange(len(own)), self.scale.risk.columns)

    @property
    def stepped(self) -> float:
        return self.model.stepped

    def effects(self, x: Floats) -> Floats:
        return self.scale(x)[:, None] * self.model.effects(x)


@dataclass(frozen=True, eq=False)
class RatioModel(EffectModel):
    """An effect that is constant on the link's scale, as files of formats up to 3 hold it."""

    width: int
    #: The mean outcome over the treatments as they were given.
    risk: MeanOutcome
    #: For each of the treatment's terms, about its log odds ratio or log ratio.
    slopes: Floats

    @property
    def active(self) -> Bools:
        return np.isin(np.arange(self.width), self.risk.columns)

    def effects(self, x: Floats) -> Floats:
        return np.outer(Loss(self.risk.link).variance(self.risk.predict(x)), self.slopes)
