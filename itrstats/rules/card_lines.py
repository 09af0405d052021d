"""How a variable is cut into a scorecard's lines."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.text import text
from itrstats.errors import DataError
from itrstats.rules.card import Item
from itrstats.rules.conditions import (
    Condition,
    blank,
    candidates,
    recorded,
    round_cuts,
    roundest,
)

#: No line and no row of the table describes fewer people.
HANDFUL = 10
#: Eight steps keep 96% of a normal variable's variance, and leave four for each side of a U.
_MOST_LINES = 8
#: Rarer levels share a line. The time to group levels grows with the square of this.
_MOST_LEVELS = 300


@dataclass(frozen=True, eq=False)
class FineBins:
    """A column in fine bins, which follow from the covariates alone. The last is for no value."""

    gap: Condition
    #: Each row's bin, and the people in each bin.
    bins: Ints
    people: Floats
    #: Of a number, the cuts between its bins. Else the levels in each bin, and all of them.
    cuts: tuple[float, ...] = ()
    sets: tuple[tuple[Any, ...], ...] = ()
    levels: tuple[Any, ...] = ()
    ordered: bool = True
    span: tuple[float, float] | None = None

    @classmethod
    def of(
        cls, frame: pd.DataFrame, name: str, factors: Collection[str], people: Floats, count: int
    ) -> FineBins | None:
        """With about ``count`` cuts if it is a number; None if no rule can ask about it."""
        column = recorded(frame, [name])[name]
        # A number with two values is a yes or no, and has no ranges.
        factors = [name] if len(column.coded[1]) == 2 else factors
        if not (asked := candidates(frame, [name], factors)):
            return None
        gap, own = Condition(name, missing=True, others=blank(column.values)), people[column.rows]
        found: dict[str, Any] = {}
        if asked[-1].cut is not None:
            values = np.asarray(column.values, float)
            cuts = round_cuts(values, count)
            edges = [Condition(name, cut).widened_cut or cut for cut in cuts]
            codes, size = np.searchsorted(edges, values), len(cuts) + 1
            found = {"cuts": tuple(cuts), "span": _span(values)}
        elif asked[-1].levels:
            levels, ordered = asked[-1].others, getattr(column.values.dtype, "ordered", False)
            codes = pd.factorize(column.values, sort=True)[0]
            place = np.arange(len(levels)) if ordered else _pooled(np.bincount(codes, own))
            codes, size = place[codes], place.max() + 1
            found = {"sets": _sets(levels, place, size), "levels": levels, "ordered": bool(ordered)}
        else:
            codes, size = np.zeros(len(own), np.intp), 1
        bins = np.full(len(frame), size)
        bins[column.rows] = codes
        return cls(gap, bins, np.bincount(bins, people, size + 1), **found)

    @classmethod
    def of_groups(cls, frame: pd.DataFrame, name: str, people: Floats) -> FineBins:
        """A bin for each group, and then one for those that are too small, even if none is."""
        column = recorded(frame, [name])[name]
        codes, levels = column.coded
        sizes = np.bincount(codes, people)
        if not 0 < (count := int(np.sum(sizes >= HANDFUL))) <= _MOST_LEVELS:
            raise DataError(
                f"A card takes 1 to {_MOST_LEVELS} groups of {HANDFUL} people or more, and {name} "
                f"has {count}. Give within= larger groups."
            )
        place, gap = _pooled(sizes), Condition(name, missing=True, others=blank(column.values))
        every = tuple(sorted(levels, key=text))
        totals = np.bincount(place, sizes, count + 2)
        return cls(gap, place[codes], totals, (), _sets(levels, place, count + 1), every, False)

    def item(self, points: Ints) -> Item:
        """From each bin's points. Bins that have the same share a line, if nothing parts them."""
        name, rows = self.gap.column, [tuple(row) for row in points.tolist()]
        if self.ordered:
            ends = [k for k in range(len(rows) - 2) if rows[k] != rows[k + 1]] + [len(rows) - 2]
            lines = [list(range(a + 1, b + 1)) for a, b in zip([-1, *ends], ends, strict=False)]
        else:
            # The last bin has the rarest levels, whose line also takes those that the study lacked.
            kinds = sorted(set(rows[:-1]), key=lambda row: (row == rows[-2], row))
            lines = [[k for k, row in enumerate(rows[:-1]) if row == kind] for kind in kinds]

        def test(line: list[int]) -> Condition:
            if self.cuts:
                return Condition(name, self.cuts[line[-1]])
            own = {level for k in line for level in self.sets[k]}
            named = tuple(level for level in self.levels if level in own)
            return Condition(name, None, named, others=self.levels)

        given = (*(rows[line[0]] for line in lines), rows[-1])
        return Item(self.gap, tuple(map(test, lines[:-1])), given, self.span, bool(self.people[-1]))


def _sets(levels: Sequence[Any], place: Ints, count: int) -> tuple[tuple[Any, ...], ...]:
    return tuple(tuple(compress(levels, place == one)) for one in range(count))


def _pooled(people: Floats) -> Ints:
    """Each level's bin, from the commonest down. The rare levels share the last."""
    ranks = np.argsort(np.argsort(-people, kind="stable"))
    return np.minimum(ranks, min(int(np.sum(people >= HANDFUL)), _MOST_LEVELS))


def _span(values: Floats) -> tuple[float, float]:
    """Rounded outwards by up to a twentieth of the range, so that the ends are nobody's own."""
    low, high = float(values.min()), float(values.max())
    room = (high - low) / 20
    return roundest(low - room, float(np.nextafter(low, np.inf))), roundest(high, high + room)


def steps(variable: FineBins, sums: Floats, weights: Floats, penalty: float) -> Floats:
    """Each bin's values, from its weighted sums: the best few lines, at a ``penalty`` for each."""
    order = np.arange(len(weights) - 1)
    if not variable.ordered:
        means = sums[:-1] / np.maximum(weights[:-1, None], 1e-300)
        scaled = (means - sums.sum(axis=0) / weights.sum()) * np.sqrt(weights[:-1, None])
        order = np.argsort(means @ np.linalg.svd(scaled, full_matrices=False)[2][0], kind="stable")
    starts = _starts(sums[order], weights[order], variable.people[order], penalty)
    mass = np.maximum(np.add.reduceat(weights[order], starts), 1e-300)
    means = np.add.reduceat(sums[order], starts) / mass[:, None]
    if variable.ordered and len(starts) > 2:
        means = np.column_stack([_in_order(one, mass, penalty) for one in means.T])
    found = np.empty(sums.shape)
    found[order] = np.repeat(means, np.diff(starts, append=len(order)), axis=0)
    # With too few missing values to learn from, one counts as the average.
    learned = min(variable.people[-1], variable.people[:-1].sum()) >= HANDFUL and weights[-1] > 0
    found[-1] = sums[-1] / weights[-1] if learned else mass @ means / mass.sum()
    return found


def _starts(sums: Floats, weights: Floats, people: Floats, penalty: float) -> Ints:
    """Each line's first bin, by dynamic programming."""

    def between(values: Floats) -> Floats:
        totals = np.concatenate([0 * values[:1], np.cumsum(values, axis=0)])
        return totals[None] - totals[:, None]

    mass = between(weights)
    worth = (between(sums) ** 2).sum(axis=2) / np.where(mass > 0, mass, 1) - penalty
    worth[(between(people) < HANDFUL) | (mass <= 0)] = -np.inf
    best, before = [worth[0]], []
    for _ in range(_MOST_LINES - 1):
        paths = best[-1][:, None] + worth
        before.append(paths.argmax(axis=0))
        best.append(paths.max(axis=0))
    ends = [len(weights)]
    for last in reversed(before[: np.argmax([one[-1] for one in best])]):
        ends.append(last[ends[-1]])
    return np.array([0, *ends[:0:-1]])


def _in_order(means: Floats, weights: Floats, penalty: float) -> Floats:
    """Rising or falling, if that costs less than a line does."""
    from sklearn.isotonic import isotonic_regression

    if np.ptp(np.sign(np.diff(means))) < 2:
        return means
    fits = [
        isotonic_regression(means, sample_weight=weights, increasing=up) for up in (True, False)
    ]
    losses = [weights @ (one - means) ** 2 for one in fits]
    return fits[np.argmin(losses)] if min(losses) < penalty else means
