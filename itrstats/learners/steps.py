"""Indicators that a column is above one of its quantiles, and their weighted sum as trees."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.bins import Bins
from itrstats.learners.boosting.model import Boosted

#: The thresholds of a complete tree of depth 4, level by level, as places in their sorted order.
_NODES = np.concatenate([np.arange(gap - 1, 15, 2 * gap) for gap in (8, 4, 2, 1)])


@dataclass(frozen=True, eq=False)
class Steps:
    #: In one column.
    MOST = len(_NODES)

    bins: Bins
    #: For each step, its column's place in the bins, and its threshold's place in that column.
    owners: Ints
    cuts: Ints

    @classmethod
    def of(cls, x: Floats, columns: Ints) -> Steps:
        """A column of two values has none, since it is its own step."""
        bins = Bins.of(x, columns, cls.MOST)
        cuts = np.isfinite(bins.thresholds[:, : cls.MOST])
        return cls(bins, *np.nonzero(cuts & cuts[:, 1:2]))

    def __len__(self) -> int:
        return len(self.cuts)

    @property
    def indicators(self) -> Floats:
        """For the rows that it was made from."""
        columns = np.ascontiguousarray(self.bins.codes.T)
        return (columns[self.owners] > self.cuts[:, None].astype(np.uint8)).T

    def total(self, heights: Floats) -> Boosted:
        """The model ``indicators @ heights``, with a tree for each column."""
        bins, places = self.bins, np.unique(self.owners)
        rises = np.zeros((len(bins.columns), self.MOST + 1))
        rises[self.owners, self.cuts + 1] = heights
        columns = np.repeat(places[:, None], self.MOST, axis=1)
        thresholds, leaves = bins.thresholds[columns, _NODES], rises.cumsum(axis=1)[places]
        return Boosted(0.0, bins.columns, bins.signs, columns, thresholds, leaves)
