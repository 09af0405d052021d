"""A scorecard's table: the effect at each range of totals, from cards that did not see the rows."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.rules.card import Band
from itrstats.rules.card_lines import HANDFUL
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.totals import overall

#: A band has about this many independent units or more, for its t interval to hold.
_UNITS, _MOST_BANDS = 100, 6


def ranks(totals: Ints, weights: Floats) -> Floats:
    """For each total, the share of the people below it, and of those at it or below."""
    codes = totals - totals.min()
    ends = np.r_[0, np.cumsum(np.bincount(codes, weights))] / weights.sum()
    return np.array([ends[codes], ends[codes + 1]])


def _starts(totals: Ints, need: int, scores: Evaluation) -> list[int]:
    """The least total of each band but the first. They follow from the covariates alone."""
    values, codes = np.unique(totals, return_inverse=True)
    below = np.r_[0, np.cumsum(np.bincount(codes, scores.counts))]
    count = min(max(scores.sample.count_units() // _UNITS, 2), _MOST_BANDS)
    split, last = int(np.searchsorted(values, need)), len(values)
    apart = min(below[split], below[-1] - below[split]) >= HANDFUL
    starts, least = [], max(HANDFUL, below[-1] / count / 2)
    for first, end in pairwise([0, split, last] if apart else [0, last]):
        parts = max(round(count * (below[end] - below[first]) / below[-1]), 1)
        for aim in np.linspace(below[first], below[end], parts + 1)[1:-1]:
            place = int(np.abs(below - aim).argmin())
            if min(below[place] - below[first], below[end] - below[place]) >= least:
                starts.append(int(values[first := place]))
    return sorted(starts + [need] * bool(apart))


def bands(
    scores: Evaluation,
    contrast: Floats,
    totals: Ints,
    held_out: Floats,
    need: int,
    possible: tuple[int, int],
    allowance: float,
) -> tuple[Band, ...]:
    """For one arm. ``held_out`` are each row's `ranks` on the card that did not see it.

    That card has points of its own, so a row counts in the band that holds its rank; and in part,
    if the people with its total span several.
    """
    starts = _starts(totals, need, scores)
    shares = np.bincount(np.searchsorted(starts, totals, "right"), scores.weights)
    shares, (low, high) = shares / shares.sum(), held_out[:, :, None]
    edges = np.r_[0, np.cumsum(shares)]
    within = np.diff(np.clip((edges - low) / np.maximum(high - low, 1e-300), 0, 1), axis=1)
    rows = []
    for own in np.where(within > 1e-9, within, 0).T:
        found = (
            overall(scores)
            .about(own)
            .mean(lambda one: one.contrasted(contrast[None]), own[:, None])
        )
        found = found.with_variance((allowance - 1) * found.se**2)
        rows.append(np.concatenate([found.values, *found.interval(USUAL_LEVEL)]))
    effects, lower, upper = np.transpose(rows)
    rising = scores.study.settings.required_sign > 0
    columns = zip(
        _in_order(effects, lower, upper, shares, rising), lower, upper, shares, strict=True
    )
    ends = pairwise([possible[0], *starts, possible[1] + 1])
    return tuple(
        Band(first, end - 1, *map(float, numbers))
        for (first, end), numbers in zip(ends, columns, strict=True)
    )


def _in_order(
    effects: Floats, lower: Floats, upper: Floats, shares: Floats, rising: bool
) -> Floats:
    """The nearest effects that follow the totals, unless an interval rules them out."""
    from sklearn.isotonic import isotonic_regression

    if not np.isfinite(effects).all():
        return effects
    ordered = isotonic_regression(effects, sample_weight=shares, increasing=rising)
    return ordered if ((lower <= ordered) & (ordered <= upper)).all() else effects
