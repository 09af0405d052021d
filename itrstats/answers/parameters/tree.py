"""A tree in the user's words."""

from __future__ import annotations

from typing import Any

import numpy as np

from itrstats._utils.text import text
from itrstats.fitted.labels import Naming
from itrstats.formula import Encoder
from itrstats.models.base import EffectModel
from itrstats.models.nodes import Among, Leaf, Route, Split, Threshold
from itrstats.rules.policy import Policy


def _levels(test: Among, answer: bool) -> set[int]:
    return {level for level in range(len(test.term.patterns)) if (level in test.levels) == answer}


def condition(encoder: Encoder, route: Route) -> str:
    """The tests on a route, with those of one variable merged."""
    bounds: dict[int, list[float]] = {}
    members: dict[int, set[int]] = {}
    for test, answer in route:
        if isinstance(test, Threshold):
            ends = bounds.setdefault(test.column, [-np.inf, np.inf])
            ends[answer] = (min if answer else max)(ends[answer], test.value)
        else:
            allowed = _levels(test, answer)
            members[test.columns[0]] = members.get(test.columns[0], allowed) & allowed
    parts = []
    for column in dict.fromkeys(test.columns[0] for test, _ in route):
        if column in members:
            coding = encoder.coding_of(column)
            labels = [text((coding.levels or ())[level]) for level in sorted(members[column])]
            among = f"= {labels[0]}" if len(labels) == 1 else f"in {{{', '.join(labels)}}}"
            parts.append(f"{coding.expression.name} {among}")
            continue
        name, (low, high) = encoder.columns[column], bounds[column]
        if np.isinf(high):
            parts.append(f"{name} > {low:.12g}")
        else:
            parts.append(("" if np.isinf(low) else f"{low:.12g} < ") + f"{name} <= {high:.12g}")
    return " and ".join(parts) or "everyone"


def leaf_arms(tree: EffectModel, naming: Naming, sign: int) -> list[Any]:
    """The label that each leaf recommends."""
    chosen = Policy(naming.treatment, sign).decide(np.array([leaf.effects for leaf in tree.leaves]))
    return [naming.arms[int(arm)] for arm in chosen]


def outline(
    encoder: Encoder, node: Leaf | Split, captions: list[str], indent: str = ""
) -> list[str]:
    """The tree as indented lines. ``captions`` has one for each leaf, and is used up."""
    if isinstance(node, Leaf):
        return [f"everyone: {captions.pop(0)}"]
    lines = []
    for answer, child in ((True, node.yes), (False, node.no)):
        heading = f"{indent}if {condition(encoder, ((node.test, answer),))}:"
        if isinstance(child, Leaf):
            lines.append(f"{heading} {captions.pop(0)}")
        else:
            lines += [heading, *outline(encoder, child, captions, indent + "    ")]
    return lines
