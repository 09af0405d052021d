"""From the user's ``by=`` to a group for each row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.checks import suggestion
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.labels import for_rows
from itrstats.design import Design, Roles
from itrstats.errors import DataError, warn
from itrstats.formula.cells import readable
from itrstats.formula.dates import in_days, time_kind
from itrstats.formula.expressions import Expression
from itrstats.formula.frame import read_frame, read_series
from itrstats.formula.misreads import check_no_twins
from itrstats.inference.diagnostics import confounded_within
from itrstats.inference.source import Grouped, Part, Query

MOST_LEVELS = 10
MISSING_LEVEL = "(missing)"
_MOST_GROUPS = 200
#: As a share of a full group.
_SLIVER = 0.05


def _require_column(data: pd.DataFrame, name: str, option: str) -> None:
    if name not in data:
        hint = suggestion(name, map(str, data.columns))
        raise DataError(f"{option} names {name!r}, which is not a column of the data.{hint}")


def column_of(rows: Design | pd.DataFrame, by: Any, option: str = "by") -> pd.Series:
    """For a design's rows or a frame's: a column, a function of those rows, or values."""
    frame = rows.data if isinstance(rows, Design) else rows
    if isinstance(by, str):
        _require_column(frame, by, option)
        return read_series(frame, by)
    if callable(by):
        by = by(read_frame(frame))
    elif isinstance(rows, Design):
        by = rows.fitted_part(by)
    values = for_rows(option, by, frame.index)
    values = values if isinstance(values, pd.Series) else pd.Series(values, frame.index)
    read = readable(values, option)
    return pd.Series(read, values.index, read.dtype, values.name)


def names_in(design: Design, by: Any) -> list[str] | None:
    """The columns that ``by`` lists; None if it is one name, or a value for each row."""
    if not isinstance(by, list | tuple | pd.Index) or not all(isinstance(one, str) for one in by):
        return None
    names = list(dict.fromkeys(by))
    if len(by) in (design.n_input, len(design.rows)) and not (
        len(names) == len(by) and all(name in design.data for name in names)
    ):
        return None
    if not names:
        raise DataError("by is an empty list. Name at least one column.")
    return names


def factors(design: Design) -> dict[str, Expression]:
    """The variables that the formula reads as categories, even if they hold numbers."""
    read = (one.expression for one in design.encoder.codings if one.levels is not None)
    return {one.columns[0]: one for one in read if one.code is None}


def _warn_if_confounded(analysis: Analysis, grouping: Grouped, name: Any) -> None:
    if confounded_within(grouping, len(analysis.sample)):
        warn(
            f"{'These groups' if name is None else f'The groups of {name}'} differ in their "
            "treatment by more than the propensity explains, so their effects may be biased. If "
            "they were settled before the treatment, fit again with them in adjust=."
        )


def _cut(values: Floats, weights: Floats, quantiles: int) -> pd.Categorical:
    """Groups of about equal weight, named by their lowest and highest values."""
    known = ~np.isnan(values)
    distinct, place = np.unique(values[known], return_inverse=True)
    mass = np.bincount(place, weights[known])
    middles = (np.cumsum(mass) - mass / 2) / mass.sum()
    # A value that fills a group by itself, as 0 does in earnings, is kept from its neighbours.
    heavy = mass >= mass.sum() / quantiles
    breaks = (np.diff(np.floor(middles * quantiles + 1e-9)) > 0) | heavy[1:] | heavy[:-1]
    # But a sliver that this leaves at either end is too small to be a group.
    below = np.cumsum(mass)[:-1] / mass.sum()
    solid = breaks & (np.minimum(below, 1 - below) > _SLIVER / quantiles)
    breaks = solid if solid.any() else breaks
    codes = np.full(len(values), -1)
    codes[known] = np.r_[0, np.cumsum(breaks)][place]
    lows, highs = distinct[np.r_[True, breaks]], distinct[np.r_[breaks, True]]
    ends = np.union1d(lows, highs)
    for digits in range(4, 18):
        names = {
            end: np.format_float_positional(end, digits, fractional=False, trim="-") for end in ends
        }
        if len(set(names.values())) == len(ends):
            break
    labels = [
        names[low] if low == high else f"{names[low]} to {names[high]}"
        for low, high in zip(lows, highs, strict=True)
    ]
    return pd.Categorical.from_codes(codes, labels)


def groups_of(
    analysis: Analysis, by: Any, quantiles: int, option: str = "by"
) -> tuple[Ints, pd.Index]:
    """Codes in the sample's order, and their labels. Many distinct numbers are cut at quantiles."""
    design = analysis.fitted
    values, weights = (
        column_of(design, by, option),
        np.bincount(design.places, design.sample.weights),
    )
    codes, labels = _coded(design.roles, values, weights, quantiles, option)
    return codes[analysis.compared], labels


def groups_query(
    analysis: Analysis, by: Any, quantiles: int, option: str = "by"
) -> tuple[Query, pd.Index]:
    """For all the rows' `groups_of`, and their labels."""
    source = analysis.source
    if not (source.partitioned and isinstance(by, str)):
        analysis.check("row_values")
        codes, labels = groups_of(analysis, by, quantiles, option)
        return Query(None, lambda part: (codes,), len(labels)), labels
    _require_column(source.header, by, option)
    frame, _, weights = source.preview([by])
    values = read_series(frame, by)
    codes, labels = _coded(analysis.roles, values, weights, quantiles, option)
    return Query(("groups", by, quantiles), _Coder.of(values, codes), len(labels), [by]), labels


def grouped(
    analysis: Analysis, variables: Sequence[Any], quantiles: int, option: str = "by"
) -> list[tuple[Grouped, pd.Index]]:
    """All the rows by each variable's groups, from one reading. Confounding is warned of."""
    source = analysis.source
    source.preview([one for one in variables if isinstance(one, str) and one in source.header])
    queries = [groups_query(analysis, by, quantiles, option) for by in variables]
    source.prefetch(query for query, _ in queries)
    found = [(source.grouped(query), labels) for query, labels in queries]
    for groups, labels in found:
        _warn_if_confounded(analysis, groups, labels.name)
    return found


@dataclass(frozen=True, eq=False)
class _Coder:
    """Puts other rows in the groups that some were put in."""

    name: str
    #: Each group's value, or the greatest in its range; then comes the group of the missing.
    values: pd.Index
    ranges: bool

    @classmethod
    def of(cls, values: pd.Series, codes: Ints) -> _Coder:
        ranges, known = _is_scale(values), values.notna().to_numpy()
        if ranges:
            found = pd.Series(_as_numbers(values)[known]).groupby(codes[known]).max()
        else:
            found = values[known].astype(object).groupby(codes[known]).first()
        return cls(str(values.name), pd.Index(found), ranges)

    def __call__(self, part: Part) -> tuple[Ints]:
        frame, rows = part.data
        values = read_series(frame, self.name)
        if self.ranges:
            codes = np.searchsorted(self.values[:-1], _as_numbers(values))
        else:
            places, seen = pd.factorize(values)
            # An index of its own, since pandas 2 cannot share one between threads.
            own = pd.Index(self.values.to_numpy(object), dtype=object)
            codes = np.r_[own.get_indexer(pd.Index(list(seen), dtype=object)), 0][places]
        return (np.where(values.isna(), len(self.values), codes)[rows],)


def _is_scale(values: pd.Series) -> bool:
    ordered = time_kind(values) or pd.api.types.is_numeric_dtype(values)
    return bool(ordered and values.nunique() > MOST_LEVELS)


def _as_numbers(values: pd.Series) -> Floats:
    return in_days(values).to_numpy(float, na_value=np.nan)


def _coded(
    roles: Roles, values: pd.Series, weights: Floats, quantiles: int, option: str
) -> tuple[Ints, pd.Index]:
    if role := roles.role_of(values.name):
        raise DataError(
            f"{option} is the {role}, {values.name}. Effects are unbiased only in groups that "
            "were settled before the treatment, so group by a covariate."
        )
    if _is_scale(values):
        ranges = _cut(_as_numbers(values), weights, quantiles)
        if time_kind(values):
            ends = values.groupby(ranges, observed=True).agg(["min", "max"]).astype(str)
            ranges = ranges.rename_categories(list(ends["min"] + " to " + ends["max"]))
        values = pd.Series(ranges, name=values.name)
    codes, levels = pd.factorize(values, sort=True)
    labels = list(levels)
    # The fit's own variables have been checked, or their levels were listed.
    if not any(values.name in encoder.variables for encoder in roles.encoders):
        check_no_twins(levels, str(values.name or option))
    if len(labels) > _MOST_GROUPS:
        raise DataError(
            f"{option} makes {len(labels)} groups; the limit is {_MOST_GROUPS}. Merge some."
        )
    if (codes < 0).any():
        codes = np.where(codes < 0, len(labels), codes)
        labels.append(MISSING_LEVEL)
    return codes.astype(np.intp), pd.Index(labels, name=values.name)
