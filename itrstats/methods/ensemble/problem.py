"""What a blend's members are fitted to: the outcome less its mean, and each row's precision."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.smooth import Smooth
from itrstats.models.base import EffectModel
from itrstats.models.blend import blend_weights
from itrstats.models.regression import constant_effects, noisy_effects
from itrstats.models.risk import LinkScale, MeanOutcome, fit_risk
from itrstats.nuisance.balancing import averaged_over_adjust
from itrstats.nuisance.folds import thin
from itrstats.nuisance.study import Study
from itrstats.sample import Sample
from itrstats.sample.link import OutcomeLink

#: No row's noise is taken to be under this share of the mean row's.
_QUIETEST = 0.4
#: This share of an effect is never on the link, so that nobody's noise is divided by 0.
_FLATTEST = 0.02
_Result = TypeVar("_Result")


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
    #: If the outcome has a link: its mean there, and the link's slope at each row's mean.
    risk: MeanOutcome | None = None
    link: OutcomeLink | None = None
    slopes: Floats | None = None
    #: Whether the link's bounds shape the outcome, as they do a count's and not a blood pressure's.
    near_bounds: bool = False
    _results: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, given: Study, guess: EffectModel | None = None) -> BlendProblem:
        """A ``guess`` at the effect takes that out of the noise in which the mean is sought."""
        study = averaged_over_adjust(given)
        sample, explained = study.sample, study.treatment_residual
        means, link, risk, slopes = [study.baseline().held_out], sample.link, None, None
        if guess is not None:
            effects = guess.effects(sample.x)
            expected = linalg.row_dot(study.propensity.mean, effects)
            means.append(study.baseline(effects).held_out + expected)
            explained = np.column_stack([explained, linalg.row_dot(explained, effects)])
        if link is not None:
            risk, held_out = fit_risk(sample, study.learners.folds, link)
            means.append(held_out)
            slopes = link.slope(risk.predict(sample.x))
        # The outcome as it would be at each row's expected treatment, which has less noise.
        effect = linalg.least_squares(explained, sample.outcome - means[0], sample.weights)
        steadied, columns = sample.outcome - explained @ effect, np.column_stack(means)
        mean = columns @ blend_weights(columns, steadied, sample.weights, 0.0)
        variance = None if link is None else link.variance(means[-1])
        precision = _precision(study, steadied - mean, variance)
        near = link is not None and link.binds(sample.outcome, sample.weights)
        return cls(given, study, sample.outcome - mean, precision, risk, link, slopes, near)

    @property
    def sample(self) -> Sample:
        return self.study.sample

    def once(self, work: Callable[..., _Result], *options: Hashable) -> _Result:
        """``work(self, *options)``, which is kept for the next member that needs it."""
        if (work, options) not in self._results:
            self._results[work, options] = work(self, *options)
        result: _Result = self._results[work, options]
        return result

    def release(self) -> None:
        self._results.clear()
        self.given.release()
        self.study.release()

    @cached_property
    def weights(self) -> Floats:
        weights = self.sample.weights * self.precision
        return weights / weights.mean()

    @property
    def for_methods(self) -> Study:
        """The study as given, in which a method need not learn the mean outcome again."""
        mean = self.sample.outcome - self.centred
        study = self.given.with_mean(mean)
        if self.study is not self.given:
            study.averaged = self.study.with_mean(mean)
        return study

    def take(self, rows: Ints) -> BlendProblem:
        given = self.given.take(rows)
        study = given if self.study is self.given else self.study.take(rows)
        slopes = None if self.slopes is None else self.slopes[rows]
        centred, precision = self.centred[rows], self.precision[rows]
        return replace(
            self, given=given, study=study, centred=centred, precision=precision, slopes=slopes
        )

    def on_link(self, share: float) -> tuple[BlendProblem, LinkScale]:
        """The same least squares for ``effects(x) / scale(x)``, and that scale.

        A ``share`` of 1 gives the effect on the link, to first order, and 0 gives the difference.
        """
        assert self.risk is not None and self.link is not None and self.slopes is not None
        share = min(share, 1 - _FLATTEST)
        factor = share / float(linalg.mean(self.slopes, self.sample.weights))
        sizes = 1 - share + factor * self.slopes
        own = BlendProblem(self.given, self.study, self.centred / sizes, self.precision * sizes**2)
        return own, LinkScale(self.risk, self.link, 1 - share, factor)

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


def _precision(study: Study, noise: Floats, variance: Floats | None) -> Floats:
    """The likeliest under normal noise: as regressed, or as a link's ``variance`` or its square."""
    weights, found = study.sample.weights, [_regressed_precision(study, noise)]
    if variance is not None:
        relative = np.maximum(variance / linalg.mean(variance, weights), _QUIETEST**2)
        found += [1 / relative, relative**-2]
    return min(found, key=lambda one: weights @ (one * noise**2) / _geometric(one, weights))


def _geometric(values: Floats, weights: Floats) -> float:
    return float(np.exp(linalg.mean(np.log(values), weights)))


def _regressed_precision(study: Study, noise: Floats) -> Floats:
    """From a regression of the noise's size, which unlike its square has no very long tail."""
    sizes = np.abs(noise)
    typical = float(linalg.mean(sizes, study.sample.weights))
    model = study.learners.regress("noise", sizes[:, None], Smooth())
    if model.constant or typical == 0:
        return np.ones(len(noise))
    return np.maximum(model.held_out[:, 0] / typical, _QUIETEST) ** -2
