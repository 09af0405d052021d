"""Telling what differs between the people of one block from what differs between blocks.

Trials with older people may have larger effects although age changes nothing within any of them.
So a person's variable is taken as its departure from the block's mean, and a block's own trait is
judged with the blocks as the independent units.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.learners.base import N_FOLDS
from itrstats.sample import Sample
from itrstats.sample.blocks import Blocks, joined_units, totals_within

#: A block's mean takes one member's worth of information, and so from this size a tenth at most.
#: Smaller blocks, such as matched sets, are made to be alike and are judged together.
FEWEST_MEMBERS = 10


def blocks_of(sample: Sample) -> Blocks:
    """A study without strata is one block."""
    return sample.blocks or Blocks(np.zeros(len(sample), np.intp), sample.units)


def _departures(columns: Floats, weights: Floats, codes: Ints) -> Floats:
    shares = weights / np.maximum(totals_within(weights, codes), 1e-300)
    return columns - totals_within(columns * shares[:, None], codes)


@dataclass(frozen=True, eq=False)
class Within:
    sample: Sample
    #: Each row's block, with one code for all that are small. None if that leaves only one.
    codes: Ints | None

    @classmethod
    def of(cls, sample: Sample) -> Within:
        own = blocks_of(sample)
        if not own.codes.any():
            return cls(sample, None)
        large = own.sizes + own.totals(sample.copies - 1) >= FEWEST_MEMBERS
        codes = np.unique(np.where(large, own.codes, -1), return_inverse=True)[1]
        return cls(sample, codes if codes.any() else None)

    def departures(self, columns: Floats) -> Floats:
        """From each block's mean. Without blocks, the columns are left as they are."""
        if self.codes is None:
            return columns
        return _departures(columns, self.sample.weights, self.codes)

    def traits(self, columns: Floats, known: Floats | Bools | bool = True) -> Bools:
        """The columns that are constant within blocks, where they are ``known``."""
        if self.codes is None:
            return np.zeros(columns.shape[1], bool)
        weights = self.sample.weights * known
        apart = _departures(columns, weights, blocks_of(self.sample).codes)[weights > 0]
        return np.abs(apart).max(axis=0, initial=0) <= 1e-9 * np.abs(columns).max(axis=0)

    def centred(self, columns: Floats, known: Floats | Bools | bool = True) -> Floats:
        """Every block is moved to the study's mean, in all but the `traits`."""
        if self.codes is None or not np.any(known):
            return columns
        weights = self.sample.weights * known
        moved = _departures(columns, weights, self.codes) + linalg.mean(columns, weights)
        return np.where(self.traits(columns, known), columns, moved)

    def variable(self, columns: Floats, known: Floats | Bools | bool = True) -> Floats:
        """As `centred`, for one variable: if it varies within blocks, only that counts."""
        traits = self.traits(columns, known)
        return columns if traits.all() else self.centred(columns, known) * ~traits

    def units_for(self, traits: Floats) -> Sample:
        """The sample with its blocks as the units, if they can show the error of these traits.

        Too few cannot, and nor can blocks that the traits tell apart one by one. The question is
        then about these very blocks, and their people stay the units.
        """
        sample, own = self.sample, blocks_of(self.sample)
        _, first, codes = np.unique(own.codes, return_index=True, return_inverse=True)
        units = joined_units(sample.units, first[codes])
        rank = np.linalg.matrix_rank(linalg.with_intercept(traits[first]))
        if linalg.count_units(units) < max(N_FOLDS, rank + 1):
            return sample
        cells = sample.cells and replace(sample.cells, copies=np.ones(len(sample)))
        return replace(sample, units=units, cells=cells)

    def judged(self, columns: Floats, fixed: bool, known: Bools | bool = True) -> Sample:
        """The sample in whose units a variable is tested. The strata were ``fixed`` by some."""
        between = not fixed and self.traits(columns, known).all()
        return self.units_for(columns) if between else self.sample
