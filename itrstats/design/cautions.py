"""Columns and arms that could be fitted, but look like slips."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Ints
from itrstats._utils.text import text
from itrstats.design.treatment import TreatmentCoding
from itrstats.errors import DataError, warn
from itrstats.formula.cells import Column
from itrstats.formula.expressions import Expression
from itrstats.formula.frame import Table, listing
from itrstats.formula.limits import MOST_ARMS
from itrstats.formula.misreads import FEW_LABELS
from itrstats.outcomes import outcome_class

_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?id|id[\W_].*|(p|pat|patient|u?subj|subject|user|case|record)id|seqn|mrn"
    r"|subject|patient|participant|unnamed: \d+)|.*[a-z](Id|ID)"
)


_DATE_NAME = re.compile(r"(?i:(.*[\W_])?(date|timestamp))|.*[a-z]Date")


_TINY_ARM = 5
_FEW_CLASSES = 10
#: The chance of refusing a study that lost a rare value by accident.
_BY_CHANCE = 1e-4


def tiny_arm_notes(assigned: Column, arms: Sequence[Any], name: str) -> list[str]:
    """An arm of a few rows is often a slip of typing, and its effect can come out at any size."""
    if not arms:
        return []
    counts = np.bincount(assigned, minlength=len(arms))
    tiny = [f"{arm!r}: {n}" for arm, n in zip(arms, counts, strict=True) if n <= _TINY_ARM]
    if not tiny:
        return []
    note = (
        f"{name} has too few rows in an arm ({listing(tiny, show=str)}) for its effect or "
        "intervals to be trusted. Correct the label if it is mistyped, merge the arm with "
        "another, or leave those rows out."
    )
    warn(note)
    return [note]


def coded_arm_notes(assigned: Column, treatment: TreatmentCoding) -> list[str]:
    """Whole numbers that were read as a dose for being many may be the codes of arms."""
    if treatment.arms or "Dose" in treatment.expression.provided:
        return []
    doses, name = pd.unique(assigned), treatment.expression.name
    if len(doses) > MOST_ARMS or (doses != np.round(doses)).any():
        return []
    term = name if name.isidentifier() or treatment.expression.code else f"`{name}`"
    return [
        f"{name} has {len(doses)} whole-number values, and was read as a dose. If they are the "
        f"codes of arms, write C({term}); Dose({term}) confirms a dose."
    ]


def _bookkeeping(name: str, table: Table) -> str | None:
    """What a column seems to be, if it is a record of the study rather than of the person."""
    named = (
        "an identifier" if _ID_NAME.fullmatch(name) else _DATE_NAME.fullmatch(name) and "a date"
    ) or None
    # The first rows settle most columns, which tells on thousands of them.
    first = table.take(np.arange(min(len(table), 50)))[name]
    whole = first.dtype.kind in "fiu" and (first == np.round(first)).all() and first.max() > 10
    if not (named or whole):
        return None
    values = table[name]
    values = values[~pd.isna(values)]
    distinct = len(pd.unique(values))
    if named and distinct > FEW_LABELS:
        return named
    if not whole:
        return None
    if distinct == len(values) > FEW_LABELS and np.ptp(values) < 2 * len(values):
        return "an identifier"
    if values.min() > 1900_00_00 and values.max() < 2100_00_00:
        month, day = values // 100 % 100, values % 100
        if ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all():
            return "a date"
    return None


def check_dot_columns(names: Iterable[str], table: Table) -> None:
    """``names`` are the columns that only a ``.`` brought into the formula."""
    for name in names:
        if kind := _bookkeeping(name, table):
            term = name if name.isidentifier() else f"`{name}`"
            raise DataError(
                f"'.' takes in {name}, which looks like {kind} "
                f"({listing(table[name][:3].tolist(), show=str)}, ...). Write '. - {term}' to "
                f"leave it out, or '. + {term}' if it is a covariate."
            )


@dataclass(frozen=True)
class Classes:
    """How many rows have each value of a column. Those of a frame's parts add up."""

    #: None once the values are more than any treatment's arms.
    kept: Counter[Any] | None
    lost: Counter[Any] | None

    @classmethod
    def of(cls, values: Column, kept: Ints, lost: Bools) -> Classes:
        def count(part: Column) -> Counter[Any] | None:
            # The first rows show most measurements for what they are.
            if len(pd.unique(part[: 2 * MOST_ARMS])) > MOST_ARMS + 1:
                return None
            counts = pd.Series(part).value_counts()
            return _few(Counter(counts[counts > 0].to_dict()))

        return cls(count(values[kept]), count(values[lost]))

    def __add__(self, other: Classes) -> Classes:
        pairs = (self.kept, other.kept), (self.lost, other.lost)
        return Classes(*(None if a is None or b is None else _few(a + b) for a, b in pairs))


def _few(counts: Counter[Any]) -> Counter[Any] | None:
    return counts if len(counts) <= MOST_ARMS else None


def lost_class_notes(
    classes: Mapping[str, Classes],
    dropped_share: float,
    gappy: Iterable[str],
    outcome: Expression,
    meant: bool,
) -> list[str]:
    """Refuse to lose a value of the outcome or the treatment with its rows, unless ``meant``."""
    notes = [
        f"All {count} rows with {name} = {text(value)} were dropped for missing values, which "
        "biases the results by removing a whole "
        f"{outcome_class(outcome) if name in outcome.columns else 'arm'}."
        for name, one in classes.items()
        if one.kept and one.lost and len(one.kept) < _FEW_CLASSES >= len(one.lost)
        for value, count in one.lost.items()
        if value not in one.kept and dropped_share**count <= _BY_CHANCE
    ]
    if notes and not meant:
        raise DataError(
            f"{' '.join(notes)} Fill in {listing(gappy, show=str)} for those rows, or pass "
            "missing='drop' to confirm that they are to be left out."
        )
    return notes
