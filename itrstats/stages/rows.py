"""Matching the rows of one decision with those of another."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.design import Design


def places_in(first: Design, later: Design) -> Ints:
    """For each row of the later sample, its place in the first one, or -1."""
    lookup = np.full(first.n_input, -1)
    lookup[first.kept] = first.position
    return by_sample_row(later, lookup)


def by_frame_row(design: Design, values: Floats) -> Floats:
    """From a value for each row of the sample, one for each row of the user's frame, or else 0."""
    spread = np.zeros(design.n_input)
    spread[design.kept] = design.per_row(values)
    return spread


def by_sample_row(design: Design, values: np.ndarray) -> np.ndarray:
    """From a value for each row of the user's frame, one for each row of the sample."""
    return values[design.kept[design.places]]
