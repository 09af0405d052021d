"""Regression on a link, with a ridge penalty for each term that the marginal likelihood chooses.

The penalties follow the fixed point of MacKay (1992). Terms come in blocks, such as the lines or
the curves, and each borrows from its block. So a block that explains nothing vanishes, while a
strong term among weak ones is hardly shrunk.
"""

from __future__ import annotations

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.boosting.model import Loss

#: The block of the terms that have no penalty.
FREE = 0
#: Newton's steps on a curved link, and the penalties' updates for each fit.
_STEPS, _UPDATES = 5, 10
#: A term's penalty counts its block's average term as so many more of its own.
#: From 5 to 20, the error of effects without overlap changes by under 10% on most designs.
_BORROWED = 10.0
#: A block vanishes unless its terms' squared z values pass this on average. The plain marginal
#: likelihood has 1, and Akaike's criterion 2.
_SPARSITY = 2.0
#: In rows' worth of information. The least keeps coefficients finite where events are separated.
_LEAST, _MOST = 1e-3, 1e9
#: No score goes further than this from that of the overall mean.
FURTHEST = 8.0


class _Sums(NamedTuple):
    """All that least squares needs of some rows."""

    gram: Floats
    pulls: Floats
    squares: float
    people: float

    @classmethod
    def of(cls, terms: Floats, y: Floats, trust: Floats, weights: Floats) -> _Sums:
        return cls(linalg.gram(terms, trust), (trust * y) @ terms, trust @ y**2, weights.sum())

    def plus(self, other: _Sums) -> _Sums:
        return _Sums(*map(add, self, other))


def fold_coefficients(
    terms: Floats, blocks: Ints, y: Floats, weights: Floats, folds: Ints, link: Loss
) -> Floats:
    """Terms x folds: the fit without each fold, as one Newton step from the fit to all the rows.

    The first term is the intercept, and the others have about unit spread. The weights sum to the
    number of independent people. Each fold has its own penalties, or held-out error would favour
    the model with most of them.
    """
    flat = link.score(float(linalg.mean(y, weights)))
    working, trust = y - flat, weights
    if link is not Loss.SQUARED:
        working, trust = _linearized(terms, blocks, y, weights, link)
    rows = [folds == fold for fold in range(folds.max() + 1)]
    parts = [_Sums.of(terms[own], working[own], trust[own], weights[own]) for own in rows]
    found = []
    for part in parts:
        others = reduce(_Sums.plus, (one for one in parts if one is not part))
        found.append(_fit(others, blocks, _start(blocks, others.people), _UPDATES)[0])
    return np.transpose(found) + flat * np.eye(len(blocks), 1)


def _linearized(
    terms: Floats, blocks: Ints, y: Floats, weights: Floats, link: Loss
) -> tuple[Floats, Floats]:
    """The working response, less the overall mean's score, and its weights.

    This is quasi-likelihood, so ``y`` may leave the link's range if its mean does not.
    """
    level = float(linalg.mean(y, weights))
    flat, typical = link.score(level), float(link.variance(np.array(level)))
    scores, penalties = np.zeros(len(y)), _start(blocks, weights.sum())
    if link is Loss.POISSON:
        # Its first steps overshoot unless they start near the outcomes.
        scores = np.log((np.maximum(y, 0) / level + 1) / 2)
    for step in range(_STEPS + 1):
        means = link.mean(flat + scores)
        variance = np.maximum(link.variance(means), typical / 100)
        working, trust = scores + (y - means) / variance, weights * variance / typical
        if step < _STEPS:
            sums = _Sums.of(terms, working, trust, weights)
            slopes, penalties = _fit(sums, blocks, penalties, _UPDATES // _STEPS)
            scores = np.clip(terms @ slopes, -FURTHEST, FURTHEST)
    return working, trust


def _fit(sums: _Sums, blocks: Ints, penalties: Floats, updates: int) -> tuple[Floats, Floats]:
    for _ in range(updates):
        penalties = _updated(penalties, blocks, *sums)
    return linalg.inverse(sums.gram + np.diag(penalties)) @ sums.pulls, penalties


def _updated(
    penalties: Floats, blocks: Ints, gram: Floats, pulls: Floats, total: float, count: float
) -> Floats:
    """Each is the noise's variance, times its term's degrees of freedom over its squared slope."""
    covariance = linalg.inverse(gram + np.diag(penalties))
    slopes, freedom = covariance @ pulls, np.maximum(1 - penalties * np.diagonal(covariance), 1e-12)
    left = total - slopes @ pulls - penalties @ slopes**2
    noise = max(left, 1e-12 * total) / max(count - freedom.sum(), 1)
    sizes = np.maximum(np.bincount(blocks), 1)
    above, below = (
        own + _BORROWED * (np.bincount(blocks, own) / sizes)[blocks] for own in (freedom, slopes**2)
    )
    wanted = np.clip(
        _SPARSITY * noise * above / np.maximum(below, 1e-12 * noise + 1e-300), _LEAST, _MOST
    )
    return np.where(blocks == FREE, penalties, wanted)


def _start(blocks: Ints, people: float) -> Floats:
    """They halve a lone term. From smaller ones, nearly collinear terms would keep their noise."""
    return np.where(blocks == FREE, _LEAST, people)
