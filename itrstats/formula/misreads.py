"""Columns that could be fitted as they stand, but hardly as their owner meant."""

from __future__ import annotations

import datetime
import html
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools
from itrstats.errors import DataError
from itrstats.formula.cells import Column
from itrstats.formula.frame import Table, listing
from itrstats.formula.labelled import UNLABELLED, is_labelled, is_partly_labelled, non_answers

_NUMBER = re.compile(r"[-+\u2212(]?[$€£¥]?-?[.,]?\d[\d.,'\u2019\s]*(e[-+]?\d+)?\s*[-%$€£)]?", re.I)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{{2,4}}|\d\d?[- ]?{_MONTH}[- ]?\d{{2,4}}"
    rf"|{_MONTH} \d\d?,? \d{{4}})([ T].*)?",
    re.I,
)
_GAP = re.compile(r"\.[a-z]?|\?|NA|N/A|n/a|nan|NaN|<NA>|NULL|#N/A|#[A-Z/0]+[!?]")
# A terminal's colours, tags, control characters, Markdown's bold, and punctuation at the end.
_MARKS = re.compile(r"\x1b\[[\d;]*m|</?[a-zA-Z]+\s*/?>|[\x00-\x1f]|\*\*(?=\w)|(?<=\w)\*\*|[.,;]+$")
# More levels than this are taken for categories only when the formula says so.
_MOST_UNMARKED_LEVELS = 100
FEW_LABELS = 20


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


def _near_twins(labels: Iterable[Any], name: str) -> str | None:
    first: dict[str, str] = {}
    for label in labels:
        bare = spelling(_MARKS.sub("", html.unescape(label))) if isinstance(label, str) else ""
        if bare and first.setdefault(bare, label) != label:
            return (
                f"{name} has the labels {first[bare]!r} and {label!r}, which differ only by "
                "punctuation or markup. If they are one, use .replace()."
            )
    return None


def check_no_twins(values: Column, name: str) -> None:
    """For labels that are grouped by, where no formula can list the levels."""
    if values.dtype.kind in "OU" and (twins := _twins(_texts(values), name)):
        raise DataError(f"{twins} If they really differ, rename one with .replace().")


def check_compared(values: pd.Series, name: str, given: Sequence[Any]) -> None:
    """Refuse a comparison with ``given`` that would pass over the rows that it was meant for."""
    if values.dtype.kind not in "OU":
        return
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    levels = values.cat.categories.tolist() if declared else values.dropna().tolist()
    texts, written = _texts(levels), [one for one in given if isinstance(one, str)]
    wanted = {spelling(one): one for one in written}
    for label in texts:
        if label not in written and spelling(label) in wanted:
            raise DataError(
                f"{name} is compared with {wanted[spelling(label)]!r}, and has the label "
                f"{label!r}, which differs only by spaces, case or Unicode form. If they are one, "
                "tidy the column with .str.normalize('NFKC').str.strip().str.lower(). If they "
                f"really differ, compare {name}.astype(str) instead."
            )
    labelled = is_labelled(values) or all(isinstance(level, str) for level in levels)
    numbers = [one for one in given if isinstance(one, Number) and one not in levels]
    if texts and labelled and numbers and not written:
        raise DataError(
            f"{name} is compared with {numbers[0]!r}, which no row can equal, since it holds "
            f"labels ({listing(texts, 3)}). Compare it with a label in quotes."
            + f" {UNLABELLED}"
            * is_labelled(values)
        )


def _texts(values: Column) -> list[str]:
    return sorted({value for value in np.asarray(values, object) if isinstance(value, str)})


def _is_number(label: Any) -> bool:
    if isinstance(label, str):
        return bool(_NUMBER.fullmatch(unicodedata.normalize("NFKC", label).strip()))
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
        fix = "Convert it to one type with pd.to_numeric."
        if odd and not words:
            fix = "Rewrite those as plain numbers, such as -1234.5, and then use pd.to_numeric."
        elif not words and all(isinstance(label, str) for label in labels):
            fix += (
                " If the file has spaces for missing values, as those of SPSS do, read it with "
                "skipinitialspace=True."
            )
        return f"{listing((odd or texts)[:3])}. {fix}"
    return f"{listing((words or marked)[:3])}. {fix}, or convert it to one type with pd.to_numeric."


def numbers_as_text(names: Iterable[str], table: Table) -> str:
    """A sentence to add to a failed calculation, if one of its columns is the likely cause."""
    for name in names:
        texts = _texts(table[name]) if table[name].dtype.kind in "OU" else []
        if any(map(_is_number, texts)) or any(map(_GAP.fullmatch, texts)):
            return f". {name} holds text, such as {text_advice(texts)}"
    return ""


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
    nulls = [level for level in levels if isinstance(level, str) and _GAP.fullmatch(level.strip())]
    if not marked and values.dtype.kind in "OU":
        declared = isinstance(values.dtype, pd.CategoricalDtype)
        dates = [level for level in levels if _is_date(level)]
        if 2 * len(dates) > len(levels) and not declared:
            raise DataError(
                f"{name} holds dates or times, such as {str(dates[0])!r}. Convert it to a number "
                f"(of days, say), leave it out, or write C({term}) for a category for each."
            )
        numbers = sum(map(_is_number, levels))
        if 2 * numbers > len(levels) - len(nulls) and not _are_codes(levels, values, most_codes):
            if is_labelled(values) and is_partly_labelled(levels):
                raise DataError(
                    f"{name} holds numbers, of which some have labels ({listing(_texts(values), 3)}"
                    f"). {UNLABELLED} For a category for each value, write C({term})."
                )
            raise DataError(
                f"{name} holds numbers as text, with values such as {text_advice(levels)} If "
                f"they are codes of categories, write C({term}); if an identifier, leave it out."
            )
    listed = f"list the levels, as in C({'...' if marked else term}, levels=[...])."
    if nulls:
        raise DataError(
            f"{name} has the label {nulls[0]!r}, which usually stands for a missing value. If it "
            f"does, use .replace({nulls[0]!r}, np.nan). If it is a real level, {listed}"
        )
    if twins := _twins(levels, name) or _near_twins(levels, name):
        raise DataError(f"{twins} If they really differ, {listed}")


def check_arms_answered(levels: Sequence[Any], values: Column, name: str) -> None:
    """Beside two real arms, a "don't know" is no treatment that anyone could be given."""
    found = non_answers(levels) if is_labelled(values) else []
    if found and len(levels) - len(found) > 1:
        raise DataError(
            f"The treatment {name} has {listing(found)} among its arms. Make that missing with "
            f".cat.remove_categories({found!r}). If it is an arm, list the arms, as in "
            "C(..., levels=[...])."
        )


def check_not_free_text(levels: Sequence[Any], values: Column, name: str, *, marked: bool) -> None:
    count = len(levels)
    if count <= FEW_LABELS:
        return
    # Matched pairs of which some have lost a member have as many levels, but few rows are alone.
    alone = (pd.Series(values).value_counts() == 1).sum() if marked else len(values)
    hopeless = min(count, alone) > len(values) / 2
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


@contextmanager
def naming_dropped_text(columns: Mapping[str, Column], dropped: Bools) -> Iterator[None]:
    """Add to a refusal the cell that made a column text, if only a dropped row holds it."""
    try:
        yield
    except DataError as error:
        for name, values in columns.items() if dropped.any() else ():
            if values.dtype.kind not in "OU" or name not in str(error):
                continue
            lost, kept = (_texts(np.asarray(values, object)[rows]) for rows in (dropped, ~dropped))
            words = [label for label in lost if not _is_number(label)]
            if words and kept and all(map(_is_number, kept)):
                raise DataError(
                    f"{name} was read as text because of {listing(words[:3])}, in a row that is "
                    "otherwise left out. If that line gives units, read the file with "
                    "skiprows=[1]; else remove the row, and convert the column with pd.to_numeric."
                ) from None
        raise
