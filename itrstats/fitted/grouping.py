"""From the user's ``by=`` to a group for each row."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.checks import suggestion
from itrstats.design import Design, Roles
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.labels import for_rows
from itrstats.formula.cells import readable
from itrstats.formula.dates import in_days, time_kind
from itrstats.formula.expressions import Expression
from itrstats.formula.frame import read_frame, read_series
from itrstats.formula.misreads import check_no_twins

MOST_LEVELS = 10
MISSING_LEVEL = "(missing)"
MOST_GROUPS = 200
#: As a share of a full group.
_SLIVER = 0.05


def require_column(data: pd.DataFrame, name: str, option: str) -> None:
    if name not in data:
        hint = suggestion(name, map(str, data.columns))
        raise DataError(f"{option} names {name!r}, which is not a column of the data.{hint}")


def column_of(rows: Design | pd.DataFrame, by: Any, option: str = "by") -> pd.Series:
    """For a design's rows or a frame's: a column, a function of those rows, or values."""
    frame = rows.data if isinstance(rows, Design) else rows
    if isinstance(by, str):
        require_column(frame, by, option)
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


def factor_variables(design: Design) -> dict[str, Expression]:
    """The variables that the formula reads as categories, even if they hold numbers."""
    read = (one.expression for one in design.encoder.codings if one.levels is not None)
    return {one.columns[0]: one for one in read if one.code is None}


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
    codes, labels = coded_groups(design.roles, values, weights, quantiles, option)
    return codes[analysis.compared], labels


def stratifies(roles: Roles, name: Any) -> bool:
    """Whether the blocks were made from this column."""
    return any(one.name == name for one in roles.strata)


def is_scale(values: pd.Series) -> bool:
    ordered = time_kind(values) or pd.api.types.is_numeric_dtype(values)
    return bool(ordered and values.nunique() > MOST_LEVELS)


def as_floats(values: pd.Series) -> Floats:
    return in_days(values).to_numpy(float, na_value=np.nan)


def coded_groups(
    roles: Roles, values: pd.Series, weights: Floats, quantiles: int, option: str
) -> tuple[Ints, pd.Index]:
    if role := roles.role_of(values.name):
        raise DataError(
            f"{option} is the {role}, {values.name}. Effects are unbiased only in groups that "
            "were settled before the treatment, so group by a covariate."
        )
    # Trials that are known by their numbers are not cut at quantiles.
    if is_scale(values) and not (
        stratifies(roles, values.name) and values.nunique() <= MOST_GROUPS
    ):
        ranges = _cut(as_floats(values), weights, quantiles)
        if time_kind(values):
            ends = values.groupby(ranges, observed=True).agg(["min", "max"]).astype(str)
            ranges = ranges.rename_categories(list(ends["min"] + " to " + ends["max"]))
        values = pd.Series(ranges, name=values.name)
    codes, levels = pd.factorize(values, sort=True)
    labels = list(levels)
    # The fit's own variables have been checked, or their levels were listed.
    if not any(values.name in encoder.variables for encoder in roles.encoders):
        check_no_twins(levels, str(values.name or option))
    if len(labels) > MOST_GROUPS:
        raise DataError(
            f"{option} makes {len(labels)} groups; the limit is {MOST_GROUPS}. Merge some."
        )
    if (codes < 0).any():
        codes = np.where(codes < 0, len(labels), codes)
        labels.append(MISSING_LEVEL)
    return codes.astype(np.intp), pd.Index(labels, name=values.name)
