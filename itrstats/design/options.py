"""Options that give a value for each row: weights, clusters and a known propensity.

Values given directly join the data's columns under names of their own, so that one row mask and
one reordering serve for all.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats.design.treatment import TreatmentCoding
from itrstats.errors import DataError
from itrstats.formula.cells import Column, readable
from itrstats.formula.factors import as_numbers
from itrstats.formula.frame import (
    OptionColumn,
    Table,
    aligned,
    find_column,
    listing,
    no_such_column,
)
from itrstats.formula.misreads import check_no_twins
from itrstats.options import Trait, options_with


def locate(given: Any, option: str, frame: pd.DataFrame, extra: dict[str, Column]) -> OptionColumn:
    """Find an option's values, adding them to ``extra`` unless they are a column."""
    if isinstance(given, str):
        column = find_column(given, frame.columns)
        if column is None:
            raise DataError(f"{option}={given!r}: {no_such_column(given, frame.columns)}")
        return OptionColumn(column, True)
    if isinstance(given, pd.Series):
        # weights=df.w gives the column w a role just as weights="w" does.
        if isinstance(given.name, str) and given.equals(frame.get(given.name)):
            return OptionColumn(given.name, True)
        given = aligned(given, frame.index, option)
    elif np.shape(given) != (len(frame),):
        raise DataError(
            f"{option} must be a column's name or one value for each of the {len(frame)} rows, "
            f"but its shape is {np.shape(given)}."
        )
    name = f"{option}="
    extra[name] = readable(pd.Series(given), option)
    return OptionColumn(name, False)


def read_units(table: Table, cluster: OptionColumn | None) -> Ints:
    """Each row's independent unit, numbered from 0."""
    if cluster is None:
        return np.arange(len(table))
    units, labels = pd.factorize(table[cluster.name])
    check_no_twins(labels, f"The cluster ({cluster.name})")
    if not units.any():
        raise DataError(
            "Every row is in the same cluster, which leaves nothing to measure uncertainty "
            "by. Give a finer cluster, or none."
        )
    return units


def check_weights(table: Table, source: OptionColumn) -> Floats:
    weights = as_numbers(table[source.name], f"The weight ({source.name})")
    if (weights < 0).any():
        raise DataError(
            f"{(weights < 0).sum()} of the weights ({source.name}) are negative. Weights must be "
            "positive, or zero to leave a row out."
        )
    return weights


@dataclass(frozen=True)
class KnownPropensity:
    """Probabilities, each a number or a source of numbers."""

    entries: tuple[float | OptionColumn, ...]
    #: The arm of each entry. None when they follow the arms' sorted order, or there is just one.
    labels: tuple[Any, ...] | None = None

    @property
    def sources(self) -> list[OptionColumn]:
        return [entry for entry in self.entries if isinstance(entry, OptionColumn)]

    def _arms(self, treatment: TreatmentCoding) -> tuple[Any, ...]:
        arms = treatment.arms
        labels = self.labels
        if labels is None:
            labels = arms[1:] if len(self.entries) == 1 else treatment.levels
            if len(labels) != len(self.entries):
                raise DataError(
                    f"{treatment.name} has {len(arms)} arms ({listing(treatment.levels)}), so "
                    "propensity needs a probability for each. Give a dict by arm, or a DataFrame "
                    "with the arms as columns."
                )
        if len(set(labels)) < max(len(labels), len(arms) - 1) or not set(labels) <= set(arms):
            raise DataError(
                f"propensity is given for {listing(labels)}, but the arms of {treatment.name} "
                f"are {listing(treatment.levels)}. Give one probability for each arm."
            )
        return labels

    def read(self, table: Table, treatment: TreatmentCoding) -> Floats:
        """The probabilities, n x K by the arms' codes."""
        arms, first = treatment.arms, self.entries[0]
        if not arms:
            raise DataError(
                f"A known propensity gives the probabilities of arms, but {treatment.name} is a "
                "dose. If the dose was randomized, pass propensity='~ 1'."
            )
        one_number = self.labels is None and isinstance(first, float)
        if one_number and isinstance(first, float) and abs(first - 1 / len(arms)) < 5e-4:
            return np.full((len(table), len(arms)), 1 / len(arms))

        labels = self._arms(treatment)
        known = np.zeros((len(table), len(arms)))
        for label, entry in zip(labels, self.entries, strict=True):
            if isinstance(entry, OptionColumn):
                known[:, arms.index(label)] = as_numbers(table[entry.name], "The propensity")
            else:
                known[:, arms.index(label)] = entry
        for label in set(arms) - set(labels):
            known[:, arms.index(label)] = 1 - known.sum(axis=1)
        outside = ~((known > 0) & (known < 1)).all(axis=1)
        if outside.any():
            raise DataError(
                f"The propensity must be strictly between 0 and 1 for every arm, and is not in "
                f"{outside.sum()} of {len(table)} rows. Give probabilities, and leave out rows "
                "that could not have had every arm."
            )
        totals = known.sum(axis=1)
        worst = totals[np.abs(totals - 1).argmax()]
        # The slack is for probabilities that were rounded to three places.
        if abs(worst - 1) > 5e-4 * len(arms):
            raise DataError(f"The arms' propensities must sum to 1, but they sum to {worst:g}.")
        return known / totals[:, None]


def locate_sources(
    options: Mapping[str, Any], frame: pd.DataFrame, extra: dict[str, Column]
) -> dict[str, OptionColumn]:
    """Find the values of each option that gives one for each row, if it was set."""
    sources = {}
    for name in options_with(Trait.COLUMN):
        if (given := options.get(name)) is not None:
            several = _several_columns(given, frame) if name == "strata" else [given]
            for number, one in enumerate(several, 1):
                key = f"{name} {number}" if number > 1 else name
                sources[key] = locate(one, key, frame, extra)
    return sources


def _several_columns(given: Any, frame: pd.DataFrame) -> list[Any]:
    if isinstance(given, pd.DataFrame):
        return [column for _, column in given.items()]
    if isinstance(given, str) and find_column(given, frame.columns) is None:
        return [name.strip() for name in given.lstrip("~ ").split("+")]
    names = isinstance(given, list | tuple | pd.Index) and 0 < len(given) < len(frame)
    return list(given) if names and all(isinstance(one, str) for one in given) else [given]


def option_sources(
    named: Mapping[str, OptionColumn], propensity: KnownPropensity | None
) -> list[OptionColumn]:
    """All of them, in the order that breaks ties between rows, and so decides their folds."""
    rest = dict(named)
    first = [rest.pop(name) for name in ("weights", "cluster") if name in rest]
    return [*first, *(propensity.sources if propensity else []), *rest.values()]


def is_formula(given: Any) -> bool:
    return isinstance(given, str) and "~" in given


def names_column(given: Any, frame: pd.DataFrame) -> bool:
    """Whether text that might be a two-sided formula is a column's name."""
    one_sided = given.lstrip().startswith("~")
    return not one_sided and find_column(given, frame.columns) is not None


def locate_propensity(
    given: Any, frame: pd.DataFrame, extra: dict[str, Column]
) -> KnownPropensity | None:
    """A known propensity; None for one that is to be estimated."""
    if given is None or (is_formula(given) and not names_column(given, frame)):
        return None
    if hasattr(given, "fit") and not isinstance(given, pd.DataFrame | pd.Series):
        return None
    if isinstance(given, str) and "+" in given and find_column(given, frame.columns) is None:
        raise DataError(f"A propensity formula starts with '~', as in '~ {given}'.")

    def entry(value: Any, option: str) -> float | OptionColumn:
        return float(value) if isinstance(value, Real) else locate(value, option, frame, extra)

    if isinstance(given, Mapping | pd.DataFrame):
        pairs = list(given.items())
        if not pairs:
            raise DataError("propensity is empty. Give one probability for each arm.")
        entries = tuple(entry(value, f"propensity[{arm!r}]") for arm, value in pairs)
        return KnownPropensity(entries, tuple(arm for arm, _ in pairs))
    if np.ndim(given) == 2 and np.size(given):
        columns = enumerate(np.asarray(given).T)
        return KnownPropensity(tuple(entry(value, f"propensity[:, {j}]") for j, value in columns))
    if isinstance(given, list | tuple) and len(given) != len(frame):
        raise DataError(
            f"propensity lists {len(given)} values, and a list needs one for each of the "
            f"{len(frame)} rows. For one probability per arm, give a dict by arm, as in "
            "{'control': 1 / 3, 'drug': 2 / 3}."
        )
    return KnownPropensity((entry(given, "propensity"),))
