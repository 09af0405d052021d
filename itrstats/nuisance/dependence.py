"""How much less clustered or weighted rows tell than as many independent ones would."""

from __future__ import annotations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.learners.screening import forward_select
from itrstats.sample import Sample


def plain_residual(sample: Sample) -> Floats:
    """What is left by a linear model too small to take each cluster's own noise for signal."""
    x, weights = sample.confounders, sample.weights
    room = linalg.count_units(sample.units) // (5 * (1 + sample.terms.shape[1]))
    used = forward_select(x, sample.outcome[:, None], weights, int(np.clip(room, 1, 20)))
    lines = linalg.with_intercept(x[:, used] - linalg.mean(x[:, used], weights))
    model = linalg.row_products(linalg.with_intercept(sample.terms), lines)
    return sample.outcome - model @ linalg.least_squares(model, sample.outcome, weights)


def cluster_effects(sample: Sample) -> Floats:
    """2 x confounders: the factor on the variance of each one's interaction, and main effect.

    It is Moulton's: large only if a cluster's rows are alike in both the column and the noise.
    """
    x, weights = sample.confounders, sample.weights
    if linalg.count_units(sample.units) == len(sample):
        return np.ones((2, x.shape[1]))

    def pairs(columns: Floats) -> Floats:
        """Products within clusters, against the rows' own squares."""
        weighted = columns * weights[:, None]
        own = (weighted**2).sum(axis=0)
        together = (linalg.unit_totals(weighted, sample.units) ** 2).sum(axis=0)
        return (together - own) / np.maximum(own, 1e-300)

    x = x - linalg.mean(x, weights)
    terms = sample.terms - linalg.mean(sample.terms, weights)
    likeness = np.clip(pairs(plain_residual(sample)[:, None]) / pairs(np.ones((len(x), 1))), 0, 1)
    crossed = np.max([pairs(x * term[:, None]) for term in terms.T], axis=0)
    return 1 + likeness * np.maximum([crossed, pairs(x)], 0)


def design_effects(sample: Sample) -> Floats:
    """`cluster_effects` times Kish's factor for unequal weights: what inflates a deviance."""
    kish = np.mean(sample.errors(sample.weights) ** 2) / np.mean(sample.weights) ** 2
    return cluster_effects(sample) * kish


def effect_inflation(sample: Sample) -> float:
    """How many rows tell as much of the effect as one person would: under 1 if rows count people.

    It takes the largest of the interactions' `cluster_effects`, as the effect may follow that one.
    """
    return float(cluster_effects(sample)[0, : sample.x.shape[1]].max() / sample.copies.mean())
