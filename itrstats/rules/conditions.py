"""Questions about one of the user's columns that a person, or a database, could ask."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Floats
from itrstats._utils.text import text
from itrstats.errors import DataError
from itrstats.formula.dates import time_kind

#: Up to this many rows every distinct split is tried. With more, so many quantiles of each column.
_EVERY_SPLIT, _QUANTILES = 300, 32
#: Up to this many levels every subset is tried. With more, each level against the rest.
_EVERY_SUBSET = 7
#: The search's time grows with the square of this.
_MOST_CONDITIONS = 1500
#: Up to this many other levels are listed, in place of a negation.
_MOST_NAMED = 3


@dataclass(frozen=True)
class Condition:
    """That a number is at most ``cut``, or else that a label is among ``levels``."""

    column: str
    cut: float | None = None
    levels: tuple[Any, ...] = ()
    #: The answer for a missing value.
    missing: bool = False
    #: The study's other levels.
    others: tuple[Any, ...] = ()

    def holds(self, frame: pd.DataFrame) -> Bools:
        if self.column not in frame:
            raise DataError(f"The rule needs the column {self.column!r}. Add it to these rows.")
        values = frame[self.column]
        if self.cut is None:
            found = values.astype(object).isin(self.levels).to_numpy()
        elif pd.api.types.is_numeric_dtype(values := values.infer_objects()) or values.isna().all():
            found = values.astype("Float64").to_numpy(float, na_value=np.nan) <= self.cut
        else:
            raise DataError(
                f"{self.column!r} held numbers at fit, and holds other values in these rows. "
                "Convert it with pandas.to_numeric."
            )
        return np.where(values.isna(), self.missing, found)

    def unknown(self, frame: pd.DataFrame) -> pd.Series:
        """The labels that the study did not have, which get the answer no."""
        if self.cut is not None:
            return frame[self.column].iloc[:0]
        values = frame[self.column].dropna().astype(object)
        return values[~values.isin(self.levels + self.others)]

    def words(self, yes: bool = True) -> str:
        """Of the recorded values that give this answer."""
        if self.cut is not None:
            return f"{self.column} {'<=' if yes else '>'} {self.cut:.15g}"
        if not yes and 0 < len(self.others) <= _MOST_NAMED:
            return f"{self.column} is {' or '.join(map(text, self.others))}"
        labels = " or ".join(map(text, self.levels))
        if yes:
            return f"{self.column} is {labels}"
        return f"{self.column} is not {labels if len(self.levels) == 1 else f'({labels})'}"


def roundest(low: float, high: float) -> float:
    """The number of fewest digits from ``low`` to below ``high``, near their middle."""
    for digits in range(-int(np.ceil(np.log10(max(abs(low), abs(high), 1e-300)))) - 1, 300):
        for parts in (1, 2):
            nearest, step = round((low + high) / 2 * parts, digits) / parts, 10.0**-digits / parts
            for value in (round(nearest, digits + 1), round(nearest - step, digits + 1)):
                if low <= value < high:
                    return value + 0.0
    return low


def _cuts(values: Floats, count: int) -> list[float]:
    distinct = np.unique(values)
    if len(distinct) > count + 1:
        # A cut may move half a step from its quantile to find a round number.
        distinct = np.unique(np.quantile(values, (np.arange(count + 1) + 0.5) / (count + 1)))
    return [roundest(low, high) for low, high in pairwise(distinct.tolist())]


def _of_levels(name: str, values: pd.Series) -> list[Condition]:
    levels = pd.Series(list(pd.factorize(values, sort=True)[1]), dtype=object).tolist()
    levels = [one.item() if isinstance(one, np.generic) else one for one in levels]
    return [
        Condition(name, None, own, others=tuple(one for one in levels if one not in own))
        for own in _subsets(levels, getattr(values.dtype, "ordered", False))
    ]


def _subsets(levels: list[Any], ordered: bool) -> Iterator[tuple[Any, ...]]:
    if ordered:
        yield from (tuple(levels[:size]) for size in range(1, len(levels)))
        return
    for size in range(1, len(levels) // 2 + 1 if len(levels) <= _EVERY_SUBSET else 2):
        for one in combinations(levels, size):
            if 2 * size < len(levels) or one[0] == levels[0]:
                yield one


def candidates(
    frame: pd.DataFrame, names: Sequence[str], factors: Collection[str]
) -> list[Condition]:
    """The conditions to choose among. They follow from the covariates alone, and ignore dates."""
    count = _EVERY_SPLIT if len(frame) <= _EVERY_SPLIT else _QUANTILES
    count, found = min(count, max(_MOST_CONDITIONS // len(names), 3)), []
    for name in names:
        values = frame[name]
        if time_kind(values):
            continue
        known, numeric = values.dropna(), pd.api.types.is_numeric_dtype(values)
        if numeric and name not in factors and not pd.api.types.is_bool_dtype(values):
            own = [Condition(name, cut) for cut in _cuts(known.to_numpy(float), count)]
        else:
            own = _of_levels(name, known)
        if len(known) < len(values):
            found += [replace(one, missing=side) for one in own for side in (False, True)]
        else:
            # With no missing value to learn from, one goes with the majority.
            found += [replace(one, missing=bool(one.holds(frame).mean() > 0.5)) for one in own]
    return found


def answers(conditions: Sequence[Condition], frame: pd.DataFrame) -> Bools:
    """Rows x conditions."""
    found = np.empty((len(conditions), len(frame)), bool)
    for row, condition in zip(found, conditions, strict=True):
        row[:] = condition.holds(frame)
    return found.T


def describe(
    members: Bools, weights: Floats, frame: pd.DataFrame, conditions: Sequence[Condition]
) -> tuple[str, float]:
    """The one or two conditions that best pick out the members, and their F1 score."""
    yes = answers(conditions, frame)
    sides, shares = np.hstack([yes, ~yes]) * 1.0, weights / weights.sum()
    hits, sizes = (sides.T * (shares * members)) @ sides, (sides.T * shares) @ sides
    scores = 2 * hits / (sizes + shares @ members)
    # A second condition must add something that a reader would notice.
    first, second = np.divmod((scores + 0.03 * np.eye(len(scores))).argmax(), len(scores))
    words = (conditions[k % len(conditions)].words(k < len(conditions)) for k in (first, second))
    return " and ".join(dict.fromkeys(words)), float(scores[first, second])
