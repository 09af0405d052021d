"""A censored outcome after several decisions, between which people may die or be lost.

Each decision answers for the follow-up from its own time until the next one, given its own
history. Those who reach the next decision stand for those who were lost on the way, so whatever
a later stage adds to an outcome is weighted by the inverse chance of having been followed so far.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats.design import Design
from itrstats.errors import DataError, FormulaError
from itrstats.formula.expressions import Expression
from itrstats.formula.frame import Table, missing_by_column, read_columns
from itrstats.nuisance.completion import NextDecision, complete_censored, complete_missing
from itrstats.options import Shared
from itrstats.outcomes import Outcome, learn_outcome
from itrstats.outcomes.censored import Censored, is_censored
from itrstats.sample import FollowUp, Sample
from itrstats.stages.rows import by_frame_row, places_in


def learn_survival(outcome: Expression, frame: pd.DataFrame, shared: Shared) -> Outcome | None:
    """From the first decision's formula, and every row that has an outcome."""
    if not is_censored(outcome):
        return None
    columns = read_columns(frame, outcome.columns)
    missing = np.logical_or.reduce(
        [np.zeros(len(frame), bool), *missing_by_column(columns).values()]
    )
    if missing.all():
        raise DataError(f"The outcome {outcome.name} is missing in every row.")
    table = Table(columns, np.flatnonzero(~missing))
    return learn_outcome(outcome, table, vars(shared))


def complete_stages(
    designs: Sequence[Design], seed: int
) -> tuple[list[Design], list[Floats] | None]:
    """Complete each outcome from the next decision's. Each is complete by itself already.

    Under censoring it also gives, for each decision and each row of the frame, how many of those
    who started it stands for there.
    """
    if isinstance(designs[0].roles.outcome, Censored):
        return _follow(designs, seed)
    done = [designs[-1]]
    for design in designs[-2::-1]:
        sample = _complete_from_later(
            design.sample, done[0].sample, places_in(design, done[0]), seed
        )
        done.insert(0, replace(design, sample=sample))
    return done, None


def _complete_from_later(sample: Sample, later: Sample, places: Ints, seed: int) -> Sample:
    """Complete it again, taking over the completed outcomes of the rows that reached ``later``.

    Whether those are seen may then depend on the later history too. ``places`` are their places
    in ``sample``, or -1. Both samples are complete already.
    """
    incomplete = sample.incomplete
    if incomplete is None:
        return sample
    reached = places >= 0
    unknown = np.isnan(np.delete(incomplete.known, places[reached]))
    if unknown.any() and not unknown.all():
        # Nothing tells those who dropped out from those who needed no further decision.
        return sample
    known = incomplete.known.copy()
    known[places[reached]] = later.outcome[reached]
    return complete_missing(replace(sample, incomplete=replace(incomplete, known=known)), seed)


def completion_doubts(design: Design) -> list[str]:
    return design.sample.loss_cautions() if isinstance(design.roles.outcome, Censored) else []


def _follow(designs: Sequence[Design], seed: int) -> tuple[list[Design], list[Floats]]:
    _check_order(designs)
    done = [designs[-1]]
    for design in designs[-2::-1]:
        next_decision, notes = _next_decision(design, done[0])
        sample = complete_censored(design.sample, seed, next_decision)
        done.insert(0, replace(design, sample=sample, notes=(*design.notes, *notes)))
    weights = [np.ones(designs[0].n_input)]
    for design in done[:-1]:
        assert design.sample.incomplete is not None
        factors = by_frame_row(design, design.sample.incomplete.factors)
        # The rows without a factor are in no later stage, or were never in this one.
        weights.append(weights[-1] * np.where(factors > 0, factors, 1.0))
    return done, weights


def _check_order(designs: Sequence[Design]) -> None:
    for before, design in pairwise(designs[1:]):
        skipped = np.isin(design.kept, designs[0].kept) & ~np.isin(design.kept, before.kept)
        if skipped.any():
            name = before.treatment_name
            raise DataError(
                f"{skipped.sum()} row(s) have {design.treatment_name} but no {name}. With a "
                f"censored outcome nobody can skip a decision: give them an arm of {name}."
            )


def _next_decision(design: Design, later: Design) -> tuple[NextDecision, list[str]]:
    """Who went on to the later decision, and when; and what the summary says of it."""
    places = places_in(design, later)
    rows, places = np.flatnonzero(places >= 0), places[places >= 0]
    here, there = design.sample.follow_up, later.sample.follow_up.take(rows)
    same, name = here.take(places), later.treatment_name
    if (same.time != there.time).any() or not all(
        np.array_equal(one, other)  # type: ignore[arg-type]
        for one, other in ((same.event, there.event), (same.cause, there.cause))
    ):
        first, second = (one.roles.outcome.expression.name for one in (design, later))
        raise FormulaError(
            f"{first} and {second} differ. Give every stage "
            "the final time and status, with time measured from the first decision."
        )
    time, outcome = np.full((2, len(here.time)), np.nan)
    time[places] = _common_time(here, places, name) if there.entry is None else there.entry
    outcome[places] = later.sample.outcome[rows]
    if same.entry is not None and (early := np.count_nonzero(time[places] < same.entry)):
        raise DataError(
            f"In {early} row(s), {name} is decided before {design.treatment_name}. List the "
            "formulas in order of time, and measure every time from the first decision."
        )
    stayed = np.isnan(time)
    ended = stayed & here.ended & (here.time <= here.horizon)
    notes = [
        f"Of the {stayed.sum()} rows with no {name}, {ended.sum()} had an event and "
        f"{np.isnan(here.known[stayed]).sum()} were censored before the horizon. Censoring after "
        f"{name} may depend on that decision's covariates too."
    ]
    if there.entry is None:
        notes.append(
            f"{name} is taken to be decided at one time for everyone, by {time[places][0]:g}. If "
            "its time varied, give it in that formula: Surv(start, time, event)."
        )
    if late := np.count_nonzero(time >= here.horizon):
        notes.append(f"{late} row(s) reached {name} too late for it to act before the horizon.")
    return NextDecision(time, outcome), notes


def _common_time(follow_up: FollowUp, reached: Ints, name: str) -> float:
    """The latest time at which the next decision can have been made for everyone."""
    time = float(follow_up.time[reached].min())
    unclear = np.delete(np.isnan(follow_up.known) & (follow_up.time > time), reached)
    if unclear.any():
        raise DataError(
            f"{unclear.sum()} row(s) with no {name} were censored after others had it, so it "
            "matters when it was decided: they may have been lost on the way to it, or never "
            "have needed it. In its formula write Surv(start, time, event), where start is a "
            f"column or one number: the time from the first decision to {name}."
        )
    return time
