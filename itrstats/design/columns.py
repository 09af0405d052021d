"""The columns of a design's models, and the flags of filled gaps that are among them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from itrstats._utils.arrays import Bools, Floats
from itrstats.design.plan import Plan, Terms
from itrstats.design.pruning import learn_columns, set_aside_note, with_reasons
from itrstats.design.reading import Reading
from itrstats.design.rows import (
    FEWEST_ROWS,
)
from itrstats.errors import DataError
from itrstats.formula.encoding import Encoder, learn_encoder
from itrstats.formula.filling import Filling
from itrstats.formula.frame import Table, listing
from itrstats.formula.misreads import naming_dropped_text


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


def choose_flags(
    plan: Plan, read: Reading, trial: bool, learns_selection: bool
) -> tuple[Plan, Filling, list[str]]:
    """The filling whose flags are terms, and the plan and the notes that follow from it."""
    table, filling, absent = read.table, read.filling, read.absent
    flagged = _flagged(filling, table, absent) if trial else filling
    unflagged = [flag for flag in filling.flags if flag not in flagged.flags]
    if learns_selection and any(table[flag][absent].sum() >= FEWEST_ROWS for flag in unflagged):
        # These dropouts all lie at the filled value. Trees would find that spike, and make the few
        # people near it stand for them all; a logistic regression cannot.
        plan = replace(plan, working={**plan.working, "selection": plan.covariates + plan.adjust})
    return plan, flagged, _filling_notes(filling, flagged, table, trial)


class ModelColumns(NamedTuple):
    covariates: Encoder
    adjust: Encoder
    working: dict[str, Encoder]
    #: In that order.
    matrices: list[Floats]
    set_aside: Mapping[str, str]
    #: Of the columns that the working models do without.
    notes: list[str]


def learn_model_columns(
    plan: Plan,
    read: Reading,
    table: Table,
    flagged: Filling,
    is_wide: Callable[[int], bool],
    spare: int,
) -> ModelColumns:
    """``table`` is in canonical order. ``is_wide`` is given the number of covariate columns."""

    def encoder_of(terms: Terms) -> Encoder:
        return replace(learn_encoder(terms, table, flagged), filling=read.filling)

    with naming_dropped_text(read.columns, read.selection.lost):
        encoders = [encoder_of(one) for one in (plan.covariates, plan.adjust)]
    wide = is_wide(len(encoders[0].columns))
    (covariates, adjusters), matrices, set_aside = learn_columns(
        encoders, table, wide=wide, spare=spare, where="the formula"
    )
    if plan.covariates and not covariates.columns:
        raise DataError(
            f"No covariate is left after setting aside {with_reasons(set_aside)}. The effect can "
            "only vary with a covariate that varies, so add one."
        )
    working, notes = {}, []
    for option, terms in plan.working.items():
        where = f"the {option} formula"
        (working[option],), more, unused = learn_columns(
            [encoder_of(terms)], table, wide=wide, spare=2, where=where
        )
        matrices += more
        notes += set_aside_note(unused, f" from {where}")
    return ModelColumns(covariates, adjusters, working, matrices, set_aside, notes)
