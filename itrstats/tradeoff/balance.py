"""What hangs on a tradeoff's weights, and who gets which part of the net benefit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.fitted.labels import estimate_table
from itrstats.scores.axis import effect_axis
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import comparable, quantile_groups, side_by_side, with_allowance
from itrstats.scores.totals import overall
from itrstats.tradeoff.analysis import NetAnalysis
from itrstats.tradeoff.crossfit import NetCrossFit

#: The share of people that stands for all, as in a summary's "one treatment is favoured". A range
#: that had to hold for every person would be set by the most extreme prediction.
NEARLY_ALL = 0.95


class WorthRange(NamedTuple):
    arm: int
    low: float
    high: float


def worth_ranges(analysis: NetAnalysis, name: str) -> list[WorthRange]:
    """Where one arm has the best prediction for `NEARLY_ALL`, as this worth alone varies."""
    place, weights = list(analysis.parts).index(name), analysis.model.weights
    effects = np.pad(analysis.outcome_effects(analysis.sample.x), ((0, 0), (0, 0), (1, 0)))
    others = np.tensordot(np.delete(weights, place), np.delete(effects, place, 0), 1)
    own, found = analysis.parts[name].sign * effects[place], []
    for arm in range(own.shape[1]):
        # Its lead over each arm is a line in the worth. A tie goes to the earlier arm.
        lead, slope = others[:, [arm]] - others, own[:, [arm]] - own
        root = -lead / np.where(slope == 0, 1, slope)
        lows = np.where(slope > 0, root, 0).max(axis=1).clip(0)
        highs = np.where(slope < 0, root, np.inf).min(axis=1)
        loses = (lead < 0) | ((lead == 0) & (np.arange(own.shape[1]) < arm))
        ever = (lows < highs) & ~(loses & (slope == 0)).any(axis=1)
        shares = analysis.sample.weights / analysis.sample.weights.sum()
        if ends := _widest_shared(lows[ever], highs[ever], shares[ever]):
            found.append(WorthRange(arm, *ends))
    return sorted(found, key=lambda one: one.low)


def _widest_shared(lows: Floats, highs: Floats, shares: Floats) -> tuple[float, float] | None:
    """The widest stretch in which every point lies within `NEARLY_ALL` of the intervals."""
    ends, place = np.unique(np.r_[lows, highs], return_inverse=True)
    within = np.cumsum(np.bincount(place, np.r_[shares, -shares])) >= NEARLY_ALL - 1e-9
    stretches = ends[np.diff(within, prepend=False)].reshape(-1, 2)
    if not len(stretches):
        return None
    low, high = stretches[np.diff(stretches).argmax()]
    return float(low), float(high)


def by_quarter(analysis: NetAnalysis, contrast: Floats, level: float) -> list[pd.DataFrame]:
    """Each outcome's effects, and last the net one's, by the held-out rank of the net effect."""
    cross = analysis.cross
    assert isinstance(cross, NetCrossFit)
    axis = effect_axis(cross, contrast)
    groups = quantile_groups(axis.honest, cross.scores.weights, 4)
    count = groups.max() + 1
    sound = comparable(analysis.sample, contrast, groups, count)

    def effects(one: Evaluation) -> Floats:
        return one.contrasted(contrast[None])

    def table(scores: Evaluation) -> pd.DataFrame:
        parts = [scores.mean(effects, groups[:, None] == group) for group in range(count)]
        found = with_allowance(side_by_side(parts, sound), scores.mean(effects), axis.allowance)
        return estimate_table(found, [f"Q{k + 1}" for k in range(count)], level)

    return [table(overall(one)) for one in (*cross.outcome_scores, cross.scores)]
