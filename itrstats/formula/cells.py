"""A column's values in a plain type, whichever library or file they came from."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.errors import DataError

#: A NumPy array or a pandas extension array.
Column = Any

_FLOAT = np.dtype(np.float64)


def column_of(series: pd.Series) -> Column:
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def without_system_missing(values: Column) -> Column:
    """Stata and SPSS keep a missing number as one of the largest that its type can hold."""
    if values.dtype not in (np.float32, np.float64):
        return values
    size = np.abs(values)
    missing = size >= 2.0 ** (np.finfo(values.dtype).maxexp - 1)
    return np.where(missing & np.isfinite(size), np.nan, values) if missing.any() else values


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


def readable(series: pd.Series, name: str) -> Column:
    """The values, with bytes decoded and with every kind of gap visible to ``pd.isna``."""
    dtype = series.dtype
    if dtype.kind == "f" and not isinstance(dtype, np.dtype):
        # A nullable column can hold NaN as well as NA.
        values = series.to_numpy(getattr(dtype, "numpy_dtype", float), na_value=np.nan)
        return without_system_missing(values)
    if dtype.kind not in "OSUV":
        return without_system_missing(column_of(series))
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        return readable(series.array.__arrow_array__().to_pandas(), name)
    if isinstance(dtype, pd.ArrowDtype):
        series = pd.Series(series.to_numpy(object, na_value=None), dtype=object)
    try:
        codes, seen = pd.factorize(series, sort=isinstance(dtype, pd.CategoricalDtype))
    except TypeError:
        # What pd.read_stata(convert_missing=True) gives for ., .a and so on.
        nulls = np.array([type(value).__name__ == "StataMissingValue" for value in series])
        if nulls.any():
            return readable(series.mask(nulls, None), name)
        # Lists and the like, which only a function in the formula can make sense of.
        return column_of(series)
    before = seen.tolist()
    after = [_text(value, name) for value in before]
    if all(new is old for new, old in zip(after, before, strict=True)):
        return column_of(series)
    values = pd.Series([*after, None], dtype=object).to_numpy()[codes]
    if isinstance(dtype, pd.CategoricalDtype):
        return pd.Categorical(values, [label for label in after if label is not None])
    return values


def _as_typed(single: Floats) -> Floats:
    """Single precision as the decimals that it stands for, so that a dose of 0.1 is still 0.1."""
    exact = single.astype(np.float64)
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(5 - np.floor(np.log10(np.abs(exact))), 0, 22)
        short = np.round(exact * scale) / scale
        return np.where(short.astype(np.float32) == single, short, exact)


def settled(values: Column) -> Column:
    """Complete values as float64, int64 or bool wherever they are numbers."""
    dtype = values.dtype
    if dtype is _FLOAT or isinstance(dtype, pd.CategoricalDtype):
        return values
    if dtype == np.float32:
        return _as_typed(values)
    kind = dtype.kind
    if kind == "O" and isinstance(dtype, np.dtype):
        inferred = pd.api.types.infer_dtype(values)
        if inferred in ("integer", "floating", "mixed-integer-float", "decimal"):
            kind = "i" if inferred == "integer" else "f"
        elif inferred == "boolean":
            kind = "b"
    # Narrow integers would overflow without a word in I(x ** 2).
    wide = {"f": np.float64, "i": np.int64, "u": np.int64, "b": np.bool_}.get(kind)
    try:
        return values if wide is None else np.asarray(values, dtype=wide)
    except OverflowError:
        return np.asarray(values, dtype=np.float64)
