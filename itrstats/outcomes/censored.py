"""A censored time: its restricted mean (RMST), or the probability of surviving a horizon."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Floats
from itrstats._utils.checks import check_choice
from itrstats._utils.text import text
from itrstats.errors import DataError, FormulaError
from itrstats.formula.expressions import Expression, Memory
from itrstats.formula.factors import as_numbers, as_values
from itrstats.formula.frame import Table, listing
from itrstats.outcomes.base import Observed, Options, Outcome
from itrstats.outcomes.incomplete import CensoredTimes
from itrstats.outcomes.wording import POINTS, Labels, Wording, name_and_unit
from itrstats.sample import FollowUp, Incomplete, Sample

#: The estimands that count the event, and so still have a meaning when other causes compete.
ADVERSE = ("incidence", "time_lost")
#: A suggested horizon leaves this share of the rows under observation.
_STILL_FOLLOWED = 0.2
#: Plain "cens" is not here: the public data sets that have it use it to mark the event.
_CENSORING_NAME = re.compile(r"(?i)(.*[\W_])?(is)?(censored|censoring|censor)|.*cnsr.*")


def is_censored(outcome: Expression) -> bool:
    return "Surv" in outcome.provided


def time_and_status(outcome: Expression) -> tuple[str, ...]:
    """The columns of a censored outcome. Any other has none."""
    return outcome.columns if is_censored(outcome) else ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Censored(Outcome):
    """``Surv(time, event)``, and what is asked of it."""

    horizon: float
    estimand: str
    #: The values that mark censoring. If there are none, any one other value does.
    censored: tuple[Any, ...] = ()
    #: The values that mark the competing causes.
    competing: tuple[Any, ...] = ()

    kind = simulated_as = "censored"
    saved = "horizon estimand censored competing"
    loss_name = "Censoring"
    hazard_name: ClassVar[str] = "hazard ratio"

    @classmethod
    def learn(cls, expression: Expression, table: Table, options: Options) -> Outcome | None:
        if not is_censored(expression):
            return None
        name, horizon, estimand = expression.name, options["horizon"], options["estimand"]
        memory = Memory()
        entry, time, status = _read(expression, table, memory)
        if entry is not None:
            raise FormulaError(
                f"Write Surv(time, event), not {name}: late entry and intervals are not "
                "modelled. Surv(start, time, event) is only for a later decision among several."
            )
        if horizon is None:
            raise FormulaError(
                f"{name} needs horizon=, the time up to which survival is compared. "
                f"Follow-up here runs to {time.max():g}.{_suggest_horizon(time)}"
            )
        if not (isinstance(horizon, Real) and float(horizon) > 0):
            raise ValueError(f"horizon must be a positive time, not {horizon!r}.")
        check_choice("estimand", estimand, (None, "mean", "survival", *ADVERSE))
        codes = sorted(pd.Series(pd.unique(status)).tolist(), key=str)
        causes = options["event"] is not None and estimand in ADVERSE
        event = _event_code(name, codes, options["event"], options["censored"])
        if options["event"] is None and options["censored"] is None:
            _check_not_censoring_flag(expression, event)
        censored = _censoring_codes(name, codes, event, options["censored"], causes)
        competing = tuple(code for code in codes if censored and code not in (event, *censored))
        estimand = estimand or ("incidence" if competing else "mean")
        asked: dict[str, Any] = {"horizon": float(horizon), "estimand": estimand}
        return cls(expression, memory, event, censored=censored, competing=competing, **asked)

    def read(self, table: Table, absent: Bools, learn: bool = False) -> Observed:
        values, seen = self.read_part(table, absent)
        assert seen is not None and seen.follow_up is not None
        if not (seen.follow_up.event & (seen.follow_up.time <= self.horizon)).any():
            when = "" if seen.follow_up.entry is None else " after this later decision and"
            raise DataError(
                f"No event ({self.event!r}) happens{when} by the horizon of {self.horizon:g}. "
                f"Check the coding of {self.expression.name}, or choose a later horizon."
            )
        return values, seen

    def read_part(self, table: Table, absent: Bools) -> Observed:
        name = self.expression.name
        # A row without a time or a status is censored at once. To censor it at a time that it does
        # have would count that time as survived, and never the event that may have ended it.
        seen, time = np.flatnonzero(~absent), np.zeros(len(table))
        entry, status = None, pd.Series([], dtype=object)
        if len(seen):
            entry, time[seen], status = _read(self.expression, table.take(seen), dict(self.memory))
        happened, cause = np.zeros(len(time), bool), np.full(len(time), -1)
        happened[seen] = (status == self.event).to_numpy(bool)
        for number, code in enumerate(self.competing):
            cause[seen[(status == code).to_numpy(bool)]] = number
        rest = list(pd.unique(status[(~happened & (cause < 0))[seen]]))
        if self.censored and (new := [code for code in rest if code not in self.censored]):
            raise DataError(
                f"{name} has codes that it did not have at fit ({listing(new)}). Code "
                "these rows in the same way."
            )
        if not self.censored and len(rest) > 1:
            raise DataError(
                f"Beside the event {self.event!r}, {name} has several codes "
                f"({listing(rest, show=str)}). Make them one."
            )
        follow_up = FollowUp(
            time,
            happened,
            self.horizon,
            mean=self.restricted_mean,
            competing=cause >= 0 if self.competing else None,
            cause=cause if self.competing else None,
            adverse=self.adverse,
            entry=entry,
        )
        return CensoredTimes.of(follow_up.known, follow_up).observed

    def with_hazard_name(self, table: pd.DataFrame) -> pd.DataFrame:
        """With competing causes there are two kinds of hazard, so a table says which it holds."""
        plain = self.hazard_name == Censored.hazard_name
        return table if plain else table.rename_axis(columns=self.hazard_name)

    def check_arms(self, sample: Sample, treatment: str, arms: Sequence[Any]) -> None:
        """Past an arm's last time nothing is known, unless everyone in it had had an event."""
        time, ended = sample.follow_up.time, sample.follow_up.ended
        ends = {"": time.max()}
        for code, arm in enumerate(arms):
            own = sample.assigned == code
            if own.any() and not ended[own & (time == time[own].max())].all():
                ends[f" for {treatment} = {arm!r}"] = time[own].max()
        where = min(ends, key=ends.__getitem__)
        if self.horizon > ends[where]:
            raise DataError(
                f"The horizon of {self.horizon:g} is past the end of follow-up{where}, at "
                f"{ends[where]:g}. Choose one no later than that."
            )

    def is_column(self, name: Any) -> bool:
        return name in self.expression.columns

    @property
    def restricted_mean(self) -> bool:
        """Whether it is a length of time up to the horizon, and not a state at it."""
        return self.estimand in ("mean", "time_lost")

    @property
    def binary(self) -> bool:
        return not (self.restricted_mean or self.adds_regrets)

    @property
    def bounds(self) -> tuple[float, float]:
        return super().bounds if self.adds_regrets else (0.0, 1.0 if self.binary else self.horizon)

    @property
    def kinds(self) -> tuple[str, ...]:
        return (self.kind, "rmst") if self.restricted_mean else (self.kind,)

    @property
    def relative(self) -> tuple[str, str]:
        return f"Marginal {self.hazard_name} up to {self.horizon:g}", "hazard_ratio"

    @property
    def adverse(self) -> bool:
        """Whether it counts the event, and not freedom from it."""
        return self.estimand in ADVERSE

    @property
    def risk_sign(self) -> int:
        return 1 if self.adverse else -1

    def events(self, sample: Sample) -> Floats | None:
        if self.adds_regrets:
            return None
        return (sample.follow_up.event & (sample.follow_up.time <= self.horizon)) * sample.people

    @property
    def goal(self) -> str:
        return "minimize" if self.adverse else "maximize"

    @property
    def name(self) -> str:
        return self.name_for("the event")

    def name_for(self, cause: str) -> str:
        return {
            "mean": f"survival time up to {self.horizon:g}",
            "survival": f"survival past {self.horizon:g}",
            "incidence": f"incidence of {cause} by {self.horizon:g}",
            "time_lost": f"time lost to {cause} up to {self.horizon:g}",
        }[self.estimand]

    @property
    def quantity(self) -> str:
        kinds = {"survival": "probability of", "incidence": "cumulative"}
        return f"the {kinds.get(self.estimand, 'restricted mean')} {self.name}"

    def event_name(self, labels: Labels) -> str:
        status = self.columns[-1]
        return labels.get((status, text(self.event)), "the event")

    def wording(self, labels: Labels) -> Wording:
        # A time that the formula computes, as in Surv(days / 7, dead), has not its column's unit.
        first = re.escape(self.columns[0])
        plain = re.match(rf"Surv\(\s*(\w+\s*=\s*)?`?{first}`?\s*,", self.expression.name)
        label = self.display_name(labels) or (labels.get(self.columns[:1]) if plain else None)
        name, unit = name_and_unit(label, "survival")
        # "Disease-free survival" can stand in the sentence, and "Follow-up" cannot.
        if name.casefold().endswith("survival"):
            name = name[0].lower() + name[1:] if name[1:] == name[1:].lower() else name
        else:
            name = "survival"
        end = f"{self.horizon:,g} {unit}" if unit else f"time {self.horizon:,g}"
        event = self.event_name(labels)
        subject = {
            "mean": f"mean {name} to {end}",
            "survival": f"the probability of {name} past {end}",
            "incidence": f"the cumulative incidence of {event} by {end}",
            "time_lost": f"mean time lost to {event} up to {end}",
        }[self.estimand]
        if self.restricted_mean:
            return Wording(
                subject, unit or "time units", more="longer", less="shorter", horizon=end
            )
        return Wording(subject, POINTS, 100, horizon=end)

    def notes(self, incomplete: Incomplete | None, absent: Bools) -> list[str]:
        assert incomplete is not None and incomplete.follow_up is not None
        seen = incomplete.follow_up
        untimed = (
            f"{absent.sum()} of {len(absent)} rows lack a time or a status. They were kept, as "
            "censored at time 0."
        )
        return [
            *([untimed] if absent.any() else []),
            f"{np.isnan(incomplete.known).sum()} of {len(absent)} rows were censored before the "
            f"horizon, and {np.count_nonzero(seen.event & (seen.time <= seen.horizon))} had the "
            "event by then. Censoring is assumed independent of survival, given the covariates "
            "and the treatment.",
        ]

    def methods(self) -> list[str]:
        return [
            f"Effects are differences in {self.quantity}. Censored outcomes were replaced by "
            "doubly robust scores (Rubin and van der Laan 2007), taking censoring to be "
            "independent of the outcome given the covariates and the treatment."
        ]


def _suggest_horizon(time: Floats) -> str:
    latest = float(np.quantile(time, 1 - _STILL_FOLLOWED, method="lower"))
    if not latest > 0:
        return ""
    # Where much of the follow-up ends at once, that time is the study's own horizon.
    if np.mean(time == latest) < _STILL_FOLLOWED / 2:
        unit = 10 ** (np.floor(np.log10(latest)) - 1)
        latest = np.floor(latest / unit + 1e-9) * unit
    return (
        f" Unless the study's plan names one, try horizon={latest:.10g}, when "
        f"{np.mean(time >= latest):.0%} of the rows are still under observation."
    )


def _event_code(name: str, codes: list[Any], event: Any, censored: Any) -> Any:
    if np.ndim(event) or isinstance(event, set):
        raise ValueError("event= names one cause. To count several as one, give them one code.")
    if event is not None:
        if len(codes) > 2 and event not in codes:
            raise DataError(f"event={event!r} is not among the codes of {name}: {listing(codes)}.")
        return event
    if censored is not None:
        causes = [code for code in codes if code not in _as_tuple(censored)]
        if len(causes) == 1:
            return causes[0]
    elif set(codes) <= {0, 1} or set(codes) <= {1, 2}:
        return 2 if 2 in codes else 1
    fix = "Code them 0/1, False/True or 1/2 with the event last, or name it with event=."
    if len(codes) > 2 or censored is not None:
        fix = (
            "Name the cause of interest with event=, and the others will compete with it. "
            "Censoring is 0, or what censored= names."
        )
    raise DataError(f"The events in {name} are coded {listing(codes, show=str)}. {fix}")


def _check_not_censoring_flag(expression: Expression, event: Any) -> None:
    flag = expression.columns[-1]
    plain = re.search(rf"[,=]\s*`?{re.escape(flag)}`?\s*\)$", expression.name)
    if plain and _CENSORING_NAME.fullmatch(flag):
        raise DataError(
            f"{flag} looks like a flag of censoring, but {flag} = {event} would be read as the "
            f"event. If it marks the censored, as ADaM's CNSR does, pass censored={event}. If it "
            f"marks the event, confirm that with event={event}."
        )


def _censoring_codes(
    name: str, codes: list[Any], event: Any, censored: Any, causes: bool
) -> tuple[Any, ...]:
    """None are needed where there is one code beside the event's, and it can be no cause.

    It can be one if the user speaks of ``causes``, by naming one and asking for its incidence.
    """
    others = [code for code in codes if code != event]
    zero = tuple(code for code in others if code in (0, "0"))
    if censored is None:
        if len(others) < 2 and (not causes or len(zero) == len(others)):
            return ()
        if not zero:
            raise DataError(
                f"Beside the event {event!r}, {name} has the codes {listing(others)}. Say which "
                "marks censoring with censored=, or pass censored=0 if nobody was censored."
            )
        return zero
    named = _as_tuple(censored)
    if event in named:
        raise ValueError(f"{event!r} cannot be both the event and censored.")
    # A misspelt label would turn the censored rows into a cause.
    if not named or any(code not in codes and code != 0 for code in named):
        raise DataError(
            f"censored={censored!r} is not among the codes of {name}: {listing(codes)}."
        )
    return (*named, *zero) if 0 in named and 0 not in zero else named


def _as_tuple(codes: Any) -> tuple[Any, ...]:
    return tuple(pd.Series(list(codes) if pd.api.types.is_list_like(codes) else [codes]).tolist())


def _read(
    outcome: Expression, table: Table, memory: Memory
) -> tuple[Floats | None, Floats, pd.Series]:
    """The times of entry if they are given, the last times, and the status at those."""
    parts = outcome.evaluate(table, memory, learn=True)
    if not isinstance(parts, tuple):
        raise FormulaError(
            f"Surv(time, event) must be the whole outcome, not part of {outcome.name}."
        )
    time = _times(parts[-2], outcome, len(table))
    status = pd.Series(as_values(parts[-1], outcome.name, len(table))).astype(object)
    if len(parts) == 2:
        return None, time, status
    start = np.full(len(table), parts[0]) if isinstance(parts[0], Real) else parts[0]
    entry = _times(start, outcome, len(table))
    if (entry > time).any():
        raise DataError(
            f"In {(entry > time).sum()} row(s) of {outcome.name}, follow-up ends before it starts. "
            "Measure both times from the first decision, and leave a treatment missing for those "
            "who did not reach it."
        )
    return entry, time, status


def _times(part: Any, outcome: Expression, count: int) -> Floats:
    time = as_values(part, outcome.name, count)
    if time.dtype.kind in "mM":
        raise DataError(
            f"The time in {outcome.name} must be a number in the units of horizon=. For a "
            "duration, write Surv(time.dt.days, event)."
        )
    time = as_numbers(time, f"The time in {outcome.name}")
    if (time < 0).any():
        raise DataError(
            f"The time in {outcome.name} is negative in {(time < 0).sum()} row(s). Measure it from "
            "the treatment's start, and recode any codes for 'unknown' as missing."
        )
    return time


def refuse_censored(outcome: Expression, reason: str) -> None:
    if is_censored(outcome):
        raise FormulaError(f"{reason}. For censored ones use another method.")
