"""From a formula and a DataFrame to a Design."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools
from itrstats.design.allocation import allocation_notes
from itrstats.design.cautions import (
    Classes,
    check_dot_columns,
    coded_arm_notes,
    lost_class_notes,
    tiny_arm_notes,
)
from itrstats.design.codes import code_notes
from itrstats.design.design import Design, Roles, assemble, order_keys
from itrstats.design.frequency import check_not_counts
from itrstats.design.instrument import Instrument
from itrstats.design.leaks import check_outcome_copies, set_aside_leaks
from itrstats.design.options import (
    KnownPropensity,
    OptionColumn,
    is_formula,
    locate_propensity,
    locate_sources,
    option_sources,
    read_units,
)
from itrstats.design.order import canonical_order
from itrstats.design.plan import Plan, Terms, make_plan, right_hand_sides
from itrstats.design.pruning import learn_columns, set_aside_note, with_reasons
from itrstats.design.repeats import merge_repeats
from itrstats.design.rows import (
    FEWEST_ROWS,
    ONLY_DECISION,
    History,
    Selection,
    check_missing_option,
    keeps_gaps,
    select_rows,
)
from itrstats.design.strata import (
    find_strata,
    fixed_dose_notes,
    strata_of,
    strata_sources,
    without_block_terms,
)
from itrstats.design.treatment import learn_treatment
from itrstats.errors import DataError, FormulaError
from itrstats.formula.cells import Column
from itrstats.formula.encoding import Encoder, columns_of, learn_encoder, nulls_handled
from itrstats.formula.filling import Filling
from itrstats.formula.frame import Table, as_frame, listing, missing_by_column, read_columns
from itrstats.formula.misreads import naming_dropped_text
from itrstats.options import Shared
from itrstats.outcomes import check_options, learn_outcome, read_fitted
from itrstats.outcomes.base import absent_outcomes
from itrstats.outcomes.censored import is_censored


class Shape(NamedTuple):
    """What is known of a study before any column is set aside."""

    rows: int
    columns: int
    #: Surviving a horizon is not: a likelihood would have to leave the censored rows out.
    binary: bool
    #: 0 for a dose.
    arms: int


def _check_exposure_and_instrument(plan: Plan, sources: Mapping[str, OptionColumn]) -> None:
    for option in filter(sources.__contains__, ("exposure", "instrument")):
        name = sources[option].name
        if name in (*plan.outcome.columns, *plan.treatment.columns):
            raise FormulaError(
                f"{option}={name!r} is also in the outcome or the treatment. Write the "
                "outcome as it was recorded, and the treatment as it was taken."
            )
        if option == "instrument" and name in columns_of(plan.factors):
            raise FormulaError(f"The instrument {name!r} cannot be a covariate. Remove it there.")


def _flagged(filling: Filling, table: Table, absent: Bools) -> Filling:
    """A trial's filling, with only the flags that mark enough rows with an outcome to be terms.

    Randomization needs no flag to keep the arms comparable. One that marks a few rows can keep an
    index from converging, and one that marks only dropouts leaves nobody to stand for them.
    """
    flags = {k: v for k, v in filling.flags.items() if table[k][~absent].sum() >= FEWEST_ROWS}
    return replace(filling, flags=flags)


def _filling_notes(filling: Filling, flagged: Filling, table: Table, trial: bool) -> list[str]:
    counts = [f"{name}: {int(table[flag].sum())}" for flag, name in filling.flags.items()]
    why = (
        "The treatment was randomized, so the comparison of the arms assumes nothing about them."
        if trial
        else "This assumes that an unrecorded value played no part in choosing the treatment."
    )
    if flagged.flags != filling.flags:
        why += f" The models leave out a flag on fewer than {FEWEST_ROWS} rows with an outcome."
    said = f"Missing covariates were filled and flagged ({listing(counts, show=str)}). {why}"
    return [said] if counts else []


def _lost_classes(
    plan: Plan, columns: Mapping[str, Column], rows: Selection, absent: Bools, meant: bool
) -> list[str]:
    """A row that stays without its time loses its status, as a row that is dropped does."""
    kept, lost, gappy = rows.table.rows, rows.lost.copy(), list(rows.missing_counts)
    if is_censored(plan.outcome) and absent.any():
        lost[kept[absent]] = True
        kept = kept[~absent]
        gappy += missing_by_column({name: columns[name] for name in plan.outcome.columns})
    elif not rows.n_dropped:
        return []
    names = columns_of([plan.outcome, plan.treatment])
    classes = {name: Classes.of(columns[name], kept, lost) for name in names}
    share = (rows.n_dropped + len(np.setdiff1d(rows.table.rows, kept))) / len(lost)
    return lost_class_notes(classes, share, gappy, plan.outcome, meant)


class Located(NamedTuple):
    """What the formula and the options name, before any row is read."""

    plan: Plan
    sources: dict[str, OptionColumn]
    propensity: KnownPropensity | None
    #: The values that were given beside the data.
    extra: dict[str, Column]
    #: The formulas' columns, the options', and those in which a gap drops no row.
    names: tuple[str, ...]
    taken: list[str]
    optional: tuple[str, ...]


def locate_roles(
    formula: str,
    frame: pd.DataFrame,
    shared: Shared,
    namespace: Mapping[str, Any],
    future: Sequence[str] = (),
    staged: bool = False,
) -> Located:
    missing, baseline = shared.missing, shared.baseline
    check_missing_option(missing)
    extra: dict[str, Column] = {}
    sources = locate_sources(vars(shared), frame, extra)
    known = locate_propensity(shared.propensity, frame, extra)
    keeps = keeps_gaps(missing, known is not None)
    if isinstance(baseline, str) and not is_formula(baseline):
        raise FormulaError(f"A baseline formula starts with '~', as in '~ {baseline}'.")
    taken = [source.name for source in option_sources(sources, known) if source.in_data]
    models = {"propensity": shared.propensity, "baseline": baseline}
    for option, given in (("selection", shared.selection), ("outcome", shared.outcome)):
        if given is None:
            continue
        if not keeps:
            raise ValueError(f"{option}= models missing outcomes, so it needs missing='keep'.")
        for number, text in enumerate(right_hand_sides(option, given), 1):
            models[f"{option} {number}"] = f"~{text}"
    plan = make_plan(
        formula,
        frame,
        adjust=shared.adjust,
        working={option: text for option, text in models.items() if is_formula(text)},
        taken=[*taken, *future],
        namespace=namespace,
    )
    names = columns_of([plan.outcome, plan.treatment, *plan.factors])
    # Among several decisions, the time also says who reached which, so a row cannot go without it.
    everyone = keeps and known is not None and not staged
    timed = plan.outcome.columns if is_censored(plan.outcome) and not everyone else ()
    kept = names if keeps else nulls_handled([plan.outcome, *plan.factors])
    needed = {*plan.treatment.columns, *taken, *timed}
    optional = tuple(name for name in kept if name not in needed)
    return Located(plan, sources, known, extra, names, taken, optional)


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
    plan, sources, known, extra, names, taken, optional = found
    weights, offer = map(sources.get, ("weights", "instrument"))
    given = vars(shared) | sources
    early = [name for name in columns_of(plan.factors) if name in history.future]
    if early:
        raise FormulaError(
            f"{listing(early)} is a later treatment, so it is not known when {plan.treatment.name} "
            "is decided. Remove it there, and list the formulas in order of time."
        )
    _check_exposure_and_instrument(plan, sources)
    check_options(plan.outcome, given)
    columns = read_columns(frame, [*names, *taken]) | extra
    rows = select_rows(
        columns,
        len(frame),
        weights,
        shared.missing,
        FEWEST_ROWS,
        plan.treatment.columns,
        history,
        set(optional),
        sources.get("frequency"),
        columns_of(plan.factors) if whole else (),
    )
    table, filling = rows.table, Filling()
    # The weights that come beside a part of the study are those of our own sampling.
    given_weights = weights if weights is None or whole or weights.in_data else None
    ends = [plan.outcome, plan.treatment]
    checked = columns, table.rows, ends, plan.factors, given_weights, sources.get("exposure")
    codes = [] if simulated else code_notes(*checked)
    absent = absent_outcomes(plan.outcome, columns, table.rows)
    if optional:
        spared = set(optional)
        fillable = [name for name in columns_of(plan.factors) if name in spared]
        labels = columns_of(factor for factor in plan.factors if factor.categorical)
        filling = Filling.learn(columns, table.rows, fillable, labels)
        table = Table(filling.apply(columns, len(frame)), table.rows)
    check_dot_columns(plan.from_dot, table)
    codes += _lost_classes(plan, columns, rows, absent, shared.missing == "drop")
    first = history.outcome and replace(history.outcome, expression=plan.outcome)
    if absent.all():
        raise DataError(f"The outcome {plan.outcome.name} is missing in every row.")
    outcome = first or learn_outcome(plan.outcome, table.take(np.flatnonzero(~absent)), given)
    with naming_dropped_text(columns, rows.lost):
        outcome, observed = read_fitted(outcome, table, absent)
    flagged = filling if known is None else _flagged(filling, table, absent)
    unflagged = [flag for flag in filling.flags if flag not in flagged.flags]
    if shared.selection is None and any(
        table[flag][absent].sum() >= FEWEST_ROWS for flag in unflagged
    ):
        # These dropouts all lie at the filled value. Trees would find that spike, and make the few
        # people near it stand for them all; a logistic regression cannot.
        plan = replace(plan, working={**plan.working, "selection": plan.covariates + plan.adjust})
    assumed = [
        *_filling_notes(filling, flagged, table, known is not None),
        *outcome.notes(observed[1], absent),
    ]
    treatment = learn_treatment(plan.treatment, table, shared.reference)
    instrument = None if offer is None else Instrument.learn(offer, table, treatment)
    assigned = treatment.read(table)
    if not strata_of(sources) and whole:
        clusters = read_units(table, sources.get("cluster"))
        offered = assigned if instrument is None else instrument.coding.read(table)
        sources |= strata_sources(find_strata(plan, table, offered, len(treatment.arms), clusters))
    if not treatment.arms:
        assumed += fixed_dose_notes(plan, table, assigned)
    plan = without_block_terms(plan, table, strata_of(sources))
    keys = order_keys(table, assigned, treatment, plan.factors, sources, known)
    order = canonical_order(observed[0], keys)

    # Learning in canonical order makes even the rounding of a mean independent of row order.
    table = table.take(order)
    spare = treatment.kind.n_terms + 2

    def encoder_of(terms: Terms) -> Encoder:
        return replace(learn_encoder(terms, table, flagged), filling=filling)

    with naming_dropped_text(columns, rows.lost):
        encoders = [encoder_of(one) for one in (plan.covariates, plan.adjust)]
    if callable(wide):
        plain = outcome.kind == "binary" and offer is None
        wide = wide(Shape(len(table), len(encoders[0].columns), plain, len(treatment.arms)))
    (covariates, adjusters), matrices, set_aside = learn_columns(
        encoders, table, wide=wide, spare=spare, where="the formula"
    )
    if not covariates.columns:
        raise DataError(
            f"No covariate is left after setting aside {with_reasons(set_aside)}. The effect can "
            "only vary with a covariate that varies, so add one."
        )
    notes = [*codes, *plan.notes, *assumed, *set_aside_note(set_aside)]
    notes += tiny_arm_notes(assigned, treatment.arms, treatment.name)
    notes += coded_arm_notes(assigned, treatment)
    working = {}
    for option, terms in plan.working.items():
        where = f"the {option} formula"
        (working[option],), more, unused = learn_columns(
            [encoder_of(terms)], table, wide=wide, spare=2, where=where
        )
        matrices += more
        notes += set_aside_note(unused, f" from {where}")

    roles = Roles(
        formula=formula,
        outcome=outcome,
        treatment=treatment,
        covariates=covariates,
        adjust=adjusters,
        working=working,
        sources=sources,
        propensity=known,
        missing=shared.missing,
        set_aside=set_aside,
        optional=optional,
        instrument=instrument,
    )
    design = assemble(roles, frame, rows, order, observed, assigned, matrices, notes)
    if simulated:
        return design
    if given_weights is not None and roles.frequency is None:
        others = columns_of([plan.treatment, *plan.factors])
        check_not_counts(table, given_weights, plan.outcome.columns, others)
    # Repeats come first, since copied rows would make a chance imbalance look like a slip.
    design = merge_repeats(design, table)
    check_outcome_copies(design)
    return set_aside_leaks(design.noting(allocation_notes(design, table)), table)
