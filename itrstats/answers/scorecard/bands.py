"""A scorecard's table: the effect at each range of totals, from cards that did not see the rows."""

from __future__ import annotations

from functools import cache
from itertools import pairwise

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.rules.card import CardRow
from itrstats.rules.card_lines import HANDFUL
from itrstats.scores.estimates import Estimates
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
) -> tuple[CardRow, ...]:
    """For one arm. ``held_out`` are each row's `ranks` on the card that did not see it.

    That card has points of its own, so a row counts in the band that holds its rank; and in part,
    if the people with its total span several.
    """
    starts, (low, high) = _starts(totals, need, scores), held_out

    def rank(total: int) -> Floats:
        """The part of each row that lies below this total."""
        edge = linalg.mean(totals < total, scores.weights)
        return np.clip((edge - low) / np.maximum(high - low, 1e-300), 0, 1).round(9)

    def among(own: Floats) -> Estimates:
        about = overall(scores).about(own)
        return about.mean(lambda one: one.contrasted(contrast[None]), own[:, None])

    @cache
    def band(first: int, end: int) -> CardRow:
        members = 1.0 * ((first <= totals) & (totals < end))
        found, seen = among(rank(end) - rank(first)), among(members)
        # The refits' cards pick other people than this one. What that changes is an error too.
        found = found.with_variance((seen.values - found.values) ** 2)
        effect = np.concatenate([found.values, *found.interval(USUAL_LEVEL)]).tolist()
        share = float(linalg.mean(members, scores.weights))
        return CardRow(first, end - 1, effect[0], effect[1], effect[2], share)

    # Neighbours that are out of order are pooled, unless they clearly are, or differ in their arm.
    sign = scores.study.settings.required_sign
    while True:
        found = [band(*ends) for ends in pairwise([possible[0], *starts, possible[1] + 1])]
        falls = [b.low for a, b in pairwise(found) if b.low != need and _by_chance(a, b, sign)]
        if not falls:
            return tuple(found)
        starts.remove(falls[0])


def _by_chance(below: CardRow, above: CardRow, sign: int) -> bool:
    """Whether more points go with less benefit, by no more than the difference's margin."""
    margin = np.hypot(below.upper - below.effect, above.upper - above.effect)
    return bool(0 < sign * (below.effect - above.effect) < margin)
