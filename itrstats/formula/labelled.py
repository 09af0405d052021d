"""Columns with value labels, of which ``pd.read_stata`` makes ordered Categoricals one and all."""

from __future__ import annotations

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import pandas as pd

from itrstats.formula.cells import Column

#: The remedy for any column whose labels have replaced its numbers.
UNLABELLED = "To have its numbers, read the file with convert_categoricals=False."

# What surveys and case report forms write for no answer. It must be the label's start, after any
# code.
_NO_ANSWER = re.compile(
    r"[-\d\s.:=()\[\]]*(?:"
    r"(?:i )?(?:do ?n[o']?t|does ?n[o']?t|did ?n[o']?t) (?:know|remember|recall|apply|answer)"
    r"|(?:can ?n[o']?t|can't|unable to) (?:say|choose|remember|recall|be (?:assessed|determined))"
    r"|(?:would |i'd )?(?:prefers?|rather) not|refus(?:ed|al)|declined to|decline to"
    r"|not (?:applicable|answered|asked|ascertained|assessed|assessable|available|done|evaluable"
    r"|evaluated|in universe|known|recorded|reported|specified|stated)"
    r"|no (?:answer|data|information)|non-?evaluable|inapplicable|unknown|lost to follow"
    r"|(?:missing|skipped|(?:valid|legitimate) skip|dk|iap|inap|niu|n/a|na|dk/\w+)\W*$"
    r"|wei(?:ß|ss) nicht|keine angabe|ne sai[st] pas|no sabe|no contesta|não sabe"
    r")",
    re.I,
)
# These are often a scale's middle, and no answer only when they come after its end.
_UNDECIDED = re.compile(
    r"[-\d\s.:=()\[\]]*(?:not sure|unsure|undecided|no opinion|other)\W*$", re.I
)


def is_labelled(values: Column) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype) and bool(values.dtype.ordered)


def non_answers(levels: Sequence[Any]) -> list[str]:
    """The labels, such as "don't know", that are no point on a scale."""
    labels = [level for level in levels if isinstance(level, str)]
    found = [one for one in labels if _NO_ANSWER.match(re.sub("[\u2019`]", "'", one))]
    scale = [str(level) for level in levels if level not in found]
    # But "not sure" is the proper end of "very sure", "fairly sure" and so on.
    while len(scale) > 2 and _UNDECIDED.match(scale[-1]) and "sure" not in scale[0].lower():
        found.append(scale.pop())
    return found


def bare_numbers(levels: Sequence[Any]) -> dict[int, float]:
    """The levels that have no label, by their place."""
    numbers = ((place, one) for place, one in enumerate(levels) if isinstance(one, Real))
    return {place: float(one) for place, one in numbers}


def is_partly_labelled(levels: Sequence[Any]) -> bool:
    return bool(bare_numbers(levels)) and any(isinstance(level, str) for level in levels)


def ranks_are_its_numbers(levels: Sequence[Any]) -> bool:
    """Whether a partly labelled column steps by 1, as "never", 2, 3, 4, "always" does."""
    numbers = bare_numbers(levels)
    starts = {number - place for place, number in numbers.items()}
    if len(starts) > 1:
        return False
    (start,) = starts
    # A label that does not show its number may hide any, unless it stands between two of them
    # or anchors a scale that starts from 0 or 1.
    hidden = {
        place
        for place, level in enumerate(levels)
        if not min(numbers) <= place <= max(numbers)
        and f"{start + place:g}" not in re.findall(r"\d+", str(level))
    }
    return not hidden or (start in (0, 1) and hidden in ({0}, {0, len(levels) - 1}))
