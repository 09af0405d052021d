"""A column or a formula's term, such as ``log(er + 1)``, given where a variable is asked for."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itrstats._utils.checks import suggestion
from itrstats.errors import DataError, FormulaError
from itrstats.formula.expressions import Expression, Memory, caller_namespace, resolve
from itrstats.formula.factors import as_values
from itrstats.formula.frame import Table, missing_by_column, read_columns, read_series
from itrstats.formula.parsing import parse_factor
from itrstats.formula.transforms import Categories


def require_column(data: pd.DataFrame, name: str, option: str) -> None:
    if name not in data:
        hint = suggestion(name, map(str, data.columns))
        raise DataError(f"{option} names {name!r}, which is not a column of the data.{hint}")


def term_expression(text: str, header: pd.DataFrame, option: str) -> Expression:
    """It needs no rows, and its ``columns`` say which to read. A column of this very name wins."""
    if text in header or not re.search(r"[-+*/^<>=!&|%(\[`]", text):
        require_column(header, text, option)
        return Expression(text, (text,))
    columns = dict.fromkeys(header.columns)
    try:
        factor = parse_factor(text, columns, "term")
    except FormulaError:
        # Alone, a term's operators can only be arithmetic.
        factor = parse_factor(f"I({text})", columns, "term")
    return resolve(factor, columns, caller_namespace(), len(header) or -1)


@dataclass(frozen=True, eq=False)
class VariableTerm:
    """It remembers what it learned from the fitted rows, such as a mean or the breaks of a cut."""

    text: str
    expression: Expression
    memory: Memory

    @classmethod
    def learn(cls, text: str, frame: pd.DataFrame, option: str) -> VariableTerm:
        term = cls(text, term_expression(text, frame, option), {})
        if not term.is_column:
            term.values(frame, learn=True)
        return term

    @property
    def columns(self) -> tuple[str, ...]:
        return self.expression.columns

    @property
    def is_column(self) -> bool:
        return self.expression.code is None and not self.expression.categorical

    def values(self, frame: pd.DataFrame, learn: bool = False) -> pd.Series:
        """For the fitted rows or any others. It is missing where one of its columns is."""
        if self.is_column:
            return read_series(frame, self.columns[0])
        columns, known = read_columns(frame, self.columns), np.ones(len(frame), bool)
        for name, gaps in missing_by_column(columns).items():
            known &= ~gaps | (name in self.expression.nulls_read)
        table = Table(columns, np.flatnonzero(known))
        result = self.expression.evaluate(table, self.memory, learn=learn)
        values = as_values(result, self.text, len(table))
        if values.ndim != 1:
            raise FormulaError(f"{self.text} has several columns. Give a term that has one.")
        if isinstance(result, Categories):
            values = pd.Categorical(values, result.levels)
        found = pd.Series(values, table.rows, name=self.text)
        return found.reindex(range(len(frame))).set_axis(frame.index)
