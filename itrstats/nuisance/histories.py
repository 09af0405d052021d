"""Doubly robust scores of what would have happened to each row over time, under each arm."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.learners.cox import Hazard, fit_hazards
from itrstats.nuisance.completion import calibrated_censoring, ipcw
from itrstats.nuisance.folds import assign_folds, split_seeds
from itrstats.nuisance.study import Study
from itrstats.nuisance.weights import residual_weights
from itrstats.sample import FollowUp, Target
from itrstats.sample.rows import Sample

#: Time is cut at up to this many quantiles of the events, and as many of the censorings.
_QUANTILES = 32
_ROWS_AT_ONCE = 20_000
#: Over all arms and splits. The scores take up to 100 MB, for as long as one answer is worked out.
_ROWS_KEPT = 5 * _ROWS_AT_ONCE


@dataclass(frozen=True, eq=False)
class ArmHazards:
    """One arm's models, each with a `Hazard` for every fold, for the rows of all arms."""

    #: The event's, and then that of the competing causes if there are any.
    causes: list[list[Hazard]]
    censoring: list[Hazard]
    #: The lists hold the folds of this many splits, one split after another.
    splits: int = 1


def _lost(follow_up: FollowUp) -> Bools:
    return ~np.any(follow_up.causes, axis=0) & (follow_up.time < follow_up.horizon)


def fit_arm_hazards(study: Study, follow_up: FollowUp) -> list[ArmHazards]:
    seeds = split_seeds(len(study.sample), study.settings.seed)
    found = [_on_one_split(study.sample, follow_up, seed) for seed in seeds]
    return [
        ArmHazards(
            [list(chain(*cause)) for cause in zip(*(one.causes for one in arm), strict=True)],
            list(chain(*(one.censoring for one in arm))),
            len(seeds),
        )
        for arm in zip(*found, strict=True)
    ]


def _on_one_split(sample: Sample, follow_up: FollowUp, seed: int) -> list[ArmHazards]:
    causes, time = follow_up.causes, np.minimum(follow_up.time, follow_up.horizon)
    folds = assign_folds(sample, seed)

    def fit(arm: int, event: Bools, last: Bools) -> list[Hazard]:
        x, own = sample.confounders, sample.assigned == arm
        return fit_hazards(x, time, event, last, sample.weights, folds, among=own)[0]

    def censoring(arm: int) -> list[Hazard]:
        lost, weights = _lost(follow_up), sample.weights * (sample.assigned == arm)
        losses = fit(arm, lost, np.any(causes, axis=0))
        return calibrated_censoring(losses, time, lost, np.zeros(len(time), bool), weights)

    # At a tie the event comes first, then a competing cause, and then censoring.
    earlier = [np.zeros(len(time), bool), causes[0]]
    return [
        ArmHazards(
            [fit(arm, cause, last) for cause, last in zip(causes, earlier, strict=False)],
            censoring(arm),
        )
        for arm in range(sample.treatment.n_terms + 1)
    ]


def interval_ends(follow_up: FollowUp) -> Floats:
    """Times up to the horizon between which few events happen and few rows are lost."""
    shares = np.linspace(0, 1, _QUANTILES + 1)[1:]
    ends = [
        np.quantile(follow_up.time[rows], shares, method="inverted_cdf")
        for rows in (np.any(follow_up.causes, axis=0), _lost(follow_up))
        if rows.any()
    ]
    return np.unique(np.concatenate([*ends, [follow_up.horizon]]))


@dataclass(frozen=True, eq=False)
class Histories:
    """Scores that are unbiased if the hazards' models, or treatment's and censoring's, are right.

    They take rows x intervals of memory, so in a large study they are made anew for a few rows at
    a time.
    """

    study: Study
    follow_up: FollowUp
    models: list[ArmHazards]
    #: Each interval's last time.
    ends: Floats
    #: How much each row counts in the population, and how many it stands for in its own arm.
    members: Floats
    inverse: Floats

    @classmethod
    def of(
        cls,
        study: Study,
        follow_up: FollowUp,
        models: list[ArmHazards],
        target: Target | None = None,
    ) -> Histories:
        sample = study.sample
        riesz = (
            study.riesz if target is None else residual_weights(sample, study.propensity, target)
        )
        inverse = riesz[:, 0] + (riesz[:, 1:] * sample.terms).sum(axis=1)
        members = np.ones(len(sample)) if target is None else target.members
        return cls(study, follow_up, models, interval_ends(follow_up), members, inverse)

    def scores(self, arm: int) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Some rows; and, rows x intervals, the events and the share of the time spent at risk.

        A row comes once for each split into folds, and its parts add up.
        """
        rows = len(self.members) * sum(model.splits for model in self.models)
        if rows > _ROWS_KEPT:
            return self._made(arm)
        if arm not in self._kept:
            self._kept[arm] = list(self._made(arm))
        return iter(self._kept[arm])

    @cached_property
    def _kept(self) -> dict[int, list[tuple[Ints, Floats, Floats]]]:
        """A table of subgroups reads each arm's scores twice for every variable."""
        return {}

    def _made(self, arm: int) -> Iterator[tuple[Ints, Floats, Floats]]:
        model = self.models[arm]
        for loss, *causes in zip(model.censoring, *model.causes, strict=True):
            for start in range(0, len(loss.rows), _ROWS_AT_ONCE):
                part = slice(start, start + _ROWS_AT_ONCE)
                chances = [self._chances(cause, part) for cause in causes]
                if len(chances) > 1:
                    # The causes share out those who leave, by their chances.
                    either = 1 - (1 - chances[0]) * (1 - chances[1])
                    chances = [either * chances[0] / np.maximum(sum(chances), 1e-300), either]
                events, at_risk = self._scores(arm, loss, part, chances[0], chances[-1])
                yield loss.rows[part], events / model.splits, at_risk / model.splits

    def _chances(self, hazard: Hazard, part: slice) -> Floats:
        """Intervals x rows: the chance of the cause, for someone at risk at the start."""
        steps = np.diff(hazard.baseline(self.ends), prepend=0)
        return -np.expm1(-np.outer(steps, hazard.risk[part]))

    def _scores(
        self, arm: int, loss: Hazard, part: slice, event: Floats, leaving: Floats
    ) -> tuple[Floats, Floats]:
        """The models carry those at risk forward, and the arm's own rows correct each step."""
        rows = loss.rows[part]
        seen = self.follow_up.take(rows)
        causes, steps = seen.causes, np.arange(len(self.ends))[:, None]
        last = steps == np.searchsorted(self.ends, seen.time)
        left = last & np.any(causes, axis=0)
        followed = left | (seen.time >= self.ends[:, None])
        passed = np.minimum(loss.baseline(self.ends, True)[:, None], loss.baseline(seen.time, True))
        weights = followed * ipcw(np.minimum(loss.risk[part] * passed, loss.most))
        weights *= self.inverse[rows] * (self.study.sample.assigned[rows] == arm)
        at_risk = np.empty((len(self.ends) + 1, len(rows)))
        at_risk[0], surplus = self.members[rows], weights * (left - leaving)
        for step in range(len(self.ends)):
            at_risk[step + 1] = at_risk[step] * (1 - leaving[step]) - surplus[step]
        events = at_risk[:-1] * event + weights * ((last & causes[0]) - event)
        return events.T, (at_risk[:-1] + at_risk[1:]).T / 2
