"""The strata, sites or pairs within which the treatments are compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints

#: With this many members, one's own treatment says next to nothing of another's.
LARGE_BLOCK = 20


@dataclass(frozen=True, eq=False)
class Blocks:
    #: Each row's block. On part of a study some numbers are unused.
    codes: Ints
    #: What was assigned to a treatment as a whole: the row, or its cluster.
    members: Ints
    #: The columns of ``adjust`` that are made of outcomes, which no propensity model may see.
    levels: tuple[int, ...] = ()
    #: The weight of each row's own unit in its block's level.
    leverage: Floats | None = None

    def take(self, rows: Ints) -> Blocks:
        leverage = None if self.leverage is None else self.leverage[rows]
        return Blocks(self.codes[rows], self.members[rows], self.levels, leverage)

    @cached_property
    def sizes(self) -> Ints:
        """For each row, how many members its block has."""
        return distinct_within(self.members, self.codes)[self.codes]

    def totals(self, values: Floats) -> Floats:
        """For each row, the sum over its block."""
        return totals_within(values, self.codes)

    def means(self, values: Floats, weights: Floats) -> Floats:
        """For each row, the weighted mean over its block."""
        return self.totals((values.T * (weights / self.totals(weights))).T)

    def sampled(self, units: Ints) -> Ints | None:
        """Each row's block if its ``units`` were drawn within it, and else -1; None if none were.

        That is a survey's stratum: several whole clusters, within which the treatment varies.
        Where the units are what was assigned, as in a trial, the blocks fix only the arms' shares.
        """
        if linalg.count_units(units) >= linalg.count_units(self.members):
            return None
        if distinct_within(self.codes, units).max() > 1:
            return None
        own = distinct_within(units, self.codes)[self.codes]
        drawn = (own > 1) & (own < self.sizes)
        return np.where(drawn, self.codes, -1) if drawn.any() else None


def totals_within(values: Floats, groups: Ints) -> Floats:
    """For each row, the sum over the rows of its group."""
    return (linalg.summing(groups, groups.max() + 1, np.ones(len(groups))) @ values)[groups]


def distinct_within(codes: Ints, groups: Ints) -> Ints:
    """For each group, how many distinct codes it holds."""
    count = int(codes.max()) + 1
    pairs = np.unique(groups.astype(np.int64) * count + codes)
    return np.bincount(pairs // count, minlength=groups.max() + 1)


def joined_units(units: Ints, originals: Ints) -> Ints:
    """The units, once each row's is joined with that of the row that ``originals`` names."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = units.max() + 1
    links = coo_array((np.ones(len(units)), (units, units[originals])), shape=(count, count))
    return pd.factorize(connected_components(links, directed=False)[1][units])[0]


def crossed(columns: Sequence[np.ndarray]) -> Ints:
    """A code for each combination of the columns' values."""
    codes = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        own, labels = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(labels) + own)[0]
    return codes


def with_every_treatment(blocks: Blocks, assigned: Floats, arms: int) -> Bools:
    """The rows whose block holds every arm, or with a dose (0 arms) more than one."""
    return (distinct_within(crossed([assigned]), blocks.codes) >= (arms or 2))[blocks.codes]
