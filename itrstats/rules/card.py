"""A scorecard: whole points for a few variables, and a table from their total to the arm.

There is a column of points for each arm but the reference, all on one scale, and more points speak
for the arm. Each arm needs a certain total. A person gets the arm that has the most points to
spare, the first of them in a tie, and the reference if none has what it needs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats._utils.text import number, percent, text
from itrstats.outcomes import Outcome
from itrstats.rules.conditions import Condition, Recorded, recorded

#: Up to this many levels are named on a variable's last line.
_MOST_NAMED = 6


@dataclass(frozen=True)
class Item:
    """One variable. Its lines are one for each test, one for any other value, and one for none."""

    #: Asks whether the value is missing.
    gap: Condition
    #: A recorded value takes the line of the first that it meets: rising cuts, or sets of levels.
    tests: tuple[Condition, ...]
    #: Lines x the card's columns.
    points: tuple[tuple[int, ...], ...]
    #: Of a number: the study's range, rounded outwards.
    span: tuple[float, float] | None = None
    #: Whether any fitted person lacked the value.
    had_gaps: bool = True

    @property
    def column(self) -> str:
        return self.gap.column

    @property
    def levels(self) -> tuple[Any, ...]:
        """All the study's levels, or none for a number."""
        return self.tests[0].levels + self.tests[0].rest if self.tests else ()

    @property
    def labels(self) -> list[str]:
        """Each line in words."""
        if not self.tests:
            return ["recorded", "missing"]
        if not self.levels:
            cuts = [f"{test.cut:.15g}" for test in self.tests]
            between = [f"over {low} to {high}" for low, high in pairwise(cuts)]
            return [f"{cuts[0]} or less", *between, f"over {cuts[-1]}", "missing"]
        named = {level for test in self.tests for level in test.levels}
        rest = [text(level) for level in self.levels if level not in named]
        last = ", ".join(rest) if 0 < len(rest) <= _MOST_NAMED else "any other"
        return [*(", ".join(map(text, test.levels)) for test in self.tests), last, "missing"]

    def lines(self, column: Recorded) -> Ints:
        """Each row's line."""
        found = np.where(column.rows, len(self.tests), len(self.tests) + 1)
        for line in reversed(range(len(self.tests))):
            found[self.tests[line].holds(column) & column.rows] = line
        return found


@dataclass(frozen=True)
class CardRow:
    """A row of the table: the totals from ``low`` to ``high``, and the arm's effect among them."""

    low: int
    high: int
    #: Against the reference, in the outcome's units and before any cost, with a 95% interval.
    effect: float
    lower: float
    upper: float
    #: Of the fitted people.
    share: float

    @property
    def label(self) -> str:
        return str(self.low) if self.low == self.high else f"{self.low} to {self.high}"

    def clipped(self, least: float, most: float) -> CardRow:
        """Kept to the effects that can occur."""
        effect, lower, upper = np.clip([self.effect, self.lower, self.upper], least, most).tolist()
        return replace(self, effect=effect, lower=lower, upper=upper)


def chosen(totals: Ints, needs: Any) -> Ints:
    """Each row's choice, where 0 is the reference."""
    spare = totals - np.asarray(needs)
    return np.where(spare.max(axis=1) >= 0, spare.argmax(axis=1) + 1, 0)


@dataclass(frozen=True, eq=False)
class Card:
    """It holds no rows. With no items every total is 0, and everyone gets one arm."""

    items: tuple[Item, ...]
    #: The treatment's name; and the reference, followed by the arm or dose of each column.
    name: str
    choices: tuple[Any, ...]
    #: For each column, the least total at which its arm is given.
    needs: tuple[int, ...]
    #: For each column, rising bands that cover every possible total. With one column, all the
    #: totals of a band get the same arm.
    bands: tuple[tuple[CardRow, ...], ...]
    outcome: Outcome
    #: The costs and limits that it was learned with, as a phrase.
    limits: str = ""

    @property
    def columns(self) -> list[str]:
        return [item.column for item in self.items]

    def totals(self, frame: pd.DataFrame) -> Ints:
        """Rows x the card's columns."""
        columns = recorded(frame, self.columns)
        found = np.zeros((len(frame), len(self.needs)), np.intp)
        for item in self.items:
            if item.levels:
                item.tests[0].check_labels(columns[item.column])
            found += np.array(item.points)[item.lines(columns[item.column])]
        return found

    def points(self, frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
        totals = self.totals(frame)
        if len(self.needs) == 1:
            return pd.Series(totals[:, 0], frame.index, name="points")
        return pd.DataFrame(totals, frame.index, pd.Index(self.choices[1:], name=self.name))

    def recommend(self, frame: pd.DataFrame) -> pd.Series:
        codes = chosen(self.totals(frame), self.needs)
        return pd.Series(self.choices, name=self.name).take(codes).set_axis(frame.index)

    def table(self) -> pd.DataFrame:
        columns, tables = ["from", "to", "share", "effect", "lower", "upper"], []
        for own, need in zip(self.bands, self.needs, strict=True):
            rows = [(b.low, b.high, b.share, b.effect, b.lower, b.upper) for b in own]
            table = pd.DataFrame(rows, pd.Index([b.label for b in own], name="points"), columns)
            if len(self.needs) == 1:
                return table.assign(arm=[self.choices[band.low >= need] for band in own])
            tables.append(table.assign(needs=need))
        contrasts = [f"{text(arm)} - {text(self.choices[0])}" for arm in self.choices[1:]]
        return pd.concat(tables, keys=contrasts, names=["contrast"])

    def lines(self) -> list[str]:
        reference, *arms = (f"{self.name} = {text(choice)}" for choice in self.choices)
        heads = ["points"] if len(arms) == 1 else arms
        rows = [["", "", *heads]]
        for item in self.items:
            for line, (label, points) in enumerate(zip(item.labels, item.points, strict=True)):
                rows.append([item.column * (line == 0), label, *map(str, points)])
        if not self.items:
            arm = [reference, *arms][chosen(np.zeros((1, len(arms)), np.intp), self.needs)[0]]
            found = [f"Give {arm} to everyone."]
        elif len(arms) == 1:
            advice = f"Give {arms[0]} at {self.needs[0]} points or more, and else {reference}."
            found = [*_aligned(rows, 2), "", advice]
        else:
            found = [
                *_aligned([*rows, ["needs", "", *map(str, self.needs)]], 2),
                "",
                "Add up each column. Give the arm whose total is furthest above what it needs (the",
                f"first, in a tie), or {reference} if every total falls short.",
            ]
        found += [f"This allows for {self.limits}."] * bool(self.limits)
        for arm, own in zip(arms, self.bands, strict=True):
            rows = [["total", "people", "effect", "95% interval"]]
            for band in own:
                ends = f"{number(band.lower, 3)} to {number(band.upper, 3)}"
                rows.append([band.label, percent(band.share), number(band.effect, 3), ends])
            title = f"Effect on {self.outcome.name} of {arm}, against {reference}:"
            found += ["", title, *_aligned(rows, 1)]
        return found


def _aligned(rows: list[list[str]], words: int) -> list[str]:
    """The first columns are ``words``, and go to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust] * words + [str.rjust] * (len(widths) - words)
    return [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
        for row in rows
    ]
