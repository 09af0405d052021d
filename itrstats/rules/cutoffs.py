"""A budget as cut-offs that decide for one person at a time.

Each limited thing gets a price, at which the people that it is set on keep the limit. Anyone then
gets the option whose gain most exceeds the price of what it uses. A lot breaks ties.

``gains`` are rows x options, with the reference first. ``uses`` has such a table for each cap, or
one row that holds for all, and counts what an option uses beyond the row's cheapest.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.rules.knapsack import Upgrades
from itrstats.rules.prices import FEW_KINDS, KIND_SIZE, LOT, filled, nudges, shadow_prices

#: One cap is priced exactly, so its lots need only stand clear of rounding, for a million people.
_FINE_LOT = 1e-6
#: A cap counts as used up if less than this share of it is left.
_SLACK = 0.01
#: The charge for what is not to be had at all. Unlike infinity, it is 0 where none is used.
_FORBIDDING = 1e150


@dataclass(frozen=True, eq=False)
class Cutoffs:
    """It holds no rows."""

    #: The gain that a unit of each limited thing must buy.
    prices: Floats
    #: How far a lot can lower a gain; 0 if no cap binds.
    lot: float
    #: The lot and the option of each kind of people that gets another than the prices give it.
    exceptions: Floats
    #: Whether identical people, who must share an option, kept the prices from using up a cap.
    lumpy: bool = False

    def choose(self, gains: Floats, uses: Floats, drawn: Floats) -> Ints:
        """``drawn`` are the rows' `lots`."""
        charge = np.tensordot(np.minimum(self.prices, _FORBIDDING), uses, 1)
        chosen = (_lotted(gains, drawn, self.lot) - charge).argmax(axis=1)
        for lot, option in self.exceptions:
            chosen[drawn == lot] = option
        return chosen


def _lotted(gains: Floats, drawn: Floats, lot: float) -> Floats:
    lotted = gains.copy()
    lotted[:, 1:] += lot * nudges(drawn, gains.shape[1] - 1)
    return lotted


def _used(uses: Floats, chosen: Ints, shares: Floats) -> Floats:
    return np.asarray(uses[:, np.arange(len(chosen)), chosen] @ shares)


def cutoffs(
    gains: Floats, uses: Floats, caps: Floats, drawn: Floats, weights: Floats, people: Floats | None
) -> Cutoffs:
    """Those at which these rows' mean uses are within the caps.

    Without a count of the ``people`` in each row, no kind of them is made an exception.
    """
    drawn, first, kinds = np.unique(drawn, return_index=True, return_inverse=True)
    uses = np.broadcast_to(uses, (len(caps), *gains.shape))[:, first]
    gains, shares = gains[first], np.bincount(kinds, weights) / weights.sum()
    counts = np.zeros(len(first)) if people is None else np.bincount(kinds, people)
    # A sum of shares that is meant to equal a cap may pass it by rounding.
    caps = caps * (1 + 1e-12)
    found = Cutoffs(np.where(caps > 0, 0, np.inf), 0.0, np.empty((0, 2)))
    if (_used(uses, found.choose(gains, uses, drawn), shares) <= caps).all():
        return found
    lot = (_FINE_LOT if len(caps) == 1 else LOT) * float(np.sqrt((gains**2).mean()))
    lotted, few = _lotted(gains, drawn, lot), len(first) <= min(FEW_KINDS, counts.sum() / KIND_SIZE)
    if len(caps) == 1:
        price, wanted = _in_turn(
            lotted, uses[0], caps[0], shares, (counts >= KIND_SIZE) & (not few)
        )
        prices = np.array([price])
    else:
        prices, wanted = np.maximum(_jointly(lotted, uses, caps, shares), found.prices), None
    found = replace(found, prices=prices, lot=lot)
    chosen = found.choose(gains, uses, drawn)
    wanted = chosen if wanted is None else wanted
    if few:
        wanted = filled(gains * shares[:, None], uses * shares[:, None], chosen, caps)
    apart = (wanted != chosen) & (few | (counts >= KIND_SIZE))
    short = (prices > 0) & (_used(uses, chosen, shares) < (1 - _SLACK) * caps)
    lumpy = bool(apart.any() or (short.any() and counts.max() >= KIND_SIZE))
    return replace(found, exceptions=np.column_stack([drawn, wanted])[apart], lumpy=lumpy)


def _in_turn(
    gains: Floats, uses: Floats, cap: float, shares: Floats, large: Floats
) -> tuple[float, Ints]:
    """One cap's price, and each kind's option, from taking the best steps until one does not fit.

    A ``large`` kind that does not fit is passed over, since it would leave much of the cap unused.
    """
    steps = Upgrades.of(gains[:, 1:], uses, shares)
    order, left, last = np.argsort(-steps.ratios, kind="stable"), cap, -1
    taken, queue = np.zeros(len(order), bool), np.arange(len(order))
    while True:
        spent = np.cumsum(steps.costs[order[queue]])
        count = int(np.searchsorted(spent, left, "right"))
        taken[order[queue[:count]]] = True
        if count:
            left, last = left - spent[count - 1], queue[count - 1]
        queue = queue[count:]
        if not len(queue) or left < _SLACK * cap or not large[kind := steps.rows[order[queue[0]]]]:
            break
        queue = queue[steps.rows[order[queue]] != kind]
    # Halfway between two people's, so that rounding cannot move either across it.
    ratios = np.r_[3 * steps.ratios.max(initial=0), steps.ratios[order], 0]
    return float(ratios[last + 1 : last + 3].mean()), steps.taking(taken)


def _jointly(gains: Floats, uses: Floats, caps: Floats, shares: Floats) -> Floats:
    def respond(prices: Floats) -> tuple[float, Floats]:
        chosen = (gains - np.tensordot(prices, uses, 1)).argmax(axis=1)
        return float(_used(gains[None], chosen, shares)[0]), _used(uses, chosen, shares)

    return shadow_prices(respond, caps, np.sqrt((gains**2).mean()) / uses.max(axis=(1, 2)))
