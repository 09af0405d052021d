"""What `Within` does in memory, for blocks whose rows lie in many partitions."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.learners.base import N_FOLDS
from itrstats.partitions.blocks import KEY, BlockTable
from itrstats.scores.score_tests import Residuals, ScoreSums
from itrstats.scores.source import Centring, Part, Query, Reader
from itrstats.scores.within import FEWEST_MEMBERS


@dataclass(frozen=True, eq=False)
class SpreadBlocks:
    """Blocks of which a `Part` holds only some rows."""

    #: In order.
    keys: Floats
    #: For each block, the code of those that it is judged with: see `Within.codes`.
    judged: Ints

    @classmethod
    def of(cls, table: BlockTable) -> SpreadBlocks | None:
        keys, large = table.keys[table.compared], table.people[table.compared] >= FEWEST_MEMBERS
        judged = np.unique(np.where(large, np.arange(len(keys)), -1), return_inverse=True)[1]
        return cls(keys, judged) if judged.any() else None

    def places(self, part: Part) -> Ints:
        frame, rows = part.data
        return np.searchsorted(self.keys, frame[KEY].to_numpy(float)[rows])

    def query(self, key: Hashable, read: Reader, columns: Sequence[str]) -> Query:
        """For each block: its weight, and the totals of the columns and of their squares."""
        return Query(("block totals", key), partial(self._totals, read), columns=columns)

    def _totals(self, read: Reader, part: Part) -> Floats:
        columns, known = read(part)
        weights = part.study.sample.weights * known
        adding = linalg.summing(self.places(part), len(self.keys), weights)
        return adding @ linalg.with_intercept(np.hstack([columns, columns**2]))


@dataclass(frozen=True, eq=False)
class Centres(Centring):
    blocks: SpreadBlocks
    #: Blocks x columns: how far each block's mean is from the study's.
    offsets: Floats
    #: The columns that are constant within blocks.
    traits: Bools

    @classmethod
    def of(cls, blocks: SpreadBlocks, totals: Floats) -> Centres:
        mass, (sums, squares) = np.maximum(totals[:, :1], 1e-300), np.hsplit(totals[:, 1:], 2)
        # What is left of a constant is the rounding of its squares' sum.
        traits = (squares - sums**2 / mass).sum(axis=0) <= 1e-12 * squares.sum(axis=0)
        merging = linalg.summing(blocks.judged, blocks.judged.max() + 1, np.ones(len(mass)))
        means = (merging @ sums / (merging @ mass))[blocks.judged]
        return cls(blocks, means - sums.sum(axis=0) / mass.sum(), traits)

    @property
    def extra_pools(self) -> int:
        return Residuals.MOST_POOLS

    def departures(self, part: Part, columns: Floats) -> Floats:
        return columns - self.offsets[self.blocks.places(part)]

    def centred(self, part: Part, columns: Floats, known: Bools) -> Floats:
        return np.where(self.traits, columns, self.departures(part, columns))

    def sums(self, part: Part, columns: Floats, counts: Floats, fixed: bool) -> ScoreSums:
        """A trait has the blocks as its units, on the terms of `Within.units_for`."""
        own = part.residuals
        if not self.traits.all():
            columns = self.departures(part, columns) * ~self.traits
        elif not fixed and len(self.offsets) >= max(
            N_FOLDS, np.linalg.matrix_rank(self.offsets) + 2
        ):
            pools = self.blocks.places(part) % own.count
            own = replace(own, pools=pools, covariance=None, copies=1.0)
        return own.sums(columns * counts[:, None])
