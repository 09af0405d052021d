"""The outcome as numbers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._typing import Floats
from itrstats.errors import DataError, FormulaError
from itrstats.formula.expressions import Expression, Memory
from itrstats.formula.factors import as_numbers, as_values
from itrstats.formula.frame import Table, listing
from itrstats.formula.transforms import Categories


def read_outcome(
    expression: Expression, table: Table, memory: Memory, event: Any = None, *, learn: bool = False
) -> Floats:
    name = expression.name
    result = expression.evaluate(table, memory, learn=learn)
    values = as_values(result, name, len(table))
    if values.ndim != 1:
        raise FormulaError(f"The outcome {name} has several columns. Fit one at a time.")
    if event is not None:
        return _indicator(values, event, name, learn)
    if isinstance(result, Categories) or values.dtype.kind not in "fiub":
        example = listing(values[:1].tolist())
        raise DataError(
            f"The outcome {name} must be numbers or True/False, not categories or text such as "
            f"{example}. Convert it with pd.to_numeric, or name the event, as in "
            f"event={example} or I({expression.columns[0]} == {example})."
        )
    outcome = as_numbers(values, f"The outcome {name}")
    if learn and outcome.min() == outcome.max():
        raise DataError(
            f"The outcome {name} is constant ({outcome[0]:g} in every fitted row), so no "
            "treatment can be seen to change it. Check the column, and any filter on the rows."
        )
    return outcome


def _indicator(values: Any, event: Any, name: str, learn: bool) -> Floats:
    labels = list(pd.unique(pd.Series(values).astype(object)))
    others = [label for label in labels if label != event]
    if len(others) > 1 or (learn and len(labels) != 2):
        raise DataError(
            f"event={event!r} must be one of the outcome's two labels, and {name} has "
            f"{listing(labels)}."
        )
    return (pd.Series(values).astype(object) == event).to_numpy(float)


def is_binary(outcome: Floats) -> bool:
    return bool(np.all((outcome == 0) | (outcome == 1)))
