"""Rows that each stand for several people, as those of a table of counts do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils.arrays import Bools, Floats, Ints


def can_vary(people: Floats, pieces: Ints) -> Bools:
    """Whether enough are left, once each piece has a person, to give it a multinomial variance."""
    return (people - pieces) ** 2 > people


@dataclass(frozen=True, eq=False)
class Cells:
    """A row of the user's is cut into pieces, so that its people can fall into different folds."""

    #: The same for all the pieces of one row.
    codes: Ints
    #: How many people each piece holds.
    people: Floats
    #: How many independent units that makes: one, if they share a cluster.
    copies: Floats

    def spread_together(self) -> Ints:
        """Codes shared by the pieces that are to be spread evenly over the folds.

        Those are the pieces whose sizes vary enough to make the folds differ as folds of people do.
        The others are nearly single people, and must fall where chance puts them.
        """
        pieces, people = np.bincount(self.codes), np.bincount(self.codes, self.copies)
        even = can_vary(people, pieces)[self.codes]
        return np.where(even, self.codes, -1 - np.arange(len(even)))

    def take(self, rows: Ints) -> Cells:
        return Cells(self.codes[rows], self.people[rows], self.copies[rows])
