"""Where the user's data enters, and the columns that the rest of the front end reads."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._typing import Bools, Ints
from itrstats.errors import DataError

#: A NumPy array or a pandas extension array.
Column = Any

# Past this many columns, pandas' cost for each lookup outweighs one copy of them all.
_BULK = 50
_FLOAT = np.dtype(np.float64)


def as_frame(data: Any) -> pd.DataFrame:
    """The data as a DataFrame whose columns are named by strings. It may share memory."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif isinstance(data, pd.Series):
        frame = pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
    elif isinstance(data, Mapping):
        one_row = not any(pd.api.types.is_list_like(values) for values in data.values())
        try:
            frame = pd.DataFrame([dict(data)] if one_row else dict(data))
        except ValueError as error:
            raise DataError(f"The dict cannot be read as a table of columns: {error}") from error
    elif (isinstance(data, np.ndarray) and data.dtype.names) or (
        isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data)
    ):
        frame = pd.DataFrame(data)
    elif hasattr(data, "to_pandas"):
        frame = data.to_pandas()
    else:
        raise DataError(
            f"The data must have named columns, but it is of type {type(data).__name__}. "
            "Pass a DataFrame, such as pd.DataFrame(values, columns=[...])."
        )
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError("The columns have several levels of names. Give each a single name.")
    names = frame.columns.tolist()
    if not all(isinstance(name, str) for name in names):
        frame = frame.set_axis([str(name) for name in names], axis=1)
    return frame


def listing(items: Iterable[Any], limit: int = 8, show: Any = repr) -> str:
    """The first few items, for a message."""
    items = list(items)
    shown = ", ".join(show(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def no_such_column(name: str, columns: Iterable[str]) -> str:
    """Say that a column is absent, and which one was probably meant."""
    folded = {column.casefold(): column for column in columns}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    # A name with spaces or signs, written without backticks, is read only up to the first.
    close = close or [c for c in folded if re.match(re.escape(name.casefold()) + r"\W", c)]
    if not close:
        return f"The data has no column {name!r}. Its columns are {listing(folded.values())}."
    meant = folded[close[0]]
    hint = "" if meant.isidentifier() else f" In a formula, write it in backticks: `{meant}`."
    return f"The data has no column {name!r}. Did you mean {meant!r}?{hint}"


def column_of(series: pd.Series) -> Column:
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def read_columns(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, Column]:
    """The named columns, each of which must be there exactly once."""
    names = list(dict.fromkeys(names))
    places = {name: place for place, name in enumerate(frame.columns.tolist())}
    repeated = set() if frame.columns.is_unique else set(frame.columns[frame.columns.duplicated()])
    for name in names:
        if name not in places:
            raise DataError(no_such_column(name, places))
        if name in repeated:
            raise DataError(f"Several columns are named {name!r}. Rename or drop all but one.")

    found: dict[str, Column] = {}
    if len(names) > _BULK:
        dtypes = frame.dtypes.tolist()
        by_dtype: dict[Any, list[str]] = {}
        for name in names:
            dtype = dtypes[places[name]]
            if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
                by_dtype.setdefault(dtype, []).append(name)
        for alike in by_dtype.values():
            block = frame.iloc[:, [places[name] for name in alike]].to_numpy()
            found.update(zip(alike, block.T, strict=True))
    return {name: found[name] if name in found else column_of(frame[name]) for name in names}


def _is_missing(values: Column) -> Bools:
    # pandas' dispatch costs more than the test itself, which tells on thousands of columns.
    plain = isinstance(values, np.ndarray) and values.dtype.kind == "f"
    return np.isnan(values) if plain else pd.isna(values)


def missing_by_column(columns: Mapping[str, Column]) -> dict[str, Bools]:
    """Which rows are missing, for each column that has any."""
    gaps = {name: _is_missing(values) for name, values in columns.items()}
    return {name: gap for name, gap in gaps.items() if gap.any()}


def _settled(values: Column) -> Column:
    """Complete values as float64, int64 or bool wherever they are numbers."""
    dtype = values.dtype
    if dtype is _FLOAT or isinstance(dtype, pd.CategoricalDtype):
        return values
    kind = dtype.kind
    if kind == "O" and isinstance(dtype, np.dtype):
        inferred = pd.api.types.infer_dtype(values)
        if inferred in ("integer", "floating", "mixed-integer-float", "decimal"):
            kind = "i" if inferred == "integer" else "f"
        elif inferred == "boolean":
            kind = "b"
    # Narrow integers would overflow without a word in I(x ** 2).
    wide = {"f": np.float64, "i": np.int64, "u": np.int64, "b": np.bool_}.get(kind)
    return values if wide is None else np.asarray(values, dtype=wide)


@dataclass(frozen=True, eq=False)
class Table:
    """Some complete rows of some columns, gathered only when a column is asked for."""

    columns: Mapping[str, Column]
    rows: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> Column:
        return _settled(self.columns[name][self.rows])

    def take(self, rows: Ints) -> Table:
        return Table(self.columns, self.rows[rows])
