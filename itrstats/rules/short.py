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
from itrstats.rules import _search
from itrstats.rules.conditions import Condition, recorded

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


def tie_slack(totals: Floats) -> float:
    """What a split must gain, so that ties and rounding favour the smaller tree."""
    return 1e-10 * max(float(totals.max()), -float(totals.min()))


def first_best(worth: Floats, slack: float) -> int:
    """Rounding does not choose among equal trees of one size."""
    return int((worth >= worth.max() - slack / 4).argmax())


def _stump(within: Floats, slack: float) -> tuple[float, Node]:
    """The best split of some rows and its gain, from their totals as arms x conditions."""
    yes = np.vstack([np.zeros(within.shape[1]), within])
    no = yes[:, -1:] - yes
    gain = yes.max(axis=0) + no.max(axis=0)
    # The last condition splits nothing.
    split = first_best(np.r_[gain[:-1] - slack, gain[-1]], slack)
    first, second = (first_best(side[:, split], slack) for side in (yes, no))
    whole = split == len(gain) - 1 or first == second
    return float(gain[split]), first if whole else (split, first, second)


def shallow_tree(totals: Floats, depth: int) -> tuple[float, Node]:
    """The best tree of one or two levels, and its gain."""
    slack, last = tie_slack(totals), totals.shape[1] - 1
    root = last
    if depth > 1 and slack:
        root = first_best(_search.two_levels(np.ascontiguousarray(totals), slack), slack)
    if root == last:
        return _stump(totals[:, last], slack)
    yes, no = _stump(totals[:, root], slack), _stump(totals[:, last] - totals[:, root], slack)
    return yes[0] + no[0], (root, yes[1], no[1])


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
