"""Outcomes that are binary, partly missing or censored."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.errors import DataError


@dataclass(frozen=True, eq=False)
class FollowUp:
    time: Floats
    event: Bools
    horizon: float
    #: Whether the outcome is a length of time up to the horizon, or a state at it.
    mean: bool
    #: The rows whose follow-up ended in another cause, after which the event cannot happen.
    competing: Bools | None = None
    #: For those rows, which of the other causes it was, from 0; elsewhere -1.
    cause: Ints | None = None
    #: Whether the outcome counts the event (its incidence, or the time lost), or freedom from it.
    adverse: bool = False
    #: At a later decision: when it was made, before which a row was not at risk.
    entry: Floats | None = None

    def take(self, rows: Ints) -> FollowUp:
        return replace(self, **taken(self, rows))

    @property
    def ended(self) -> Bools:
        """The rows that were not censored."""
        return self.event if self.competing is None else self.event | self.competing

    @property
    def causes(self) -> list[Bools]:
        """For the event, and then for any competing causes together: who had it by the horizon."""
        causes = [self.event] + ([] if self.competing is None else [self.competing])
        return [cause & (self.time <= self.horizon) for cause in causes]

    def require_start_at_zero(self) -> None:
        if self.entry is not None and self.entry.any():
            raise DataError(
                "Hazard ratios and survival curves need follow-up that starts at time 0, and here "
                "it starts at a later decision. See ate(), or fit the time since that decision "
                "alone."
            )

    def with_event_at(self, time: Floats | float) -> Floats | float:
        """The outcome of someone who has the event at this time, within the horizon."""
        if not self.mean:
            return float(self.adverse)
        return self.horizon - time if self.adverse else time

    @property
    def without_event(self) -> float:
        """The outcome of someone who does not have the event by the horizon."""
        return 0.0 if self.adverse else self.horizon if self.mean else 1.0

    @property
    def known(self) -> Floats:
        """The outcome, or NaN for those censored too early to tell."""
        happened = self.event & (self.time <= self.horizon)
        values = np.where(happened, self.with_event_at(self.time), self.without_event)
        return np.where(self.ended | (self.time >= self.horizon), values, np.nan)

    def of_cause(self, number: int) -> FollowUp:
        """The same follow-up, with this competing cause as the event."""
        event = np.asarray(self.cause == number)
        return replace(self, event=event, competing=self.ended & ~event, cause=None)


@dataclass(frozen=True, eq=False)
class Incomplete:
    """What was really seen of an outcome. Its kinds are in `outcomes.incomplete`."""

    #: NaN where unknown.
    known: Floats
    #: How many rows each known outcome stands for, once the outcome has been completed.
    factors: Floats
    follow_up: FollowUp | None = None
    #: Once completed: the rows of a kind whose outcome is all but never known.
    remote: Bools | None = None
    #: For display: the arms' models of whether an outcome is known.
    models: tuple[str, ...] = ()
    #: Each row's time at risk, if the outcome is a rate.
    exposure: Floats | None = None
    #: And its count, NaN where unknown, if the averages are ratios of totals.
    counts: Floats | None = None

    @classmethod
    def of(cls, known: Floats, follow_up: FollowUp | None = None, **more: Any) -> Incomplete:
        """Before it is completed."""
        return cls(known, 1.0 - np.isnan(known), follow_up, **more)

    @property
    def observed(self) -> tuple[Floats, Incomplete]:
        """Values to sort the rows by, in which the unknown lie below all others; and itself."""
        return np.nan_to_num(self.known, nan=np.fmin.reduce(self.known, initial=np.inf) - 1), self

    def take(self, rows: Ints) -> Incomplete:
        follow_up = self.follow_up and self.follow_up.take(rows)
        return replace(self, follow_up=follow_up, **taken(self, rows))

    @property
    def columns(self) -> list[Floats]:
        """All that was recorded, an array for each variable."""
        return [self.known]

    @property
    def amounts(self) -> Floats:
        """How much of each row's outcome was seen."""
        return 1.0 - np.isnan(self.known)

    @property
    def counted(self) -> tuple[Floats, Floats] | None:
        """The counts and the exposures, if the averages are ratios of their totals."""
        return (
            None if self.counts is None or self.exposure is None else (self.counts, self.exposure)
        )

    def complete(self, sample: Any, seed: int) -> Any:
        """The `Sample` that holds it, with scores that have the outcome's conditional means."""
        raise NotImplementedError

    def rough(self, weights: Floats) -> dict[str, Floats]:
        """For each row, a rough measure of its outcome, and of whether that is lost."""
        raise NotImplementedError

    def cautions(self, sample: Any) -> list[str]:
        """About the scores of the `Sample` that holds it."""
        raise NotImplementedError


def taken(owner: Any, rows: Ints) -> dict[str, Any]:
    """By name, these rows of each of its arrays."""
    return {name: part[rows] for name, part in vars(owner).items() if isinstance(part, np.ndarray)}


def is_binary(outcome: Floats) -> bool:
    return bool(np.all((outcome == 0) | (outcome == 1)))
