"""Questions about one of the user's columns that a person, or a database, could ask."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats._utils.text import text
from itrstats.errors import DataError, warn
from itrstats.formula.cells import Column, plain_numbers, settled
from itrstats.formula.dates import time_kind
from itrstats.formula.frame import listing, read_columns
from itrstats.formula.misreads import FEW_LABELS, spelling

#: Up to this many rows every distinct split is tried. With more, so many quantiles of each column.
_EVERY_SPLIT, _QUANTILES = 300, 32
#: Up to this many levels every subset is tried. With more, each level against the rest.
_EVERY_SUBSET = 7
#: The search's time grows with the square of this.
_MOST_CONDITIONS = 1500
#: Up to this many other levels are listed, in place of a negation.
_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Recorded:
    """A column as the fit reads it: which rows have a value, and those values."""

    rows: Bools
    values: Column

    @cached_property
    def coded(self) -> tuple[Ints, list[Any]]:
        """Each value's place among the distinct ones, and those."""
        codes, seen = pd.factorize(self.values)
        return codes, seen.tolist()

    def among(self, labels: Iterable[Any]) -> Bools:
        (codes, seen), wanted = self.coded, set(stored_forms(labels))
        return np.array([label in wanted for label in seen], bool)[codes]

    @cached_property
    def numbers(self) -> Floats | None:
        numeric = np.asarray(self.values[:1]).dtype.kind in "fiub" or not len(self.values)
        return np.asarray(self.values, float) if numeric else None


def recorded(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, Recorded]:
    columns = read_columns(frame, names)
    rows = {name: ~pd.isna(values) for name, values in columns.items()}
    return {name: Recorded(own, settled(columns[name][own])) for name, own in rows.items()}


def single_precision(number: float) -> float | None:
    """What single precision holds for a short decimal, as 6.400000095 for 6.4, if that differs."""
    with np.errstate(over="ignore"):
        single = np.array([number], np.float32)
    held = float(single[0])
    return held if held != number and plain_numbers(single)[0] == number else None


def stored_forms(labels: Iterable[Any]) -> list[Any]:
    """The labels, and what single precision makes of those that are numbers."""
    labels = list(labels)
    singles = (single_precision(label) for label in labels if isinstance(label, float))
    return labels + [single for single in singles if single is not None]


def folded(label: Any) -> str:
    """A label's spelling without its accents, which many databases ignore as they do case."""
    letters = unicodedata.normalize("NFD", spelling(text(label)))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@dataclass(frozen=True)
class Condition:
    """That a number is at most ``cut``, or else that a label is among ``levels``.

    With neither, no recorded value meets it, so it asks whether the value is missing. ``others``
    then only shows the column's type.
    """

    column: str
    cut: float | None = None
    levels: tuple[Any, ...] = ()
    #: The answer for a missing value.
    missing: bool = False
    #: The study's other levels. It may repeat ``levels``, so that a column's conditions share it.
    others: tuple[Any, ...] = ()

    @property
    def asks_if_missing(self) -> bool:
        return self.cut is None and not self.levels

    @property
    def rest(self) -> tuple[Any, ...]:
        """The study's levels that get the answer no."""
        own = set(self.levels)
        return tuple(level for level in self.others if level not in own)

    @property
    def widened_cut(self) -> float | None:
        """The number just above the cut that stands for it, once single precision is widened."""
        single = None if self.cut is None else single_precision(self.cut)
        return single if single and self.cut and single > self.cut else None

    def holds(self, column: Recorded) -> Bools:
        found = np.full(len(column.rows), self.missing)
        if self.cut is None:
            found[column.rows] = column.among(self.levels)
        elif (numbers := column.numbers) is not None:
            found[column.rows] = (numbers <= self.cut) | (numbers == (self.widened_cut or self.cut))
        else:
            raise DataError(
                f"{self.column!r} held numbers at fit, and holds other values in these rows. "
                "Convert it with pandas.to_numeric."
            )
        return found

    def check_labels(self, column: Recorded) -> None:
        """Refuse the study's labels in another spelling or type, and warn of new ones."""
        known = self.levels + self.rest
        unknown = ~column.among(known)
        if not unknown.any():
            return
        labels, spelled = pd.unique(column.values[unknown]).tolist(), {folded(v): v for v in known}
        problem = f"{self.column} has the level {listing(labels)}, which the study did not"
        kinds = {isinstance(level, str) for level in known}
        for label in labels:
            if folded(label) in spelled:
                raise DataError(
                    f"{problem}. Did you mean {spelled[folded(label)]!r} for {label!r}? "
                    "Write it as it was at fit."
                )
            if isinstance(label, str) not in kinds:
                raise DataError(f"{problem}. Code it as it was at fit: {listing(known)}.")
        warn(
            f"In {unknown.sum()} row(s), {problem}. They take the second branch of each "
            f"question about it. The study's are {listing(known)}."
        )

    def words(self, yes: bool = True) -> str:
        """Of the recorded values that give this answer, unless it asks only for the missing."""
        if self.asks_if_missing:
            return f"{self.column} is {'missing' if yes else 'not missing'}"
        if self.cut is not None:
            return f"{self.column} {'<=' if yes else '>'} {self.cut:.15g}"
        if not yes and 0 < len(self.rest) <= _MOST_NAMED:
            return f"{self.column} is {' or '.join(map(text, self.rest))}"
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
                if low <= value < high and single_precision(value) != high:
                    return value + 0.0
    return low


def round_cuts(values: Floats, count: int) -> list[float]:
    distinct = np.unique(values)
    if len(distinct) > count + 1:
        # A cut may move half a step from its quantile to find a round number.
        distinct = np.unique(np.quantile(values, (np.arange(count + 1) + 0.5) / (count + 1)))
    return [roundest(low, high) for low, high in pairwise(distinct.tolist())]


def _of_levels(name: str, column: Recorded, most: int) -> list[Condition]:
    distinct = pd.factorize(column.values, sort=True)[1].tolist()
    levels = tuple(one.item() if isinstance(one, np.generic) else one for one in distinct)
    if len(levels) > max(FEW_LABELS, len(column.values) / 2):
        # Identifiers, which reach a formula through a function. A rule must not list them.
        return []
    if getattr(column.values.dtype, "ordered", False):
        sizes = np.unique(np.linspace(1, len(levels) - 1, min(len(levels) - 1, most)).round())
        subsets = [levels[: int(size)] for size in sizes]
    elif len(levels) > _EVERY_SUBSET:
        codes, seen = column.coded
        order = np.argsort(-np.bincount(codes), kind="stable")[: max(most, _EVERY_SUBSET)]
        commonest = {seen[code] for code in order}
        subsets = [(level,) for level in levels if level in commonest]
    else:
        subsets = list(_subsets(levels))
    return [Condition(name, None, own, others=levels) for own in subsets]


def _subsets(levels: Sequence[Any]) -> Iterator[tuple[Any, ...]]:
    for size in range(1, len(levels) // 2 + 1):
        for one in combinations(levels, size):
            if 2 * size < len(levels) or one[0] == levels[0]:
                yield one


def blank(values: Column) -> tuple[Any, ...]:
    """A value of the column's type that is nobody's, since SQL has other gaps for each type."""
    first = np.asarray(values[:1], object)[0]
    return tuple(kind() for kind in (str, bool, int, float) if isinstance(first, kind))[:1]


def candidates(
    frame: pd.DataFrame, names: Sequence[str], factors: Collection[str]
) -> list[Condition]:
    """The conditions to choose among. They follow from the covariates alone, and ignore dates."""
    most, found = max(_MOST_CONDITIONS // len(names), 3), []
    count = min(_EVERY_SPLIT if len(frame) <= _EVERY_SPLIT else _QUANTILES, most)
    for name, column in recorded(frame, names).items():
        values = column.values
        if not len(values) or time_kind(getattr(values, "categories", values)):
            continue
        if values.dtype.kind in "fi" and name not in factors:
            own = [Condition(name, cut) for cut in round_cuts(values.astype(float), count)]
        else:
            own = _of_levels(name, column, most)
        if column.rows.all():
            # With no missing value to learn from, one goes with the majority.
            found += [replace(one, missing=bool(one.holds(column).mean() > 0.5)) for one in own]
            continue
        found.append(Condition(name, missing=True, others=blank(values)))
        found += [replace(one, missing=side) for one in own for side in (False, True)]
    return found


def answers(conditions: Sequence[Condition], frame: pd.DataFrame) -> Bools:
    """Rows x conditions."""
    columns = recorded(frame, (condition.column for condition in conditions))
    found = np.empty((len(conditions), len(frame)), bool)
    for row, condition in zip(found, conditions, strict=True):
        row[:] = condition.holds(columns[condition.column])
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
