"""What every kind of outcome can say of itself. The defaults are those of a plain number."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.errors import DataError, FormulaError
from itrstats.formula.cells import Column
from itrstats.formula.expressions import Expression, Memory
from itrstats.formula.factors import as_numbers, as_values, distinct_values
from itrstats.formula.frame import Table, listing, missing_by_column
from itrstats.formula.misreads import text_advice
from itrstats.formula.transforms import Categories
from itrstats.outcomes.incomplete import PartlyMissing
from itrstats.outcomes.wording import POINTS, Labels, Wording, name_and_unit
from itrstats.sample import Incomplete, Sample

#: A fit's options that describe its outcome, by name. None stands for one that was not given.
Options = Mapping[str, Any]
#: The outcome, below all others where it is unknown; and what is known, unless all of it is.
Observed = tuple[Floats, Incomplete | None]


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one kind of outcome is read, completed, bounded and worded. It holds no rows."""

    expression: Expression
    memory: Memory
    #: The label or code that marks an event, if there is one.
    event: Any = None
    #: Whether the fitted outcome had the later decisions' regrets added, which new rows' lacks.
    adds_regrets: bool = False

    #: Its name in the table of support and in a saved file.
    kind: ClassVar[str]
    #: The fields that a saved file holds beside those above, separated by spaces.
    saved: ClassVar[str] = ""
    #: What a ratio of two treatments' means is called.
    ratio_name: ClassVar[str] = "Ratio of means"
    #: What a summary calls the model of whether an outcome is known.
    loss_name: ClassVar[str] = "Missingness"
    #: Whether it is made from other outcomes after their models have completed them.
    derived: ClassVar[bool] = False
    #: The ``outcome=`` of `power` that a pilot of this kind stands for, if not the user's.
    simulated_as: ClassVar[str | None] = None

    @classmethod
    def learn(cls, expression: Expression, table: Table, options: Options) -> Outcome | None:
        """The outcome as these rows and options define it, or None if it is of another kind."""
        return cls(expression, Memory(), options["event"])

    def read(self, table: Table, absent: Bools, learn: bool = False) -> Observed:
        """``absent`` marks the rows that lack it, and ``learn`` says that they are being fitted."""
        if absent.all():
            raise DataError(f"The outcome {self.expression.name} is missing in every row.")
        known = np.full(len(table), np.nan)
        seen = table.take(np.flatnonzero(~absent)) if absent.any() else table
        known[~absent] = self.values(seen, learn)
        return PartlyMissing.of(known).observed if absent.any() else (known, None)

    def read_part(self, table: Table, absent: Bools) -> Observed:
        """As `read`, for a few of a study's rows, which need not hold any outcome or event."""
        if absent.all():
            return np.zeros(len(table)), PartlyMissing.of(np.full(len(table), np.nan))
        return self.read(table, absent)

    def values(self, table: Table, learn: bool) -> Floats:
        """The numbers of rows that all have an outcome."""
        return read_outcome(self.expression, table, self.memory, self.event, learn=learn)

    def check_arms(self, sample: Sample, treatment: str, arms: Sequence[Any]) -> None:
        """Refuse a sample in which some arm's outcome cannot be known."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self.expression.columns

    def is_column(self, name: Any) -> bool:
        """Whether this column is the outcome itself, and not one of its inputs."""
        return self.expression.columns == (name,)

    def with_regrets(self) -> Outcome:
        """The outcome of an earlier decision, to which the later ones' regrets are added."""
        return replace(self, adds_regrets=True)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that a prediction may take."""
        return -np.inf, np.inf

    @property
    def differences(self) -> tuple[float, float]:
        """The same for a difference between two treatments."""
        low, high = self.bounds
        return low - high, high - low

    @property
    def binary(self) -> bool:
        """Whether it is 0 or 1 in every row, so that its mean is a risk."""
        return False

    @property
    def kinds(self) -> tuple[str, ...]:
        """Its columns in the table of support."""
        return (self.kind,)

    @property
    def relative(self) -> tuple[str, str] | None:
        """The title and the scale of the relative effect that a summary gives, if any."""
        return None

    @property
    def risk_sign(self) -> int:
        """1 if its mean rises with the risk of the event, else -1."""
        return 1

    @property
    def difference_name(self) -> str:
        """The effect in a sentence that must say on which scale it is."""
        return "the risk difference" if self.binary else "the effect, on the absolute scale,"

    def events(self, sample: Sample) -> Floats | None:
        """The events that were seen in each row, if the outcome has events."""
        return None

    @property
    def fixed_options(self) -> Options:
        """The defaults that were learned from the rows, and that a few other rows might change."""
        return {}

    def caveats(self) -> list[str]:
        """Sentences without which a conclusion would mislead."""
        return []

    @property
    def goal(self) -> str | None:
        """The default of ``goal=``. An event is as often a death as a cure, and so has none."""
        return None if self.binary else "maximize"

    @property
    def name(self) -> str:
        return self.expression.name

    @property
    def quantity(self) -> str:
        """What effects are differences of, for a sentence."""
        return f"the mean of {self.name}"

    def display_name(self, labels: Labels) -> str | None:
        """That of the outcome as written. A column's would give ``log(y)`` the unit of ``y``."""
        return labels.get((self.name,), labels.get((self.expression.name,)))

    def wording(self, labels: Labels) -> Wording:
        name, unit = name_and_unit(self.display_name(labels), self.name)
        return Wording(f"mean {name}", POINTS if unit == "%" else unit)

    def facts(self, sample: Sample, total: float) -> list[tuple[str, str]]:
        """Its lines in a summary's first table. ``total`` is its sum over the whole study."""
        return []

    def notes(self, incomplete: Incomplete | None, absent: Bools) -> list[str]:
        """For a summary: what is assumed of the outcomes that were not seen."""
        return missing_notes(absent, ", and handled by calibration weights")

    def methods(self) -> list[str]:
        """Sentences for a paper's methods."""
        return []


def missing_notes(absent: Bools, how: str = "") -> list[str]:
    said = (
        f"{absent.sum()} of {len(absent)} outcomes are missing. They are assumed missing at random "
        f"given the covariates and the treatment{how}."
    )
    return [said] if absent.any() else []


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
    if values.dtype.kind in "OU" and len(distinct_values(values)) > 2:
        advice = text_advice(distinct_values(values))
        raise DataError(
            f"The outcome {name} must be numbers or True/False, but has values such as {advice} "
            f"If they are categories, name the event: I({expression.columns[0]} == ...)."
        )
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


def absent_outcomes(expression: Expression, columns: Mapping[str, Column], rows: Ints) -> Bools:
    names = set(expression.columns).difference(expression.nulls_read)
    missing = missing_by_column({name: columns[name] for name in names})
    return np.logical_or.reduce(
        [np.zeros(len(rows), bool), *(one[rows] for one in missing.values())]
    )
