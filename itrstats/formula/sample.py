"""The arrays that methods and inference work on: no labels, no pandas."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from itrstats._typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Arms:
    """A choice among arms, coded 0 (the reference) to ``count - 1``."""

    count: int

    @property
    def n_terms(self) -> int:
        return self.count - 1

    def terms(self, assigned: Floats) -> Floats:
        """One indicator for each arm but the reference."""
        return (np.asarray(assigned)[:, None] == np.arange(1, self.count)).astype(float)


@dataclass(frozen=True)
class Dose:
    """A dose observed between ``low`` and ``high``, whose effect is a polynomial."""

    degree: int
    reference: float
    low: float
    high: float

    @property
    def n_terms(self) -> int:
        return self.degree

    def terms(self, assigned: Floats) -> Floats:
        """Powers of the distance from the reference, as a share of the observed range."""
        scaled = (np.asarray(assigned, float) - self.reference) / (self.high - self.low)
        return scaled[:, None] ** np.arange(1, self.degree + 1)


Treatment = Arms | Dose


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
class FollowUp:
    time: Floats
    event: Bools
    horizon: float
    #: Whether the outcome is the time survived up to the horizon, or being alive past it.
    mean: bool

    @property
    def known(self) -> Floats:
        """The outcome, or NaN for those censored too early to tell."""
        died = self.event & (self.time <= self.horizon)
        values = np.minimum(self.time, self.horizon) if self.mean else 1.0 - died
        return np.where(died | (self.time >= self.horizon), values, np.nan)


@dataclass(frozen=True, eq=False)
class Incomplete:
    """What was really seen of an outcome that is partly missing or censored."""

    #: NaN where unknown.
    known: Floats
    #: How many rows each known outcome stands for, once the outcome has been completed.
    factors: Floats
    follow_up: FollowUp | None = None
    #: Once completed: the rows of a kind whose outcome is all but never known.
    remote: Bools | None = None

    def take(self, rows: Ints) -> Incomplete:
        seen = self.follow_up
        seen = seen and replace(seen, time=seen.time[rows], event=seen.event[rows])
        remote = None if self.remote is None else self.remote[rows]
        return Incomplete(self.known[rows], self.factors[rows], seen, remote)


@dataclass(frozen=True, eq=False)
class Sample:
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
    #: Positive sampling weights, of mean 1 in the whole study.
    weights: Floats
    #: Codes of the independent units: each row is its own unless clusters were given.
    units: Ints
    #: Known probabilities of the arms, n x K.
    propensity: Floats | None = None
    #: The columns of working models given as formulas, by option name.
    working: Mapping[str, Floats] = field(default_factory=dict)
    categorical: tuple[Categorical, ...] = ()
    #: If set, ``outcome`` holds scores that stand for the outcome: see `nuisance.completion`.
    incomplete: Incomplete | None = None

    def __len__(self) -> int:
        return len(self.outcome)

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
            weights=self.weights[rows],
            units=self.units[rows],
            propensity=None if self.propensity is None else self.propensity[rows],
            working={name: columns[rows] for name, columns in self.working.items()},
            incomplete=self.incomplete and self.incomplete.take(rows),
        )

    def observed(self) -> Sample:
        """The rows with a known outcome, weighted to stand for all: for a likelihood."""
        if self.incomplete is None:
            return self
        gaps = self.incomplete
        whole = replace(
            self, outcome=gaps.known, weights=self.weights * gaps.factors, incomplete=None
        )
        return whole.take(np.flatnonzero(~np.isnan(gaps.known)))
