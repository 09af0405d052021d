"""Short trees that keep a policy's budget or spend on the fitted people, in every region."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.errors import DataError
from itrstats.rules.limited_tree import limited_tree
from itrstats.rules.policy import Policy
from itrstats.rules.short import Node, follow, pair_totals

#: The search takes longer with every limit. After this many, those that it has are tightened by a
#: fifth at a time, which in this many steps leaves a thousandth of them.
_MOST_LIMITS, _TIGHTENINGS = 12, 31
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class TreeBudget:
    """Uses and caps are what a tree adds to the reference for all."""

    #: For all the fitted rows: the conditions that they meet, and caps x rows x choices of use.
    yes: Bools
    uses: Floats
    #: For each set of rows that keeps the caps: each row's share of it, and the caps.
    shares: sparse.csr_matrix
    caps: Floats
    #: The `pair_totals` of each cap that has bound, which the refits share.
    tables: dict[tuple[np.intp, ...], Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, policy: Policy, yes: Bools, choices: Floats, counts: list[Floats]) -> TreeBudget:
        """``choices`` begin with the reference. The caps hold by each of the rows' ``counts``."""
        uses = np.stack([policy.uses(np.full(len(yes), one)).T for one in choices], axis=2)
        regions, sets = policy.regions_of(len(yes)), []
        for people in counts:
            totals = np.bincount(regions, people)
            say = np.divide(people, totals[regions], out=0.0 * people, where=people > 0)
            sets.append(sparse.csr_matrix(linalg.summing(regions, len(totals), say)))
        shares = sparse.vstack(sets, "csr")
        caps = policy.caps * (1 + _ROUNDING) - shares @ uses[:, :, 0].T
        if (caps < 0).any():
            raise DataError(
                "A short rule needs a spend that pays for the reference for all. Raise it, or fit "
                "with the cheapest arm as reference=."
            )
        return cls(yes, uses - uses[:, :, :1], shares, caps + _ROUNDING * uses.max(initial=0))

    def best(self, totals: Floats, caps: Floats, depth: int) -> Node:
        """`limited_tree` that keeps these caps too.

        Of many regions only a few bind, so the one that is passed most is added until none is.
        """
        tables, own = list(totals), np.empty(0)
        added: set[tuple[np.intp, ...]] = set()
        for _ in range(_MOST_LIMITS + _TIGHTENINGS):
            node = limited_tree(np.array(tables), np.r_[caps, own], depth)
            used = self.uses[:, np.arange(len(self.yes)), follow(node, self.yes)]
            excess = self.shares @ used.T - self.caps * (1 + _ROUNDING)
            if (excess <= 0).all():
                return node
            worst = np.unravel_index(excess.argmax(), excess.shape)
            if worst in added or len(added) == _MOST_LIMITS:
                own = 0.8 * own
                continue
            added.add(worst)
            if worst not in self.tables:
                members = self.shares[worst[0]]
                use = self.uses[worst[1], members.indices, 1:] * members.data[:, None]
                self.tables[worst] = pair_totals(self.yes[members.indices], use)
            tables.append(self.tables[worst])
            own = np.r_[own, self.caps[worst]]
        return 0
