"""A budget or a sum of money, shared out over all the partitions as `Policy` does in memory.

Claims are met in order of merit, and those that tie in the order of their rows. Two readings find
the merit at which the means run out: the first roughly, and the second exactly.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.headcount import headcount
from itrstats.fitted.people import extrapolated
from itrstats.fitted.policy import make_policy
from itrstats.partitions.passes import Partitions
from itrstats.rules.knapsack import Upgrades
from itrstats.rules.limits import Limits
from itrstats.rules.policy import best_treatment
from itrstats.rules.too_few import too_few

#: The first reading tells merits apart to about one part in this many, which bounds its sums.
_STEPS = 2**14
#: Merits this close are tied: their last digits depend on how Dask has cut up the rows.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class _Claims:
    """What some rows could be given beyond the least. Only rows with a prediction take part."""

    known: Ints
    #: For each claim: its place among those rows, its gain or gain per price, and what it uses.
    rows: Ints
    merits: Floats
    costs: Floats
    #: What is used if no claim is met; and the people.
    least: float
    people: float
    #: From the claims that are met to the treatment of each known row.
    taking: Callable[[Bools], Any]

    @classmethod
    def of(cls, analysis: Analysis, limits: Limits, frame: pd.DataFrame, x: Floats) -> _Claims:
        policy = make_policy(analysis.naming, analysis.sign, limits, frame)
        effects = analysis.effects(x)
        gains = policy.sign * effects - policy.cost
        known = np.flatnonzero(~np.isnan(gains).any(axis=1))
        people = headcount(analysis.roles, frame)[known]
        if (price := policy.price) is not None:
            steps = Upgrades.of(gains[known], price[known] if price.ndim == 2 else price, people)
            claims = steps.rows, steps.ratios, steps.costs
            return cls(known, *claims, steps.least, people.sum(), steps.taking)
        best = best_treatment(policy.treatment, gains[known])
        worth = linalg.row_dot(policy.treatment.terms(best), gains[known])

        def taking(met: Bools) -> Floats:
            return np.where(met, best, policy.reference)

        return cls(known, np.arange(len(known)), worth, people, 0.0, people.sum(), taking)


@dataclass(frozen=True, eq=False)
class _Demand:
    """The cost of the claims of each merit, in rising order of merit."""

    merits: Floats
    costs: Floats

    @classmethod
    def of(cls, merits: Floats, costs: Floats) -> _Demand:
        distinct, places = np.unique(merits, return_inverse=True)
        return cls(distinct, np.bincount(places, costs, len(distinct)))

    def __add__(self, other: _Demand) -> _Demand:
        return _Demand.of(np.r_[self.merits, other.merits], np.r_[self.costs, other.costs])

    def edge(self, means: float) -> float | None:
        """The highest merit whose claims cannot all be met."""
        short = self.merits[::-1][np.cumsum(self.costs[::-1]) > means]
        return float(short[0]) if len(short) else None


def _demand(
    analysis: Analysis, limits: Limits, near: float | None, frame: pd.DataFrame, _: Ints
) -> tuple[_Demand, float, float]:
    """By rounded merit; or by exact merit ``near`` one, with all higher and all lower as one."""
    claims = _Claims.of(analysis, limits, frame, analysis.rows(frame)[0])
    if near is None:
        fractions, powers = np.frexp(claims.merits)
        merits = np.ldexp(np.ceil(fractions * _STEPS) / _STEPS, powers)
    else:
        reach = max(4 * abs(near) / _STEPS, np.finfo(float).tiny)
        merits = np.clip(claims.merits, near - reach, near + reach)
    return _Demand.of(merits, claims.costs), claims.least, claims.people


@dataclass(frozen=True)
class Ration:
    """Claims above ``high`` are met. Those from ``low`` to ``high`` share what is ``left``."""

    low: float = -np.inf
    high: float = -np.inf
    left: float = 0.0

    @classmethod
    def of(cls, analysis: Analysis, limits: Limits, partitions: Partitions) -> Ration:
        if (found := partitions.total(partial(_demand, analysis, limits, None))) is None:
            return cls()
        demand, least, people = found
        each = limits.budget if limits.spend is None else limits.spend
        means = each * people * (1 + 1e-12) - least
        if means < 0:
            raise DataError(
                "spend is less than it costs to give everyone their cheapest arm. Raise it."
            )
        if limits.spend is None and 0 < means < 1:
            raise too_few("budget", people)
        if (edge := demand.edge(means)) is not None:
            demand = partitions.total(partial(_demand, analysis, limits, edge))[0]
            edge = demand.edge(means)
        if edge is None:
            return cls()
        low, high = edge - _ROUNDING * abs(edge), edge + _ROUNDING * abs(edge)
        return cls(low, high, means - demand.costs[demand.merits > high].sum())

    def offers(self, analysis: Analysis, frame: pd.DataFrame, limits: Limits) -> pd.DataFrame:
        """Each row's treatment without its tied claims and with them, and what those cost."""
        x, index = analysis.rows(frame)
        claims, table = _Claims.of(analysis, limits, frame, x), np.full((len(x), 3), np.nan)
        extrapolated(analysis, frame, x, "Their recommendations are extrapolations.")
        sure, hoped = claims.merits > self.high, claims.merits >= self.low
        table[claims.known, 0], table[claims.known, 1] = claims.taking(sure), claims.taking(hoped)
        table[:, 2] = np.bincount(claims.known[claims.rows], claims.costs * (hoped & ~sure), len(x))
        return pd.DataFrame(table, index, ["sure", "hoped", "cost"])

    def granted(self, analysis: Analysis, offers: pd.DataFrame) -> pd.Series:
        """The column ``used`` is the cost of the tied claims of all rows up to each."""
        chosen = np.where(offers["used"] <= self.left, offers["hoped"], offers["sure"])
        return analysis.naming.label(chosen, offers.index)
