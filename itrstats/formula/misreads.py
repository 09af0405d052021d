"""Columns that could be fitted as they stand, but hardly as their owner meant."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from itrstats import linalg
from itrstats._typing import Floats, Ints
from itrstats.errors import DataError, warn
from itrstats.formula.frame import Column, Table, listing

_NUMBER = re.compile(r"[-+\u2212(]?[$€£¥]?-?[.,]?\d[\d.,'\u2019\s]*(e[-+]?\d+)?\s*[-%$€£)]?", re.I)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{{2,4}}|\d\d?[- ]?{_MONTH}[- ]?\d{{2,4}}"
    rf"|{_MONTH} \d\d?,? \d{{4}})([ T].*)?",
    re.I,
)
_GAP = re.compile(r"\.[a-z]?|\?|NA|N/A|n/a|nan|NaN|<NA>|NULL|#N/A|#[A-Z/0]+[!?]")
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?id|id[\W_].*|(p|pat|patient|u?subj|subject|user|case|record)id|seqn|mrn"
    r"|subject|patient|participant|unnamed: \d+)|.*[a-z](Id|ID)"
)
_DATE_NAME = re.compile(r"(?i:(.*[\W_])?(date|timestamp))|.*[a-z]Date")
# More levels than this are taken for categories only when the formula says so.
_MOST_UNMARKED_LEVELS = 100
_FEW_VALUES = 20
_TINY_ARM = 5


def spelling(label: Any) -> str:
    """What is left of a label without its case, spaces and invisible marks."""
    text = unicodedata.normalize("NFKC", str(label)).casefold()
    return re.sub(r"[\s\u200b\ufeff]", "", text)


def _twins(labels: Iterable[Any], name: str) -> str | None:
    first: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str) and first.setdefault(spelling(label), label) != label:
            return (
                f"{name} has the labels {first[spelling(label)]!r} and {label!r}, which differ "
                "only by spaces, case or Unicode form. If they are one, tidy the column with "
                ".str.normalize('NFKC').str.strip().str.lower()."
            )
    return None


def warn_of_twins(values: Column, name: str) -> None:
    """For labels that are compared or grouped by, where the formula cannot list the levels."""
    if values.dtype.kind in "OU" and (twins := _twins(_texts(values), name)):
        warn(twins)


def _texts(values: Column) -> list[str]:
    return sorted({value for value in np.asarray(values, object) if isinstance(value, str)})


def _is_number(label: Any) -> bool:
    if isinstance(label, str):
        return bool(_NUMBER.fullmatch(label.strip()))
    return isinstance(label, Number) and not isinstance(label, bool)


def _is_date(label: Any) -> bool:
    if isinstance(label, str):
        return bool(_DATE.fullmatch(label.strip()))
    return isinstance(label, datetime.date | datetime.time | datetime.timedelta | pd.Period)


def text_advice(labels: Sequence[Any]) -> str:
    """Show the values that most likely kept a column from being read as numbers, and the fix."""
    texts = [label for label in labels if isinstance(label, str)] or list(labels)
    words = [text for text in texts if not _is_number(text)]
    marked = [text for text in texts if isinstance(text, str) and "," in text]
    if words and any(map(_is_number, labels)):
        fix = f"Read the file with na_values=[{listing(words[:3])}] if that means missing"
    elif marked and not words:
        fix = "Read the file with decimal=',' or thousands=',', whichever the comma is"
    else:
        parsed = pd.to_numeric(pd.Series(texts, dtype=object).astype(str), errors="coerce")
        odd = [text for text, gap in zip(texts, parsed.isna(), strict=True) if gap]
        return f"{listing((odd or texts)[:3])}. Convert it to one type with pd.to_numeric."
    return f"{listing((words or marked)[:3])}. {fix}, or convert it to one type with pd.to_numeric."


def numbers_as_text(names: Iterable[str], table: Table) -> str:
    """A sentence to add to a failed calculation, if one of its columns is the likely cause."""
    for name in names:
        texts = _texts(table[name]) if table[name].dtype.kind in "OU" else []
        if any(map(_is_number, texts)) or any(map(_GAP.fullmatch, texts)):
            return f". {name} holds text, such as {text_advice(texts)}"
    return ""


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


def far_out_notes(x: Floats, names: Sequence[str], groups: Ints) -> list[str]:
    """A value such as an age of 999 is often a code for a gap, and can steer a whole fit."""
    low, high = linalg.fences(x)
    counts = ((x < low) | (x > high)).sum(axis=0)
    # A spline's columns are lopsided by design.
    counts *= np.bincount(groups)[groups] == 1
    if not counts.any():
        return []
    found = [f"{names[column]}: {counts[column]}" for column in counts.nonzero()[0].tolist()]
    note = (
        f"Some values lie very far from the rest of their column ({listing(found, show=str)}), "
        "and may steer the fit. If they are codes for a gap, make them missing; if real, consider "
        "a logarithm."
    )
    warn(note)
    return [note]


def _are_codes(levels: Sequence[Any], values: Column, most: int) -> bool:
    """Whether number-like levels were declared, or give the same fit as numbers would."""
    digits = all(isinstance(level, str) and re.fullmatch(r"-?\d+", level) for level in levels)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return digits or not any(isinstance(level, str) for level in levels)
    return digits and len(levels) <= most and list(levels) == sorted(levels, key=int)


def check_levels(
    levels: Sequence[Any], values: Column, name: str, *, marked: bool, most_codes: int = 2
) -> None:
    """``marked`` says that the formula asked for categories with ``C()``."""
    term = name if name.isidentifier() or "(" in name else f"`{name}`"
    gaps = [level for level in levels if isinstance(level, str) and _GAP.fullmatch(level.strip())]
    if not marked and values.dtype.kind in "OU":
        declared = isinstance(values.dtype, pd.CategoricalDtype)
        dates = [level for level in levels if _is_date(level)]
        if 2 * len(dates) > len(levels) and not declared:
            raise DataError(
                f"{name} holds dates or times, such as {str(dates[0])!r}. Convert it to a number "
                f"(of days, say), leave it out, or write C({term}) for a category for each."
            )
        numbers = sum(map(_is_number, levels))
        if 2 * numbers > len(levels) - len(gaps) and not _are_codes(levels, values, most_codes):
            raise DataError(
                f"{name} holds numbers as text, with values such as {text_advice(levels)} If "
                f"they are codes of categories, write C({term}); if an identifier, leave it out."
            )
    listed = f"list the levels, as in C({'...' if marked else term}, levels=[...])."
    if gaps:
        raise DataError(
            f"{name} has the label {gaps[0]!r}, which usually stands for a missing value. If it "
            f"does, use .replace({gaps[0]!r}, np.nan). If it is a real level, {listed}"
        )
    if twins := _twins(levels, name):
        raise DataError(f"{twins} If they really differ, {listed}")


def check_not_free_text(levels: Sequence[Any], values: Column, name: str, *, marked: bool) -> None:
    count = len(levels)
    if count <= _FEW_VALUES:
        return
    hopeless = count > len(values) / 2
    declared = marked or isinstance(values.dtype, pd.CategoricalDtype)
    if hopeless or (
        not declared
        and (count > _MOST_UNMARKED_LEVELS or (pd.Series(values).value_counts() == 1).mean() > 0.5)
    ):
        raise DataError(
            f"{name} has {count} levels in {len(values)} rows ({listing(levels, 3)}). If it is an "
            f"identifier or free text, leave it out, as in '. - {name}'. Otherwise merge its rare "
            f"levels{'' if hopeless else ', or put it in C() to keep them all'}."
        )


def _bookkeeping(name: str, table: Table) -> str | None:
    """What a column seems to be, if it is a record of the study rather than of the person."""
    named = (
        "an identifier" if _ID_NAME.fullmatch(name) else _DATE_NAME.fullmatch(name) and "a date"
    ) or None
    # A glance at the first rows settles most columns, which tells on thousands of them.
    first = table.take(np.arange(min(len(table), 50)))[name]
    whole = first.dtype.kind in "fiu" and (first == np.round(first)).all() and first.max() > 10
    if not (named or whole):
        return None
    values = table[name]
    values = values[~pd.isna(values)]
    distinct = len(pd.unique(values))
    if named and distinct > _FEW_VALUES:
        return named
    if not whole:
        return None
    if distinct == len(values) > _FEW_VALUES and np.ptp(values) < 2 * len(values):
        return "an identifier"
    if values.min() > 1900_00_00 and values.max() < 2100_00_00:
        month, day = values // 100 % 100, values % 100
        if ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all():
            return "a date"
    return None


def check_swept(names: Iterable[str], table: Table) -> None:
    """``names`` are the columns that only a ``.`` brought into the formula."""
    for name in names:
        if kind := _bookkeeping(name, table):
            term = name if name.isidentifier() else f"`{name}`"
            raise DataError(
                f"'.' takes in {name}, which looks like {kind} "
                f"({listing(table[name][:3].tolist(), show=str)}, ...). Write '. - {term}' to "
                f"leave it out, or '. + {term}' if it is a covariate."
            )
