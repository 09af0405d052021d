"""Rows gathered into narrow bins, so that a smoother's cost does not grow with their number."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats, Ints

#: An axis with no more values than this is a set of groups, not a scale.
FEW_VALUES = 12
#: A curve is smoothed from sums over at most this many bins, so its cost is not that of the rows.
_BINS = 400


def bin_axis(axis: Floats) -> tuple[Floats, Ints]:
    """The distinct values, and each row's bin. No bin is empty, and few values get one each."""
    distinct, bins = np.unique(axis, return_inverse=True)
    if len(distinct) > _BINS:
        # Equal counts resolve the middle, and equal widths the tails.
        edges = np.r_[
            np.quantile(axis, np.linspace(0, 1, _BINS // 2)),
            np.linspace(distinct[0], distinct[-1], _BINS // 2),
        ]
        bins = np.unique(np.searchsorted(np.sort(edges), axis, "right"), return_inverse=True)[1]
    return distinct, bins
