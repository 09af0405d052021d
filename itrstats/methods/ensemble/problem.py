"""What a blend's members are fitted to: the outcome less its mean, and each row's precision."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.boosting.model import Loss
from itrstats.learners.smooth import Smooth
from itrstats.models.base import EffectModel
from itrstats.models.regression import constant_effects, noisy_effects
from itrstats.models.risk import MeanOutcome, fit_mean_outcome, natural_link
from itrstats.nuisance.balancing import averaged_over_adjust
from itrstats.nuisance.folds import thin
from itrstats.nuisance.study import Study
from itrstats.sample import Sample

#: No row's noise is taken to be under this share of the mean row's.
_QUIETEST = 0.4


@dataclass(frozen=True, eq=False)
class BlendProblem:
    """The least squares ``centred = treatment_residual @ effects(x) + noise`` of Nie and Wager.

    Its parts are nuisance models, which say nothing of the effect, so all folds share them.
    """

    #: As given, for members that are methods; and with ``adjust`` averaged over, for the rest.
    given: Study
    study: Study
    centred: Floats
    #: The inverse of each row's noise variance, up to a constant.
    precision: Floats
    #: The mean outcome on a log or logit link, if the outcome has one.
    risk: MeanOutcome | None

    @classmethod
    def of(cls, given: Study, guess: EffectModel | None = None) -> BlendProblem:
        """A ``guess`` at the effect takes that out of the noise in which the mean is sought."""
        study = averaged_over_adjust(given)
        sample, propensity = study.sample, study.propensity
        means = [study.baseline().held_out]
        noise = sample.outcome - means[0]
        noise -= study.treatment_residual @ linalg.least_squares(
            study.treatment_residual, noise, sample.weights
        )
        if guess is not None:
            effects = guess.effects(sample.x)
            baseline = study.baseline(effects).held_out
            left = sample.outcome - baseline - linalg.row_dot(sample.terms, effects)
            if sample.weights @ left**2 < 0.9 * (sample.weights @ noise**2):
                means, noise = [baseline + linalg.row_dot(propensity.mean, effects)], left
        link, risk = natural_link(sample), None
        if link is not Loss.SQUARED:
            risk, held_out = fit_mean_outcome(
                sample, sample.outcome, study.learners.folds, link, False
            )
            means.append(held_out)
        errors = [sample.weights @ (sample.outcome - mean) ** 2 for mean in means]
        centred = sample.outcome - means[int(np.argmin(errors))]
        return cls(given, study, centred, _precision(study, noise), risk)

    @property
    def sample(self) -> Sample:
        return self.study.sample

    @property
    def weights(self) -> Floats:
        weights = self.sample.weights * self.precision
        return weights / weights.mean()

    @property
    def for_methods(self) -> Study:
        """The study as given, in which a method need not learn the mean outcome again."""
        return self.given.with_mean(self.sample.outcome - self.centred)

    def take(self, rows: Ints) -> BlendProblem:
        given = self.given.take(rows)
        study = given if self.study is self.given else self.study.take(rows)
        return BlendProblem(given, study, self.centred[rows], self.precision[rows], self.risk)

    def at_most(self, count: int) -> BlendProblem:
        return self if len(self.sample) <= count else self.take(thin(self.sample, count)[0])

    def without(self, effects: Floats) -> BlendProblem:
        """What is left once these effects are taken out."""
        explained = linalg.row_dot(self.study.treatment_residual, effects)
        return replace(self, centred=self.centred - explained)

    def constant(self) -> Floats:
        return constant_effects(self.study, self.centred, self.weights)

    def noisy_effects(self) -> tuple[Floats, Floats]:
        return noisy_effects(self.study, self.centred, self.weights)


def _precision(study: Study, noise: Floats) -> Floats:
    """From a regression of the noise's size, which unlike its square has no very long tail."""
    sizes = np.abs(noise)
    typical = float(linalg.mean(sizes, study.sample.weights))
    model = study.learners.regress("noise", sizes[:, None], Smooth())
    if model.constant or typical == 0:
        return np.ones(len(noise))
    return np.maximum(model.held_out[:, 0] / typical, _QUIETEST) ** -2
