"""Keeping rows whose covariates have gaps: each gap is filled, and flagged."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats.errors import DataError
from itrstats.formula.cells import Column, column_of
from itrstats.formula.factors import is_numeric, learn_levels
from itrstats.formula.frame import Table, missing_by_column

#: A column with no more values than this may be codes, and is filled with its commonest.
_FEW_VALUES = 10


def flag_name(variable: str) -> str:
    return f"{variable} (missing)"


@dataclass(frozen=True, eq=False)
class Filling:
    #: What stands in for a gap in each variable.
    values: Mapping[str, Any] = field(default_factory=dict)
    #: The variable behind each flag. Only those with gaps among the fitted rows have one.
    flags: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def learn(
        cls,
        columns: Mapping[str, Column],
        rows: Ints,
        names: Iterable[str],
        labels: Collection[str],
    ) -> Filling:
        """The median, or the commonest value of ``labels`` and of columns with few values."""
        nulls, values, flags = missing_by_column(columns), {}, {}
        for name in names:
            known = Table(columns, rows[~nulls[name][rows]] if name in nulls else rows)[name]
            if not len(known):
                raise DataError(f"{name} is missing in every row. Leave it out of the formula.")
            if len(known) < len(rows):
                flags[flag_name(name)] = name
            if is_numeric(known) and name not in labels and len(pd.unique(known)) > _FEW_VALUES:
                values[name] = float(np.median(known))
            else:
                counts = pd.Series(known).value_counts().to_dict()
                values[name] = max(learn_levels(known, name), key=lambda level: counts[level])
        return cls(values, flags)

    def apply(self, columns: Mapping[str, Column], n: int) -> dict[str, Column]:
        nulls = missing_by_column({name: columns[name] for name in columns if name in self.values})
        filled = dict(columns)
        for name, gap in nulls.items():
            values = pd.Series(columns[name])
            if values.dtype != np.float64 or type(self.values[name]) is not float:
                # A narrow or nullable type may not hold the value; categories keep their order.
                keeps = (
                    isinstance(values.dtype, pd.CategoricalDtype)
                    and self.values[name] in values.cat.categories
                )
                values = values if keeps else values.astype(object)
            values = values.copy()
            values[gap] = self.values[name]
            filled[name] = column_of(values)
        for flag, name in self.flags.items():
            filled[flag] = nulls.get(name, np.zeros(n)).astype(float)
        return filled

    def flags_of(self, variables: Iterable[str]) -> list[str]:
        return [flag_name(name) for name in variables if flag_name(name) in self.flags]
