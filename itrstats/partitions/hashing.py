"""Random numbers that belong to a row or a cluster, wherever it lies."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from itrstats._utils.arrays import Floats, Ints

Hashes: TypeAlias = NDArray[np.uint64]


def salted(keys: Any, *salt: int) -> Hashes:
    """Each salt gives numbers that are independent of every other's."""
    [offset] = np.random.SeedSequence(salt).generate_state(1, np.uint64)
    return pd.util.hash_array(keys.astype(np.uint64, copy=False) + offset)


def uniform(hashes: Hashes) -> Floats:
    return (hashes >> np.uint64(11)) / 2.0**53


def places_among(keys: NDArray[Any], wanted: NDArray[Any]) -> Ints:
    """Where each is among some sorted keys, or -1.

    A ``pd.Index`` builds its table at the first look-up, and in pandas 2 another thread can find
    that half built. So nothing that the workers share is looked up in one.
    """
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, places, -1)


def fingerprints(values: Any) -> Hashes:
    """Equal for equal values, although a gap may have made one partition's integers floats."""
    if not (isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub"):
        codes, seen = pd.factorize(values)
        labels = pd.Series(list(seen))
        if labels.dtype.kind in "fiub":
            return np.r_[fingerprints(labels.to_numpy()), _MISSING][codes]
        text = np.array([str(label) for label in seen], object)
        return np.r_[pd.util.hash_array(text, categorize=False), _MISSING][codes]
    if values.dtype.kind != "f":
        return salted(np.asarray(values), 0)
    numbers = np.nan_to_num(np.asarray(values, float), nan=0.5)
    whole = (numbers == np.rint(numbers)) & (np.abs(numbers) < 2.0**63)
    bits = np.where(whole, np.where(whole, numbers, 0).astype(np.int64), numbers.view(np.int64))
    return np.where(np.isnan(values), _MISSING, salted(bits, 0))


def row_fingerprints(frame: pd.DataFrame, names: tuple[str, ...]) -> Hashes:
    found = np.zeros(len(frame), np.uint64)
    for name in names:
        found = salted(found ^ fingerprints(frame[name].to_numpy()), 0)
    return found


_MISSING = np.uint64(0x9E3779B97F4A7C15)
