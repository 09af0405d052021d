"""Where the user's data enters, and the columns that the rest of the front end reads."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Ints
from itrstats._utils.checks import check_count
from itrstats.errors import DataError
from itrstats.formula.cells import Column, plain_numbers, readable, settled
from itrstats.formula.limits import check_rows

# Past this many columns, pandas' cost for each lookup outweighs one copy of them all.
_BULK = 50
# The mark as it is read in UTF-8, and in a Western code page. It keeps a name's quotes on, too.
_BYTE_ORDER_MARK = re.compile('^(?:\ufeff|ï»¿)+("?)(.*)\\1$', re.DOTALL)


@dataclass(frozen=True)
class OptionColumn:
    """Where an option's values are: in a column of the data, or given beside it."""

    name: str
    in_data: bool


def _converted(data: Any) -> pd.DataFrame:
    """A frame of another library, such as polars or Arrow."""
    try:
        frame = data.to_pandas()
    except ImportError:
        # polars converts through pyarrow, which it does not require.
        return pd.DataFrame(data.to_dict(as_series=False))
    if not isinstance(frame, pd.DataFrame):
        raise DataError("The data is a single column. Pass the whole frame.")
    for name, dtype in frame.dtypes.items():
        # These come in order of appearance, which must not decide the reference.
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            frame[name] = frame[name].cat.reorder_categories(dtype.categories.sort_values())
    return frame


def is_partitioned(data: Any) -> bool:
    """Whether it is one of Dask's frames or series, which is told without importing Dask."""
    return hasattr(type(data), "map_partitions")


def most_collected() -> int:
    """How many rows of a Dask frame are brought into memory: all, or a sample of so many."""
    import dask

    rows = dask.config.get("itrstats.rows", 100_000)
    check_count("Dask's setting itrstats.rows", rows, 1000)
    return int(rows)


def is_large(data: Any) -> bool:
    return is_partitioned(data) and data.ndim == 2 and len(data) > most_collected()


def empty_like(data: Any) -> pd.DataFrame:
    """A Dask frame's columns, without reading it."""
    nothing = pd.DataFrame(index=pd.Index([], dtype=data.index.dtype, name=data.index.name))
    columns = [pd.Series(index=nothing.index, dtype=dtype) for dtype in data.dtypes]
    return plain_names(pd.concat([nothing, *columns], axis=1).set_axis(data.columns, axis=1))


def joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Partitions as one frame. A column of categories stays one, though each knew only its own."""
    frame = pd.concat(parts)
    for place, dtypes in enumerate(zip(*(part.dtypes for part in parts), strict=True)):
        categorical = all(isinstance(one, pd.CategoricalDtype) for one in dtypes)
        if categorical and not isinstance(frame.dtypes.iloc[place], pd.CategoricalDtype):
            values = frame.iloc[:, place].astype("category")
            widest = max(dtypes, key=lambda one: len(one.categories))
            if widest.ordered and values.cat.categories.isin(widest.categories).all():
                values = values.cat.set_categories(widest.categories, ordered=True)
            frame.isetitem(place, values.array)
    return frame


def _collected(data: Any) -> pd.DataFrame:
    from dask import compute

    if data.ndim != 2:
        raise DataError("The data is a single column. Pass the whole frame.")
    if is_large(data):
        raise DataError(
            f"This needs the rows in memory, and the Dask frame has over {most_collected():,}. "
            "Call .compute(), or take some of them with .sample(frac=...).compute()."
        )
    # Dask's own union of categories depends on the partitions, and so would the reference.
    parts = [part for part in compute(*data.to_delayed()) if len(part)]
    return joined(parts) if parts else empty_like(data)


def as_frame(data: Any) -> pd.DataFrame:
    """The data as a DataFrame whose columns are named by strings. It may share memory."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif isinstance(data, pd.Series):
        # to_dict() would widen a float32, and hide the decimal that it stands for.
        row = dict(zip(data.index, data.array, strict=True))
        frame = pd.DataFrame([row], index=[0 if data.name is None else data.name])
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
    elif is_partitioned(data):
        frame = _collected(data)
    elif hasattr(data, "to_pandas"):
        frame = _converted(data)
    else:
        raise DataError(
            f"The data must have named columns, but it is of type {type(data).__name__}. "
            "Pass a DataFrame, such as pd.DataFrame(values, columns=[...])."
        )
    check_rows(len(frame))
    return plain_names(frame)


def plain_names(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError("The columns have several levels of names. Give each a single name.")
    names = frame.columns.tolist()
    plain = [_BYTE_ORDER_MARK.sub(r"\2", str(name)) for name in names]
    return frame if plain == names else frame.set_axis(plain, axis=1)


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
    names = list(folded.values())
    if len(names) == 1 and re.search("[;\t|,]", names[0]):
        return (
            f"The data has a single column, {names[0]!r}. Read the file with the sep= that it uses."
        )
    if not close:
        # pandas names a column so when the line that it took for the header has no text there.
        unnamed = sum(column.startswith("Unnamed: ") for column in names[1:])
        above = " If lines stand above the file's header, read it with skiprows=."
        hint = above if 2 * unnamed >= len(names) else ""
        return f"The data has no column {name!r}. Its columns are {listing(names)}.{hint}"
    meant = folded[close[0]]
    hint = "" if meant.isidentifier() else f" In a formula, write it in backticks: `{meant}`."
    return f"The data has no column {name!r}. Did you mean {meant!r}?{hint}"


def _written(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip()


def find_column(name: str, columns: Collection[str]) -> str | None:
    """The column of this name, or else the only one whose name looks the same on the screen."""
    if name in columns:
        return name
    alike = [column for column in columns if _written(column) == _written(name)]
    return alike[0] if len(alike) == 1 else None


def aligned(series: pd.Series, rows: pd.Index, option: str) -> pd.Series:
    """A Series with a value for each row, matched by its index."""
    if series.index.equals(rows):
        return series
    problem = None
    if series.index.nlevels != rows.nlevels:
        problem = "it has another number of levels"
    elif not series.index.is_unique:
        problem = f"it repeats {listing(series.index[series.index.duplicated()][:1])}"
    elif not (found := rows.isin(series.index)).all():
        problem = f"it lacks {listing(rows[~found][:1])}"
    elif not rows.is_unique and len(series) >= len(rows):
        # It has a value for each row, yet rows that share a label would all get the same one.
        problem = f"the data repeats {listing(rows[rows.duplicated()][:1])}"
    if problem:
        raise DataError(
            f"{option} is a Series whose index does not match the rows: {problem}. Give it "
            "their index, or pass .to_numpy() to match by position."
        )
    return series.reindex(rows)


def read_columns(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, Column]:
    """The named columns, each of which must be there exactly once."""
    names = list(dict.fromkeys(names))
    places = {name: place for place, name in enumerate(frame.columns.tolist())}
    repeated = set() if frame.columns.is_unique else set(frame.columns[frame.columns.duplicated()])
    for name in names:
        own = find_column(name, places)
        if own is None:
            raise DataError(no_such_column(name, places))
        places[name] = places[own]
        if own in repeated:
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
            found.update(zip(alike, plain_numbers(block).T, strict=True))
    return {
        name: found[name] if name in found else readable(frame.iloc[:, places[name]], name)
        for name in names
    }


def read_series(frame: pd.DataFrame, name: str) -> pd.Series:
    """One column, with the frame's index."""
    values = read_columns(frame, [name])[name]
    return pd.Series(values, frame.index, values.dtype, name)


def read_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with every column as read. One that cannot be read stays, and is refused if used."""
    dtypes = frame.dtypes.tolist()
    plain: dict[Any, list[int]] = {}
    parts, places = [], []
    for place, dtype in enumerate(dtypes):
        if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
            plain.setdefault(dtype, []).append(place)
            continue
        series = frame.iloc[:, place]
        try:
            values = readable(series, str(series.name))
        except DataError:
            values = series.array
        parts.append(pd.Series(values, dtype=values.dtype, copy=True))
        places.append(place)
    for alike in plain.values():
        parts.append(pd.DataFrame(plain_numbers(frame.iloc[:, alike].to_numpy()), copy=True))
        places += alike
    read = pd.concat(parts, axis=1, ignore_index=True).iloc[:, np.argsort(places)]
    read.index, read.columns = frame.index.copy(), frame.columns.copy()
    return read


def _is_missing(values: Column) -> Bools:
    # pandas' dispatch costs more than the test itself, which tells on thousands of columns.
    plain = isinstance(values, np.ndarray) and values.dtype.kind == "f"
    return np.isnan(values) if plain else pd.isna(values)


def missing_by_column(columns: Mapping[str, Column]) -> dict[str, Bools]:
    """Which rows are missing, for each column that has any."""
    nulls = {name: _is_missing(values) for name, values in columns.items()}
    return {name: gap for name, gap in nulls.items() if gap.any()}


@dataclass(frozen=True, eq=False)
class Table:
    """Some complete rows of some columns, gathered only when a column is asked for."""

    columns: Mapping[str, Column]
    rows: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> Column:
        return settled(self.columns[name][self.rows])

    def take(self, rows: Ints) -> Table:
        return Table(self.columns, self.rows[rows])


def in_memory(values: Any) -> Any:
    return values.compute() if is_partitioned(values) else values
