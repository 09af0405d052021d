"""R's functions and constants, by R's names, and advice on those that have no place here."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from itrstats.formula import levels, operators
from itrstats.formula.dates import in_days
from itrstats.formula.levels import State, is_factor, items_of, label_of, series_of
from itrstats.formula.limits import MOST_LEVELS
from itrstats.formula.natural import natural_spline
from itrstats.formula.transforms import provided

_DAYS_IN = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


def _numbers(x: Any) -> Any:
    return operators.counted(in_days(x))


def _as_numeric(x: Any, units: str | None = None, *, _state: State) -> Any:
    if is_factor(x) or _state:
        return levels.level_numbers(x, _state)
    if units not in (None, *_DAYS_IN):
        raise ValueError(f"units must be one of {', '.join(_DAYS_IN)}")
    numbers = pd.to_numeric(_numbers(series_of(x)))
    numbers = numbers if units is None else numbers / _DAYS_IN[units]
    return numbers if np.ndim(x) else numbers.iloc[0]


def _as_integer(x: Any, *, _state: State) -> Any:
    numbers = _as_numeric(x, _state=_state)
    return np.trunc(numbers).astype(np.int64) if np.isfinite(numbers).all() else np.trunc(numbers)


def _as_date(x: Any, format: str = "ISO8601") -> Any:
    if np.asarray(x).dtype.kind in "fiub":
        return pd.to_datetime(np.floor(x), unit="D")
    dates = pd.to_datetime(x, format=format)
    return dates.dt.tz_localize(None).dt.normalize() if isinstance(dates, pd.Series) else dates


def _as_logical(x: Any) -> Any:
    return pd.to_numeric(x) != 0


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    if not np.ndim(test):
        return yes if test else no
    test = pd.to_numeric(series_of(test))
    sides = [
        series_of(side).astype(object).infer_objects()
        if is_factor(side)
        else pd.Series(side, test.index)
        for side in (yes, no)
    ]
    if sides[0].dtype != sides[1].dtype:
        sides = [operators.counted(side) for side in sides]
        if not all(side.dtype.kind in "fi" for side in sides):
            sides = [side.astype(object) for side in sides]
    return sides[0].where(test != 0, sides[1]).where(test.notna()).infer_objects()


def _log(x: Any, base: Any = None) -> Any:
    return np.log(_numbers(x)) if base is None else np.log(_numbers(x)) / np.log(base)


def _parallel(strict: np.ufunc, lenient: np.ufunc) -> Callable[..., Any]:
    def extreme(*values: Any, na_rm: bool = False) -> Any:
        return functools.reduce(lenient if na_rm else strict, values)

    return extreme


def _summary(method: str) -> Callable[..., Any]:
    def summary(x: Any, *, na_rm: bool = False) -> Any:
        return getattr(series_of(x), method)(skipna=bool(na_rm))

    return summary


def _elementwise(function: np.ufunc) -> Callable[[Any], Any]:
    """NumPy would work out a function of True and False to three digits only."""
    return lambda x: function(_numbers(x))


def _rounding(function: np.ufunc) -> Callable[[Any], Any]:
    return lambda x: function(_numbers(x)) if np.ndim(x) else int(function(x))


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), *, na_rm: bool = False) -> Any:
    values = series_of(x)
    if values.isna().any() and not na_rm:
        raise ValueError("some values are missing, so quantile() needs na.rm=TRUE")
    found = values.quantile(items_of(probs))
    return found.to_numpy() if len(found) > 1 else found.iloc[0]


def _combine(*values: Any) -> Any:
    return pd.Series([item for value in values for item in items_of(value)]).to_numpy()


def _sequence(start: Any, to: Any, by: Any = None, *, length_out: int | None = None) -> Any:
    if length_out is not None and by is not None:
        raise ValueError("give by= or length.out=, not both")
    by = (1 if to >= start else -1) if by is None else by
    count = math.floor((to - start) / by + 1e-10) + 1 if length_out is None else length_out
    if not 0 < count <= MOST_LEVELS:
        raise ValueError(f"a sequence must have from 1 to {MOST_LEVELS:,} values")
    return start + by * np.arange(count) if length_out is None else np.linspace(start, to, count)


def _poly(x: Any, degree: int = 1, raw: bool = False, *, _state: State) -> Any:
    return provided("poly")(np.asarray(x, float), degree, raw, _state=_state)


#: These take a basis's size second, and read dates as days.
_BASES: dict[str, Callable[..., Any]] = {"ns": natural_spline, "poly": _poly}
#: These make a factor of their first argument, and leave its values as they are.
MARKERS: dict[str, Callable[..., Any]] = {
    "factor": levels.factor,
    "as.factor": levels.factor,
    "ordered": levels.ordered,
    "as.ordered": levels.ordered,
    "relevel": levels.relevel,
}
_REMEMBERING: dict[str, Callable[..., Any]] = {
    **MARKERS,
    "cut": levels.cut,
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": _as_integer,
}
for _function in (*_BASES.values(), *_REMEMBERING.values()):
    vars(_function).update(__is_stateful_transform__=True, is_basis=_function in _BASES.values())

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **_BASES,
    **_REMEMBERING,
    "as.character": lambda x: series_of(x).astype(object).map(label_of, na_action="ignore"),
    "as.Date": _as_date,
    "as.logical": _as_logical,
    "c": _combine,
    "ceiling": _rounding(np.ceil),
    "floor": _rounding(np.floor),
    "ifelse": _ifelse,
    "is.element": levels.is_element,
    "is.na": lambda x: series_of(x).isna(),
    "log": _log,
    "mean": _summary("mean"),
    "median": _summary("median"),
    "pmax": _parallel(np.maximum, np.fmax),
    "pmin": _parallel(np.minimum, np.fmin),
    "quantile": _quantile,
    "sd": _summary("std"),
    "seq": _sequence,
    "xor": lambda x, y: _as_logical(x) != _as_logical(y),
    **{
        name: _elementwise(getattr(np, name))
        for name in ("cos", "exp", "log10", "log1p", "log2", "sign", "sin", "sqrt")
    },
}
CONSTANTS: dict[str, Any] = {
    **{"TRUE": True, "FALSE": False, "T": True, "F": False},
    **{"NA": math.nan, "NULL": None, "Inf": math.inf, "pi": math.pi},
}


def code_name(name: str) -> str:
    """What an expression's code calls one of these by.

    Code that says ``log`` or ``+`` has NumPy's meaning, as in files of format version 1.
    """
    return "_r_" + name.replace(".", "_")


BY_CODE_NAME: dict[str, Any] = {
    code_name(name): value
    for name, value in (
        FUNCTIONS | CONSTANTS | {"binary": operators.binary, "unary": operators.unary}
    ).items()
}

_CLUSTER = "Remove it, and pass cluster='{0}' for standard errors that allow for the clusters."
_SPLINE = "For a smooth term write ns({0}, df=4)."
_DATE_PART = "For a part of a date write {0}.dt.year, {0}.dt.month or {0}.dt.day_of_week."
#: What to do instead, given the first argument.
ADVICE = {
    **dict.fromkeys(("cluster", "frailty", "Error"), _CLUSTER),
    **dict.fromkeys(("s", "rcs", "pspline", "lo"), _SPLINE),
    **dict.fromkeys(("year", "month", "months", "weekdays", "wday", "quarters"), _DATE_PART),
    "strata": "Remove it, and pass strata='{0}' to compare the treatments within the strata. To "
    "let the effect differ between them, write C({0}) among the covariates too.",
    "offset": "For a count over a time at risk, pass that time's column, without its log, as "
    "exposure=. Otherwise subtract it from the outcome, as in I(y - {0}), or put it in adjust=.",
    "interaction": "For every combination of two factors write a*b.",
    "difftime": "For the days between two dates write I(end - start).",
    "cbind": "Fit one outcome at a time. For counts of successes and failures, give each "
    "participant a row.",
}
