"""One reading of every partition, of which only a total comes back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats.errors import DataError
from itrstats.formula.frame import find_column, plain_names

#: Rows worked on at once, so that a large partition needs no large matrices.
_CHUNK = 32_768
_FAN_IN = 4
CHANGED = (
    "The Dask frame gave other rows when it was read again. Write it to Parquet and read that, or "
    "call .persist(), so that every reading is the same."
)


def merged(first: Any, second: Any) -> Any:
    """The sum of two results, piece by piece. None is that of no rows."""
    if first is None or second is None:
        return second if first is None else first
    if type(first) in (tuple, list):
        return type(first)(merged(*pair) for pair in zip(first, second, strict=True))
    if isinstance(first, dict):
        return {key: merged(first.get(key), second.get(key)) for key in first | second}
    return first + second


def with_columns(data: Any, wanted: Sequence[str]) -> Any:
    """A Dask frame cut to those of these columns that it has, so that no others are read."""
    names = plain_names(pd.DataFrame(columns=data.columns)).columns
    return data[list(data.columns[names.isin([find_column(name, names) for name in wanted])])]


def chunks(frame: pd.DataFrame, positions: Ints) -> Iterator[tuple[pd.DataFrame, Ints]]:
    for start in range(0, len(frame), _CHUNK):
        yield frame.iloc[start : start + _CHUNK], positions[start : start + _CHUNK]


@dataclass(frozen=True, eq=False)
class _Work:
    """Dask would search a plain function's arguments for collections, and hash them."""

    function: Callable[..., Any]


def _on_partition(work: _Work, frame: pd.DataFrame, number: int, span: Any) -> Any:
    start, length = span or (0, len(frame))
    if length != len(frame):
        raise DataError(CHANGED)
    found = work.function(plain_names(frame), start + np.arange(length)) if length else None
    return {number: length}, found


def _apply(*arguments: Any) -> Any:
    *parts, work = arguments
    return work.function(*parts)


def each_partition(function: Callable[..., Any], meta: Any, *collections: Any) -> Any:
    """A Dask collection of ``function(*partitions)``, which Dask knows to have the same rows.

    It then joins the two row for row. Anything else it would join by an index that may repeat.
    """
    from dask import delayed

    work = delayed(_Work(function), traverse=False, pure=False)
    return collections[0].map_partitions(_apply, *collections[1:], work, meta=meta)


def _ones(frame: pd.DataFrame) -> pd.Series:
    return pd.Series(1, frame.index, np.int64)


def _positioned(
    function: Callable[[pd.DataFrame, Ints], Any], frame: pd.DataFrame, counts: pd.Series
) -> Any:
    return function(plain_names(frame), counts.to_numpy(np.intp) - 1)


def _merge_all(*results: Any) -> Any:
    return reduce(merged, results)


class Partitions:
    """Some columns of a Dask frame. Its scheduler is the one in force at each reading."""

    def __init__(self, data: Any, columns: Sequence[str]) -> None:
        self._data = with_columns(data, columns)
        self._frames = self._data.to_delayed()
        #: Each partition's first row and length.
        self._spans: list[tuple[int, int] | None] = [None] * len(self._frames)

    def mapped(self, function: Callable[[pd.DataFrame, Ints], Any], meta: pd.DataFrame) -> Any:
        """A Dask frame of ``function(partition, positions)``.

        Dask fuses partitions to suit each later query, so the rows are counted within that query.
        """
        counts = self._data.map_partitions(_ones, meta=(None, np.int64)).cumsum()
        return each_partition(partial(_positioned, function), meta, self._data, counts)

    def total(self, function: Callable[[pd.DataFrame, Ints], Any]) -> Any:
        """Of ``function(partition, positions)``.

        The positions count through all partitions, but only once a first reading has measured them.
        """
        from dask import delayed

        work = delayed(_Work(function), traverse=False, pure=False)
        results = [
            delayed(_on_partition, pure=False)(work, frame, number, self._spans[number])
            for number, frame in enumerate(self._frames)
        ]
        while len(results) > 1:
            groups = (results[k : k + _FAN_IN] for k in range(0, len(results), _FAN_IN))
            results = [delayed(_merge_all, pure=False)(*group) for group in groups]
        measured, found = results[0].compute()
        lengths = [measured[number] for number in range(len(measured))]
        self._spans = list(zip(np.cumsum([0, *lengths]).tolist(), lengths, strict=False))
        return found
