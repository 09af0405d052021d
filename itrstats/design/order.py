"""A shuffle of the rows that depends only on what is in them.

Folds and seeded draws go by position. With the rows in this order they are the same whatever the
frame's row order, column order, units and labels. The rows are first sorted by quantities that
none of those change, and the sorted rows are then dealt out by a fixed permutation, so that
position says nothing about any variable even when many rows are alike.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.hashing import mix
from itrstats.formula.cells import Column

# Short columns are ranked together, about this many numbers at a time.
_BATCH = 1 << 15


class Key(NamedTuple):
    values: Column
    categorical: bool
    #: Keys with the same role are interchangeable.
    role: int


def _by_outcome(outcome: Floats) -> Ints | None:
    """The rows sorted towards the outcome's longer tail, if that settles their order."""
    order = np.argsort(outcome)
    ranked = outcome[order]
    if len(order) < 3 or (ranked[1:] == ranked[:-1]).any():
        return None
    centred = (ranked - ranked.mean()) / (ranked[-1] - ranked[0])
    cubes = centred * centred * centred
    if abs(cubes.sum()) < 1e-9 * np.abs(cubes).sum():
        return None
    return order if cubes.sum() > 0 else order[::-1]


def _sortable(key: Key) -> tuple[Floats, bool]:
    """Numbers in the values' order, and whether they only stand for levels."""
    if key.categorical or key.values.dtype.kind not in "fiub":
        return pd.factorize(key.values, sort=True)[0], True
    return key.values, False


def _ranked(keys: Sequence[Key]) -> tuple[Ints, Ints]:
    """For each key and row, how many values are lower, and a hash that ignores labels and sign."""
    values, levelled = zip(*map(_sortable, keys), strict=True)
    block = np.array(values, dtype=float)
    n = block.shape[1]
    order = (np.argsort(block, axis=1) + n * np.arange(len(keys))[:, None]).ravel()
    ranked = block.ravel()[order]
    opens_run = np.r_[True, ranked[1:] != ranked[:-1]]
    opens_run[::n] = True
    starts = np.flatnonzero(opens_run)
    counts = np.diff(starts, append=block.size)
    key, lower = np.divmod(starts, n)
    # With two values these agree, so 0/1 and "no"/"yes" give one order.
    size = np.where(np.array(levelled)[key], n - counts, np.abs(2 * lower + counts - n))
    roles = np.array([each.role << 48 for each in keys], dtype=np.int64)
    runs: Ints = np.empty(block.size, np.intp)
    runs[order] = np.repeat(np.arange(len(starts)), counts)
    runs = runs.reshape(block.shape)
    return lower.astype(np.min_scalar_type(n))[runs], mix(size + roles[key])[runs]


def _by_everything(keys: Iterator[Key], n: int) -> Ints:
    hashed = np.zeros(n, np.uint64)
    columns: list[tuple[Ints, int]] = []
    while batch := list(islice(keys, max(1, _BATCH // n))):
        ranks, hashes = _ranked(batch)
        hashed += hashes.sum(axis=0)
        columns += zip(ranks, (key.role for key in batch), strict=True)
    order = np.argsort(hashed)
    if (hashed[order[1:]] != hashed[order[:-1]]).all():
        return order

    # Levels of equal size, such as balanced arms, are told apart by the rows that they hold.
    refined, mixed = hashed.copy(), mix(hashed)
    for codes, role in columns:
        totals = np.full(n, role, np.uint64)
        np.add.at(totals, codes, mixed)
        refined += mix(totals)[codes]
    # Only rows that mirror each other exactly are left for the signed ranks to decide.
    return np.lexsort([*(codes for codes, _ in reversed(columns)), refined])


def canonical_order(outcome: Floats, others: Iterable[Key]) -> Ints:
    """The rows' numbers in canonical order. ``others`` is read only if it is needed."""
    order = _by_outcome(outcome)
    if order is None:
        order = _by_everything(chain([Key(outcome, False, 0)], others), len(outcome))
    return order[np.argsort(mix(np.arange(len(outcome))))]
