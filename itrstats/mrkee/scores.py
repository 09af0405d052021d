"""For each estimator, values and weights whose local means estimate the curve."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.errors import DataError
from itrstats.mrkee.design import PROBIT
from itrstats.mrkee.working import WorkingFit, fit_working, undetermined
from itrstats.nuisance.calibration import calibrate
from itrstats.sample import Sample

#: A chance of an outcome below this is next to none.
_SLIM = 0.01


@dataclass(frozen=True, eq=False)
class Scores:
    values: Floats
    #: The same with each residual left out of its own fit, to measure noise by.
    held_out: Floats
    #: 0 for rows that take no part.
    weights: Floats
    #: Rows x the coefficients that predict the outcome: how each value moves with them, and each
    #: row's part in their error. This error cancels only if a selection model is right.
    slopes: Floats
    influence: Floats
    #: Rows of a kind that has next to no outcomes.
    unmatched: Bools
    #: The most rows that one outcome stands for.
    heaviest: float = 1.0
    converged: bool = True


def make_scores(sample: Sample, estimator: str, family: str) -> Scores:
    seen = ~np.isnan(sample.outcome)
    outcome, weights = np.where(seen, sample.outcome, 0.0), sample.weights
    none, unmatched = np.empty((len(seen), 0)), np.zeros_like(seen)
    if estimator == "complete" or seen.all():
        return Scores(outcome, outcome, weights * seen, none, none, unmatched)
    chances, models, converged = [], [], True
    for name, columns in sample.working.items():
        if name.startswith("selection"):
            probit = name.endswith(PROBIT)
            fit = fit_working(columns, seen * 1.0, weights, np.ones_like(seen), "binomial", probit)
            chances.append(fit.means)
            unmatched |= fit.means < _SLIM
        else:
            fit = fit_working(columns, outcome, weights, seen, family)
            models.append(fit)
            unmatched |= undetermined(columns, seen)
        converged &= fit.converged
    if estimator == "mr":
        means = [model.means for model in models]
        columns, factors, multipliers = _calibrated(sample.x[:, 0], chances, means, seen, weights)
        centre = _projection(columns, outcome, weights * factors**2, models, multipliers)
    else:
        factors = seen / np.maximum(chances[0], 1e-12)
        if estimator == "ipw":
            weights = weights * factors
            return Scores(
                outcome, outcome, weights, none, none, unmatched, factors.max(), converged
            )
        (centre,) = models
    correction = factors * (outcome - centre.means)
    return Scores(
        centre.means + correction,
        centre.means + correction / np.maximum(1 - centre.leverage, 0.3),
        weights,
        (1 - factors)[:, None] * centre.slopes,
        centre.influence,
        unmatched,
        factors.max(),
        converged,
    )


def _calibrated(
    z: Floats, chances: list[Floats], means: list[Floats], seen: Bools, weights: Floats
) -> tuple[Floats, Floats, list[Floats]]:
    """The constraints, their factors, and what multiplies the means in the leading constraints.

    The constraints in ``z`` make the balance local, not just overall.
    """
    from scipy.interpolate import BSpline

    distinct, codes, counts = np.unique(z[seen], return_inverse=True, return_counts=True)
    rank = np.interp(z, distinct, (np.cumsum(counts) - counts / 2) / len(codes))
    pieces = int(np.clip(np.sqrt(len(codes)) / 4, 1, 10))
    knots = np.r_[0, 0, np.linspace(0, 1, pieces + 1), 1, 1]
    spline = BSpline.design_matrix(rank, knots, 2).toarray()
    slopes = [(mean - mean.mean()) * rank for mean in means]
    columns = np.column_stack([*means, *slopes, *chances, spline])
    try:
        return columns, calibrate(columns, seen, weights), [np.ones(len(z)), rank]
    except DataError:
        # The working models' own constraints are all that robustness needs.
        columns = np.column_stack([*means, *chances])
        factors = calibrate(columns, seen, weights)
        return np.column_stack([columns, spline]), factors, [np.ones(len(z))]


def _projection(
    columns: Floats,
    outcome: Floats,
    weights: Floats,
    models: list[WorkingFit],
    multipliers: list[Floats],
) -> WorkingFit:
    """The outcome's least-squares fit on the constraints.

    With the squared factors as weights, this is the regression that calibration implies.
    """
    rows = weights > 0
    # Rounding leaves a constant prediction with a spread that whitening would magnify.
    varies = np.ptp(columns[rows], axis=0) > 1e-10 * np.abs(columns).max(axis=0)
    centre, matrix = linalg.whiten(columns[rows][:, varies], weights[rows])
    basis = linalg.with_intercept((columns[:, varies] - centre) @ matrix)
    solved = basis @ linalg.inverse(linalg.gram(basis, weights))
    coefficients = solved.T @ (weights * outcome)
    means, leverage = basis @ coefficients, weights * linalg.row_dot(solved, basis)
    slopes, influence = [basis], [solved * (weights * (outcome - means))[:, None]]
    by_column = np.zeros(len(varies))
    by_column[varies] = matrix @ coefficients[1:]
    for number, model in enumerate(models):
        reliance = by_column[number :: len(models)][: len(multipliers)] @ np.array(multipliers)
        moved = reliance[:, None] * model.slopes
        # The regression undoes whatever part of a model's error lies among the constraints.
        slopes.append(moved - basis @ (solved.T @ (weights[:, None] * moved)))
        influence.append(model.influence)
    return WorkingFit(means, np.hstack(slopes), np.hstack(influence), leverage)
