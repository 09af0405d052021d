"""Putting all the rows of a Dask frame in the groups that some were put in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.grouping import (
    GroupingVariable,
    as_floats,
    divide_by_term,
    divide_rows,
    is_scale,
)
from itrstats.fitted.requirements import ROW_VALUES
from itrstats.fitted.terms import VariableTerm, term_expression
from itrstats.partitions.source import PartitionedSource, on_partitions
from itrstats.scores.source import Part, Query


def _of_held_rows(
    analysis: Analysis, by: Any, quantiles: int, option: str = "by"
) -> tuple[Query, GroupingVariable]:
    """For all the rows' groups."""
    ROW_VALUES.check(analysis.kinds)
    codes, variable = divide_rows(analysis, by, quantiles, option)
    return Query(None, lambda part: (codes,), len(variable.labels)), variable


def _of_partitions(
    analysis: Analysis, by: Any, quantiles: int, option: str = "by"
) -> tuple[Query, GroupingVariable]:
    if not isinstance(by, str):
        return _of_held_rows(analysis, by, quantiles, option)
    source = cast("PartitionedSource", analysis.source)
    frame, _, weights = source.preview(term_expression(by, source.header, option).columns)
    term = VariableTerm.learn(by, frame, option)
    values = term.values(frame)
    codes, variable = divide_by_term(analysis.roles, term, values, weights, quantiles, option)
    # A term may hold one of the caller's variables, which can change between two questions.
    key = "groups", by, quantiles, repr(term.expression.captured)
    return Query(key, _Coder.of(term, values, codes), len(variable.labels), term.columns), variable


groups_query = on_partitions(_of_partitions)(_of_held_rows)


@dataclass(frozen=True, eq=False)
class _Coder:
    """Puts other rows in the groups that some were put in."""

    term: VariableTerm
    #: Each group's value, or the greatest in its range; then comes the group of the missing.
    values: pd.Index
    ranges: bool
    count: int

    @classmethod
    def of(cls, term: VariableTerm, values: pd.Series, codes: Ints) -> _Coder:
        ranges, known = is_scale(values), values.notna().to_numpy()
        if ranges:
            found = pd.Series(as_floats(values)[known]).groupby(codes[known]).max()
        else:
            found = values[known].astype(object).groupby(codes[known]).first()
        return cls(term, pd.Index(found), ranges, int(codes.max()) + 1)

    def __call__(self, part: Part) -> tuple[Ints]:
        frame, rows = part.data
        values = self.term.values(frame)
        if self.ranges:
            codes = np.searchsorted(self.values[:-1], as_floats(values))
        else:
            places, seen = pd.factorize(values)
            # An index of its own, since pandas 2 cannot share one between threads.
            own = pd.Index(self.values.to_numpy(object), dtype=object)
            codes = np.r_[own.get_indexer(pd.Index(list(seen), dtype=object)), 0][places]
        codes = np.where(values.isna(), len(self.values), codes)[rows]
        if len(codes) and not 0 <= codes.min() <= codes.max() < self.count:
            raise DataError(
                f"{self.term.text} has a group too rare to be in the sample that the groups are "
                "learned from. Make it a column of the frame, and name that column."
            )
        return (codes,)
