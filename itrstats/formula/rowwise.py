"""Whether a term gives a row the same value whichever rows are with it."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from itrstats.errors import DataError, FormulaError
from itrstats.formula.frame import Table

_ROWS = 100


def _same(again: Any, first: Any) -> bool:
    if again.shape != first.shape:
        return False
    if not {again.dtype.kind, first.dtype.kind} <= set("fiub"):
        return bool(np.array_equal(again, first))
    return bool(np.allclose(again, first, atol=1e-8 * np.abs(first).max()))


def is_rowwise(read: Callable[[Table], Any], table: Table, values: Any) -> bool:
    """``values`` are what ``read`` gives the table. Some are read again, reversed and alone."""
    leading = values.reshape(len(values), -1)[:, 0]
    leading = leading if leading.dtype.kind in "fiub" else pd.factorize(leading)[0]
    # The extremes are where a term such as I(x.rank() > 495) differs from its usual value.
    alone = [np.array([row]) for row in {leading.argmin(), leading.argmax()}]
    parts = [np.arange(len(table))[::-2][:_ROWS], *alone]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return all(_same(read(table.take(rows)), values[rows]) for rows in parts)
    except (DataError, FormulaError):
        return False
