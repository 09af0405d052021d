"""Overlap and balance, as sums over the rows."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.nuisance.study import Study
from itrstats.nuisance.weights import arm_factors
from itrstats.sample import Arms
from itrstats.scores.source import Part, Query, Range, Source


def _inverse_weights(study: Study) -> Floats:
    """n x K: each row's weight in its own arm, and 0 in the others."""
    sample, chances = study.sample, study.propensity.probabilities
    weights = sample.weights * arm_factors(sample, study.propensity)
    return np.eye(chances.shape[1])[sample.assigned] * weights[:, None] / chances


def _arm_sums(centre: Floats, part: Part) -> tuple[Any, ...]:
    study, sample = part.study, part.study.sample
    chances = study.propensity.probabilities
    inverse, own = _inverse_weights(study), np.eye(chances.shape[1])[sample.assigned]
    x, raw = sample.confounders - centre, own * sample.weights[:, None]
    totals, weighted = raw.T @ x, inverse.T @ x
    return (
        *(
            values.sum(axis=0)
            for values in (
                own * sample.people[:, None],
                raw,
                inverse,
                inverse**2 / sample.people[:, None],
            )
        ),
        (study.propensity.bounded * sample.people) @ own,
        Range(chances.min(axis=0), chances.max(axis=0)),
        totals,
        raw.T @ np.square(x, out=x),
        weighted,
    )


def balance_query(study: Study) -> Query:
    centre = linalg.mean(study.sample.confounders, study.sample.weights)
    return Query("balance", partial(_arm_sums, centre))


def comparability(source: Source) -> tuple[dict[str, Floats], Floats, Floats]:
    """Overlap, for each arm or for a dose; and balance before and after adjustment.

    That is contrasts x confounders: for arms, differences of means in pooled standard deviations;
    for a dose, correlations.
    """
    study, sample = source.study, source.study.sample
    sound = np.nan if study.lacks_overlap else 1.0
    if not isinstance(sample.treatment, Arms):
        return _for_dose(study, sound)
    scale = linalg.standardize(sample.confounders, sample.weights)[1]
    sums = source.total(balance_query(study))
    counts, mass, inverse, squares, bounded, chances, totals, moments, weighted = sums
    overlap = {
        "n": counts.astype(int),
        "effective_n": inverse**2 / squares * sound,
        "lowest": chances.low,
        "highest": chances.high,
        "bounded": bounded.astype(int),
    }
    means, adjusted = totals / mass[:, None], weighted / inverse[:, None]
    variances = (moments / mass[:, None] - means**2) * (counts / np.maximum(counts - 1, 1))[:, None]
    pooled = np.sqrt(np.maximum(variances[1:] + variances[0], 0) / 2)
    pooled = np.where(pooled > 1e-6 * scale, pooled, scale)
    return overlap, (means[1:] - means[0]) / pooled, (adjusted[1:] - adjusted[0]) / pooled * sound


def _for_dose(study: Study, sound: float) -> tuple[dict[str, Floats], Floats, Floats]:
    sample, variance = study.sample, study.propensity.covariance[:, 0, 0]
    weights = sample.weights / variance
    left = variance / linalg.spread(sample.terms[:, 0], sample.weights) ** 2
    overlap = {
        "n": np.array([len(sample)]),
        "effective_n": weights.sum(keepdims=True) ** 2 / (weights @ weights) * sound,
        "lowest": left.min(keepdims=True),
        "highest": left.max(keepdims=True),
        "bounded": study.propensity.bounded.sum(keepdims=True),
    }
    both = np.column_stack([sample.terms[:, 0], study.treatment_residual[:, 0], sample.confounders])
    centre, scale = linalg.standardize(both, sample.weights)
    both = (both - centre) / scale
    size = np.sqrt(linalg.mean(both**2, sample.weights))
    both /= np.where(size > 0, size, 1.0)
    before, after = (both[:, :2].T * sample.weights) @ both[:, 2:] / sample.weights.sum()
    return overlap, before[None], after[None] * sound
