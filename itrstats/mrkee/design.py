"""From ``y ~ z`` or ``y ~ z | treat`` to a study whose missing outcomes are kept."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.design.build import FEWEST_ROWS
from itrstats.design.cautions import check_dot_columns
from itrstats.design.codes import code_notes
from itrstats.design.options import check_weights, locate, read_units
from itrstats.design.order import Key, canonical_order
from itrstats.design.plan import Terms, right_hand_sides
from itrstats.design.rows import ONLY_DECISION, check_missing_option, select_rows
from itrstats.design.treatment import learn_treatment
from itrstats.errors import DataError, FormulaError, warn
from itrstats.formula.cells import Column
from itrstats.formula.encoding import Encoder, columns_of, learn_encoder, nulls_handled
from itrstats.formula.expressions import Expression, Memory, resolve
from itrstats.formula.filling import Filling
from itrstats.formula.frame import Table, listing, read_columns
from itrstats.formula.parsing import parse_factor, parse_terms, split, split_formula
from itrstats.outcomes.base import absent_outcomes, read_outcome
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


def build_curve(
    formula: str,
    frame: pd.DataFrame,
    *,
    models: Mapping[str, Any],
    reference: Any,
    event: Any,
    weights: Any,
    cluster: Any,
    missing: str | None,
    namespace: Mapping[str, Any],
) -> CurveDesign:
    """``models`` has ``selection`` and ``outcome`` as given, if the estimator uses them."""
    check_missing_option(missing)
    extra: dict[str, Column] = {}
    weights = None if weights is None else locate(weights, "weights", frame, extra)
    cluster = None if cluster is None else locate(cluster, "cluster", frame, extra)
    sources = [source for source in (weights, cluster) if source is not None]
    taken = [source.name for source in sources if source.in_data]
    labels = dict.fromkeys(frame.columns.tolist())

    left, middle, *right = _without_treatment(formula) or split_formula(formula)
    ends = [
        resolve(parse_factor(text, labels, role), labels, namespace, len(frame))
        for text, role in zip([left, *right], ("outcome", "treatment"), strict=False)
    ]
    outcome, *treated = ends
    refuse_censored(outcome, "mrkee is for missing outcomes")
    free = [name for name in labels if name not in {*taken, *columns_of(ends)}]

    from_dot: list[str] = []

    def read(text: str) -> Terms:
        parsed = parse_terms(text, labels, free)
        terms = parsed.terms
        from_dot.extend(parsed.from_dot)
        return [tuple(resolve(f, labels, namespace, len(frame)) for f in term) for term in terms]

    covariate = read(middle)
    if [len(term) for term in covariate] != [1]:
        raise FormulaError(
            f"mrkee draws a curve in one covariate, and {middle!r} is not one. Put the others in "
            "selection= and outcome=."
        )
    if any(set(covariate[0][0].columns) >= set(end.columns) for end in ends):
        raise FormulaError(f"{middle} cannot be the covariate and have another role too.")
    working = _read_models(models, covariate, read, ends)

    factors = [factor for terms in working.values() for term in terms for factor in term]
    needed = {*columns_of([*covariate[0], *treated]), *taken}
    auxiliary = [name for name in columns_of(factors) if name not in needed]
    handled = nulls_handled([outcome, *factors])
    fillable = [name for name in auxiliary if missing == "keep" or name in handled]
    columns = read_columns(frame, [*columns_of([*ends, *covariate[0], *factors]), *taken]) | extra
    optional = {*fillable, *(set(outcome.columns) - needed - set(auxiliary))}
    chosen = select_rows(
        columns, len(frame), weights, missing, FEWEST_ROWS, (), ONLY_DECISION, optional
    )
    kept, notes = chosen.table.rows, list(chosen.notes)
    notes += code_notes(columns, kept, ends, [*covariate[0], *factors], weights)
    categorical = columns_of(factor for factor in factors if factor.categorical)
    filling = Filling.learn(columns, kept, fillable, categorical)
    table = Table(filling.apply(columns, len(frame)), kept)
    check_dot_columns(from_dot, table)
    if filling.flags:
        notes.append(f"Gaps in {listing(filling.flags.values())} were filled and flagged.")

    seen = np.flatnonzero(~absent_outcomes(outcome, columns, kept))
    if not len(seen):
        raise DataError(f"The outcome {outcome.name} is missing in every row.")
    values = np.full(len(table), np.nan)
    values[seen] = read_outcome(outcome, table.take(seen), Memory(), event, learn=True)
    if len(seen) < len(table) and models and all(given is None for given in models.values()):
        notes.append(
            f"{len(table) - len(seen)} of {len(table)} outcomes are missing, and are taken as "
            f"missing at random given {middle} alone. Name what else predicts them in "
            "selection= or outcome=; '.' stands for every other column."
        )
        warn(notes[-1])

    treatment = learn_treatment(treated[0], table, reference) if treated else None
    if treatment is not None and not treatment.arms:
        raise DataError(f"mrkee compares arms, and {treatment.name} is a dose. Group the doses.")
    assigned = np.zeros(len(table), np.intp) if treatment is None else treatment.read(table)
    keys = [
        Key(assigned, True, 1),
        *(Key(table[name], name in categorical, 2) for name in sorted(needed - {*taken})),
        *(Key(table[name], name in categorical, 2) for name in sorted(auxiliary)),
        *(Key(table[source.name], source is cluster, 3) for source in sources),
    ]
    order = canonical_order(np.nan_to_num(values, nan=np.nanmin(values) - 1), keys)
    ordered = table.take(order)
    encoder = learn_encoder(covariate, ordered)
    x = encoder.matrix(ordered)
    if x.shape[1] != 1 or encoder.categorical or np.ptp(x) == 0:
        raise DataError(
            f"A curve needs one numeric covariate that varies, which {middle} is not. If it is "
            "a treatment, put it after a '|'."
        )
    mass = np.ones(len(table)) if weights is None else check_weights(ordered, weights)
    units = read_units(ordered, cluster)
    encoders = {name: learn_encoder(terms, ordered, filling) for name, terms in working.items()}
    sample = Sample(
        outcome=values[order],
        x=x,
        groups=encoder.groups,
        adjust=x[:, :0],
        assigned=assigned[order],
        treatment=Arms(1) if treatment is None else treatment.kind,
        weights=mass / mass.mean(),
        units=units,
        working={name: model.matrix(ordered) for name, model in encoders.items()},
    )
    names = CurveNames(
        formula,
        outcome.name,
        encoder,
        None if treatment is None else treatment.name,
        () if treatment is None else treatment.arms,
        {name: " + ".join(model.terms) or "1" for name, model in encoders.items()},
        tuple(notes),
    )
    return CurveDesign(names, sample, frame.index[kept], x[np.argsort(order), 0])
