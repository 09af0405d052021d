"""Whether some fits are of one study, and which of their rows are the same people."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats.design import Design
from itrstats.design.new_rows import encode_rows
from itrstats.errors import DataError
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.held_out import with_scored_outcome
from itrstats.fitted.networks import holders
from itrstats.fitted.requirements import Requirement
from itrstats.formula.frame import listing

TRADEOFF = Requirement(
    "`tradeoff()`",
    "A tradeoff",
    without="instrument earlier dask",
    reasons={
        "instrument": "needs one population for all the outcomes, and each fit with instrument= "
        "weighs the compliers by its own model. Fit the offer as the treatment instead."
    },
    advice="Fit one decision, to rows in memory.",
)


def _design_of(analysis: Analysis) -> dict[str, object]:
    """What must agree, by the name that a refusal gives it."""
    roles, naming = analysis.roles, analysis.naming
    named = {option: roles.sources.get(option) for option in ("weights", "cluster", "frequency")}
    return {
        "treatment": roles.treatment.expression.columns,
        "arms": sorted(map(str, naming.arms)),
        "reference": naming.contrasts().reference,
        "order of the arms": list(naming.arms),
        **{option: one and one.name for option, one in named.items()},
        "strata": sorted(one.name for one in roles.strata),
        "propensity": "estimated" if roles.propensity is None else "known",
        "trim": analysis.settings.trim,
    }


def check_fits(fits: Mapping[str, Analysis]) -> None:
    (name, first), *others = fits.items()
    for own, analysis in fits.items():
        require(analysis.sample)
        TRADEOFF.check(analysis.kinds)
        if holders(analysis):
            raise DataError(
                "A tradeoff needs every arm in every stratum. Keep the trials that share their "
                "arms, and fit again."
            )
        if not analysis.has_goal:
            raise DataError(
                f"The fit of {own!r} has no goal, so it could be a benefit or a harm. Fit it with "
                "goal='maximize' or goal='minimize'."
            )
    expected = _design_of(first)
    for other, analysis in others:
        for what, found in _design_of(analysis).items():
            if found != expected[what]:
                raise DataError(
                    f"The fits of {name!r} and {other!r} differ in their {what}: "
                    f"{_shown(expected[what])} and {_shown(found)}. Fit every outcome alike."
                )
        if analysis.naming.treatment != first.naming.treatment:
            raise DataError(
                f"The fits of {name!r} and {other!r} differ in the shape of their treatment. Give "
                f"both the same, as in Dose({first.naming.name}, degree=2)."
            )


def _shown(value: object) -> str:
    return (listing(value) if isinstance(value, list | tuple) else repr(value)) or "none"


def places_in(design: Design, rows: Design) -> Ints:
    """Where each of the ``rows`` is in the design's data, or -1."""
    if design.rows.is_unique and rows.rows.is_unique:
        return design.rows.get_indexer(rows.rows)
    return pd.Index(design.kept).get_indexer(pd.Index(rows.kept))


def _read(design: Design) -> set[str]:
    roles = design.roles
    strata = (one.name for one in roles.strata)
    covariates = (*roles.covariates.variables, *roles.adjust.variables)
    return {*roles.treatment.expression.columns, *covariates, *strata}


def check_same_people(names: tuple[str, str], first: Design, other: Design) -> None:
    """In the rows that they share, the columns that either reads must agree."""
    places = places_in(other, first)
    shared, both = np.flatnonzero(places >= 0), first.data.columns.intersection(other.data.columns)
    read = _read(first) | _read(other)
    said = f"The fits of {names[0]!r} and {names[1]!r} are not of one study"
    if not len(shared):
        raise DataError(f"{said}: they share no row. Fit every outcome to the same frame.")
    for column in sorted(read.intersection(both)):
        here, there = (
            design.data[column].iloc[rows].to_numpy(object, na_value=None)
            for design, rows in ((first, shared), (other, places[shared]))
        )
        if count := np.count_nonzero(here != there):
            raise DataError(
                f"{said}: {column} differs in {count} of their rows. Fit every outcome to the "
                "same frame."
            )


def on_all_rows(fits: Mapping[str, Analysis]) -> dict[str, EvaluatedRows]:
    """Each fit's evaluation of everyone whom any of them fitted.

    Rows that one fit dropped for lack of its outcome get scores as under ``missing="keep"``.
    """
    (name, first), *others = fits.items()
    for other, analysis in others:
        check_same_people((name, other), first.fitted, analysis.fitted)
    designs = [analysis.fitted for analysis in fits.values()]
    more = []
    for number, design in enumerate(designs):
        new = np.all([places_in(one, design) < 0 for one in designs[:number]], axis=0)
        more.append(np.flatnonzero(np.broadcast_to(new, len(design.rows))))
    if sum(map(len, more)) == min(len(design.rows) for design in designs):
        return {name: EvaluatedRows.of(analysis) for name, analysis in fits.items()}
    _check_columns(fits, more)
    frame, given = _everyone(designs, more)
    return {name: _extended(name, analysis, frame, given) for name, analysis in fits.items()}


def _check_columns(fits: Mapping[str, Analysis], more: list[Ints]) -> None:
    """A column that a row's frame never had must not pass for a missing value."""
    for (name, analysis), (other, rows) in product(fits.items(), zip(fits, more, strict=True)):
        own, theirs = analysis.fitted, fits[other].fitted
        absent = _read(own).intersection(own.data.columns).difference(theirs.data.columns)
        if absent and len(rows):
            raise DataError(
                f"The fits have different rows, and the frame of {other!r} lacks "
                f"{listing(sorted(absent))}, which the fit of {name!r} reads. Fit every outcome to "
                "the same frame."
            )


def _everyone(designs: list[Design], more: list[Ints]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """These rows of each design in the user's order, and the fields that place them in its frame.

    Fits to different parts of a frame do not know the whole, so their rows stand for it.
    """
    pairs, first = list(zip(designs, more, strict=True)), designs[0]
    frame = pd.concat([one.data.iloc[rows] for one, rows in pairs])
    kept = np.concatenate([one.kept[rows] for one, rows in pairs])
    order = np.argsort(kept)
    if frame.index.is_unique and not all(
        one.n_input == first.n_input
        and np.array_equal(kept[frame.index.get_indexer(one.rows)], one.kept)
        and len(np.unique(kept)) == len(kept)
        for one in designs
    ):
        in_order = all(one.rows.is_monotonic_increasing for one in designs)
        return frame.sort_index() if in_order else frame, {"kept": np.arange(len(frame))}
    lost = np.ones(max(one.n_input for one in designs), bool)
    for one in designs:
        lost[: one.n_input] &= one.lost
    given = {"kept": kept[order], "lost": lost, "n_input": len(lost), "n_dropped": int(lost.sum())}
    return frame.iloc[order], given


def _extended(
    name: str, analysis: Analysis, frame: pd.DataFrame, given: dict[str, Any]
) -> EvaluatedRows:
    own, outcome = analysis.fitted, list(analysis.roles.outcome.columns)
    if not (lacking := len(frame) - len(own.rows)):
        return EvaluatedRows.of(analysis)
    unique = frame.index.is_unique
    new = ~(frame.index.isin(own.rows) if unique else np.isin(given["kept"], own.kept))
    frame = frame.reindex(columns=frame.columns.union(own.data.columns, sort=False))
    said = f"The fit of {name!r} lacks {lacking} row(s) that another has"
    remedy = "Fit every outcome to the whole frame, with missing='keep'."
    try:
        design = encode_keeping(analysis, frame)
    except DataError as error:
        raise DataError(f"{said}, and cannot read them. {remedy} The obstacle: {error}") from None
    if frame[outcome][new].notna().all(axis=1).any() or len(design.rows) < len(frame):
        raise DataError(f"{said}, and not only for want of its outcome. {remedy}")
    judged = EvaluatedRows.encoded(analysis, with_scored_outcome(analysis, design))[0]
    dropped = given.get("n_dropped")
    notes = [f"{dropped} row(s) were dropped, which every fit had dropped."] if dropped else []
    return replace(judged, design=replace(judged.design, **given).noting(notes))


def encode_keeping(analysis: Analysis, data: object, propensity: object = None) -> Design:
    """Other rows, of which those that lack this outcome stay for the sake of the others."""
    roles = analysis.roles
    roles = replace(roles, optional=tuple({*roles.optional, *roles.outcome.columns}))
    return encode_rows(roles, data, propensity=propensity)
