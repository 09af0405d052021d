"""A card draws no lots, so a limit goes unused unless it parts people who share one prediction."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.rules.card import chosen
from itrstats.rules.card_needs import Market
from itrstats.rules.card_search import Draft, one_arm
from itrstats.rules.prices import LOT

#: Ties are parted by this share of the predictions' spread, which a card of 100 points can show.
_PARTING = 0.1
#: A card that keeps this share of the model's gain is spared a second search.
_ENOUGH = 0.9


def parted(stakes: Floats, x: Floats, scores: Floats, weights: Floats) -> Floats:
    """The first rows' stakes, moved a little along the slopes that they leave in the scores.

    Among people with one prediction that is the best guess at who gains more. The ``weights`` are
    0 for the rows that the model has not seen.
    """
    x, scores, weights = (one[: len(stakes)] for one in (x, scores, weights))
    effects, others = np.split(stakes, [scores.shape[1]], axis=1)
    centre, scale = linalg.standardize(x, np.ones(len(x)))
    x = (x - centre) / scale
    left = weights[:, None] * (scores - effects)
    index = x @ (x.T @ left)
    size = _PARTING * effects.std(axis=0) + LOT * np.abs(effects).mean(axis=0)
    return np.hstack([effects + size * index / np.maximum(index.std(axis=0), 1e-300), others])


def best_with_ties(
    search: Callable[[Sequence[Market]], Draft], markets: Sequence[Market], moved: Sequence[Market]
) -> Draft:
    """The markets' own card, or that of the `parted` ones if it gains more in the former."""
    draft, plain = search(markets), one_arm(markets).worth
    full = 0.0
    for own, other in zip(markets, moved, strict=True):
        taken = chosen(other.margins, 0)[:, None] == 1 + np.arange(own.gains.shape[1])
        full += own.weights @ (own.gains * taken).sum(axis=1)
    if draft.worth >= _ENOUGH * full + (1 - _ENOUGH) * plain > -np.inf:
        return draft
    second = search(moved)
    if second.points and (second := second.settled(markets)).worth > draft.worth:
        return second
    return draft
