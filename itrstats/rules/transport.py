"""The best use of a number of places in each arm."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.rules import _transport


def placed(gains: Floats, weights: Floats, regions: Ints, room: Floats) -> tuple[Ints, Floats]:
    """Each row's arm; and, as regions x terms, the cut-offs that its gains had to exceed.

    ``gains`` are over the reference, which has no limit. ``room`` is the weight that each of the
    other arms can take in each region. A row that the linear program splits gets the best arm
    that still has room for all of it.
    """
    order = np.argsort(regions, kind="stable")
    gains, weights, regions = np.pad(gains[order], ((0, 0), (1, 0))), weights[order], regions[order]
    # An arm with room for everyone needs no list of who would leave it.
    room = np.where(room >= np.bincount(regions, weights, len(room))[:, None], np.inf, room)
    room = np.column_stack([np.full(len(room), np.inf), room])
    if len(weights) and weights.min() == weights.max() > 0:
        # With whole places, no row is split.
        room, weights = np.floor(room / weights[0]), np.ones(len(weights))
    ends = np.cumsum(np.bincount(regions, minlength=len(room)))
    flow, prices = _transport.flows(np.ascontiguousarray(gains), weights.astype(float), ends, room)
    best = np.where(weights > 0, flow.argmax(axis=1), (gains - prices[regions]).argmax(axis=1))
    split = np.flatnonzero(np.count_nonzero(flow, axis=1) > 1)
    np.add.at(room, regions[split], flow[split])
    for row in split[np.argsort(-flow[split].max(axis=1) / weights[split], kind="stable")]:
        left = room[regions[row]]
        best[row] = np.where(left >= weights[row], gains[row], -np.inf).argmax()
        left[best[row]] -= weights[row]
    chosen = np.empty_like(best)
    chosen[order] = best
    return chosen, prices[:, 1:]
