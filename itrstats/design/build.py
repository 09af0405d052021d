"""From a formula and a DataFrame to a Design."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstats.design.allocation import allocation_notes
from itrstats.design.cautions import (
    coded_arm_notes,
    tiny_arm_notes,
)
from itrstats.design.columns import choose_flags, learn_model_columns
from itrstats.design.design import Design, Roles, assemble, order_keys
from itrstats.design.flow import count_flow
from itrstats.design.instrument import Instrument
from itrstats.design.leaks import check_outcome_copies, set_aside_leaks
from itrstats.design.locating import Located, check_roles, locate_roles
from itrstats.design.options import (
    OptionColumn,
    read_units,
)
from itrstats.design.order import canonical_order
from itrstats.design.plan import Plan
from itrstats.design.pruning import set_aside_note
from itrstats.design.reading import Reading, read_study
from itrstats.design.repeats import merge_repeats
from itrstats.design.rows import (
    ONLY_DECISION,
    History,
)
from itrstats.design.strata import (
    find_strata,
    fixed_dose_notes,
    strata_of,
    strata_sources,
    without_block_terms,
)
from itrstats.design.treatment import learn_treatment
from itrstats.design.visits import merge_visits, refuse_imputations
from itrstats.formula.frame import Table, as_frame
from itrstats.formula.misreads import naming_dropped_text
from itrstats.options import Shared
from itrstats.outcomes import Outcome, check_options, learn_outcome, read_fitted
from itrstats.outcomes.base import Observed


class Shape(NamedTuple):
    """What is known of a study before any column is set aside."""

    rows: int
    columns: int
    #: Surviving a horizon is not: a likelihood would have to leave the censored rows out.
    binary: bool
    #: 0 for a dose.
    arms: int


def build_design(
    formula: str,
    data: Any,
    *,
    namespace: Mapping[str, Any],
    wide: bool | Callable[[Shape], bool] = False,
    history: History = ONLY_DECISION,
    whole: bool = True,
    hidden: Sequence[str] = (),
    simulated: bool = False,
    **options: Any,
) -> Design:
    """Read one decision from the data, and learn how to encode further rows.

    ``namespace`` holds the caller's variables. ``wide`` says that the method can take more
    columns than rows, so that only constant and duplicate columns are set aside; a function
    is asked that once the shape is known. Unless the rows are the ``whole`` study, no factor
    is taken for strata. ``simulated`` rows are the package's own, and are not searched for slips.
    ``options`` are those of `Shared`.
    """
    frame, shared = as_frame(data), Shared(**options)
    staged = history.later or bool(history.future)
    found = locate_roles(formula, frame, shared, namespace, [*history.future, *hidden], staged)
    plan, sources = found.plan, found.supplied.sources
    check_roles(plan, sources, history.future)
    check_options(plan.outcome, vars(shared) | sources)
    read = read_study(
        frame,
        found.supplied,
        [plan.outcome, plan.treatment],
        plan.factors,
        from_dot=plan.from_dot,
        missing=shared.missing,
        optional=found.optional,
        history=history,
        whole=whole,
        simulated=simulated,
    )
    response = _learn_outcome(read, vars(shared) | sources, history.outcome)
    design, table = _learn_design(formula, frame, shared, found, read, response, wide, whole)
    if simulated:
        return design
    read.check_weights(table, design.roles.frequency)
    # Repeats come first, since copied rows would make a chance imbalance look like a slip.
    refuse_imputations(design)
    design = merge_visits(merge_repeats(design, table), table)
    check_outcome_copies(design)
    design = replace(design, flow=count_flow(design, read.columns))
    return set_aside_leaks(design.noting(allocation_notes(design, table)), table)


def _learn_outcome(
    read: Reading, options: Mapping[str, Any], settled: Outcome | None
) -> tuple[Outcome, Observed]:
    """Another decision may have ``settled`` how the outcome is read."""
    expression, table = read.ends[0], read.table
    outcome = settled and replace(settled, expression=expression)
    outcome = outcome or learn_outcome(
        expression, table.take(np.flatnonzero(~read.absent)), options
    )
    with naming_dropped_text(read.columns, read.selection.lost):
        return read_fitted(outcome, table, read.absent)


def _with_found_strata(
    sources: dict[str, OptionColumn], plan: Plan, table: Table, randomized: bool
) -> dict[str, OptionColumn]:
    given = strata_of(sources)
    found = find_strata(plan, table, read_units(table, sources.get("cluster")), given, randomized)
    if found == given:
        return sources
    return sources | strata_sources([*given, *(one for one in found if one not in given)])


def _learn_design(
    formula: str,
    frame: pd.DataFrame,
    shared: Shared,
    found: Located,
    read: Reading,
    response: tuple[Outcome, Observed],
    wide: bool | Callable[[Shape], bool],
    whole: bool,
) -> tuple[Design, Table]:
    """The design, and its table in canonical order."""
    (outcome, observed), table = response, read.table
    sources, known = found.supplied.sources, found.supplied.propensity
    plan, flagged, filled = choose_flags(
        found.plan, read, known is not None, shared.selection is None
    )
    notes = [*read.notes, *plan.notes, *filled, *outcome.notes(observed[1], read.absent)]
    treatment, offer = (
        learn_treatment(plan.treatment, table, shared.reference),
        sources.get("instrument"),
    )
    instrument = None if offer is None else Instrument.learn(offer, table, treatment)
    assigned = treatment.read(table)
    if whole:
        sources = _with_found_strata(sources, plan, table, known is not None)
    if not treatment.arms:
        notes += fixed_dose_notes(plan, table, assigned)
    plan = without_block_terms(plan, table, strata_of(sources))
    keys = order_keys(table, assigned, treatment, plan.factors, sources, known)
    order = canonical_order(observed[0], keys)
    # Learning in canonical order makes even the rounding of a mean independent of row order.
    table = table.take(order)

    def is_wide(columns: int) -> bool:
        plain = outcome.kind == "binary" and offer is None
        return (
            wide(Shape(len(table), columns, plain, len(treatment.arms))) if callable(wide) else wide
        )

    model = learn_model_columns(plan, read, table, flagged, is_wide, treatment.kind.n_terms + 2)
    notes += set_aside_note(model.set_aside)
    notes += tiny_arm_notes(assigned, treatment.arms, treatment.name)
    notes += coded_arm_notes(assigned, treatment) + model.notes
    roles = Roles(
        formula=formula,
        outcome=outcome,
        treatment=treatment,
        covariates=model.covariates,
        adjust=model.adjust,
        working=model.working,
        sources=sources,
        propensity=known,
        missing=shared.missing,
        set_aside=model.set_aside,
        optional=found.optional,
        instrument=instrument,
    )
    rows = read.selection
    return assemble(roles, frame, rows, order, observed, assigned, model.matrices, notes), table
