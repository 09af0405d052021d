"""Ticks in a column's own units, on an axis that transforms it."""

from __future__ import annotations

import numpy as np
import pandas as pd

#: As many labels as fit under the narrowest panel.
_TICKS = 6


def round_ticks(units: pd.Series, left: float, right: float) -> tuple[list[float], list[str]]:
    """Positions and labels, evenly spread. ``units`` has the column's value at each position."""
    places, values = units.index.to_numpy(float), units.to_numpy(float)
    left, right = max(left, places[0]), min(right, places[-1])
    # Each tick may move by a third of the way to the next, so that no two collide.
    centres, slack = np.linspace(left, right, _TICKS), (right - left) / (_TICKS - 1) / 3
    windows = np.clip(centres[:, None] + [-slack, slack], left, right)
    ticks = sorted({_roundest(*np.sort(ends)) for ends in np.interp(windows, places, values)})
    order = np.argsort(values)
    at = np.interp(ticks, values[order], places[order])
    return at.tolist(), [f"{tick:,.12g}" for tick in ticks]


def _roundest(low: float, high: float) -> float:
    """The number between these that is a multiple of the largest of 1, 2, 5, 10, 20 and so on."""
    top = int(np.ceil(np.log10(max(abs(low), abs(high), 1e-300))))
    for power in range(top, top - 12, -1):
        for step in (5 * 10.0**power, 2 * 10.0**power, 10.0**power):
            if low <= (nearest := step * round((low + high) / 2 / step)) <= high:
                return nearest
    return low
