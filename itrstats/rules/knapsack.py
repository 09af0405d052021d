"""The best use of money: the multiple-choice knapsack of Sverdrup, Wu, Athey and Wager (2025)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.errors import DataError
from itrstats.rules import _hull


def served(merits: Floats, costs: Floats, regions: Ints, means: Floats) -> Bools:
    """The claims that each region's means meet, by merit and then in order, until one is short."""
    queue, met = np.argsort(-merits, kind="stable"), np.empty(len(merits), bool)
    costs, regions = costs[queue], regions[queue]
    spent = np.cumsum(costs) if len(means) == 1 else pd.Series(costs).groupby(regions).cumsum()
    met[queue] = spent <= means[regions]
    return met


@dataclass(frozen=True, eq=False)
class Upgrades:
    """Every step from one arm to a dearer and better one that the linear program could take."""

    #: Each row's cheapest arm, and the total price of those.
    starts: Ints
    least: float
    #: For each step: its row, the arm that it leads to, its weighted price, and its gain per price.
    rows: Ints
    arms: Ints
    costs: Floats
    ratios: Floats

    @classmethod
    def of(cls, gains: Floats, prices: Floats, weights: Floats) -> Upgrades:
        """``gains`` are over the reference, which comes first among the ``prices``."""
        whole = np.zeros((len(gains), gains.shape[1] + 1))
        whole[:, 1:] = gains
        prices = np.broadcast_to(prices, whole.shape)
        starts, rows, arms, costs, ratios = _hull.steps(whole, prices)
        least = float(weights @ prices[np.arange(len(gains)), starts])
        return cls(starts, least, rows, arms, costs * weights[rows], ratios)

    def within(self, money: float) -> tuple[Ints, int]:
        """Each row's arm, with the best steps taken until one does not fit; and that one, or -1.

        The linear program would take a part of that step, and nothing else that this does not.
        """
        slack = 1e-12 * abs(money)
        if self.least > money + slack:
            raise DataError(
                "spend is less than it costs to give everyone their cheapest arm "
                f"({self.least / money:.3g} times as much). Raise it."
                if money
                else "spend is 0, but some people have no free arm. Raise it."
            )
        order = np.argsort(-self.ratios)
        count = np.searchsorted(np.cumsum(self.costs[order]), money + slack - self.least, "right")
        if count == len(order):
            return self.taking(np.ones(len(order), bool)), -1
        # Steps that tie are taken in the order of their rows.
        edge = self.ratios[order[count]]
        taken, tied = self.ratios > edge, np.flatnonzero(self.ratios == edge)
        left = money + slack - self.least - self.costs @ taken
        fits = min(int(np.searchsorted(np.cumsum(self.costs[tied]), left, "right")), len(tied) - 1)
        taken[tied[:fits]] = True
        return self.taking(taken), int(tied[fits])

    def within_each(self, regions: Ints, money: Floats) -> Ints:
        """Each row's arm, given the money that each region has beyond its cheapest arms."""
        if short := (money < 0).sum():
            raise DataError(
                "spend is less than it costs to give everyone their cheapest arm, in "
                f"{short} group(s) of within=. Raise it."
            )
        return self.taking(served(self.ratios, self.costs, regions[self.rows], money))

    def taking(self, taken: Bools) -> Ints:
        """A row's steps stand in order, so the last that is taken gives its arm."""
        chosen, rows = self.starts.copy(), self.rows[taken]
        last = np.r_[rows[1:] != rows[:-1], True][: len(rows)]
        chosen[rows[last]] = self.arms[taken][last]
        return chosen


def untargeted(gains: Floats, prices: Floats, spend: float) -> Floats:
    """The shares of the arms in the best lottery, given the arms' mean gains and prices.

    With a row of ``prices`` for each of several groups, each gets a row of shares.
    """
    each = np.atleast_2d(prices)
    upgrades = Upgrades.of(np.tile(gains, (len(each), 1)), each, np.ones(len(each)))
    shares, left = np.eye(each.shape[1])[upgrades.starts], np.maximum(spend - each.min(axis=1), 0)
    # A group's steps stand in order, and each takes over a part of the one before.
    turns = np.arange(len(upgrades.rows)) - np.searchsorted(upgrades.rows, upgrades.rows)
    for turn in range(turns.max(initial=-1) + 1):
        now = turns == turn
        rows, costs = upgrades.rows[now], upgrades.costs[now]
        part = np.clip(left[rows] / costs, 0, 1)
        shares[rows] *= 1 - part[:, None]
        shares[rows, upgrades.arms[now]] += part
        left[rows] -= costs
    return shares.reshape(prices.shape)
