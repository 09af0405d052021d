"""The best tree of three levels, and deeper ones that look three levels ahead.

Each root is given the best two levels on either side. No root is skipped by a bound: the noise in
the scores of the rows between two cuts is mostly greater than the gap between two roots.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.rules import _search
from itrstats.rules.short import Node, first_best, pair_totals, shallow_tree, tie_slack

#: The work allowed for a tree of up to so many rows, in entries of tables; it grows with more rows.
#: It takes under a second, and covers two arms and 20 variables of 32 cuts each.
_AFFORDABLE, _USUAL_ROWS = 3e8, 10_000
#: An entry of a table takes about as long as this many additions to a histogram.
_ADDITIONS = 3
#: A search that cannot try every root spends this share of the work, as further roots add little.
_PARTIAL = 0.25


@dataclass(frozen=True, eq=False)
class DeepSearch:
    """Conditions, each of which is an earlier one, its parent, and one more cell of rows.

    A cell is typically a range between two cuts, a level, or the missing values. So a row is in
    about one for each variable, however many conditions it meets.
    """

    #: Rows x conditions, and rows x cells.
    yes: Bools
    members: sparse.csr_matrix
    #: For each condition, and last for that which every row meets.
    parents: Ints
    cells: Ints
    #: The conditions in an order in which few rows change sides, and the share that do at a step.
    tour: Ints
    moved: float

    @classmethod
    def of(cls, yes: Bools) -> DeepSearch:
        both = pair_totals(yes, np.ones((len(yes), 1)))[0, :-1, :-1]
        sizes, parents, cells = both.diagonal(), [], []
        known: dict[bytes, int] = {}
        for at, own in enumerate(yes.T):
            inside = np.flatnonzero(both[at, :at] == sizes[:at])
            parents.append(inside[sizes[inside].argmax()] if len(inside) else -1)
            added = own & ~yes[:, parents[-1]] if len(inside) else own
            cells.append(known.setdefault(added.tobytes(), len(known)))
        cells.append(known.setdefault(np.ones(len(yes), bool).tobytes(), len(known)))
        members = sparse.csr_matrix(np.array([np.frombuffer(one, bool) for one in known]).T)
        members.sort_indices()
        tour, steps = _tour(np.minimum(sizes[:, None] + sizes - 2 * both, sizes))
        links = np.array([[*parents, -1], cells], np.intc)
        return cls(yes, members, links[0], links[1], tour, steps / max(yes.size, 1))

    def among(self, rows: Bools) -> DeepSearch:
        return replace(self, yes=self.yes[rows], members=self.members[rows])

    def best(self, gains: Floats, totals: Floats, depth: int) -> tuple[float, Node]:
        """The tree and its gain. ``totals`` are the `pair_totals` of the gains."""
        found = shallow_tree(totals, min(depth, 2))
        if depth <= 2 or not len(self.tour) or not gains.any():
            return found
        root = self._root(gains, totals)
        rows = self.yes[:, root]
        inside = pair_totals(self.yes[rows], gains[rows])
        left = self.among(rows).best(gains[rows], inside, depth - 1)
        right = self.among(~rows).best(gains[~rows], totals - inside, depth - 1)
        if left[0] + right[0] <= found[0] + tie_slack(totals):
            return found
        return left[0] + right[0], left[1] if left[1] == right[1] else (root, left[1], right[1])

    def _root(self, gains: Floats, totals: Floats) -> int:
        slack, members = tie_slack(totals), self.members
        roots = self._tried(totals, slack)
        worth = np.full(len(self.tour), -np.inf)
        worth[roots] = _search.three_levels(
            np.ascontiguousarray(self.yes.T[roots]).view(np.uint8),
            np.ascontiguousarray(gains),
            members.indptr.astype(np.intc),
            members.indices.astype(np.intc),
            self.parents,
            self.cells,
            totals,
            slack,
        )
        return first_best(worth, slack)

    def _tried(self, totals: Floats, slack: float) -> Ints:
        """All roots if affordable. Else half are the best for two levels, and half are spread."""
        (n, count), arms = self.yes.shape, len(totals)
        tables = count**2 * arms * (arms + 1) / 2
        histogram = arms * np.square(np.diff(self.members.indptr), dtype=float).sum() / 2
        allowed = _AFFORDABLE * max(n / _USUAL_ROWS, 1)
        if count * (tables + self.moved * histogram / _ADDITIONS) <= allowed:
            return self.tour
        # Between roots that are far apart, about half of the rows change sides.
        half = max(int(_PARTIAL * allowed / (tables + histogram / 2 / _ADDITIONS) / 2), 1)
        promising = np.argsort(-_search.two_levels(totals, slack)[:-1], kind="stable")[:half]
        spread = (np.arange(half) + 0.5) * count // half
        return self.tour[np.isin(self.tour, np.r_[promising, spread])]


def _tour(distances: Floats) -> tuple[Ints, float]:
    """From the first, always to the nearest that is left; and the length of that path."""
    order, length, taken = [], 0.0, np.zeros(len(distances))
    ahead = taken
    for _ in distances:
        order.append(at := int(ahead.argmin()))
        length += ahead[at]
        taken[at] = np.inf
        ahead = distances[at] + taken
    return np.array(order, int), length
