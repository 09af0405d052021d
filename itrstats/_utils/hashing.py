"""Integers that look random, and are the same on every machine."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Ints


def mix(numbers: Ints) -> Ints:
    """The SplitMix64 finalizer, which unlike NumPy's generators can never change."""
    mixed = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))
