"""Cutting many covariates down to the few that an index search can take."""

from __future__ import annotations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints

_CUTS = 16


def lasso_scores(
    x: Floats, regressors: Floats, response: Floats, weights: Floats, keep: int, curved: bool
) -> Floats:
    """For each column, the penalty at which its interaction with the treatment enters a lasso.

    If ``curved``, its square competes too, which shows an even link.
    """
    from sklearn.linear_model import lars_path

    centre, scale = linalg.standardize(x, weights)
    root, scaled = np.sqrt(weights), (x - centre) / scale
    if curved:
        # Capped, so that a few far rows cannot carry it; and less its line, which is already there.
        squares = np.minimum(scaled**2, 9.0)
        squares -= linalg.mean(squares, weights)
        lines = np.maximum(linalg.mean(scaled**2, weights), 1e-300)
        squares -= scaled * linalg.mean(squares * scaled, weights) / lines
        spread = np.sqrt(linalg.mean(squares**2, weights))
        scaled = np.hstack([scaled, squares / np.where(spread > 1e-6, spread, np.inf)])
    left = response - regressors @ linalg.least_squares(regressors, response, weights)
    columns = linalg.row_products(scaled, regressors) * root[:, None]
    count = regressors.shape[1]
    left = left * root / max(left.std(), 1e-300)
    penalties, _, path = lars_path(columns, left, method="lasso", max_iter=2 * keep * count)
    entered = (path != 0).reshape(1 + curved, x.shape[1], count, -1).any(axis=(0, 2))
    return (entered * (penalties + 1e-12)).max(axis=1)


def distance_scores(x: Floats, signal: Floats, weights: Floats) -> Floats:
    """Each column's squared distance correlation with the signal, up to a constant.

    In one dimension, distance covariance is the integrated squared gap between the joint
    distribution function and the product of its margins. A grid of the signal's quantiles makes
    that linear in the rows.
    """
    share = weights / weights.sum()
    edges = np.quantile(signal, np.linspace(0.01, 0.99, _CUTS + 1), axis=0)
    below = (signal[:, None, :] <= (edges[1:] + edges[:-1]) / 2) * np.sqrt(np.diff(edges, axis=0))
    below = below.reshape(len(x), -1)
    below = (below - share @ below) * share[:, None]
    scores = np.zeros(x.shape[1])
    for column, values in enumerate(x.T):
        order = np.argsort(values)
        differences, mass = np.diff(values[order]), np.cumsum(share[order])[:-1]
        covariance = differences @ (np.cumsum(below[order], axis=0)[:-1] ** 2).sum(axis=1)
        lower, upper = differences * mass**2, differences * (1 - mass) ** 2
        variance = upper @ (2 * np.cumsum(lower) - lower)
        scores[column] = covariance / np.sqrt(variance) if variance > 0 else 0.0
    return scores


def best_columns(scores: Floats, groups: Ints, keep: int) -> Ints:
    """The columns of the ``keep`` terms that score highest; a term is kept whole."""
    best = np.zeros(groups.max() + 1)
    np.maximum.at(best, groups, scores)
    chosen = np.argsort(-best, kind="stable")[:keep]
    return np.flatnonzero(np.isin(groups, chosen[best[chosen] > 0] if best.any() else chosen))
