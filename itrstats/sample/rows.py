"""The arrays that methods and inference work on: no labels, no pandas."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.sample.link import OutcomeLink
from itrstats.sample.outcome import FollowUp, Incomplete, is_binary
from itrstats.sample.sampling import SamplingDesign
from itrstats.sample.treatment import Treatment
from itrstats.sample.uptake import Uptake


@dataclass(frozen=True, eq=False)
class Categorical:
    """A term that is one categorical variable, in whatever coding."""

    columns: tuple[int, ...]
    #: Levels x columns: what each level puts in those columns of ``x``.
    patterns: Floats

    def codes(self, x: Floats) -> Ints:
        """Each row's level."""
        likeness = 2 * x[:, self.columns] @ self.patterns.T - (self.patterns**2).sum(axis=1)
        return likeness.argmax(axis=1)


@dataclass(frozen=True, eq=False)
class Sample(SamplingDesign):
    """The rows of one decision. The mean outcome is ``baseline + terms @ effects(x)``."""

    outcome: Floats
    #: Candidate modifiers, n x p, in their own units and without an intercept.
    x: Floats
    #: For each column of ``x``, the number of the formula term that it belongs to.
    groups: Ints
    #: Further confounders, n x q.
    adjust: Floats
    #: Each row's arm code, or its dose.
    assigned: Floats
    treatment: Treatment
    #: Known probabilities of the arms, n x K.
    propensity: Floats | None = None
    #: The columns of working models given as formulas, by option name.
    working: Mapping[str, Floats] = field(default_factory=dict)
    categorical: tuple[Categorical, ...] = ()
    #: If set, ``outcome`` holds scores that stand for the outcome: see `outcomes.incomplete`.
    incomplete: Incomplete | None = None
    #: If set, ``assigned`` is an instrument, and the weights are those of its compliers.
    uptake: Uptake | None = None

    @cached_property
    def terms(self) -> Floats:
        return self.treatment.terms(self.assigned)

    @cached_property
    def confounders(self) -> Floats:
        return np.hstack([self.x, self.adjust]) if self.adjust.shape[1] else self.x

    def take(self, rows: Ints) -> Sample:
        """The sample on other rows; a repeated row stays in one unit."""
        return replace(
            self,
            outcome=self.outcome[rows],
            x=self.x[rows],
            adjust=self.adjust[rows],
            assigned=self.assigned[rows],
            propensity=None if self.propensity is None else self.propensity[rows],
            working={name: columns[rows] for name, columns in self.working.items()},
            incomplete=self.incomplete and self.incomplete.take(rows),
            uptake=self.uptake and self.uptake.take(rows),
            **self.sampling_of(rows),
        )

    @cached_property
    def before_treatment(self) -> Floats:
        """The confounders that are not made of outcomes."""
        if not (levels := self.outcome_levels):
            return self.confounders
        return np.delete(self.confounders, self.x.shape[1] + np.array(levels), axis=1)

    @property
    def follow_up(self) -> FollowUp:
        """Of a censored outcome."""
        assert self.incomplete is not None and self.incomplete.follow_up is not None
        return self.incomplete.follow_up

    @property
    def loss_models(self) -> tuple[str, ...]:
        """For display: the models of whether an outcome is known."""
        return () if self.incomplete is None else self.incomplete.models

    @property
    def known(self) -> Bools:
        """Which rows are those of `observed`."""
        incomplete = None if self.uptake else self.incomplete
        return np.ones(len(self), bool) if incomplete is None else ~np.isnan(incomplete.known)

    @property
    def recorded(self) -> Floats:
        """The outcome for which any scores stand, with NaN where it is not known."""
        if self.incomplete is not None:
            return self.incomplete.known
        return (
            self.outcome
            if self.uptake is None or self.uptake.outcome is None
            else self.uptake.outcome
        )

    @property
    def recorded_columns(self) -> list[Any]:
        """All that was recorded of the outcome, an array for each variable."""
        return [self.recorded] if self.incomplete is None else self.incomplete.columns

    def rough_outcomes(self) -> dict[str, Floats]:
        seen = self.incomplete
        return {"outcome": self.outcome} if seen is None else seen.rough(self.weights)

    def loss_cautions(self) -> list[str]:
        return [] if self.incomplete is None else self.incomplete.cautions(self)

    @property
    def seen(self) -> tuple[Floats, Floats]:
        """The outcome, or 0; and how much of it was seen: its time at risk, or else 1 or 0."""
        if self.incomplete is None:
            return self.outcome, np.ones(len(self))
        return np.nan_to_num(self.incomplete.known), self.incomplete.amounts

    @property
    def times_at_risk(self) -> Floats:
        """Of a rate, in the rows whose count is known; for any other outcome, 1."""
        if self.incomplete is None or self.incomplete.exposure is None:
            return np.ones(len(self))
        return self.incomplete.amounts

    @property
    def counted(self) -> tuple[Floats, Floats] | None:
        """The counts and the exposures, if the averages are ratios of their totals."""
        return None if self.incomplete is None else self.incomplete.counted

    @property
    def compliance(self) -> Floats | None:
        """If the scores are compliers': what the offer does to each row's chance of treatment."""
        return None if self.uptake is None else self.uptake.compliance

    @property
    def complier_model(self) -> Floats | None:
        """n x 2: first estimates of their outcome under the reference, and of their effect."""
        uptake = self.uptake
        if uptake is None or uptake.untreated is None or uptake.effect is None:
            return None
        return np.column_stack([uptake.untreated, uptake.effect])

    @property
    def taken(self) -> Any:
        """The treatment received, which with an instrument is not the one `assigned`."""
        return self.assigned if self.uptake is None else self.uptake.taken.astype(np.intp)

    @property
    def link(self) -> OutcomeLink | None:
        """None for an outcome that can be negative, or that does not vary."""
        if self.incomplete is not None and (course := self.incomplete.follow_up) is not None:
            ceiling = course.horizon if course.mean else 1.0
            return OutcomeLink(ceiling, True, course.mean, course.adverse)
        known = self.recorded[~np.isnan(self.recorded)]
        if not 0 <= known.min() < known.max():
            return None
        return OutcomeLink(1.0 if is_binary(known) else np.inf)

    @property
    def stands_for(self) -> Floats:
        """How many rows each one's known outcome stands for, once the outcome is completed."""
        return np.ones(len(self)) if self.incomplete is None else self.incomplete.factors

    def observed(self) -> Sample:
        """The rows with a known outcome, weighted to stand for all: for a likelihood."""
        if self.incomplete is None or self.uptake:
            return self
        incomplete = self.incomplete
        whole = replace(
            self,
            outcome=incomplete.known,
            weights=self.weights * incomplete.factors,
            incomplete=None,
        )
        return whole.take(np.flatnonzero(self.known))
