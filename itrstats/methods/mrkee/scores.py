"""For each estimator, values and weights whose local means estimate the curve."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from itrstats import linalg
from itrstats._typing import Bools, Floats
from itrstats.errors import DataError
from itrstats.formula.sample import Sample
from itrstats.nuisance.calibration import calibrate

#: A row that stands for more than this many is worth a caution.
HEAVY = 50


@dataclass(frozen=True, eq=False)
class Scores:
    values: Floats
    #: The same with each residual left out of its own fit, to measure noise by.
    held_out: Floats
    #: 0 for rows that take no part.
    weights: Floats
    #: The most rows that one outcome stands for.
    heaviest: float = 1.0
    converged: bool = True


def make_scores(sample: Sample, estimator: str, family: str) -> Scores:
    seen = ~np.isnan(sample.outcome)
    outcome, weights = np.where(seen, sample.outcome, 0.0), sample.weights
    if estimator == "complete" or seen.all():
        return Scores(outcome, outcome, weights * seen)
    chances, means, converged = [], [], True
    for name, columns in sample.working.items():
        if name.startswith("selection"):
            fitted, settled = _glm(columns, seen * 1.0, weights, np.ones_like(seen), "binomial")
            chances.append(fitted)
        else:
            fitted, settled = _glm(columns, outcome, weights, seen, family)
            means.append(fitted)
        converged &= settled
    if estimator == "mr":
        columns, factors = _calibrated(sample.x[:, 0], chances, means, seen, weights)
        centre, leverage = _projection(columns, outcome, weights * factors**2)
    else:
        factors = seen / np.maximum(chances[0], 1e-12)
        if estimator == "ipw":
            return Scores(outcome, outcome, weights * factors, factors.max(), converged)
        centre, leverage = means[0], np.zeros(len(seen))
    correction = factors * (outcome - centre)
    held_out = centre + correction / np.maximum(1 - leverage, 0.3)
    return Scores(centre + correction, held_out, weights, factors.max(), converged)


def _glm(
    columns: Floats, response: Floats, weights: Floats, rows: Bools, family: str
) -> tuple[Floats, bool]:
    """A working model fitted on ``rows``: its mean for every row, and whether it converged."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    if columns.shape[1]:
        centre, matrix = linalg.whiten(columns[rows], weights[rows])
        columns = (columns - centre) @ matrix
    if columns.shape[1] + 2 > rows.sum():
        raise DataError(
            f"A working model has {columns.shape[1]} columns and only {rows.sum()} rows to fit "
            "them on. Use fewer terms in selection= and outcome=."
        )
    if not columns.shape[1] or np.ptp(response[rows]) == 0:
        return np.full(len(rows), linalg.mean(response[rows], weights[rows])), True
    columns = linalg.with_intercept(columns)
    kind = getattr(families, family.capitalize())()
    # Least squares stops on a change in the deviance, which must not depend on the units.
    unit = response[rows].std() if family == "gaussian" else 1.0
    with warnings.catch_warnings():
        # Separation shows as a failure to converge or to calibrate, each reported in our words.
        warnings.simplefilter("ignore")
        fit = GLM(response[rows] / unit, columns[rows], kind, var_weights=weights[rows]).fit()
        return unit * fit.predict(columns), bool(fit.converged)


def _calibrated(
    z: Floats, chances: list[Floats], means: list[Floats], seen: Bools, weights: Floats
) -> tuple[Floats, Floats]:
    """The constraints and their factors. Those in ``z`` make the balance local, not just overall."""
    from scipy.interpolate import BSpline

    distinct, codes, counts = np.unique(z[seen], return_inverse=True, return_counts=True)
    rank = np.interp(z, distinct, (np.cumsum(counts) - counts / 2) / len(codes))
    pieces = int(np.clip(np.sqrt(len(codes)) / 4, 1, 10))
    knots = np.r_[0, 0, np.linspace(0, 1, pieces + 1), 1, 1]
    spline = BSpline.design_matrix(rank, knots, 2).toarray()
    slopes = [(mean - mean.mean()) * rank for mean in means]
    columns = np.column_stack([*chances, *means, *slopes, spline])
    try:
        return columns, calibrate(columns, seen, weights)
    except DataError:
        # The working models' own constraints are all that robustness needs.
        columns = np.column_stack([*chances, *means])
        return np.column_stack([columns, spline]), calibrate(columns, seen, weights)


def _projection(columns: Floats, outcome: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The outcome's least-squares fit on the constraints, and each row's leverage.

    With the squared factors as weights, this is the regression that calibration implies.
    """
    rows = weights > 0
    # Rounding leaves a constant prediction with a spread that whitening would magnify.
    columns = columns[:, np.ptp(columns[rows], axis=0) > 1e-10 * np.abs(columns).max(axis=0)]
    centre, matrix = linalg.whiten(columns[rows], weights[rows])
    basis = linalg.with_intercept((columns - centre) @ matrix)
    solved = basis @ linalg.inverse(linalg.gram(basis, weights))
    return solved @ (basis.T @ (weights * outcome)), weights * linalg.row_dot(solved, basis)
