"""The best short tree that uses no more than a cap of each limited thing, such as harm or money."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.rules.prices import shadow_prices
from itrstats.rules.short import Node, shallow_tree


def limited_tree(totals: Floats, caps: Floats, depth: int) -> Node:
    """``totals`` stacks the `pair_totals` of the gain and of each use. The depth is 1 or 2.

    Prices find only the trees on the convex hull of gain against use, which may be far apart. So
    the best of those within the caps competes with every tree that treats one box, or all but one.
    """
    finite = np.isfinite(caps)
    totals, caps = totals[np.r_[True, finite]], caps[finite]
    if not len(caps):
        return shallow_tree(totals[0], depth)[1]
    found: list[tuple[float, Node]] = [(0.0, 0), *_best_box(totals, caps, depth)]

    def respond(prices: Floats) -> tuple[float, Floats]:
        node = shallow_tree(totals[0] - np.tensordot(prices, totals[1:], 1), depth)[1]
        sums = _sums(node, totals)
        if (sums[1:] <= caps).all():
            found.append((sums[0], node))
        return float(sums[0]), sums[1:]

    sizes = np.maximum(np.abs(totals).max(axis=(1, 2, 3)), 1e-150)
    shadow_prices(respond, caps, sizes[0] / sizes[1:])
    # The later of two trees must be better by more than rounding.
    most = max(gain for gain, _ in found)
    return next(node for gain, node in found if gain >= most - 1e-10 * sizes[0])


def _sums(node: Node, totals: Floats) -> Floats:
    """A tree's gain and uses."""

    def below(node: Node, within: Floats) -> Floats:
        if isinstance(node, int):
            return within[:, node - 1, -1] * (node > 0)
        split, yes, no = node
        inside = within[:, :, [split]]
        return below(yes, inside) + below(no, within[:, :, -1:] - inside)

    if isinstance(node, int):
        return below(node, totals[:, :, -1])
    inside = totals[:, :, node[0]]
    return below(node[1], inside) + below(node[2], totals[:, :, -1] - inside)


def _best_box(totals: Floats, caps: Floats, depth: int) -> list[tuple[float, Node]]:
    """For each shape of tree that gives one arm, the best within the caps."""
    whole, single = totals[:, :, -1:, -1:], totals[:, :, :-1, -1:]

    def best(sums: Floats) -> tuple[float, int, int, int]:
        worth = np.where((sums[1:] <= caps[:, None, None, None]).all(axis=0), sums[0], -np.inf)
        arm, first, second = map(int, np.unravel_index(worth.argmax(), worth.shape))
        return float(worth[arm, first, second]), arm + 1, first, second

    def split(test: int, answer: bool, then: Node, otherwise: Node) -> Node:
        return (test, then, otherwise) if answer else (test, otherwise, then)

    found: list[tuple[float, Node]] = [best(whole)[:2]]
    if not single.size:
        return found
    for answer in (True, False):
        gain, arm, test, _ = best(single if answer else whole - single)
        found.append((gain, split(test, answer, arm, 0)))
    both, other = totals[:, :, :-1, :-1], single.swapaxes(2, 3)
    boxes = {(True, True): both, (True, False): single - both}
    boxes[False, False] = whole - single - other + both
    for (first, second), box in boxes.items() if depth > 1 else ():
        for treated in (True, False):
            gain, arm, root, test = best(box if treated else whole - box)
            inside, outside = (arm, 0) if treated else (0, arm)
            found.append((gain, split(root, first, split(test, second, inside, outside), outside)))
    return found
