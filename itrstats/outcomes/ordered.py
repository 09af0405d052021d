"""A grade on an ordered scale, such as the modified Rankin scale."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.text import text
from itrstats.errors import DataError
from itrstats.formula.expressions import Expression, Memory
from itrstats.formula.factors import as_values, is_numeric
from itrstats.formula.frame import Table, listing
from itrstats.formula.transforms import Categories
from itrstats.outcomes.base import Options, Outcome
from itrstats.sample import Sample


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
        utility = options["utility"]
        levels = _levels(expression, table, utility)
        if levels is None or (utility is None and options["event"] is not None):
            return None
        if options["event"] is not None:
            raise ValueError("Give event= for a binary outcome or utility= for grades, not both.")
        worth = range(len(levels)) if utility is None else _worth(utility, levels, expression.name)
        return cls(expression, Memory(), levels=levels, utility=tuple(map(float, worth)))

    def grades(self, table: Table) -> Ints:
        """Each row's place among the levels."""
        given = pd.Series(_labels(self.expression, table)[0]).astype(object)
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

    def facts(self, sample: Sample, total: float) -> list[tuple[str, str]]:
        pairs = zip(self.levels, self.utility, strict=True)
        return [("Grades (worth)", " < ".join(f"{text(one)} ({worth:g})" for one, worth in pairs))]

    def methods(self) -> list[str]:
        return [
            f"Effects are differences in {self.quantity}. Win odds, with ties split, were computed "
            "from doubly robust estimates of each arm's distribution over the grades."
        ]


def _labels(expression: Expression, table: Table) -> tuple[Any, Any]:
    """The outcome's values, and its levels if it says that they are ordered."""
    result = expression.evaluate(table, Memory(), learn=True)
    values = as_values(result, expression.name, len(table))
    given = result.data if isinstance(result, Categories) else result
    if getattr(getattr(given, "dtype", None), "ordered", False):
        return values, given.dtype.categories
    if isinstance(result, Categories) and result.ordered:
        return values, np.unique(values) if result.levels is None else result.levels
    return values, None


def _levels(expression: Expression, table: Table, utility: Any) -> tuple[Any, ...] | None:
    if not (utility is None or isinstance(utility, Mapping | pd.Series)):
        raise TypeError("utility must be a dict from each grade of the outcome to its worth.")
    name = expression.columns[0]
    if utility is None and expression.code is None and is_numeric(table.columns[name]):
        return None
    values, levels = _labels(expression, table)
    if levels is None and utility is not None:
        # Numbers have their own order, and labels take that of the dict.
        keys = list(utility.keys())
        levels = sorted(keys) if values.dtype.kind in "fiub" and _numbers(keys) else keys
    return None if levels is None else tuple(pd.Series(list(levels)).tolist())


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
