"""Held-out rows, in the fitted rows' roles and with the encoding learned from those."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from itrstats.design.allocation import allocation_notes
from itrstats.design.codes import code_notes
from itrstats.design.design import Design, Roles, assemble, order_keys
from itrstats.design.options import locate_propensity, option_sources
from itrstats.design.order import canonical_order
from itrstats.design.rows import ONLY_DECISION, History, select_rows
from itrstats.errors import DataError
from itrstats.formula.cells import Column
from itrstats.formula.encoding import columns_of
from itrstats.formula.frame import Table, as_frame, read_columns


def encode_rows(
    roles: Roles, data: Any, *, propensity: Any = None, history: History = ONLY_DECISION
) -> Design:
    frame = as_frame(data)
    extra: dict[str, Column] = {}
    roles = _with_own_sources(_with_own_propensity(roles, propensity, frame, extra), frame)
    factors = [
        encoder.codings[piece.factor].expression
        for encoder in roles.encoders
        for recipe in encoder.recipes
        for piece in recipe.pieces
    ]
    located = option_sources(roles.sources, roles.propensity)
    filling, treated = roles.covariates.filling, roles.treatment.expression.columns
    ends = [roles.outcome.expression, roles.treatment.expression]
    names = [filling.flags.get(name, name) for name in columns_of([*ends, *factors])]
    columns = read_columns(frame, [*names, *(s.name for s in located if s.in_data)]) | extra
    selection = select_rows(
        columns,
        len(frame),
        roles.weights,
        roles.missing,
        2,
        treated,
        history,
        roles.optional,
        roles.frequency,
        [filling.flags.get(name, name) for name in columns_of(factors)],
    )
    raw = [factor for factor in factors if factor.name not in filling.flags]
    marks = [coding.expression for encoder in roles.encoders for coding in encoder.codings]
    code_notes(columns, selection.table.rows, ends, raw, roles.weights, roles.sources, marks)
    table = Table(filling.apply(columns, len(frame)), selection.table.rows)
    observed = roles.read_outcome(selection.table, table)
    assigned = roles.treatment.read(table)
    keys = order_keys(table, assigned, roles.treatment, factors, roles.sources, roles.propensity)
    order = canonical_order(observed[0], keys)
    matrices = roles.matrices(table.take(order))
    design = assemble(roles, frame, selection, order, observed, assigned, matrices)
    return design.noting(allocation_notes(design, table))


def _with_own_propensity(
    roles: Roles, propensity: Any, frame: pd.DataFrame, extra: dict[str, Column]
) -> Roles:
    if propensity is not None:
        roles = replace(roles, propensity=locate_propensity(propensity, frame, extra))
        if roles.propensity is None:
            raise DataError(
                "For new rows, propensity must be known: a number, a dict by arm, a column's "
                "name or values."
            )
    elif roles.propensity and not all(s.in_data for s in roles.propensity.sources):
        raise DataError(
            "The propensity was given as values, which say nothing of new rows. Pass "
            "propensity= for these rows too, or fit with the name of a column."
        )
    return roles


def _with_own_sources(roles: Roles, frame: pd.DataFrame) -> Roles:
    roles = roles.for_columns(frame.columns)
    for option, source in roles.sources.items():
        if not source.in_data:
            raise DataError(
                f"{option} was given as values, which say nothing of new rows. Put them in "
                f"a column and fit with {option}='that column'."
            )
    return roles
