"""The best small tree on doubly robust scores, and that tree in words.

The search is that of Zhou, Athey and Wager (2023): every tree of two levels is tried. Here each
pair of conditions gets its total score from one product of matrices.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats._utils.text import percent, text
from itrstats.models.nodes import Leaf, Split, routes
from itrstats.rules.conditions import Condition, recorded

#: A third level is searched in full if that takes fewer multiplications than this.
_AFFORDABLE = 5e9
_CHUNK = 4096
#: An arm's code; or a condition's number, with the nodes for yes and for no.
Node = int | tuple[int, "Node", "Node"]


def pair_totals(yes: Bools, gains: Floats) -> Floats:
    """Arms x conditions x conditions: the gain among the rows that meet both.

    The last condition is one that every row meets.
    """
    totals = np.zeros((gains.shape[1], yes.shape[1] + 1, yes.shape[1] + 1))
    for start in range(0, len(yes), _CHUNK):
        part = np.column_stack(
            [yes[start : start + _CHUNK], np.ones(len(yes[start : start + _CHUNK]))]
        )
        for total, own in zip(totals, gains[start : start + _CHUNK].T, strict=True):
            total += (part.T * own) @ part
    return totals


def _best_arm(totals: Floats) -> tuple[Floats, Ints]:
    """Along the first axis, where the reference's total of 0 is left out."""
    most = totals.max(axis=0)
    return np.maximum(most, 0), np.where(most > 0, totals.argmax(axis=0) + 1, 0)


def _stumps(within: Floats, slack: float) -> tuple[Floats, Ints, Ints, Ints]:
    """For some sets of rows, given arms x sets x conditions: the best split's gain and parts."""
    (yes, yes_arm), (no, no_arm) = _best_arm(within), _best_arm(within[:, :, -1:] - within)
    worth = yes + no
    # The last condition splits nothing, and wins a tie.
    worth[:, -1] += slack
    places = np.arange(len(worth)), worth.argmax(axis=1)
    return worth[places], places[1], yes_arm[places], no_arm[places]


def shallow_tree(totals: Floats, depth: int) -> tuple[float, Node]:
    """The best tree of one or two levels, and its gain."""
    slack, last = 1e-10 * np.abs(totals).max(), totals.shape[1] - 1
    sides = _stumps(totals, slack), _stumps(totals[:, -1:] - totals, slack)

    def stump(side: int, root: int) -> Node:
        _, split, yes, no = (int(part[root]) for part in sides[side])
        return yes if split == last or yes == no else (split, yes, no)

    worth = sides[0][0] + sides[1][0]
    worth[-1] += 2 * slack
    root = last if depth == 1 else int(worth.argmax())
    if root == last:
        return float(sides[0][0][last]), stump(0, last)
    return float(worth[root]), (root, stump(0, root), stump(1, root))


def best_tree(yes: Bools, gains: Floats, depth: int) -> tuple[float, Node]:
    """Exact to two levels, and to three if affordable; else it looks two levels ahead."""
    shallow = shallow_tree(pair_totals(yes, gains), min(depth, 2))
    if depth <= 2 or isinstance(shallow[1], int):
        return shallow
    affordable = depth == 3 and gains.size * yes.shape[1] ** 3 < _AFFORDABLE
    for root in range(yes.shape[1]) if affordable else [shallow[1][0]]:
        left, right = (
            best_tree(yes[rows], gains[rows], depth - 1) for rows in (yes[:, root], ~yes[:, root])
        )
        if left[0] + right[0] > shallow[0] * (1 + 1e-9):
            shallow = (
                left[0] + right[0],
                left[1] if left[1] == right[1] else (root, left[1], right[1]),
            )
    return shallow


def follow(node: Node, yes: Bools) -> Ints:
    if isinstance(node, int):
        return np.full(len(yes), node)
    return np.where(yes[:, node[0]], follow(node[1], yes), follow(node[2], yes))


def named(node: Node, conditions: Sequence[Condition], yes: Bools, shares: Floats) -> Any:
    """With its conditions in place. A leaf holds its share of the people, in place of effects."""
    if isinstance(node, int):
        return Leaf(node, np.array([shares.sum()]))
    own = yes[:, node[0]]
    sides = (
        named(one, conditions, yes, shares * rows)
        for one, rows in zip(node[1:], (own, ~own), strict=True)
    )
    test: Any = replace(conditions[node[0]], others=conditions[node[0]].rest)
    return Split(test, *sides)


@dataclass(frozen=True, eq=False)
class ShortRule:
    """It holds no rows."""

    root: Any
    #: The treatment's name, and the label or the dose that each leaf's code stands for.
    name: str
    choices: tuple[Any, ...]

    @property
    def conditions(self) -> list[Condition]:
        tests: Any = (test for route, _ in routes(self.root) for test, _ in route)
        return list(dict.fromkeys(tests))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(test.column for test in self.conditions))

    def recommend(self, frame: pd.DataFrame) -> pd.Series:
        columns = recorded(frame, self.columns)
        for name, test in {test.column: test for test in self.conditions if test.levels}.items():
            test.check_labels(columns[name])

        def codes(node: Any) -> Ints:
            if isinstance(node, Leaf):
                return np.full(len(frame), node.arm)
            yes = node.test.holds(columns[node.test.column])
            return np.where(yes, codes(node.yes), codes(node.no))

        return pd.Series(self.choices, name=self.name).take(codes(self.root)).set_axis(frame.index)

    def advice(self, leaf: Leaf) -> str:
        return f"{self.name} = {text(self.choices[leaf.arm])}"

    def lines(self) -> list[str]:
        def outline(node: Any, indent: str) -> list[str]:
            if isinstance(node, Leaf):
                return [f"{indent}{self.advice(node)}  ({percent(node.effects[0])} of people)"]
            found = []
            for answer, child in ((True, node.yes), (False, node.no)):
                joins = node.test.missing == answer and not node.test.asks_if_missing
                also = ", or is missing" * joins
                found += [
                    f"{indent}if {node.test.words(answer)}{also}:",
                    *outline(child, indent + "    "),
                ]
            return found

        return outline(self.root, "")
