"""Labels, containers and tables, each taken apart into simpler values and put together again."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
import pandas as pd
from scipy import sparse

from itrstats.storage.code import NUMPY


class Form(NamedTuple):
    kind: Any
    split: Callable[[Any], Any]
    #: Takes the parts that ``split`` gave.
    join: Callable[..., Any]


def _zone(zone: dt.tzinfo | None, moment: dt.datetime | None = None) -> str | int | None:
    """The time zone's name if it has one, else its offset in seconds."""
    if zone is None:
        return None
    # These are the names that zoneinfo, pytz and dateutil give.
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    name = name or getattr(zone, "_filename", "").partition("zoneinfo/")[2]
    return name or int((zone.utcoffset(moment) or dt.timedelta()).total_seconds())


def _in_zone(instants: Any, zone: str | int | None) -> Any:
    if zone is None:
        return instants
    local = zone if isinstance(zone, str) else dt.timezone(dt.timedelta(seconds=zone))
    return instants.tz_localize("UTC").tz_convert(local)


def _moments_parts(moments: Any) -> list[Any]:
    instants = moments if moments.tz is None else moments.tz_convert(None)
    return [instants.to_numpy(), _zone(moments.tz)]


def _objects(shape: tuple[int, ...], items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _extension(name: str, items: list[Any]) -> Any:
    if name == "object":
        return _objects((len(items),), items)
    # To pandas 2, "str" is NumPy's type, which would spell a missing value out.
    dtype = pd.Series([""]).dtype if name == "str" else pd.api.types.pandas_dtype(name)
    if isinstance(dtype, np.dtype) and dtype.kind in "SUV":
        raise ValueError(f"no column has the type {name}")
    return pd.Series(items, dtype=dtype).array


def _extension_parts(cells: Any) -> list[Any]:
    """Many of Arrow's types cannot be made from their names. Those become Python's values."""
    name, items = str(cells.dtype), cells.tolist()
    try:
        _extension(name, items)
    except (TypeError, ValueError, NotImplementedError, AssertionError):
        name = "object"
    return [name, items]


def _cells(labelled: pd.Series | pd.Index) -> Any:
    return labelled.to_numpy() if isinstance(labelled.dtype, np.dtype) else labelled.array


def _series(cells: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    return pd.Series(cells, index, cells.dtype, name)


def _frame(columns: pd.Index, index: pd.Index, cells: list[Any]) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(map(_series, cells))), pd.RangeIndex(len(index)))
    return table.set_axis(index).set_axis(columns, axis=1)


def _sparse_parts(matrix: Any) -> list[Any]:
    rows = matrix.tocsr()
    return [rows.data, rows.indices, rows.indptr, rows.shape]


def _sparse(data: Any, indices: Any, starts: Any, shape: tuple[int, int]) -> Any:
    matrix = sparse.csr_array((data, indices, starts), shape)
    matrix.check_format()
    return matrix


#: The first form that fits is used, so a class comes before those that it extends.
FORMS: dict[str, Form] = {
    "numpy_text": Form(np.str_, lambda v: [str(v)], np.str_),
    "numpy_scalar": Form(np.generic, lambda v: [np.asarray(v)], lambda array: array[()]),
    "float": Form(float, lambda v: [repr(v)], float),
    "tuple": Form(tuple, list, lambda *items: items),
    "dict": Form(Mapping, lambda v: map(list, v.items()), lambda *pairs: dict(pairs)),
    "set": Form(set | frozenset, lambda v: sorted(v, key=repr), lambda *items: set(items)),
    "range": Form(range, lambda v: [v.start, v.stop, v.step], range),
    "bytes": Form(bytes | bytearray | memoryview, lambda v: [v.hex()], bytes.fromhex),
    "decimal": Form(Decimal, lambda v: [str(v)], Decimal),
    "uuid": Form(UUID, lambda v: [v.hex], UUID),
    "na": Form(type(pd.NA), lambda v: [], lambda: pd.NA),
    "nat": Form(type(pd.NaT), lambda v: [], lambda: pd.NaT),
    "timestamp": Form(
        pd.Timestamp,
        lambda v: [v.to_datetime64(), _zone(v.tzinfo, v)],
        lambda instant, zone: _in_zone(pd.Timestamp(instant), zone),
    ),
    "datetime": Form(dt.datetime, lambda v: [pd.Timestamp(v)], pd.Timestamp.to_pydatetime),
    "date": Form(dt.date, lambda v: [v.isoformat()], dt.date.fromisoformat),
    "time": Form(dt.time, lambda v: [v.isoformat()], dt.time.fromisoformat),
    "duration": Form(pd.Timedelta, lambda v: [v.to_timedelta64()], pd.Timedelta),
    "timedelta": Form(dt.timedelta, lambda v: [v.days, v.seconds, v.microseconds], dt.timedelta),
    "period": Form(
        pd.Period, lambda v: [v.ordinal, v.freqstr], lambda n, f: pd.Period(ordinal=n, freq=f)
    ),
    "interval": Form(pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "objects": Form(np.ndarray, lambda v: [v.shape, list(v.ravel())], _objects),
    "categorical": Form(
        pd.Categorical, lambda v: [v.codes, v.categories, v.ordered], pd.Categorical.from_codes
    ),
    "moments": Form(
        pd.arrays.DatetimeArray,
        _moments_parts,
        lambda instants, zone: _in_zone(pd.DatetimeIndex(instants), zone).array,
    ),
    "extension": Form(pd.api.extensions.ExtensionArray, _extension_parts, _extension),
    "range_index": Form(
        pd.RangeIndex,
        lambda v: [v.start, v.stop, v.step, v.name],
        lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    ),
    "multi_index": Form(
        pd.MultiIndex,
        lambda v: map(v.get_level_values, range(v.nlevels)),
        lambda *levels: pd.MultiIndex.from_arrays(levels),
    ),
    "index": Form(
        pd.Index,
        lambda v: [_cells(v), v.name],
        lambda cells, name: pd.Index(cells, cells.dtype, name=name),
    ),
    "series": Form(pd.Series, lambda v: [_cells(v), v.index, v.name], _series),
    "frame": Form(
        pd.DataFrame, lambda v: [v.columns, v.index, [_cells(c) for _, c in v.items()]], _frame
    ),
    "sparse": Form((sparse.sparray, sparse.spmatrix), _sparse_parts, _sparse),
    "numpy_function": Form(
        Callable,
        lambda v: [name for name, function in NUMPY.items() if function is v][:1],
        NUMPY.__getitem__,
    ),
}
