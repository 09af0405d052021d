"""Named columns, for the scikit-learn models that select by name."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.errors import DataError
from itrstats.learners.weighting import is_model
from itrstats.sample import Categorical


@dataclass(frozen=True, eq=False)
class FactorColumns:
    term: Categorical
    levels: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Columns:
    """How a learner's matrix reads as a frame. It holds no rows."""

    #: By name, a position in the matrix or a factor.
    sources: Mapping[str, int | FactorColumns]

    def frame(self, x: Floats) -> pd.DataFrame:
        values: dict[str, Any] = {}
        for name, source in self.sources.items():
            if isinstance(source, FactorColumns):
                values[name] = pd.Categorical.from_codes(
                    source.term.codes(x), pd.Index(source.levels)
                )
            # New rows lack a known propensity, which comes last.
            elif source < x.shape[1]:
                values[name] = x[:, source]
        return pd.DataFrame(values)


def _selections(value: Any, first: bool = True) -> Iterator[tuple[Any, bool]]:
    """Each column transformer's selections, and whether they are surely made from the input."""
    from sklearn.compose import ColumnTransformer
    from sklearn.pipeline import Pipeline

    if isinstance(value, ColumnTransformer):
        for _, transformer, selection in value.transformers:
            yield selection, first
            yield from _selections(transformer, False)
    elif isinstance(value, Pipeline):
        for number, (_, step) in enumerate(value.steps):
            yield from _selections(step, first and number == 0)
    elif is_model(value):
        yield from _selections(list(value.get_params(deep=False).values()), first)
    elif isinstance(value, Mapping):
        # A search's grid, whose candidates may go anywhere in the model.
        yield from _selections(list(value.values()), False)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _selections(item, first)


def _names(selection: Any) -> list[str]:
    if isinstance(selection, slice):
        selection = [selection.start, selection.stop]
    return [str(one) for one in np.ravel(np.array(selection, object)) if isinstance(one, str)]


def _selectors(model: Any) -> list[Any]:
    from sklearn.compose import make_column_selector

    return [one for one, _ in _selections(model) if isinstance(one, make_column_selector)]


def selects_by_name(model: Any, columns: Columns) -> bool:
    names = [(name, first) for one, first in _selections(model) for name in _names(one)]
    absent = {name for name, _ in names} - columns.sources.keys()
    if any(re.fullmatch(r"x\d+", name) for name in absent):
        # An earlier step may call an array's columns x0, x1 and so on.
        return any(first for _, first in names)
    return bool(names or _selectors(model))


def check_names(option: str, model: Any, columns: Columns) -> None:
    """Later steps are not checked, since they see the names that earlier ones make."""
    for selection, first in _selections(model):
        for name in _names(selection) if first else ():
            if name not in columns.sources:
                raise DataError(
                    f"The model given as {option} selects the column {name!r}, which it does not "
                    f"get. Its columns are {', '.join(map(repr, columns.sources))}. Select among "
                    "those, or add the variable to the formula."
                )


def select_factors_as_text(model: Any) -> None:
    """Text arrives as categories, which a selector of text columns would pass over in silence."""
    for selector in _selectors(model):
        sides = [selector.dtype_include, selector.dtype_exclude]
        listed = [list(s) if isinstance(s, list | tuple) else [s] * (s is not None) for s in sides]
        if any(kind == "category" for kinds in listed for kind in kinds):
            continue
        for option, kinds in zip(("dtype_include", "dtype_exclude"), listed, strict=True):
            if any(kind in (object, str, "object", "O", "str", "string") for kind in kinds):
                setattr(selector, option, [*kinds, "category"])
