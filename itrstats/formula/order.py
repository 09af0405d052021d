"""A shuffle of the rows that depends only on what is in them.

Folds and seeded draws go by position. With the rows in this order they are the same whatever the
frame's row order, column order, units and labels. The rows are first sorted by quantities that
none of those change, and the sorted rows are then dealt out by a fixed permutation, so that
position says nothing about any variable even when many rows are alike.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstats._typing import Floats, Ints
from itrstats.formula.frame import Column


class Key(NamedTuple):
    values: Column
    categorical: bool
    #: Keys with the same role are interchangeable.
    role: int


def _mix(numbers: Ints) -> Ints:
    """The SplitMix64 finalizer, which unlike NumPy's generators can never change."""
    mixed = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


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


def _ranked(key: Key) -> tuple[Ints, Ints]:
    """Each row's code among the sorted values, and a hash of each value that ignores its label."""
    n = len(key.values)
    numeric = key.values.dtype.kind in "fiub"
    if numeric:
        _, codes, counts = np.unique(key.values, return_inverse=True, return_counts=True)
    else:
        codes = pd.factorize(key.values, sort=True)[0]
        counts = np.bincount(codes)
    # With two values these agree, so 0/1 and "no"/"yes" give one order.
    if numeric and not key.categorical:
        size = np.abs(2 * np.cumsum(counts) - counts - n)
    else:
        size = n - counts
    return codes, _mix(size + (key.role << 48))


def _by_everything(keys: Iterable[Key], n: int) -> Ints:
    hashed = np.zeros(n, np.uint64)
    columns = []
    for key in keys:
        codes, hashes = _ranked(key)
        hashed += hashes[codes]
        columns.append((codes.astype(np.min_scalar_type(len(hashes))), len(hashes), key.role))
    order = np.argsort(hashed)
    if (hashed[order[1:]] != hashed[order[:-1]]).all():
        return order

    # Levels of equal size, such as balanced arms, are told apart by the rows that they hold.
    refined, mixed = hashed.copy(), _mix(hashed)
    for codes, count, role in columns:
        totals = np.full(count, role, np.uint64)
        np.add.at(totals, codes, mixed)
        refined += _mix(totals)[codes]
    # Only rows that mirror each other exactly are left for the signed ranks to decide.
    return np.lexsort([*(codes for codes, _, _ in reversed(columns)), refined])


def canonical_order(outcome: Floats, others: Iterable[Key]) -> Ints:
    """The rows' numbers in canonical order. ``others`` is read only if it is needed."""
    order = _by_outcome(outcome)
    if order is None:
        keys = (key for part in ([Key(outcome, False, 0)], others) for key in part)
        order = _by_everything(keys, len(outcome))
    return order[np.argsort(_mix(np.arange(len(outcome))))]
