"""The working likelihoods in which a ratio is a coefficient: logistic, Poisson's and Cox's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.nuisance.arms import arm_rows
from itrstats.nuisance.crossfit import Learners
from itrstats.nuisance.histories import Histories
from itrstats.nuisance.propensity import FLOOR
from itrstats.nuisance.rates import expected_exposure
from itrstats.nuisance.study import Study
from itrstats.sample import Sample
from itrstats.smoothing.logistic import expit

#: The prior standard deviation of a standardized column's coefficient. A ratio of 12 for each
#: standard deviation is beyond any study's, so it matters only where the likelihood has no maximum.
_PRIOR = 2.5
_MOST_STEPS = 100
#: Newton's method stops at a step of this many standard errors.
_SMALL_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class WorkingLikelihood:
    """Poisson's, for the logarithm of any mean. Only the mean need be right, not the variance."""

    study: Study
    response: Floats
    #: How much of its outcome a row like this one can be expected to show.
    shown: Floats

    #: Whether the outcome's variance follows from its mean.
    knows_variance: ClassVar[bool] = False

    @classmethod
    def of(cls, study: Study) -> WorkingLikelihood:
        """The response is the outcome, or the scores that stand for it."""
        sample = study.sample
        shown = expected_exposure(sample, sample.seen[1], study.settings.seed)
        return cls(study, sample.outcome, shown / linalg.mean(shown, sample.weights))

    @property
    def sample(self) -> Sample:
        return self.study.sample

    @cached_property
    def weights(self) -> Floats:
        """They add up to the number of people."""
        weights = self.sample.weights * self.shown
        return weights * self.sample.people.sum() / weights.sum()

    @property
    def start(self) -> float:
        """The linear predictor with no covariates."""
        exposure = self.exposure(np.zeros(len(self.response)))
        return float(np.log(self.weights @ self.response / (self.weights @ exposure)))

    def cumulant(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """The function and its two derivatives, which are the mean and that mean's slope."""
        mean = np.exp(np.minimum(predictor, 300))
        return mean, mean, mean

    def exposure(self, predictor: Floats) -> Floats:
        """The factor on each row's `cumulant`."""
        return np.ones(len(predictor))

    def residuals(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The response less its mean, and that mean's slope."""
        (_, mean, slope), exposure = self.cumulant(predictor), self.exposure(predictor)
        return self.response - exposure * mean, exposure * slope

    def periods(self, predictor: Floats, by_arm: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each period of follow-up: the residuals, and the slope to expect under each arm."""
        yield self.residuals(predictor)[0], self.cumulant(by_arm)[2]

    def has_events(self, groups: Ints, count: int) -> Bools:
        """Groups x arms: whether the linear predictor is finite there."""
        return self._occurs(self.sample.recorded > 0, groups, count)

    def _occurs(self, marked: Bools, groups: Ints, count: int) -> Bools:
        found = np.zeros((count, 1 + self.sample.treatment.n_terms), bool)
        found[groups[marked], self.sample.assigned[marked].astype(np.intp)] = True
        return found

    def fit(self, columns: Floats, offset: Floats) -> Floats:
        """The coefficients of standardized columns, by Newton's method with halved steps."""
        weights, values = self.weights, np.zeros(columns.shape[1])
        left, slope = self.residuals(offset)
        # With it the penalty does not depend on the outcome's units.
        dispersion = max(weights @ left**2 / (weights @ slope), 1e-12 * slope.max())
        penalty = dispersion / _PRIOR**2

        def loss(values: Floats, exposure: Floats) -> float:
            predictor = offset + columns @ values
            own = exposure * self.cumulant(predictor)[0] - self.response * predictor
            return float(weights @ own + penalty * values @ values / 2)

        for _ in range(_MOST_STEPS):
            predictor = offset + columns @ values
            (left, slope), exposure = self.residuals(predictor), self.exposure(predictor)
            gradient = columns.T @ (weights * left) - penalty * values
            hessian = linalg.gram(columns, weights * slope) + penalty * np.eye(len(values))
            step, before = linalg.inverse(hessian) @ gradient, loss(values, exposure)
            least = dispersion * _SMALL_STEP**2
            while step @ gradient > least and loss(values + step, exposure) > before:
                step /= 2
            values += step
            if step @ gradient <= least:
                break
        return values


@dataclass(frozen=True, eq=False)
class RateLikelihood(WorkingLikelihood):
    """Of the counts themselves, which are more precise than the scores that stand for rates."""

    #: Rows x arms: the time at risk to expect.
    expected: Floats

    @classmethod
    def of(cls, study: Study) -> RateLikelihood:
        sample, seed = study.sample, study.settings.seed
        times = sample.times_at_risk
        usual, factors = expected_exposure(sample, times, seed), []
        for rows in arm_rows(sample):
            ratios = (times / usual)[rows, None]
            model = Learners(sample.take(rows), seed).regress("exposure", ratios)
            factors.append(np.maximum(model.extended(sample, rows), FLOOR * ratios.mean()))
        expected = usual[:, None] * np.hstack(factors)
        return cls(study, sample.seen[0] * times, np.ones(len(times)), expected)

    def exposure(self, predictor: Floats) -> Floats:
        return self.sample.times_at_risk

    def periods(self, predictor: Floats, by_arm: Floats) -> Iterator[tuple[Floats, Floats]]:
        yield self.residuals(predictor)[0], self.expected * self.cumulant(by_arm)[2]


def log_linear(study: Study) -> WorkingLikelihood:
    return (RateLikelihood if np.ptp(study.sample.times_at_risk) else WorkingLikelihood).of(study)


class LogisticLikelihood(WorkingLikelihood):
    knows_variance = True

    @property
    def start(self) -> float:
        risk = np.clip(linalg.mean(self.response, self.weights), 1e-9, 1 - 1e-9)
        return float(np.log(risk / (1 - risk)))

    def cumulant(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        risk = expit(predictor)
        return np.logaddexp(0, predictor), risk, risk * expit(-predictor)

    def has_events(self, groups: Ints, count: int) -> Bools:
        spared = self._occurs(self.sample.recorded < 1, groups, count)
        return super().has_events(groups, count) & spared


@dataclass(frozen=True, eq=False)
class CoxLikelihood(WorkingLikelihood):
    """Given the baseline hazard, the events up to the horizon are like Poisson counts."""

    histories: Histories

    start, knows_variance = 0.0, True

    @classmethod
    def given(cls, histories: Histories) -> CoxLikelihood:
        events = 1.0 * histories.follow_up.causes[0]
        return cls(histories.study, events, np.ones(len(events)), histories)

    @cached_property
    def _times(self) -> tuple[Floats, Ints]:
        """The distinct times, and each row's place among them."""
        follow_up = self.histories.follow_up
        return np.unique(np.minimum(follow_up.time, follow_up.horizon), return_inverse=True)

    def _steps(self, predictor: Floats) -> Floats:
        """The baseline hazard at each time. Half of a step passes before its own events, which
        treats ties much as Efron's method does.
        """
        places, risk = self._times[1], self.weights * self.cumulant(predictor)[1]
        leaving = np.bincount(places, risk * self.response)
        at_risk = np.cumsum(np.bincount(places, risk)[::-1])[::-1] - leaving / 2
        return np.bincount(places, self.weights * self.response) / np.maximum(at_risk, 1e-300)

    def exposure(self, predictor: Floats) -> Floats:
        places, steps = self._times[1], self._steps(predictor)
        return np.cumsum(steps)[places] - steps[places] * self.response / 2

    def periods(self, predictor: Floats, by_arm: Floats) -> Iterator[tuple[Floats, Floats]]:
        """The slope is the chance of being seen to have the event in the period."""
        (times, places), ends = self._times, self.histories.ends
        passed = np.r_[0, np.cumsum(self._steps(predictor))][np.searchsorted(times, ends, "right")]
        exposure, last = self.exposure(predictor), np.searchsorted(ends, times)[places]
        own, risks = self.cumulant(predictor)[1], self.cumulant(by_arm)[1]
        lows, starts = np.r_[0, passed], np.r_[0, ends]
        for period in np.flatnonzero(np.diff(lows)):
            low, high = lows[period : period + 2]
            left = self.response * (last == period) - own * (exposure.clip(low, high) - low)
            chances = np.exp(-risks * low) * -np.expm1(-risks * (high - low))
            yield left, chances * self._followed(starts[period], ends[period])

    def _followed(self, start: float, end: float) -> Floats:
        """Rows x arms: the chance that neither censoring nor another cause has come by then."""
        passed = np.zeros((len(self.response), len(self.histories.models)))
        for arm, model in enumerate(self.histories.models):
            for hazards in (model.censoring, *model.causes[1:]):
                for one in hazards:
                    midway = (one.cumulative(start) + one.cumulative(end, before=True)) / 2
                    passed[one.rows, arm] += midway / model.splits
        return np.exp(-passed)

    def has_events(self, groups: Ints, count: int) -> Bools:
        return self._occurs(self.response > 0, groups, count)
