"""Putting all the rows of a Dask frame in the groups that some were put in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.grouping import as_floats, coded_groups, groups_of, is_scale, require_column
from itrstats.fitted.requirements import ROW_VALUES
from itrstats.formula.frame import read_series
from itrstats.partitions.source import PartitionedSource, on_partitions
from itrstats.scores.source import Part, Query


def _of_held_rows(
    analysis: Analysis, by: Any, quantiles: int, option: str = "by"
) -> tuple[Query, pd.Index]:
    """For all the rows' `groups_of`, and their labels."""
    ROW_VALUES.check(analysis.kinds)
    codes, labels = groups_of(analysis, by, quantiles, option)
    return Query(None, lambda part: (codes,), len(labels)), labels


def _of_partitions(
    analysis: Analysis, by: Any, quantiles: int, option: str = "by"
) -> tuple[Query, pd.Index]:
    if not isinstance(by, str):
        return _of_held_rows(analysis, by, quantiles, option)
    source = cast("PartitionedSource", analysis.source)
    require_column(source.header, by, option)
    frame, _, weights = source.preview([by])
    values = read_series(frame, by)
    codes, labels = coded_groups(analysis.roles, values, weights, quantiles, option)
    return Query(("groups", by, quantiles), _Coder.of(values, codes), len(labels), [by]), labels


groups_query = on_partitions(_of_partitions)(_of_held_rows)


@dataclass(frozen=True, eq=False)
class _Coder:
    """Puts other rows in the groups that some were put in."""

    name: str
    #: Each group's value, or the greatest in its range; then comes the group of the missing.
    values: pd.Index
    ranges: bool

    @classmethod
    def of(cls, values: pd.Series, codes: Ints) -> _Coder:
        ranges, known = is_scale(values), values.notna().to_numpy()
        if ranges:
            found = pd.Series(as_floats(values)[known]).groupby(codes[known]).max()
        else:
            found = values[known].astype(object).groupby(codes[known]).first()
        return cls(str(values.name), pd.Index(found), ranges)

    def __call__(self, part: Part) -> tuple[Ints]:
        frame, rows = part.data
        values = read_series(frame, self.name)
        if self.ranges:
            codes = np.searchsorted(self.values[:-1], as_floats(values))
        else:
            places, seen = pd.factorize(values)
            # An index of its own, since pandas 2 cannot share one between threads.
            own = pd.Index(self.values.to_numpy(object), dtype=object)
            codes = np.r_[own.get_indexer(pd.Index(list(seen), dtype=object)), 0][places]
        return (np.where(values.isna(), len(self.values), codes)[rows],)
