"""What the formula and the options name, before any row is read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from itrstats.design.options import (
    KnownPropensity,
    OptionColumn,
    is_formula,
    locate_propensity,
    locate_sources,
    option_sources,
)
from itrstats.design.plan import Plan, make_plan, right_hand_sides
from itrstats.design.rows import (
    check_missing_option,
    keeps_gaps,
)
from itrstats.errors import FormulaError
from itrstats.formula.cells import Column
from itrstats.formula.encoding import columns_of, nulls_handled
from itrstats.formula.frame import listing
from itrstats.options import Shared
from itrstats.outcomes.censored import time_and_status


class Supplied(NamedTuple):
    """The options that give a value for each row."""

    sources: dict[str, OptionColumn]
    propensity: KnownPropensity | None
    #: The values that were given beside the data.
    extra: dict[str, Column]
    #: The data's columns that hold the others.
    taken: list[str]


class Located(NamedTuple):
    plan: Plan
    supplied: Supplied
    #: The formulas' columns, and those in which a gap drops no row.
    names: tuple[str, ...]
    optional: tuple[str, ...]


def locate_options(frame: pd.DataFrame, shared: Shared) -> Supplied:
    check_missing_option(shared.missing)
    extra: dict[str, Column] = {}
    sources = locate_sources(vars(shared), frame, extra)
    known = locate_propensity(shared.propensity, frame, extra)
    taken = [source.name for source in option_sources(sources, known) if source.in_data]
    return Supplied(sources, known, extra, taken)


def _working_formulas(shared: Shared, keeps: bool) -> dict[str, str]:
    baseline = shared.baseline
    if isinstance(baseline, str) and not is_formula(baseline):
        raise FormulaError(f"A baseline formula starts with '~', as in '~ {baseline}'.")
    models = {"propensity": shared.propensity, "baseline": baseline}
    for option, given in (("selection", shared.selection), ("outcome", shared.outcome)):
        if given is None:
            continue
        if not keeps:
            raise ValueError(f"{option}= models missing outcomes, so it needs missing='keep'.")
        for number, text in enumerate(right_hand_sides(option, given), 1):
            models[f"{option} {number}"] = f"~{text}"
    return {option: text for option, text in models.items() if is_formula(text)}


def locate_roles(
    formula: str,
    frame: pd.DataFrame,
    shared: Shared,
    namespace: Mapping[str, Any],
    future: Sequence[str] = (),
    staged: bool = False,
) -> Located:
    supplied = locate_options(frame, shared)
    trial = supplied.propensity is not None
    keeps = keeps_gaps(shared.missing, trial)
    plan = make_plan(
        formula,
        frame,
        adjust=shared.adjust,
        working=_working_formulas(shared, keeps),
        taken=[*supplied.taken, *future],
        namespace=namespace,
    )
    names = columns_of([plan.outcome, plan.treatment, *plan.factors])
    # Among several decisions, the time also says who reached which, so a row cannot go without it.
    timed = () if keeps and trial and not staged else time_and_status(plan.outcome)
    kept = names if keeps else nulls_handled([plan.outcome, *plan.factors])
    needed = {*plan.treatment.columns, *supplied.taken, *timed}
    return Located(plan, supplied, names, tuple(name for name in kept if name not in needed))


def check_roles(plan: Plan, sources: Mapping[str, OptionColumn], future: Sequence[str]) -> None:
    """Refuse a column that has two parts to play."""
    early = [name for name in columns_of(plan.factors) if name in future]
    if early:
        raise FormulaError(
            f"{listing(early)} is a later treatment, so it is not known when {plan.treatment.name} "
            "is decided. Remove it there, and list the formulas in order of time."
        )
    for option in filter(sources.__contains__, ("exposure", "instrument")):
        name = sources[option].name
        if name in (*plan.outcome.columns, *plan.treatment.columns):
            raise FormulaError(
                f"{option}={name!r} is also in the outcome or the treatment. Write the "
                "outcome as it was recorded, and the treatment as it was taken."
            )
        if option == "instrument" and name in columns_of(plan.factors):
            raise FormulaError(f"The instrument {name!r} cannot be a covariate. Remove it there.")
