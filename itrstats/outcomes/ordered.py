"""A grade on an ordered scale, such as the modified Rankin scale."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.text import text
from itrstats.errors import DataError
from itrstats.formula.expressions import Expression, Memory, marked_column
from itrstats.formula.factors import as_values, is_numeric
from itrstats.formula.frame import Table, listing
from itrstats.formula.labelled import (
    UNLABELLED,
    bare_numbers,
    is_labelled,
    is_partly_labelled,
    non_answers,
    ranks_are_its_numbers,
)
from itrstats.formula.levels import items_of
from itrstats.formula.transforms import Categories
from itrstats.outcomes.base import Options, Outcome
from itrstats.outcomes.continuous import Continuous
from itrstats.outcomes.wording import Labels, Wording
from itrstats.sample import Sample

#: As for a treatment, more distinct numbers than this are an amount, unless they step by 1.
_MOST_UNEVEN_GRADES = 10
_COUNTED = re.compile(r"\d|\b([A-Za-z]|[IV]+)\b")


@dataclass(frozen=True, eq=False, kw_only=True)
class Ordered(Outcome):
    """Effects are differences in the mean utility of the grades."""

    #: From the lowest to the highest.
    levels: tuple[Any, ...]
    utility: tuple[float, ...]

    kind = "ordered"
    saved = "levels utility"

    @classmethod
    def learn(cls, expression: Expression, table: Table, options: Options) -> Outcome | None:
        utility, memory = options["utility"], Memory()
        levels = _levels(expression, table, memory, options)
        if levels is None:
            return None
        if utility is None and expression.code is None and set(levels) == {0, 1}:
            return Continuous(expression, memory, event=max(levels))
        if options["event"] is not None:
            raise ValueError("Give event= for a binary outcome or utility= for grades, not both.")
        worth = range(len(levels)) if utility is None else _worth(utility, levels, expression.name)
        return cls(expression, memory, levels=levels, utility=tuple(map(float, worth)))

    def grades(self, table: Table) -> Ints:
        """Each row's place among the levels."""
        given = pd.Series(_labels(self.expression, table, dict(self.memory))[0]).astype(object)
        places = pd.Index(self.levels, dtype=object).get_indexer(pd.Index(given))
        if (places < 0).any():
            raise DataError(
                f"{self.name} has grades that are not on its scale "
                f"({listing(given[places < 0].unique())}). The scale is {listing(self.levels)}."
            )
        return places

    def values(self, table: Table, learn: bool) -> Floats:
        values = np.array(self.utility)[self.grades(table)]
        if learn and not np.ptp(values):
            raise DataError(
                f"Every fitted row's {self.name} has the same utility, so no treatment can be "
                "seen to change it. Check the column and utility=."
            )
        return values

    def ranking(self, sign: int) -> Ints:
        """The levels' places, from the worst to the best. Their own order settles equal worths."""
        worth, places = sign * np.array(self.utility), np.arange(len(self.levels))
        return np.lexsort([places * (1 if worth[-1] >= worth[0] else -1), worth])

    @property
    def bounds(self) -> tuple[float, float]:
        return super().bounds if self.adds_regrets else (min(self.utility), max(self.utility))

    @property
    def relative(self) -> tuple[str, str]:
        return "Win odds", "win_odds"

    @property
    def counted(self) -> bool:
        """Whether the levels are worth 0, 1, 2 and so on."""
        return self.utility == tuple(range(len(self.levels)))

    @property
    def quantity(self) -> str:
        return f"the mean {'grade' if self.counted else 'utility'} of {self.name}"

    @property
    def fixed_options(self) -> Options:
        return {"utility": dict(zip(self.levels, self.utility, strict=True))}

    def wording(self, labels: Labels) -> Wording:
        name = self.display_name(labels) or self.name
        return Wording(f"the mean {'grade' if self.counted else 'utility'} of {name}")

    def facts(self, sample: Sample, total: float) -> list[tuple[str, str]]:
        pairs = zip(self.levels, self.utility, strict=True)
        return [("Grades (worth)", " < ".join(f"{text(one)} ({worth:g})" for one, worth in pairs))]

    def methods(self) -> list[str]:
        return [
            f"Effects are differences in {self.quantity}. Win odds, with ties split, were computed "
            "from doubly robust estimates of each arm's distribution over the grades."
        ]


def _labels(expression: Expression, table: Table, memory: Memory) -> tuple[Any, Any]:
    """The outcome's values, and the formula's marks on them."""
    result = expression.evaluate(table, memory, learn=True)
    values = as_values(result, expression.name, len(table))
    return values, result if isinstance(result, Categories) else Categories(values)


def _scale(values: Any, marked: Categories) -> list[Any] | None:
    """The levels, if the column or the formula says that they are ordered."""
    if not (marked.ordered or is_labelled(values)):
        return None
    if marked.levels is not None:
        return items_of(marked.levels)
    return items_of(pd.Categorical(values).categories)


def _levels(
    expression: Expression, table: Table, memory: Memory, options: Options
) -> tuple[Any, ...] | None:
    utility = options["utility"]
    if not (utility is None or isinstance(utility, Mapping | pd.Series)):
        raise TypeError("utility must be a dict from each grade of the outcome to its worth.")
    plain = expression.code is None and is_numeric(table.columns[expression.columns[0]])
    if utility is None and (plain or options["event"] is not None):
        return None
    values, marked = _labels(expression, table, memory)
    levels = _scale(values, marked)
    if levels is None:
        if utility is None:
            return None
        # Numbers have their own order, and labels take that of the dict.
        keys = items_of(utility.keys())
        return tuple(sorted(keys) if values.dtype.kind in "fiub" and _numbers(keys) else keys)
    if marked.levels is not None:
        return tuple(levels)
    # A "refused" that has been set to missing is still among the categories.
    used = [*pd.unique(values), *([] if utility is None else utility.keys())]
    unused = set(non_answers(levels)).difference(used)
    levels = [level for level in levels if level not in unused]
    if utility is None:
        _check_own_order(levels, expression, table)
        _check_answers(levels, expression)
        if not marked.ordered:
            _check_is_a_scale(levels, expression)
    return tuple(levels)


def _check_answers(levels: list[Any], expression: Expression) -> None:
    if found := non_answers(levels):
        column = expression.columns[0]
        raise DataError(
            f"{column} has {listing(found)} among its grades, and that is no point on a scale. "
            f"Make it missing with data[{column!r}].cat.remove_categories({found!r}), and consider "
            "missing='keep'. If it is a grade, give each grade its worth with utility={...}."
        )


def _check_own_order(levels: list[Any], expression: Expression, table: Table) -> None:
    """Text has no order but the alphabet's, which suits only numbered or lettered labels."""
    column = marked_column(expression)
    if column is None or isinstance(table.columns[column].dtype, pd.CategoricalDtype):
        return
    if any(isinstance(level, str) and not _COUNTED.search(level) for level in levels):
        raise DataError(
            f"{column} is text, so only the alphabet would order its grades ({listing(levels)}). "
            f"List them from the lowest, as in ordered({column}, levels=[...])."
        )


def _check_is_a_scale(levels: list[Any], expression: Expression) -> None:
    """That a column is an ordered Categorical may say only that its file had labels for it."""
    name, numbers = expression.name, bare_numbers(levels)
    if len(levels) == 2 and set(levels) != {0, 1}:
        raise DataError(
            f"The outcome {name} has two labels ({listing(levels)}), so it is an event. Name the "
            f"one that counts, as in event={levels[0]!r} or event={levels[1]!r}."
        )
    if is_partly_labelled(levels):
        amount = not ranks_are_its_numbers(levels)
    else:
        steps = np.abs(np.diff(list(numbers.values())))
        amount = len(numbers) > _MOST_UNEVEN_GRADES and bool((steps != 1).any())
    if amount:
        raise DataError(
            f"The outcome {name} is an ordered Categorical, but looks like a number "
            f"({listing(levels, 5)}), and its effect would be counted in ranks. {UNLABELLED} If "
            f"ranks are meant, write ordered({name}); or give each grade its worth with utility=."
        )


def _numbers(values: Any) -> bool:
    return all(isinstance(one, Real) and np.isfinite(float(one)) for one in values)


def _worth(utility: Any, levels: tuple[Any, ...], name: str) -> list[float]:
    given = dict(utility)
    if set(given) != set(levels):
        raise DataError(
            f"utility is given for {listing(given)}, but the grades of {name} are "
            f"{listing(levels)}. Give each of them a worth."
        )
    if not _numbers(given.values()):
        raise ValueError("Each grade's utility must be a finite number.")
    return [given[level] for level in levels]
