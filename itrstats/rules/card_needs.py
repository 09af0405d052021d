"""The total that each arm needs on a scorecard: the best that keeps the limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.rules.card import chosen
from itrstats.rules.card_lines import HANDFUL
from itrstats.rules.prices import shadow_prices

_SWEEPS = 3
#: Pooling equal totals changes only the time. With four arms it breaks even at about 800 rows.
_POOLED_FROM = 1000


@dataclass(frozen=True, eq=False)
class Market:
    """People who share some limits, with what a model predicts for them. It sees no outcome."""

    #: Their places among all the rows.
    rows: Ints
    #: Rows x arms, against the reference; and such a table for each limited thing.
    gains: Floats
    uses: Floats
    #: The most of each that a person may use, on average.
    caps: Floats
    weights: Floats
    people: Floats
    #: The fewest people that a need may set apart.
    fewest: int = HANDFUL

    @cached_property
    def _tables(self) -> Floats:
        """The weighted gains and uses, each flat, with a 0 for the reference."""
        stacked = np.concatenate([self.gains[None], self.uses]) * self.weights[:, None]
        return np.pad(stacked, ((0, 0), (0, 0), (1, 0))).reshape(len(stacked), -1)

    def _at(self, choices: Ints) -> Floats:
        places = np.arange(len(choices)) * (self.gains.shape[1] + 1) + choices
        return self._tables.take(places, axis=1)

    def _excess(self, used: Floats) -> Floats:
        most = self.caps * self.weights.sum()
        return np.maximum(used - most - 1e-12 * np.abs(most), 0).sum(axis=-1)

    def worth(self, choices: Ints) -> float:
        """The weighted sum of the gains, or minus infinity if the choices pass a limit."""
        sums = self._at(choices).sum(axis=1)
        return -np.inf if self._excess(sums[1:]) else float(sums[0])

    @cached_property
    def margins(self) -> Floats:
        """The gains less the price of what they use. The best rule takes the largest above 0."""
        bound = np.isfinite(self.caps)
        if not bound.any():
            return self.gains

        def charged(prices: Floats) -> Floats:
            return self.gains - np.tensordot(prices, self.uses[bound], 1)

        def respond(prices: Floats) -> tuple[float, Floats]:
            means = self._at(chosen(charged(prices), 0)).sum(axis=1) / self.weights.sum()
            return float(means[0]), means[1:][bound]

        sizes = np.maximum(np.abs(self.uses[bound]).mean(axis=(1, 2)), 1e-150)
        guess = max(np.abs(self.gains).mean(), 1e-150) / sizes
        return charged(shadow_prices(respond, self.caps[bound], guess))

    @property
    def binds(self) -> bool:
        return bool((self.margins != self.gains).any())

    def needs(self, totals: Ints, start: Ints) -> Ints:
        """The best that a search from ``start`` finds."""
        if totals.shape[1] == 1 or len(totals) < _POOLED_FROM:
            return self._searched(totals, start)
        # No needs can part people with equal totals, so the many sweeps take them as one.
        codes = np.zeros(len(totals), np.intp)
        for column in totals.T:
            codes = pd.factorize(codes * (np.ptp(column) + 1) + column)[0]
        one_of = np.empty(codes.max() + 1, np.intp)
        one_of[codes] = np.arange(len(codes))
        return self._pooled(codes, one_of)._searched(totals[one_of], start)

    def _pooled(self, codes: Ints, one_of: Ints) -> Market:
        """With a row for each code, which holds the means of its people."""
        summing = linalg.summing(codes, len(one_of), self.weights)
        weights = np.bincount(codes, self.weights)
        sums = np.array([summing @ table for table in (self.gains, *self.uses)])
        means = sums / np.maximum(weights, 1e-300)[:, None]
        rows, people = self.rows[one_of], np.bincount(codes, self.people)
        return Market(rows, means[0], means[1:], self.caps, weights, people, self.fewest)

    def _searched(self, totals: Ints, start: Ints) -> Ints:
        """All the arms' needs move together, and then each alone."""
        needs, count = start.copy(), totals.shape[1]
        spare = totals - needs
        needs += self._shift(spare.max(axis=1), spare.argmax(axis=1) + 1, 0 * spare[:, 0])
        for _ in range(_SWEEPS if count > 1 else 0):
            before = needs.copy()
            for arm in range(count):
                others = totals - needs
                own, others[:, arm] = others[:, arm].copy(), -1
                rival = chosen(others, 0)
                # An earlier arm wins a tie, and the reference loses one.
                beaten = np.where(rival > 0, others.max(axis=1) + (rival <= arm), 0)
                needs[arm] += self._shift(own - beaten, np.full(len(own), arm + 1), rival)
            if (needs == before).all():
                break
        return needs

    def _shift(self, lead: Ints, above: Ints, below: Ints) -> int:
        """The best ``lead`` from which rows get the choices ``above``, and not those ``below``."""
        least, base = lead.min(), self._at(below)
        changes = [*(self._at(above) - base), self.people]
        steps = np.array([np.bincount(lead - least, one) for one in changes])
        sums = np.pad(np.cumsum(steps[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        people, sums = sums[-1], sums[:-1].T + base.sum(axis=1)
        fewer = np.minimum(people, people[0] - people)
        excess = np.where((fewer > 0) & (fewer < self.fewest), np.inf, self._excess(sums[:, 1:]))
        # Of equally good needs the highest is taken, so that the reference wins a tie.
        return int(least + np.lexsort((sums[:, 0], -excess))[-1])
