"""The second reading: a random sample of bounded size, in which rare kinds of row are kept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats.errors import DataError
from itrstats.formula.frame import Table, find_column, joined
from itrstats.partitions.hashing import Hashes, row_fingerprints, salted, uniform
from itrstats.partitions.passes import CHANGED, Partitions
from itrstats.partitions.survey import Needs, Survey, Tally, kinds, levels, numbers, raw

#: The rows to expect of any level in any arm: so many that it is all but never missed, and at most.
_FEWEST, _PLENTY = 20, 200
#: No cluster is to fill more than about this share of the sample.
_LARGEST = 1 / 200


@dataclass(frozen=True, eq=False)
class Drawn:
    """The sampled rows, in the order of the whole frame."""

    frame: pd.DataFrame
    #: The inverses of their chances.
    weights: Floats
    units: Hashes
    positions: Ints

    def recognizer(self, needs: Needs) -> Recognizer:
        names = tuple(str(find_column(name, self.frame.columns)) for name in needs.columns)
        return Recognizer(names, self.positions, row_fingerprints(self.frame, names))


@dataclass(frozen=True, eq=False)
class Recognizer:
    """Finds the sampled rows again, although a shuffle may reorder a partition at each reading."""

    names: tuple[str, ...]
    positions: Ints
    contents: Hashes

    def __call__(self, frame: pd.DataFrame, positions: Ints) -> Ints:
        """The positions, rearranged so that each sampled row has the one that it was drawn with."""
        own = slice(*np.searchsorted(self.positions, [positions[0], positions[-1] + 1]))
        places, wanted = self.positions[own] - positions[0], self.contents[own]
        if np.array_equal(row_fingerprints(frame.take(places), self.names), wanted):
            return positions
        found = _numbered(row_fingerprints(frame, self.names)).get_indexer(_numbered(wanted))
        if (found < 0).any():
            raise DataError(CHANGED)
        arranged = np.empty_like(positions)
        arranged[found] = positions[places]
        arranged[np.delete(np.arange(len(frame)), found)] = np.delete(positions, places)
        return arranged


def _numbered(contents: Hashes) -> pd.Index:
    """Equal rows are told apart by their order, since any of them may stand for another."""
    repeats = pd.Series(contents).groupby(contents).cumcount().to_numpy(np.uint64)
    return pd.Index(contents + repeats)


@dataclass(frozen=True, eq=False)
class RowSampler:
    """Units are drawn with one chance, and rows of a rare kind get a second one of their own."""

    needs: Needs
    survey: Survey
    rows: int

    @property
    def chance(self) -> float:
        return min(self.rows / self.survey.n_usable, 1.0)

    @cached_property
    def _level_floor(self) -> float:
        cells = sum(len(tally.filled) for tally in self.survey.levels.values())
        return float(np.clip(self.rows / max(2 * cells, 1), _FEWEST, _PLENTY))

    def _floor(self, name: str, tally: Tally) -> float:
        """How many rows of each cell are wanted: more for the arms and the events."""
        if name not in self.needs.ends:
            return self._level_floor
        return max(self.rows / max(3 * len(tally.filled), 10), _FEWEST)

    def _wanted(self, table: Table) -> Iterator[Floats]:
        """The chances that would bring each row's kinds up to their floors."""
        arms, survey = self.needs.arms(table), self.survey
        for name in self.needs.counted:
            values, fine = raw(table, name), survey.levels[name]
            for tally, read in (
                (fine, partial(levels, most=fine.most)),
                (survey.kinds[name], kinds),
            ):
                floor = self._floor(name, tally)
                if (tally.filled * self.chance < floor).any() and (found := read(values)):
                    yield floor / tally.sizes(found, arms)
            if name in survey.extremes and values.dtype.kind in "fiu":
                scale = numbers(values).astype(float, copy=False)
                for extreme, sign in zip(survey.extremes[name], (1, -1), strict=True):
                    if (ends := extreme.holders(sign * scale)).any():
                        yield ends * (_FEWEST / extreme.count)

    @cached_property
    def _reaches(self) -> Floats | None:
        """By bucket, a cluster's chance. One too large to take whole is drawn oftener, in part."""
        if self.survey.clusters is None:
            return None
        sizes = self.survey.clusters.sizes
        shares = (sizes - np.median(sizes)) / self.survey.n_usable
        return np.clip(shares / _LARGEST, self.chance, 1)

    def __call__(self, frame: pd.DataFrame, positions: Ints) -> dict[int, Drawn] | None:
        table = self.needs.usable(frame)[0]
        if not len(table):
            return None
        units, own, base = self.needs.units(table, positions), positions[table.rows], self.chance
        luck = uniform(salted(units, 2))
        kept = luck < base
        if self._reaches is not None and self.survey.clusters is not None:
            reach = self._reaches[self.survey.clusters.buckets(units)]
            kept = luck < reach
            kept &= uniform(salted(own, self.needs.seed, 3)) * reach < base
        chances = np.full(len(table), base)
        for wanted in self._wanted(table):
            np.fmax(chances, np.minimum(wanted, 1), out=chances)
        kept |= uniform(salted(own, self.needs.seed, 4)) * (1 - base) < chances - base
        drawn = Drawn(frame.take(table.rows[kept]), 1 / chances[kept], units[kept], own[kept])
        return {int(positions[0]): drawn} if kept.any() else None

    def draw(self, partitions: Partitions) -> Drawn:
        pieces = [piece for _, piece in sorted(partitions.total(self).items())]
        frame = joined([piece.frame for piece in pieces]).reset_index(drop=True)
        names = ("weights", "units", "positions")
        return Drawn(frame, *(np.concatenate([vars(p)[name] for p in pieces]) for name in names))
