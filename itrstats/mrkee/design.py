"""From ``y ~ z`` or ``y ~ z | treat`` to a study whose missing outcomes are kept."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.design.locating import locate_options
from itrstats.design.options import OptionColumn, check_weights, read_units
from itrstats.design.order import Key, canonical_order
from itrstats.design.plan import TermReader, Terms, right_hand_sides
from itrstats.design.reading import Reading, read_study
from itrstats.design.treatment import TreatmentCoding, learn_treatment
from itrstats.errors import DataError, FormulaError, warn
from itrstats.formula.encoding import Encoder, columns_of, learn_encoder, nulls_handled
from itrstats.formula.expressions import Expression, Memory
from itrstats.formula.frame import listing
from itrstats.formula.misreads import naming_dropped_text
from itrstats.formula.parsing import parse_terms, split, split_formula
from itrstats.options import Shared
from itrstats.outcomes.base import read_outcome
from itrstats.outcomes.censored import refuse_censored
from itrstats.sample import Arms, Sample

#: Ends the name of a selection model that has the probit link.
PROBIT = " (probit)"


@dataclass(frozen=True, eq=False)
class CurveNames:
    """What the parts of a curve are called, and how to read its covariate. It holds no rows."""

    formula: str
    outcome: str
    covariate: Encoder
    treatment: str | None
    #: By code; empty without a treatment.
    arms: tuple[Any, ...]
    #: Each working model's terms, by a name such as ``"selection 1"``.
    working: Mapping[str, str]
    #: Sentences for the summary.
    notes: tuple[str, ...]

    @property
    def axis(self) -> str:
        return self.covariate.columns[0]


@dataclass(frozen=True, eq=False)
class CurveDesign:
    names: CurveNames
    #: In canonical order, with NaN for a missing outcome.
    sample: Sample
    #: The fitted rows' labels and covariate, in the user's order.
    rows: pd.Index
    z: Floats


def _without_treatment(formula: Any) -> tuple[str, str] | None:
    sides = split(formula, "~") if isinstance(formula, str) else []
    plain = len(sides) == 2 and all(sides) and len(split(sides[1], "|")) == 1
    return (sides[0], sides[1]) if plain else None


def is_curve(formula: Any, frame: pd.DataFrame) -> bool:
    """Whether the formula has one covariate and no treatment."""
    sides = _without_treatment(formula)
    if sides is None:
        return False
    parsed = parse_terms(sides[1], dict.fromkeys(frame.columns.tolist()))
    return not parsed.has_dot and [len(term) for term in parsed.terms] == [1]


def _read_models(
    models: Mapping[str, Any], covariate: Terms, read: Any, barred: Sequence[Expression]
) -> dict[str, Terms]:
    """An option that is None gets one model: the covariate, and the other models' terms."""
    working: dict[str, Terms] = {}
    for option, given in models.items():
        for number, text in enumerate([] if given is None else right_hand_sides(option, given), 1):
            name = f"{option} {number}"
            if probit := re.fullmatch(r"\s*probit\((.*)\)\s*", text, re.DOTALL):
                if option != "selection":
                    raise FormulaError(
                        f"probit() is for selection=. The link of {option}= follows family=."
                    )
                name, text = name + PROBIT, probit[1]
            terms = working[name] = read(text)
            used = set(columns_of(factor for term in terms for factor in term))
            for role in barred:
                if used.issuperset(role.columns):
                    raise FormulaError(
                        f"{listing(role.columns)} cannot be in {option}=. Working models are "
                        "fitted within each arm, from what is known of every row."
                    )
    pooled = list(dict.fromkeys(term for terms in (covariate, *working.values()) for term in terms))
    working |= {f"{option} 1": pooled for option, given in models.items() if given is None}
    return dict(sorted(working.items(), key=lambda item: item[0].startswith("outcome")))


def _read_formulas(
    formula: str, reader: TermReader, models: Mapping[str, Any], taken: Sequence[str]
) -> tuple[list[Expression], Terms, dict[str, Terms]]:
    """The outcome with any treatment, the covariate, and the working models."""
    left, middle, *right = _without_treatment(formula) or split_formula(formula)
    ends = [reader.end(left, "outcome"), *(reader.end(text, "treatment") for text in right)]
    refuse_censored(ends[0], "mrkee is for missing outcomes")
    used = {*taken, *columns_of(ends)}
    free = [name for name in reader.columns if name not in used]

    def read(text: str) -> Terms:
        return reader.terms(parse_terms(text, reader.columns, free))

    covariate = read(middle)
    if [len(term) for term in covariate] != [1]:
        raise FormulaError(
            f"mrkee draws a curve in one covariate, and {middle!r} is not one. Put the others in "
            "selection= and outcome=."
        )
    if any(set(covariate[0][0].columns) >= set(end.columns) for end in ends):
        raise FormulaError(f"{middle} cannot be the covariate and have another role too.")
    working = _read_models(models, covariate, read, ends)
    reader.check_no_dates()
    return ends, covariate, working


def _read_outcome(read: Reading, event: Any) -> Floats:
    """NaN where it is missing."""
    values, seen = np.full(len(read.table), np.nan), np.flatnonzero(~read.absent)
    with naming_dropped_text(read.columns, read.selection.lost):
        values[seen] = read_outcome(
            read.ends[0], read.table.take(seen), Memory(), event, learn=True
        )
    return values


def _notes(read: Reading, models: Mapping[str, Any]) -> tuple[str, ...]:
    notes, absent = [*read.selection.notes, *read.notes], read.absent
    if read.filling.flags:
        notes.append(f"Gaps in {listing(read.filling.flags.values())} were filled and flagged.")
    if absent.any() and models and all(given is None for given in models.values()):
        notes.append(
            f"{absent.sum()} of {len(absent)} outcomes are missing, and are taken as missing at "
            f"random given {read.factors[0].name} alone. Name what else predicts them in "
            "selection= or outcome=; '.' stands for every other column."
        )
        warn(notes[-1])
    return tuple(notes)


def _read_arms(read: Reading, reference: Any) -> tuple[TreatmentCoding | None, Floats]:
    if len(read.ends) == 1:
        return None, np.zeros(len(read.table), np.intp)
    treatment = learn_treatment(read.ends[1], read.table, reference)
    if not treatment.arms:
        raise DataError(f"mrkee compares arms, and {treatment.name} is a dose. Group the doses.")
    return treatment, treatment.read(read.table)


def _order(
    read: Reading, values: Floats, assigned: Floats, sources: Mapping[str, OptionColumn]
) -> Floats:
    table, taken = read.table, {source.name for source in sources.values()}
    first = set(columns_of([read.factors[0], *read.ends[1:]])) - taken
    names = [*sorted(first), *sorted(set(columns_of(read.factors)) - first - taken)]
    labels = columns_of(factor for factor in read.factors if factor.categorical)
    keys = [
        Key(assigned, True, 1),
        *(Key(table[name], name in labels, 2) for name in names),
        *(Key(table[one.name], option == "cluster", 3) for option, one in sources.items()),
    ]
    return canonical_order(np.nan_to_num(values, nan=np.nanmin(values) - 1), keys)


def build_curve(
    formula: str,
    frame: pd.DataFrame,
    shared: Shared,
    models: Mapping[str, Any],
    namespace: Mapping[str, Any],
) -> CurveDesign:
    """``models`` has ``selection`` and ``outcome`` as given, if the estimator uses them."""
    supplied, reader = locate_options(frame, shared), TermReader(frame, namespace)
    ends, covariate, working = _read_formulas(formula, reader, models, supplied.taken)
    factors, missing = list(reader.resolved.values()), shared.missing
    # A missing outcome never drops its row, and a missing covariate always does.
    others = columns_of(factors)
    kept = {*others} if missing == "keep" else {*others} & {*nulls_handled([ends[0], *factors])}
    kept |= set(ends[0].columns) - set(others)
    optional = kept - {*columns_of([factors[0], *ends[1:]]), *supplied.taken}
    read = read_study(
        frame,
        supplied,
        ends,
        factors,
        from_dot=[*reader.from_dot],
        missing=missing,
        optional=optional,
    )
    values, notes = _read_outcome(read, shared.event), _notes(read, models)
    treatment, assigned = _read_arms(read, shared.reference)
    order = _order(read, values, assigned, supplied.sources)
    table = read.table.take(order)
    with naming_dropped_text(read.columns, read.selection.lost):
        encoder = learn_encoder(covariate, table)
    x = encoder.matrix(table)
    if x.shape[1] != 1 or encoder.categorical or np.ptp(x) == 0:
        raise DataError(
            f"A curve needs one numeric covariate that varies, which {factors[0].name} is not. If "
            "it is a treatment, put it after a '|'."
        )
    read.check_weights(table)
    mass = np.ones(len(table)) if read.weights is None else check_weights(table, read.weights)
    encoders = {name: learn_encoder(terms, table, read.filling) for name, terms in working.items()}
    sample = Sample(
        outcome=values[order],
        x=x,
        groups=encoder.groups,
        adjust=x[:, :0],
        assigned=assigned[order],
        treatment=Arms(1) if treatment is None else treatment.kind,
        weights=mass / mass.mean(),
        units=read_units(table, supplied.sources.get("cluster")),
        working={name: model.matrix(table) for name, model in encoders.items()},
    )
    name, arms = (None, ()) if treatment is None else (treatment.name, treatment.arms)
    terms = {name: " + ".join(model.terms) or "1" for name, model in encoders.items()}
    names = CurveNames(formula, ends[0].name, encoder, name, arms, terms, notes)
    return CurveDesign(names, sample, frame.index[read.table.rows], x[np.argsort(order), 0])
