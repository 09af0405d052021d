"""The outcome as numbers."""

from __future__ import annotations

import numpy as np

from itrstats._typing import Floats
from itrstats.errors import DataError, FormulaError
from itrstats.formula.expressions import Expression, Memory
from itrstats.formula.factors import as_numbers, as_values
from itrstats.formula.frame import Table, listing
from itrstats.formula.transforms import Categories


def read_outcome(
    expression: Expression, table: Table, memory: Memory, *, learn: bool = False
) -> Floats:
    name = expression.name
    result = expression.evaluate(table, memory, learn=learn)
    values = as_values(result, name, len(table))
    if values.ndim != 1:
        raise FormulaError(f"The outcome {name} has several columns. Fit one at a time.")
    if isinstance(result, Categories) or values.dtype.kind not in "fiub":
        example = listing(values[:1].tolist())
        raise DataError(
            f"The outcome {name} must be numbers or True/False, not categories or text such as "
            f"{example}. Convert it with pd.to_numeric, or name the event, as in "
            f"I({expression.columns[0]} == {example})."
        )
    outcome = as_numbers(values, f"The outcome {name}")
    if learn and outcome.min() == outcome.max():
        raise DataError(
            f"The outcome {name} is constant ({outcome[0]:g} in every fitted row), so no "
            "treatment can be seen to change it. Check the column, and any filter on the rows."
        )
    return outcome


def is_binary(outcome: Floats) -> bool:
    return bool(np.all((outcome == 0) | (outcome == 1)))
