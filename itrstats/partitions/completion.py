"""The models of `score_outcome` and of a dose's distribution, kept so as to score any other rows.

Each is learned on the sample's own folds, and a row is scored by the fit that left its fold out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, singledispatch
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.errors import DataError
from itrstats.learners.base import N_FOLDS
from itrstats.learners.cox import fit_hazards
from itrstats.nuisance.completion import Hazards, censoring_scores, predictors, stretches
from itrstats.nuisance.crossfit import Learners, OnSample
from itrstats.nuisance.doses import shares_a_covariance
from itrstats.nuisance.propensity import FLOOR, PropensityModel
from itrstats.nuisance.study import Study
from itrstats.outcomes.incomplete import CensoredTimes
from itrstats.partitions.offer import OFFER_MEANS
from itrstats.sample import Arms, Incomplete, Sample
from itrstats.sample.uptake import Uptake

#: From some rows of one arm and their folds, to their scores.
_Scores = Callable[[Sample, Ints], Floats]


def _learn(
    sample: Sample, folds: Ints, seed: int, values: Floats, say: Floats | float = 1.0
) -> OnSample:
    """The mean of ``values`` among the rows that have a ``say``."""
    weights = sample.weights * say
    rows = np.flatnonzero(weights > 0)
    if len(np.unique(folds[rows])) < N_FOLDS:
        raise DataError("An arm has too few known outcomes in the sample. Merge it with another.")
    learners = Learners(
        replace(sample.take(rows), weights=weights[rows] / weights[rows].mean()), seed
    )
    learners.folds = folds[rows]
    return learners.regress("scores", values.reshape(len(sample), -1)[rows]).predict


def _augmented(
    mean: OnSample, expected: OnSample, least: float, sample: Sample, folds: Ints
) -> Floats:
    """AIPW, for a missing outcome or a rate."""
    (values, seen), fitted = sample.seen, mean.held_out(sample, folds)[:, 0]
    return fitted + seen / np.maximum(expected.held_out(sample, folds)[:, 0], least) * (
        values - fitted
    )


def _uncensored(models: list[Hazards], cuts: Floats, sample: Sample, folds: Ints) -> Floats:
    scores = np.empty(len(sample))
    for fold in np.unique(folds):
        rows = np.flatnonzero(folds == fold)
        course, x, nobody = (
            sample.follow_up.take(rows),
            sample.confounders[rows],
            np.zeros(len(rows), bool),
        )
        hazards = models[fold].of_rows(x)
        time = np.minimum(course.time, course.horizon)
        scores[rows] = censoring_scores(
            course, time, course.known, nobody, 0 * time, hazards, cuts
        )[0]
    return scores


@singledispatch
def _of_an_arm(_: Incomplete | None, sample: Sample, folds: Ints, seed: int) -> _Scores:
    values, seen = sample.seen
    models = _learn(sample, folds, seed, values, seen), _learn(sample, folds, seed, seen)
    return partial(_augmented, *models, FLOOR * float(linalg.mean(seen, sample.weights)))


@_of_an_arm.register(CensoredTimes)
def _of_a_censored_arm(_: CensoredTimes, sample: Sample, folds: Ints, seed: int) -> _Scores:
    course = sample.follow_up
    time, nobody = np.minimum(course.time, course.horizon), np.zeros(len(sample), bool)
    ended = course.ended & (course.time <= course.horizon)
    exits = [
        (np.isnan(course.known), ended),
        (ended & course.event, nobody),
        (ended & ~course.event, nobody),
    ]
    fits = [fit_hazards(sample.confounders, time, *one, sample.weights, folds)[0] for one in exits]
    if len(fits[0]) < N_FOLDS:
        raise DataError("An arm has too few rows in the sample. Merge it with another.")
    return partial(
        _uncensored,
        [Hazards(*one) for one in zip(*fits, strict=True)],
        stretches(time, course.horizon),
    )


def _informed(sample: Sample) -> tuple[Sample, Ints]:
    """With all that the loss of an outcome may depend on; and which rows are modelled together."""
    adjust = np.column_stack(
        [sample.adjust, *([] if sample.taken is sample.assigned else [sample.taken])]
    )
    arms = sample.assigned if isinstance(sample.treatment, Arms) else np.zeros(len(sample), np.intp)
    return replace(sample, x=predictors(sample, sample.x), adjust=adjust, working={}), arms


@dataclass(frozen=True, eq=False)
class Completer:
    """For each arm, the scores of an outcome that is censored, partly missing or a rate."""

    arms: tuple[_Scores, ...]

    @classmethod
    def of(cls, sample: Sample, folds: Ints, seed: int) -> Completer:
        sample, arms = _informed(sample)
        parts = (np.flatnonzero(arms == arm) for arm in range(arms.max() + 1))
        learn = partial(_of_an_arm, sample.incomplete)
        return cls(tuple(learn(sample.take(rows), folds[rows], seed) for rows in parts))

    def __call__(self, sample: Sample, folds: Ints) -> Sample:
        (informed, arms), outcome = _informed(sample), np.empty(len(sample))
        for arm in np.unique(arms):
            rows = np.flatnonzero(arms == arm)
            outcome[rows] = self.arms[arm](informed.take(rows), folds[rows])
        return replace(sample, outcome=outcome)


@dataclass(frozen=True, eq=False)
class ComplierScores:
    """As `complier_scores`, from models of the sample's own compliance, effect and baseline."""

    models: tuple[OnSample, ...]
    least: float

    @classmethod
    def of(cls, sample: Sample, folds: Ints, seed: int) -> ComplierScores:
        uptake: Any = sample.uptake
        left = (1 - uptake.taken) * (uptake.outcome - uptake.untreated)
        parts = uptake.compliance, uptake.effect, uptake.untreated, uptake.taken, left
        return cls(
            tuple(_learn(sample, folds, seed, one) for one in parts), float(np.abs(parts[0]).min())
        )

    def __call__(self, sample: Sample, folds: Ints) -> Sample:
        compliance, effect, untreated, *means = (
            one.held_out(sample, folds)[:, 0] for one in self.models
        )
        compliance = np.copysign(np.maximum(np.abs(compliance), self.least), compliance)
        left = sample.outcome - untreated - effect * sample.taken
        return replace(
            sample,
            outcome=untreated + sample.assigned * effect + left / compliance,
            weights=sample.weights * np.abs(compliance),
            uptake=Uptake(1.0 * sample.taken, sample.outcome, compliance, effect, untreated),
            working={**sample.working, OFFER_MEANS: np.column_stack(means)},
        )


@dataclass(frozen=True, eq=False)
class DoseMoments:
    """The mean of a dose's terms, and a root of their covariance as the sample's model has it."""

    mean: OnSample
    roots: OnSample
    #: 2 x the root's entries: their range in the sample, outside which it could be singular.
    limits: Floats

    @classmethod
    def of(cls, study: Study, folds: Ints, members: float) -> DoseMoments:
        """``members`` is the size of a typical block."""
        sample, seed, terms = study.sample, study.settings.seed, study.sample.treatment.n_terms
        covariance = study.propensity.covariance
        if shares_a_covariance(members, terms):
            shares = sample.weights / sample.weights.sum()
            pooled = linalg.gram(study.treatment_residual, shares)
            covariance = np.broadcast_to(pooled, covariance.shape)
        roots = np.linalg.cholesky(covariance)[(slice(None), *np.tril_indices(terms))]
        models = (_learn(sample, folds, seed, one) for one in (sample.terms, roots))
        return cls(next(models), next(models), np.array([roots.min(axis=0), roots.max(axis=0)]))

    def __call__(self, sample: Sample, folds: Ints) -> PropensityModel:
        terms = sample.treatment.n_terms
        roots = np.zeros((len(sample), terms, terms))
        roots[(slice(None), *np.tril_indices(terms))] = np.clip(
            self.roots.held_out(sample, folds), *self.limits
        )
        covariance = roots @ roots.transpose(0, 2, 1)
        return PropensityModel(
            self.mean.held_out(sample, folds), covariance, np.zeros(len(sample), bool), ""
        )
