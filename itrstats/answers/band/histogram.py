"""Where people lie along an axis, without naming any one of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.anonymity import CROWD, blurred
from itrstats._utils.arrays import Floats

_POINTS = 256


@dataclass(frozen=True, eq=False)
class Histogram:
    """Where people lie along the axis, and their fitted effect, without naming any one row."""

    #: A histogram, over all but a few far outliers.
    edges: Floats
    mass: Floats
    #: The fitted curve, for a rule that has no band.
    at: Floats
    effect: Floats


def histogram(
    positions: Floats,
    weights: Floats,
    grid: Floats | None = None,
    curve: Callable[[Floats], Floats] | None = None,
) -> Histogram:
    """It spans a ``grid`` of groups too."""
    known = ~np.isnan(positions)
    positions, weights = positions[known], weights[known]
    low, near, far, high = linalg.quantile(positions, np.array([0.01, 0.05, 0.95, 0.99]), weights)
    if curve is not None and far > near:
        # A long thin tail would squeeze everyone else into a corner. Under a band it must be shown.
        low, high = max(low, near - (far - near) / 3), min(high, far + (far - near) / 3)
    whole = (positions % 1 == 0).all()
    if grid is not None:
        low, high = grid[0], grid[-1]
    elif not whole:
        low, high = blurred(np.array([low, high]), positions.clip(low, high))
    size = max(abs(low), abs(high))
    margin = 0.04 * (high - low) if high - low > 1e-12 * size else 0.5 * size or 0.5
    span = low - margin, high + margin
    edges = np.linspace(*span, 46)
    if grid is None and high > low and whole:
        # Every bar takes as many whole numbers as the next.
        step = np.ceil((high - low) / 60)
        edges = np.arange(np.floor(low) - 0.5, high + step, step)
    mass = np.histogram(positions, edges, weights=weights)[0]
    if curve is None:
        return Histogram(edges, mass, np.empty(0), np.empty(0))
    inside = positions[(positions >= span[0]) & (positions <= span[1])]
    at, counts = np.unique(inside, return_counts=True)
    if len(at) > _POINTS or counts.min() < CROWD:
        first, last = blurred(at[[0, -1]], inside)
        at = np.unique(np.linspace(first, last, _POINTS))
    return Histogram(edges, mass, at, curve(at))
