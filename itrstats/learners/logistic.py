"""Cross-fitted multinomial logistic regression on the ridge's features."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.learners.ridge import FoldFits, Ridge


def softmax(scores: Floats) -> Floats:
    # Class by class in memory, since NumPy is slow to reduce short rows.
    odds = np.array(scores.T, order="C")
    odds -= odds.max(axis=0)
    np.exp(odds, out=odds)
    odds /= odds.sum(axis=0)
    return odds.T


def fit_logistic(ridge: Ridge, indicators: Floats) -> FoldFits:
    """Scores whose softmax gives the classes' probabilities.

    Least squares is cheap, so it proposes the terms and the penalty: first among lines, then for
    what the lines missed. Held-out likelihood decides between the two proposals.
    """
    linear = _refit(ridge, ridge.fit(indicators, curved=False), indicators)
    chances = softmax(ridge.own_rows(linear))
    proposal = ridge.fit(indicators - chances)
    if proposal.constant or not proposal.family.curved:
        return linear
    curved = _refit(ridge, proposal, indicators)
    gain = np.log(
        np.maximum(linalg.row_dot(softmax(ridge.own_rows(curved)), indicators), 1e-12)
        / np.maximum(linalg.row_dot(chances, indicators), 1e-12)
    )
    # Curves extrapolate badly, and an extreme propensity costs more than a slightly wrong one.
    noise = np.linalg.norm(ridge.weights * (gain - linalg.mean(gain, ridge.weights)))
    return curved if ridge.weights @ gain > max(2 * noise, 2) else linear


def _refit(ridge: Ridge, proposal: FoldFits, indicators: Floats) -> FoldFits:
    """Maximize each fold's penalized likelihood on the proposal's terms."""
    family = proposal.family
    count = 0 if proposal.constant else len(family.terms)
    terms = np.r_[0, family.terms[:count]]
    shares = linalg.mean(indicators, ridge.weights)
    # The floor keeps coefficients finite where the classes can be separated.
    strength = max(proposal.penalty * (1 - shares @ shares) / (len(shares) - 1), 0.01)
    penalty = np.r_[1e-6, strength / family.stretch[:count] ** 2]
    order = np.concatenate(ridge.rows)
    columns = np.concatenate([block[:, terms] for block in ridge.blocks])
    fold_of = np.repeat(np.arange(len(ridge.rows)), [len(rows) for rows in ridge.rows])
    coefficients = np.zeros(proposal.coefficients.shape)
    current = np.zeros((len(terms), len(shares)))
    for fold in range(len(ridge.rows)):
        rows = order[fold_of != fold]
        current = _newton(
            columns[fold_of != fold], indicators[rows], ridge.weights[rows], penalty, current
        )
        coefficients[fold, terms] = current
    return replace(proposal, coefficients=coefficients)


def _newton(
    columns: Floats, indicators: Floats, weights: Floats, penalty: Floats, start: Floats
) -> Floats:
    # Scores that sum to zero treat every class alike, whichever is the reference.
    classes = indicators.shape[1]
    contrasts = np.linalg.svd(np.ones((classes, 1)))[0][:, 1:]
    free = classes - 1

    def evaluate(coefficients: Floats) -> tuple[float, Floats]:
        chances = softmax(columns @ coefficients @ contrasts.T)
        fit = weights @ np.log(np.maximum(linalg.row_dot(chances, indicators), 1e-300))
        return 0.5 * penalty @ (coefficients**2).sum(axis=1) - fit, chances

    current = start @ contrasts
    loss, chances = evaluate(current)
    for _ in range(50):
        gradient = columns.T @ (weights[:, None] * (indicators - chances) @ contrasts)
        gradient -= penalty[:, None] * current
        centre = chances @ contrasts
        hessian = np.empty((free, len(penalty), free, len(penalty)))
        for j, k in zip(*np.triu_indices(free), strict=True):
            curvature = chances @ (contrasts[:, j] * contrasts[:, k]) - centre[:, j] * centre[:, k]
            hessian[j, :, k] = hessian[k, :, j] = (columns.T * (weights * curvature)) @ columns
        system = hessian.reshape(current.size, -1) + np.diag(np.tile(penalty, free))
        step = np.linalg.solve(system, gradient.T.ravel()).reshape(free, -1).T
        if np.sum(step * gradient) < 1e-3:
            return (current + step) @ contrasts.T
        for _ in range(30):
            trial, chances = evaluate(current + step)
            if trial <= loss:
                break
            step /= 2
        current, loss = current + step, trial
    return current @ contrasts.T
