"""Rows that each stand for several people, as those of a table of counts do."""

from __future__ import annotations

from dataclasses import dataclass

from itrstats._utils.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Cells:
    """A row of the user's is cut into pieces, so that its people can fall into different folds."""

    #: The same for all the pieces of one row.
    codes: Ints
    #: How many people each piece holds.
    people: Floats
    #: How many independent units that makes: one, if they share a cluster.
    copies: Floats

    def take(self, rows: Ints) -> Cells:
        return Cells(self.codes[rows], self.people[rows], self.copies[rows])
