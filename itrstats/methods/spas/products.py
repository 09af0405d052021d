"""Where a category changes what another covariate predicts, as an earlier treatment does.

An additive baseline would leave that as noise, or pass it off as an interaction with the treatment.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.methods.spas.selection import Refits, Support

_MOST_PAIRS, _MOST_FUNCTIONS = 12, 40


def fitted_products(refits: Refits, support: Support, outcome: Floats) -> Floats | None:
    """The part of the outcome that lies in products of selected terms, if any pays its price."""
    sample = refits.sample
    x, share, rows = sample.confounders, sample.weights / sample.weights.sum(), len(sample)
    switches = {k for k in support if _are_indicators(x[:, refits.terms[k].columns])}
    if not switches or len(support) < 2:
        return None
    values = {k: _standardized(refits.terms[k](x), share) for k in support}
    pairs = [
        (one, other)
        for one, other in combinations(sorted(support), 2)
        if {one, other} & switches
        and 0 < values[one].shape[1] * values[other].shape[1] <= _MOST_FUNCTIONS
    ]
    if not pairs:
        return None
    search, design = 2 * np.log(len(pairs)) + 6, refits.design(support)
    residual = outcome - design @ linalg.least_squares(design, outcome, share)
    variance = share @ residual**2
    if variance <= 1e-6 * linalg.spread(outcome[:, None], share)[0] ** 2:
        return None

    def promise(pair: tuple[int, int]) -> float:
        pulls = (values[pair[0]].T * (share * residual)) @ values[pair[1]]
        return rows * np.sum(pulls**2) / variance - 2 * pulls.size

    pairs = sorted(pairs, key=promise, reverse=True)[:_MOST_PAIRS]
    blocks = [linalg.row_products(values[one], values[other]) for one, other in pairs]
    owner = np.repeat(np.arange(len(pairs)), [block.shape[1] for block in blocks])
    products = np.hstack(blocks)
    apart = products - design @ linalg.least_squares(design, products, share)
    gram = linalg.gram(apart, share) + 1e-7 * np.eye(len(owner))
    moments = (share * residual) @ apart
    prices = (search + 2 * np.bincount(owner)) * [max(map(refits.inflation, p)) for p in pairs]

    def slopes(chosen: list[int]) -> Floats:
        used, result = np.isin(owner, chosen), np.zeros(len(owner))
        result[used] = np.linalg.solve(gram[np.ix_(used, used)], moments[used])
        return result

    def score(chosen: list[int]) -> float:
        free = rows - design.shape[1] - np.isin(owner, chosen).sum()
        left = max(1 - slopes(chosen) @ moments / variance, 1e-6)
        return free * np.log(left) + prices[chosen].sum() if free > rows / 2 else np.inf

    chosen: list[int] = []
    while True:
        best = min(([*chosen, pair] for pair in range(len(pairs))), key=score)
        if not score(best) < score(chosen):
            return products @ slopes(chosen) if chosen else None
        chosen = best


def _are_indicators(columns: Floats) -> bool:
    return bool(((columns == columns.min(axis=0)) | (columns == columns.max(axis=0))).all())


def _standardized(values: Floats, share: Floats) -> Floats:
    centre, whitener = linalg.whiten(values, share)
    return (values - centre) @ whitener
