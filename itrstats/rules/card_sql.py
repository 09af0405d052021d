"""A scorecard as one expression of SQL, which gives the arm that `Card.recommend` gives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils.arrays import Ints
from itrstats.rules.card import Card, Item
from itrstats.rules.sql import SqlWriter


def _points(writer: SqlWriter, item: Item, points: Ints) -> str:
    """Each test is true of recorded values only, so that a missing one reaches ``ELSE``."""
    tests = [*(replace(test, missing=False) for test in item.tests), item.gap]
    *known, missing = points.tolist()
    lines = [f"WHEN {writer.test(test)} THEN {own}" for test, own in zip(tests, known, strict=True)]
    return "\n      ".join(["CASE", *lines, f"ELSE {missing}"]) + "\n    END"


def card_sql(card: Card, dialect: str | None) -> str:
    writer, arms = SqlWriter(dialect, card.columns), np.eye(len(card.needs), dtype=np.intp)

    def spares(weights: Ints) -> str:
        """That an arm has points to spare, or with a difference, as many as another arm."""
        points = ((item, np.array(item.points) @ weights) for item in card.items)
        terms = [_points(writer, item, own) for item, own in points if own.any()]
        return "(\n    " + "\n    + ".join(terms or ["0"]) + f"\n  ) >= {weights @ card.needs}"

    lines = ["CASE"]
    for place, arm in enumerate(arms):
        # An earlier arm that does as well has been given already.
        tests = [spares(arm), *(spares(arm - later) for later in arms[place + 1 :])]
        lines.append(f"  WHEN {' AND '.join(tests)} THEN {writer.literal(card.choices[place + 1])}")
    return "\n".join([*lines, f"  ELSE {writer.literal(card.choices[0])}", "END"])
