"""One row of ordinary values, read without a frame, whose every column costs more than a model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats.formula.cells import TRANSPORT_ZERO, Column

_FIRST = pd.RangeIndex(1)
#: From here on, a double is Stata's or SPSS's mark for a missing number.
_MARKED = 2.0**1023


@dataclass(frozen=True, eq=False)
class OneRow:
    values: Mapping[Any, Any]
    index: pd.Index

    @classmethod
    def of(cls, data: Any, categories: bool) -> OneRow | None:
        """None for anything else. With ``categories``, such a column is as good as its label."""
        if isinstance(data, dict):
            several = any(map(pd.api.types.is_list_like, data.values()))
            return None if several else cls(data, _FIRST)
        if isinstance(data, pd.Series):
            names, values = data.index, list(data.to_numpy())
            index = _FIRST if data.name is None else pd.Index([data.name])
        elif isinstance(data, pd.DataFrame) and len(data) == 1:
            names, index = data.columns, data.index
            # Objects would hide a narrow float's decimal, and the order of categories.
            pairs = zip(data.to_numpy(object)[0], data.dtypes.tolist(), strict=True)
            values = [one if _is_kept(dtype, categories) else None for one, dtype in pairs]
        else:
            return None
        found = dict(zip(names.tolist(), values, strict=True))
        return cls(found, index) if len(found) == len(values) else None

    def columns(self, names: Iterable[str]) -> dict[str, Column] | None:
        """As `read_columns` would give them; or None, if one needs its care or its message."""
        found = {name: _cell(self.values.get(name)) for name in names}
        return None if any(one is None for one in found.values()) else found


def _is_kept(dtype: Any, categories: bool) -> bool:
    if isinstance(dtype, pd.CategoricalDtype):
        return categories and dtype.categories.dtype.kind != "f"
    return dtype.kind != "f" or dtype == np.float64


def _cell(value: Any) -> Column | None:
    if isinstance(value, float):
        return None if abs(value) >= _MARKED or abs(value) == TRANSPORT_ZERO else np.array([value])
    if isinstance(value, str):
        return np.array([value], object) if value.strip() else None
    whole = isinstance(value, int | np.int64 | np.bool_) and abs(int(value)) < 2**63
    return np.array([value]) if whole else None
