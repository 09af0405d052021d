"""The names under which the user's own model finds its columns."""

from __future__ import annotations

import re
from dataclasses import fields, replace
from typing import Any, Literal

from itrstats.design import Design
from itrstats.formula import Encoder
from itrstats.formula.expressions import Expression
from itrstats.learners.columns import Columns, FactorColumns
from itrstats.learners.external import with_columns
from itrstats.models.base import Estimator

#: What a model is fitted to: the covariates, all confounders, or those and the arms' indicators.
Inputs = Literal["covariates", "confounders", "arms"]


def named(option: str, model: Any, design: Design, inputs: Inputs = "confounders") -> Any:
    """The user's model, told the names of its columns if it selects by them."""
    return None if model is None else with_columns(option, model, _columns(design, inputs))


def with_named_models(estimator: Estimator, design: Design) -> Estimator:
    """The same for a method's own options, of which those that hold a model declare `Inputs`."""
    method: Any = estimator
    models = {
        field.name: named(field.name, getattr(method, field.name), design, field.metadata["inputs"])
        for field in fields(method)
        if "inputs" in field.metadata
    }
    return replace(method, **models) if models else estimator


def _columns(design: Design, inputs: Inputs) -> Columns:
    sources: dict[str, int | FactorColumns] = {}
    _add(sources, design.encoder, 0)
    if inputs == "covariates":
        return Columns(sources)
    start, adjust = len(design.encoder.columns), design.roles.adjust
    _add(sources, adjust, start)
    others = list(design.adjust_columns[len(adjust.columns) :])
    if inputs == "arms":
        name, arms = design.treatment_name, design.arms
        others += [name] if len(arms) == 2 else [f"{name}[{arm}]" for arm in arms]
    for position, name in enumerate(others, start + len(adjust.columns)):
        sources[_unused(name, sources)] = position
    return Columns(sources)


def _add(sources: dict[str, int | FactorColumns], encoder: Encoder, start: int) -> None:
    factors = {column: term for term in encoder.categorical for column in term.columns}
    for column, (name, _, pieces) in enumerate(encoder.recipes):
        coding, term = encoder.coding_of(column), factors.get(column)
        if term is None:
            plain = len(pieces) == 1 and coding.suffixes == ("",)
            name = _variable(coding.expression) if plain else name
            sources[_unused(name, sources)] = start + column
        elif column == term.columns[0]:
            moved = replace(term, columns=tuple(start + j for j in term.columns))
            name = _unused(_variable(coding.expression), sources)
            sources[name] = FactorColumns(moved, coding.levels or ())


def _variable(expression: Expression) -> str:
    """The data's own name for a column that is used as it is, or only marked as a factor."""
    if len(expression.columns) == 1:
        own = str(expression.columns[0])
        marked = re.match(rf"[CQ]\(\s*[`'\"]?{re.escape(own)}[`'\"]?\s*[,)]", expression.name)
        if expression.code is None or marked:
            return own
    return expression.name


def _unused(name: str, sources: dict[str, int | FactorColumns]) -> str:
    """A variable may enter twice, as a number and as a factor."""
    while name in sources:
        name += "_"
    return name
