"""From the user's ``by=`` to a group for each row."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.text import text
from itrstats.design import Design, Roles
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.labels import for_rows
from itrstats.fitted.terms import VariableTerm, require_column
from itrstats.formula.cells import readable
from itrstats.formula.dates import in_days, time_kind
from itrstats.formula.expressions import ORIGINS, Expression
from itrstats.formula.frame import read_frame, read_series
from itrstats.formula.misreads import check_no_twins

MOST_LEVELS = 10
MISSING_LEVEL = "(missing)"
MOST_GROUPS = 200
#: As a share of a full group.
_SLIVER = 0.05
Cut = Literal["user", "quantiles"] | None
_COMPARISON = re.compile(r"I\(__data\[[^]]*\] ([<>]=?) (-?[\d.]+(?:e[-+]?\d+)?)\)")
#: The two sides of a cut-point, by whether the lower one holds the point itself.
_SIDES = {True: ("{} or less", "over {}"), False: ("under {}", "{} or more")}


@dataclass(frozen=True, eq=False)
class GroupingVariable:
    """What a table and a report say of one way to divide the people."""

    name: str
    #: The columns that it was made from, as far as that is known.
    sources: tuple[str, ...]
    labels: pd.Index
    #: Who chose the cut-points, if a scale was cut.
    cut: Cut = None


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


def _names_in(design: Design, by: Any) -> list[str] | None:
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


def listed_variables(design: Design, by: Any) -> dict[str, Any] | None:
    """The variables of a list or a dict, by display name; None if ``by`` is one variable."""
    if isinstance(by, Mapping):
        pairs = []
        for name, one in by.items():
            inner = listed_variables(design, one) or {"": one}
            several = len(inner) > 1
            pairs += [(text(name) + f": {key}" * several, own) for key, own in inner.items()]
    elif isinstance(by, list | tuple) and any(
        np.ndim(one) or callable(one) for one in by[:MOST_GROUPS]
    ):
        pairs = [(display_name(one) or f"variable {k}", one) for k, one in enumerate(by, 1)]
    elif (names := _names_in(design, by)) is not None:
        pairs = [(name, name) for name in names]
    else:
        return None
    if not pairs:
        raise DataError("by is an empty dict. Name at least one variable.")
    found: dict[str, Any] = {}
    for number, (name, one) in enumerate(pairs, 1):
        found[f"{name} ({number})" if name in found else name] = one
    return found


def display_name(by: Any) -> str:
    """Empty for values that have no name."""
    name = by if isinstance(by, str) else getattr(by, "name", None)
    return "" if name is None else text(name)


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
    codes, variable = divide_rows(analysis, by, quantiles, option)
    return codes, variable.labels


def divide_rows(
    analysis: Analysis, by: Any, quantiles: int, option: str = "by"
) -> tuple[Ints, GroupingVariable]:
    """As `groups_of`, with all that is known of the variable."""

    def divided() -> tuple[Any, GroupingVariable]:
        codes, variable = _divide_rows(analysis, by, quantiles, option)
        return codes.astype(np.min_scalar_type(len(variable.labels))), variable

    # Many tables divide by the same column. A term may read a variable that the caller changes.
    keep = isinstance(by, str) and by in analysis.fitted.data
    codes, variable = analysis.cache.get(("groups", by, quantiles), divided, keep)
    return codes.astype(np.intp), replace(variable, labels=variable.labels.copy())


def _divide_rows(
    analysis: Analysis, by: Any, quantiles: int, option: str
) -> tuple[Ints, GroupingVariable]:
    design = analysis.fitted
    roles, weights = design.roles, np.bincount(design.places, design.sample.weights)
    if isinstance(by, str):
        term = VariableTerm.learn(by, design.data, option)
        codes, variable = divide_by_term(
            roles, term, term.values(design.data), weights, quantiles, option
        )
        return codes[analysis.compared], variable
    values = column_of(design, by, option)
    codes, labels, cut = _coded_groups(roles, values, weights, quantiles, option)
    sources = (values.name,) if isinstance(values.name, str) and values.name in design.data else ()
    # Recommendations bear the treatment's name, and are no function of what people were given.
    if roles.role_of(values.name) == "treatment" and not (
        sources and codes.any() and determines(read_series(design.data, sources[0]), codes)
    ):
        sources = ()
    else:
        _require_baseline(roles, values.name, option)
    if sources and cut is None and is_scale(read_series(design.data, sources[0])):
        cut = "user" if len(labels) <= MOST_LEVELS else None
    variable = GroupingVariable(display_name(values) or "group", sources, labels, cut)
    return codes[analysis.compared], variable


def divide_by_term(
    roles: Roles,
    term: VariableTerm,
    values: pd.Series,
    weights: Floats,
    quantiles: int,
    option: str,
) -> tuple[Ints, GroupingVariable]:
    """From the term's ``values`` in some rows."""
    for name in term.columns:
        _require_baseline(roles, name, option)
    named = _with_named_ranges(term, values)
    codes, labels, cut = _coded_groups(roles, named, weights, quantiles, option)
    if cut is None and re.search(r"cut\b|[<>]", term.expression.code or ""):
        cut = "user"
    return codes, GroupingVariable(term.text, term.columns, labels, cut)


def _with_named_ranges(term: VariableTerm, values: pd.Series) -> pd.Series:
    """The sides of a cut-point and the intervals of ``cut()``, in words and from low to high."""
    if compared := _COMPARISON.fullmatch(
        re.sub(r"^__call\(\d+, I, ", "I(", term.expression.code or "")
    ):
        sign, point = compared.groups()
        low, high = (side.format(text(float(point))) for side in _SIDES[sign in ("<=", ">")])
        names = values.map({sign[0] == "<": low, sign[0] == ">": high})
        return names.astype(pd.CategoricalDtype([low, high]))
    learned = [
        one["breaks"] for one in term.memory.values() if isinstance(one, dict) and "breaks" in one
    ]
    if len(learned) != 1 or ORIGINS in term.memory or values.dtype != "category":
        return values
    # Labels that the user gave stay.
    intervals = [
        re.fullmatch(r"[(\[](\S+),(\S+)([)\]])", str(one)) for one in values.cat.categories
    ]
    if len(intervals) < 2 or not all(intervals):
        return values
    right = str(values.cat.categories[0]).endswith("]")
    points, (low, high) = [text(float(one)) for one in learned[0][1:-1]], _SIDES[right]
    between = "over {} to {}" if right else "{} to under {}"
    inner = [between.format(*ends) for ends in pairwise(points)]
    return values.cat.rename_categories([low.format(points[0]), *inner, high.format(points[-1])])


def _require_baseline(roles: Roles, name: Any, option: str) -> None:
    if role := roles.role_of(name):
        raise DataError(
            f"{option} is the {role}, {name}. Effects are unbiased only in groups that "
            "were settled before the treatment, so group by a covariate."
        )


def determines(values: pd.Series, codes: Ints) -> bool:
    """Whether each group is a set of this variable's levels, or a range of it if it is a scale."""
    ranks = pd.factorize(values, sort=(ranges := is_scale(values)))[0]
    lowest = np.full(ranks.max() + 2, codes.max())
    np.minimum.at(lowest, ranks, codes)
    if (lowest[ranks] != codes).any():
        return False
    return bool(not ranges or np.count_nonzero(np.diff(lowest[:-1])) < len(np.unique(lowest[:-1])))


def stratifies(roles: Roles, name: Any) -> bool:
    """Whether the blocks were made from this column."""
    return any(one.name == name for one in roles.strata)


def is_scale(values: pd.Series) -> bool:
    ordered = time_kind(values) or pd.api.types.is_numeric_dtype(values)
    # The first few rows of a measurement spare the counting of all the rest.
    parts = values.iloc[: 20 * MOST_LEVELS], values
    return bool(ordered) and any(part.nunique() > MOST_LEVELS for part in parts)


def as_floats(values: pd.Series) -> Floats:
    return in_days(values).to_numpy(float, na_value=np.nan)


def _coded_groups(
    roles: Roles, values: pd.Series, weights: Floats, quantiles: int, option: str
) -> tuple[Ints, pd.Index, Cut]:
    cut: Cut = None
    # Trials that are known by their numbers are not cut at quantiles.
    if is_scale(values) and not (
        stratifies(roles, values.name) and values.nunique() <= MOST_GROUPS
    ):
        cut = "quantiles"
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
    return codes.astype(np.intp), pd.Index(labels, name=values.name), cut
