"""The first reading: how many rows there are of each kind, so that none is missed by a sample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.design.cautions import Classes
from itrstats.design.options import OptionColumn
from itrstats.design.rows import weighted_rows
from itrstats.formula.cells import Column
from itrstats.formula.frame import Table, read_columns
from itrstats.formula.limits import MOST_ARMS, MOST_LEVELS
from itrstats.partitions.hashing import Hashes, fingerprints, places_among, salted
from itrstats.partitions.passes import merged

#: A column of numbers with more distinct values than this is a scale, not a set of levels.
_MOST_VALUES = 200
#: Clusters are counted exactly up to this many, and their sizes are summed in this many buckets.
COUNTED_CLUSTERS, BUCKETS = 4096, 1 << 17


@dataclass(frozen=True)
class Needs:
    """The columns that a fit reads."""

    columns: tuple[str, ...]
    #: Those in which a gap drops no row; those whose levels are counted; and those read as labels.
    optional: tuple[str, ...]
    counted: tuple[str, ...]
    labels: tuple[str, ...]
    #: The outcome's and the treatment's.
    ends: tuple[str, ...]
    #: The treatment's, if its values are the arms.
    arm: str | None
    weights: OptionColumn | None
    cluster: str | None
    seed: int
    frequency: OptionColumn | None = None

    def usable(self, frame: pd.DataFrame) -> tuple[Table, dict[str, int], Bools]:
        """The rows that can be fitted, the gaps in each column, and the rows that they drop."""
        columns = read_columns(frame, self.columns)
        wanted, nulls = weighted_rows(
            columns, len(frame), self.weights, self.frequency, self.optional
        )
        counts = {name: int(np.count_nonzero(gap & wanted)) for name, gap in nulls.items()}
        complete = reduce(lambda rows, gap: rows & ~gap, nulls.values(), wanted)
        return Table(columns, np.flatnonzero(complete)), counts, wanted & ~complete

    def units(self, table: Table, positions: Ints) -> Hashes:
        """A random number for each row's independent unit."""
        keys = positions[table.rows] if self.cluster is None else fingerprints(table[self.cluster])
        return salted(keys, self.seed, 1)

    def arms(self, table: Table) -> tuple[Ints, Hashes]:
        """As `levels`."""
        found = None if self.arm is None else levels(raw(table, self.arm), 4 * MOST_ARMS)
        return found or (np.zeros(len(table), np.intp), np.zeros(1, np.uint64))

    def most_levels(self, name: str, values: Column) -> int:
        return MOST_LEVELS if name in self.labels or not _is_number(values) else _MOST_VALUES


def raw(table: Table, name: str) -> Column:
    """Gaps and all."""
    values = table.columns[name]
    return values if len(table) == len(values) else values[table.rows]


def _is_number(values: Column) -> bool:
    return values.dtype.kind in "fiumM"


def levels(values: Column, most: int) -> tuple[Ints, Hashes] | None:
    """Each row's level and the levels' fingerprints, unless they are too many."""
    if len(pd.unique(values[: 2 * most])) > most:
        return None
    codes, seen = pd.factorize(values, use_na_sentinel=False)
    return (codes, fingerprints(seen)) if len(seen) <= most else None


def kinds(values: Column) -> tuple[Ints, Hashes]:
    """As `levels`, with the three that any column can have: zero, missing and other."""
    codes = 2 * pd.isna(values).astype(np.intp)
    if values.dtype.kind in "fiu":
        codes += numbers(values) == 0
    return codes, np.arange(3, dtype=np.uint64)


def numbers(values: Column) -> Floats:
    return values if isinstance(values, np.ndarray) else values.to_numpy(float, na_value=np.nan)


@dataclass(frozen=True, eq=False)
class Tally:
    """Rows by level and arm."""

    #: Both axes are in order. None once the levels are more than ``most``.
    counts: pd.DataFrame | None
    most: int

    @classmethod
    def of(cls, found: tuple[Ints, Hashes] | None, arms: tuple[Ints, Hashes], most: int) -> Tally:
        if found is None:
            return cls(None, most)
        shape = len(found[1]), len(arms[1])
        counts = np.bincount(found[0] * shape[1] + arms[0], minlength=shape[0] * shape[1])
        table = pd.DataFrame(counts.reshape(shape), found[1], arms[1])
        return cls(table.sort_index().sort_index(axis=1), most)

    def __add__(self, other: Tally) -> Tally:
        if self.counts is None or other.counts is None:
            return Tally(None, self.most)
        counts = self.counts.add(other.counts, fill_value=0).fillna(0)
        counts = counts.sort_index().sort_index(axis=1)
        return Tally(counts if len(counts) <= self.most else None, self.most)

    @property
    def filled(self) -> Floats:
        """The counts that are not zero."""
        counts = np.zeros(0) if self.counts is None else self.counts.to_numpy().ravel()
        return counts[counts > 0]

    def sizes(self, found: tuple[Ints, Hashes], arms: tuple[Ints, Hashes]) -> Floats:
        """For each row, how many there are of its level and arm."""
        assert self.counts is not None
        rows, columns = (
            places_among(axis.to_numpy(), keys)[codes]
            for axis, (codes, keys) in zip(self.counts.axes, (found, arms), strict=True)
        )
        return np.where((rows < 0) | (columns < 0), np.nan, self.counts.to_numpy()[rows, columns])


@dataclass(frozen=True)
class Extreme:
    """A greatest value, and how many rows have it."""

    value: float
    count: int

    @classmethod
    def of(cls, values: Floats) -> Extreme:
        value = np.fmax.reduce(values, initial=-np.inf)
        return cls(float(value), int(np.count_nonzero(values == value)))

    def __add__(self, other: Extreme) -> Extreme:
        if self.value == other.value:
            return Extreme(self.value, self.count + other.count)
        return max(self, other, key=lambda one: one.value)

    def holders(self, values: Floats) -> Bools:
        return values == self.value


@dataclass(frozen=True, eq=False)
class Clusters:
    #: The least of their random numbers, in order.
    least: Hashes
    #: The rows in each bucket.
    sizes: Ints

    @classmethod
    def of(cls, units: Hashes) -> Clusters:
        sizes = np.bincount(cls.buckets(units), minlength=BUCKETS)
        return cls(np.unique(units)[: COUNTED_CLUSTERS + 1], sizes)

    @staticmethod
    def buckets(units: Hashes) -> Ints:
        return (units % np.uint64(BUCKETS)).astype(np.intp)

    def __add__(self, other: Clusters) -> Clusters:
        least = np.union1d(self.least, other.least)[: COUNTED_CLUSTERS + 1]
        return Clusters(least, self.sizes + other.sizes)

    @property
    def exact(self) -> bool:
        return len(self.least) <= COUNTED_CLUSTERS

    @property
    def count(self) -> float:
        """If they are many, it is judged from how small the least numbers are."""
        return len(self.least) if self.exact else COUNTED_CLUSTERS * 2.0**64 / self.least[-1]


@dataclass(frozen=True, eq=False)
class Survey:
    n_input: int
    n_usable: int
    n_weightless: int
    missing_counts: Mapping[str, int]
    #: By column: its `levels`, its `kinds`, and for numbers the extremes of it and of its negative.
    levels: Mapping[str, Tally]
    kinds: Mapping[str, Tally]
    extremes: Mapping[str, tuple[Extreme, Extreme]]
    clusters: Clusters | None
    #: The values of the outcome's and the treatment's columns, in the usable and the dropped rows.
    classes: Mapping[str, Classes]

    @classmethod
    def of(cls, needs: Needs, frame: pd.DataFrame, positions: Ints) -> Survey:
        table, nulls, lost = needs.usable(frame)
        weightless = len(frame) - len(table) - int(lost.sum())
        classes = {name: Classes.of(table.columns[name], table.rows, lost) for name in needs.ends}
        fine, coarse, extremes, clusters = {}, {}, {}, None
        if len(table):
            arms = needs.arms(table)
            for name in needs.counted:
                values = raw(table, name)
                most = needs.most_levels(name, values)
                fine[name] = Tally.of(levels(values, most), arms, most)
                coarse[name] = Tally.of(kinds(values), arms, 3)
                if values.dtype.kind in "fiu":
                    scale = numbers(values).astype(float, copy=False)
                    extremes[name] = Extreme.of(scale), Extreme.of(-scale)
            if needs.cluster is not None:
                clusters = Clusters.of(needs.units(table, positions))
        counts = len(frame), len(table), weightless
        return cls(*counts, nulls, fine, coarse, extremes, clusters, classes)

    def __add__(self, other: Survey) -> Survey:
        return Survey(**merged(vars(self), vars(other)))
