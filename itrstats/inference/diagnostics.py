"""Overlap, balance, and how much hidden confounding the average effect could stand."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.errors import DataError
from itrstats.inference.averages import average_effects, log_ratios
from itrstats.inference.crossfit import CrossFit
from itrstats.inference.estimates import critical_value
from itrstats.inference.evaluation import Evaluation
from itrstats.inference.source import Grouped, Part, Query, Range, Source
from itrstats.nuisance.study import Study
from itrstats.nuisance.weights import arm_factors
from itrstats.sample import Arms


def _inverse_weights(study: Study) -> Floats:
    """n x K: each row's weight in its own arm, and 0 in the others."""
    sample, chances = study.sample, study.propensity.probabilities
    weights = sample.weights * arm_factors(sample, study.propensity)
    return np.eye(chances.shape[1])[sample.assigned] * weights[:, None] / chances


def _arm_sums(centre: Floats, part: Part) -> tuple[Any, ...]:
    study, sample = part.study, part.study.sample
    x, chances = sample.confounders - centre, study.propensity.probabilities
    own, inverse = np.eye(chances.shape[1])[sample.assigned], _inverse_weights(study)
    raw = own * sample.weights[:, None]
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
        *(weights.T @ values for weights, values in ((raw, x), (raw, x**2), (inverse, x))),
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


def confounded_within(grouping: Grouped, learned: int) -> bool:
    """Whether some cell's treatments stray from their propensities, beyond any doubt of chance.

    The propensity is only as precise as the number of rows that it was ``learned`` on allows.
    """
    study, groups = grouping.scores.study, grouping.codes
    sample, limit = study.sample, 20 * max(grouping.scores.counts.sum() / learned, 1)
    # Rows that are pooled keep their mean dose, and not the means of its other terms.
    terms = slice(None if isinstance(sample.treatment, Arms) else 1)
    for group in range(groups.max() + 1):
        rows = np.flatnonzero(groups == group)
        weights = sample.weights[rows]
        totals = linalg.unit_totals(
            study.treatment_residual[rows, terms] * weights[:, None], sample.units[rows]
        )
        # A small group that lacks a rare arm shows too little of its own spread.
        expected = np.einsum("n,nkk->k", weights**2, study.propensity.covariance[rows])[terms]
        if (totals.sum(axis=0) ** 2 > limit * np.maximum((totals**2).sum(axis=0), expected)).any():
            return True
    return False


def sensitivity(
    scores: Evaluation, whole: Evaluation, contrasts: Floats, level: float, of_events: bool
) -> dict[str, Floats]:
    """Robustness values and E-values, of the estimate and of its interval's nearer end.

    The estimates come from the scores of the ``whole``, and the spreads from single rows'.
    """
    sample = scores.sample
    effects = average_effects(whole, contrasts)
    distances = _distances(effects.values, *effects.interval(level))
    # A confounder that explains a share r of both what is left of the outcome and of the
    # weights can bias the effect by at most scale * r / sqrt(1 - r).
    weights = scores.study.riesz[:, 1:] @ contrasts.T
    scale = np.sqrt(
        linalg.mean(scores.residual**2, sample.weights) * linalg.mean(weights**2, sample.weights)
    )
    squares = (distances / np.where(scale > 0, scale, 1.0)) ** 2
    robustness = (np.sqrt(squares**2 + 4 * squares) - squares) / 2
    if of_events:
        risk = np.column_stack([_risk_ratios(whole, row, level) for row in contrasts])
    else:
        # VanderWeele and Ding's conversion of a standardized difference to a risk ratio.
        risk = np.exp(0.91 * distances / linalg.spread(sample.outcome, sample.weights))
    e_values = risk + np.sqrt(risk * (risk - 1))
    return {
        "estimate": effects.values,
        "robustness": robustness[0],
        "robustness_interval": robustness[1],
        "e_value": e_values[0],
        "e_value_interval": e_values[1],
    }


def _risk_ratios(scores: Evaluation, contrast: Floats, level: float) -> Floats:
    """The estimate and its interval's nearer end, turned to lie above 1; NaN if there is none."""
    try:
        ratios = log_ratios(scores, contrast[None], odds=False)
    except DataError:
        return np.full(2, np.nan)
    return np.exp(_distances(ratios.values, *ratios.interval(level)))[:, 0]


def _distances(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """From zero to the estimate, and to the interval."""
    return np.array([np.abs(values), np.maximum(np.maximum(lower, -upper), 0)])


def misfit(cross: CrossFit, contrasts: Floats) -> Bools:
    """For which contrasts the fit's mean effect strays from the scores' beyond doubt of chance."""
    fitted = cross.model.effects(cross.study.sample.x) @ contrasts.T
    effects = average_effects(cross.scores, contrasts)
    differences = effects.values - linalg.mean(fitted, cross.study.sample.weights)
    return np.abs(differences) > critical_value(0.997, effects.df) * effects.se
