"""A column's values in a plain type, whichever library or file they came from."""

from __future__ import annotations

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.errors import DataError

#: A NumPy array or a pandas extension array.
Column = Any

_FLOAT = np.dtype(np.float64)
#: The least number of IBM's format, which ``pd.read_sas`` gives for the 0 of a transport file.
TRANSPORT_ZERO = 16.0**-65
#: The powers of ten that a double holds exactly.
_POWERS = np.array([float(10**power) for power in range(23)])
#: NumPy's letter for each kind of number that pandas can infer of objects.
_KINDS = {
    **dict.fromkeys(("floating", "mixed-integer-float", "decimal"), "f"),
    **{"integer": "i", "boolean": "b"},
}


def column_of(series: pd.Series) -> Column:
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def _as_typed(short: Floats) -> Floats:
    """Low precision as the decimals that it stands for, so that a dose of 0.1 is still 0.1."""
    exact = short.astype(np.float64)
    with np.errstate(all="ignore"):
        places = np.finfo(short.dtype).precision - 1 - np.floor(np.log10(np.abs(exact)))
        scale = _POWERS[np.fmin(np.fmax(places, 0), len(_POWERS) - 1).astype(np.intp)]
        typed = np.round(exact * scale) / scale
        return np.where(typed.astype(short.dtype) == short, typed, exact)


def plain_numbers(values: Column) -> Column:
    """A NumPy array of any shape, with its floats as the doubles that their file meant."""
    if values.dtype.kind != "f":
        return values
    size = np.abs(values)
    if values.dtype.itemsize in (4, 8):
        # Stata and SPSS keep a missing number as one of the largest that its type can hold.
        missing = size >= 2.0 ** (np.finfo(values.dtype).maxexp - 1)
        if missing.any():
            values = np.where(missing & np.isfinite(size), np.nan, values)
    if values.dtype.itemsize < 8:
        return _as_typed(values)
    zero = size == TRANSPORT_ZERO
    return np.where(zero, 0.0, values) if zero.any() else values


def _whole_or_logical(series: pd.Series, kind: str) -> Column:
    """Only a gap calls for one of pandas' nullable types."""
    gaps = series.isna().to_numpy()
    values = np.zeros(len(series), bool if kind == "b" else np.int64)
    values[~gaps] = series.array[~gaps]
    masked = pd.arrays.BooleanArray if kind == "b" else pd.arrays.IntegerArray
    return masked(values, gaps.copy()) if gaps.any() else values


def _number_kind(values: Column) -> str | None:
    inferred = pd.api.types.infer_dtype(values)
    mixed = inferred.startswith("mixed") and all(isinstance(v, Real | Decimal) for v in values)
    return _KINDS.get(inferred, "f" if mixed else None)


def _numbers_among(objects: Column) -> Column:
    """Objects as numbers, if all that are known are numbers."""
    known = ~pd.isna(objects)
    kind = _number_kind(objects[known])
    if kind == "f":
        values = np.full(len(objects), np.nan)
        single = all(isinstance(value, np.float32) for value in objects[known])
        values[known] = plain_numbers(objects[known].astype(np.float32 if single else float))
        return values
    try:
        return objects if kind is None else _whole_or_logical(pd.Series(objects), kind)
    except OverflowError:
        # As floats, long identifiers would run together.
        return objects


def _text(value: Any, name: str) -> Any:
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            raise DataError(
                f"{name} holds bytes such as {value!r}, whose encoding is not known. Read the "
                "file with encoding=, as in pd.read_sas(path, encoding='latin-1')."
            ) from None
    # Stata, SPSS and SAS have no other way to write that text is missing.
    return None if isinstance(value, str) and not value.strip() else value


def _categories(values: pd.Categorical, name: str) -> pd.Categorical:
    """Its labels as read, in their own order."""
    labels = readable(pd.Series(values.categories), name)
    if labels.dtype == values.categories.dtype and values.categories.equals(pd.Index(labels)):
        return values
    codes, merged = pd.factorize(labels)
    merged = pd.Index(settled(merged).tolist())
    return pd.Categorical.from_codes(np.append(codes, -1)[values.codes], merged, values.ordered)


def _labels(series: pd.Series, name: str) -> Column:
    try:
        codes, seen = pd.factorize(series)
    except TypeError:
        # What pd.read_stata(convert_missing=True) gives for ., .a and so on.
        nulls = np.array([type(value).__name__ == "StataMissingValue" for value in series])
        # Otherwise lists and the like, which only a function in the formula can make sense of.
        return _labels(series.mask(nulls, None), name) if nulls.any() else column_of(series)
    before = seen.tolist()
    after = [_text(value, name) for value in before]
    if all(new is old for new, old in zip(after, before, strict=True)):
        return column_of(series)
    return pd.Series([*after, None], dtype=object).to_numpy()[codes]


def readable(series: pd.Series, name: str) -> Column:
    """Numbers as numbers, bytes as text, and every kind of gap visible to ``pd.isna``."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _categories(series.array, name)
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        return readable(series.array.__arrow_array__().to_pandas(), name)
    if dtype.kind in "fiub" and not isinstance(dtype, np.dtype):
        if dtype.kind != "f":
            return _whole_or_logical(series, dtype.kind)
        # A nullable column can hold NaN as well as NA.
        own = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", float))
        return plain_numbers(series.to_numpy(own, na_value=np.nan))
    if dtype.kind not in "OSUV":
        return plain_numbers(column_of(series))
    if isinstance(dtype, pd.ArrowDtype):
        series = pd.Series(series.to_numpy(object, na_value=None), dtype=object)
    numeric = series.dtype == object and pd.api.types.infer_dtype(series) in _KINDS
    values = series.to_numpy() if numeric else _labels(series, name)
    return _numbers_among(values) if values.dtype == object else values


def settled(values: Column) -> Column:
    """Complete values, once read, as float64, int64 or bool wherever they are numbers."""
    dtype = values.dtype
    if dtype is _FLOAT or isinstance(dtype, pd.CategoricalDtype):
        return values
    kind = dtype.kind
    if kind == "O" and isinstance(dtype, np.dtype):
        kind = _KINDS.get(pd.api.types.infer_dtype(values), kind)
    # Narrow integers would overflow without a word in I(x ** 2).
    wide = {"f": np.float64, "i": np.int64, "u": np.int64, "b": np.bool_}.get(kind)
    try:
        return values if wide is None else np.asarray(values, dtype=wide)
    except OverflowError:
        return np.asarray(values, dtype=np.float64)
