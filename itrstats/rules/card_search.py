"""The smallest scorecard that decides nearly as a model does.

It is fitted to the model's predictions and to no outcome. So the card of a model that did not see
some rows has not seen them either, and what a card loses is measured without the outcomes' noise.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.rules.card import chosen
from itrstats.rules.card_lines import HANDFUL, FineBins, steps
from itrstats.rules.card_needs import Market

#: The share of the model's gain over one arm for all that may go for fewer variables. Half as much
#: may go for smaller points.
_TOLERANCE = 0.01
#: A line must explain this share of the variance. A gain grows as the root of the variance, so
#: even ten lines that fall short cost no more than the tolerance.
_LINE = 0.002
#: The most points that one variable can give.
_TOPS = (5, 10, 20)
#: A limit is left unused where many people have one total, so larger points may part them.
_TOPS_FOR_LIMITS = (*_TOPS, 50, 100)
#: With up to this many variables there are few totals, and it matters just where each cut lies.
_COARSE = 2


@dataclass(frozen=True, eq=False)
class Draft:
    #: For each of its variables, bins x arms.
    points: dict[FineBins, Ints]
    #: Markets x arms.
    needs: Ints
    #: The sum of the predicted gains; minus infinity if a limit is passed.
    worth: float = -np.inf

    def totals(self, rows: Ints) -> Ints:
        found = np.zeros((len(rows), self.needs.shape[1]), np.intp)
        for variable, points in self.points.items():
            found += points.take(variable.bins[rows], axis=0)
        return found

    def settled(self, markets: Sequence[Market]) -> Draft:
        """With the best needs for these markets."""
        needs, worth = [], 0.0
        for market, start in zip(markets, self.needs, strict=True):
            totals = self.totals(market.rows)
            needs.append(market.needs(totals, start) if len(totals) else start)
            worth += market.worth(chosen(totals, needs[-1]))
        return Draft(self.points, np.array(needs), worth)


def one_arm(markets: Sequence[Market]) -> Draft:
    """The best card of no variables."""
    count = markets[0].gains.shape[1]
    worths = [sum(m.worth(np.full(len(m.rows), arm)) for m in markets) for arm in range(count + 1)]
    needs = 1 * (np.arange(count) + 1 != np.argmax(worths))
    return Draft({}, np.tile(needs, (len(markets), 1)), max(worths))


def search(
    variables: Sequence[FineBins], markets: Sequence[Market], most: int, slack: float | None
) -> Draft:
    """The best card of at most so many variables; or, given ``slack``, the smallest near it.

    ``slack`` is a loss for each person that is too small to matter, however small the gain.
    """
    drafts = [one_arm(markets)]
    full = sum(m.weights @ (m.gains * _taken(m.margins)).sum(axis=1) for m in markets)
    gain = abs(full - drafts[0].worth) if np.isfinite(drafts[0].worth) else abs(full)
    allowed = _TOLERANCE * gain
    spared = 0.0 if slack is None else max(allowed, slack * sum(m.weights.sum() for m in markets))
    tops = _TOPS_FOR_LIMITS if any(m.binds for m in markets) else _TOPS
    # Finer points can show a smaller step.
    for values in _additive_fits(variables, markets, most, _LINE * (_TOPS[-1] / tops[-1]) ** 2):
        if drafts[-1].worth >= full - spared / 2:
            break
        rounded = [_rounded(values, top, markets) for top in tops]
        if len(values) <= _COARSE:
            rounded = [_with_cuts_moved(one, markets) for one in rounded]
        drafts.append(_first_near_best(rounded, allowed / 2))
    return _first_near_best(drafts, spared)


def _taken(margins: Floats) -> Floats:
    return 1.0 * (chosen(margins, 0)[:, None] == 1 + np.arange(margins.shape[1]))


def _first_near_best(drafts: list[Draft], loss: float) -> Draft:
    best = max(one.worth for one in drafts)
    return next(one for one in drafts if one.worth >= best - loss)


def _closeness(margins: Floats, weights: Floats) -> Floats:
    """An error changes a decision only where it is close, so those people count most."""
    ranked = np.sort(np.pad(margins, ((0, 0), (1, 0))), axis=1)
    lead = ranked[:, -1] - ranked[:, -2]
    # One whose choice is as clear as the average person's counts half.
    return weights / (1 + (lead / max(linalg.mean(lead, weights), 1e-150)) ** 2)


def _additive_fits(
    variables: Sequence[FineBins], markets: Sequence[Market], most: int, line: float
) -> Iterator[dict[FineBins, Floats]]:
    """Sums of step functions, with one more variable each time, by weighted backfitting."""
    rows = np.concatenate([m.rows for m in markets])
    residual = np.concatenate([m.margins for m in markets])
    weights = _closeness(residual, np.concatenate([m.weights for m in markets]))
    groups = np.repeat(np.arange(len(markets)), [len(m.rows) for m in markets])
    bins = {one: one.bins[rows] for one in variables}
    mass = {one: np.bincount(bins[one], weights, len(one.people)) for one in variables}
    values: dict[FineBins, Floats] = {}

    def sums(codes: Ints, count: int) -> Floats:
        return np.column_stack([np.bincount(codes, weights * one, count) for one in residual.T])

    def centred() -> Floats:
        sizes = np.maximum(np.bincount(groups, weights, len(markets)), 1e-300)
        return residual - (sums(groups, len(markets)) / sizes[:, None])[groups]

    def fitted(one: FineBins) -> Floats:
        own = sums(bins[one], len(one.people)) + mass[one][:, None] * values.get(one, 0.0)
        return steps(one, own, mass[one], penalty)

    rounding, residual = 1e-20 * (weights @ residual**2).sum(), centred()
    penalty = max(line * (weights @ residual**2).sum(), rounding)
    while len(values) < min(most, len(variables)):
        explained = {v: (mass[v] @ fitted(v) ** 2).sum() for v in variables if v not in values}
        best = max(explained, key=explained.__getitem__)
        if explained[best] <= penalty:
            return
        for one in [best, *values] * 2:
            new = fitted(one)
            residual = residual - (new - values.get(one, 0.0))[bins[one]]
            values[one], residual = new, centred()
        yield dict(values)


def _rounded(values: dict[FineBins, Floats], top: int, markets: Sequence[Market]) -> Draft:
    step = max(max(np.ptp(one, axis=0).max() for one in values.values()) / top, 1e-300)
    points = {v: np.rint((x - x.min(axis=0)) / step).astype(np.intp) for v, x in values.items()}
    common = max(np.gcd.reduce(np.concatenate(list(points.values())).ravel()), 1)
    points = {variable: own // common for variable, own in points.items() if own.any()}
    draft = Draft(points, np.zeros((len(markets), markets[0].gains.shape[1]), np.intp))
    for needs, market in zip(draft.needs, markets, strict=True):
        if len(market.rows):
            apart = draft.totals(market.rows) - market.margins / (step * common)
            needs[:] = np.ceil(linalg.mean(apart, market.weights).clip(-1e6, 1e6))
    return draft.settled(markets)


def _with_cuts_moved(draft: Draft, markets: Sequence[Market]) -> Draft:
    """Each cut goes a bin at a time for as long as that gains."""
    for variable in [one for one in draft.points if one.cuts]:
        for way in (1, -1):
            for source in range(len(variable.cuts) + 1)[::way][:-1]:
                points = draft.points[variable].copy()
                line = (points[:-1] == points[source + way]).all(axis=1)
                if line[source]:
                    continue
                # What is left of the line that gives up the bin, up to its other end.
                left = np.flatnonzero(np.cumprod(line[source + way :: way]))[1:]
                if variable.people[source + way + way * left].sum() < HANDFUL:
                    continue
                points[source + way] = points[source]
                moved = replace(draft, points=draft.points | {variable: points}).settled(markets)
                draft = moved if moved.worth > draft.worth else draft
    return draft
