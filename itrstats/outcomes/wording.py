"""How a sentence speaks of an outcome's mean, and of a difference in it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

#: The user's display names, by ``(column,)`` or ``(column, level)``.
Labels = Mapping[tuple[str, ...], str]

POINTS = "percentage points"
_WITH_UNIT = re.compile(r"(.+) \(([^()]+)\)", re.S)
#: As in "Pain (0 to 10)", which gives a range and no unit.
_RANGE = re.compile(r"\d\s*(-|\N{EN DASH}|to)\s*\d")


@dataclass(frozen=True)
class Wording:
    #: What is compared, as the subject of a sentence: "mean survival to 1,825 days".
    subject: str
    #: Of a difference. A plain number has one only if the user gave it.
    unit: str = ""
    #: Turns a difference into that unit.
    factor: float = 1.0
    more: str = "higher"
    less: str = "lower"
    #: The end of follow-up with its unit, if the outcome has one.
    horizon: str = ""


def name_and_unit(label: str | None, own: str) -> tuple[str, str]:
    """From a display name such as "Age (years)". A column's ``own`` name never gives a unit."""
    found = _WITH_UNIT.fullmatch(label or "")
    if found is None or _RANGE.search(found[2]):
        return label or own, ""
    return found[1], found[2]
