"""The working models: statsmodels GLMs of whether an outcome is seen, and of its mean."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.errors import DataError
from itrstats.smoothing.likelihood import FAMILIES


@dataclass(frozen=True, eq=False)
class WorkingFit:
    means: Floats
    #: Rows x coefficients: how each mean moves with them, and each row's part in their error.
    slopes: Floats
    influence: Floats
    leverage: Floats | float = 0.0
    converged: bool = True


def fit_working(
    columns: Floats,
    response: Floats,
    weights: Floats,
    rows: Bools,
    family: str,
    probit: bool = False,
) -> WorkingFit:
    """Fitted on ``rows``, and evaluated on all."""
    if columns.shape[1]:
        centre, matrix = linalg.whiten(columns[rows], weights[rows])
        columns = (columns - centre) @ matrix
    if columns.shape[1] + 2 > rows.sum():
        raise DataError(
            f"A working model has {columns.shape[1]} columns and only {rows.sum()} rows to fit "
            "them on. Use fewer terms in selection= and outcome=."
        )
    columns = linalg.with_intercept(columns)
    if columns.shape[1] == 1 or np.ptp(response[rows]) == 0:
        means, converged = np.full(len(rows), linalg.mean(response[rows], weights[rows])), True
    else:
        means, converged = _glm(columns, response, weights, rows, family, probit)
    variances, counted = FAMILIES[family].variance(means), weights * rows
    # The mean's slope in the linear predictor, over its variance: 1 for a canonical link.
    ratio = _probit_ratio(means) if probit else 1.0
    slopes, counted = variances * ratio, counted * ratio
    solved = columns @ linalg.inverse(linalg.gram(columns, counted * slopes))
    influence = solved * (counted * (response - means))[:, None]
    return WorkingFit(means, columns * slopes[:, None], influence, converged=converged)


def _probit_ratio(means: Floats) -> Floats:
    from scipy.special import ndtri

    means = np.clip(means, 1e-12, 1 - 1e-12)
    return np.asarray(np.exp(-(ndtri(means) ** 2) / 2) / np.sqrt(2 * np.pi) / (means * (1 - means)))


def _glm(
    columns: Floats, response: Floats, weights: Floats, rows: Bools, family: str, probit: bool
) -> tuple[Floats, bool]:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    kind = getattr(families, family.capitalize())(families.links.Probit() if probit else None)
    # Least squares stops on a change in the deviance, which must not depend on the units.
    unit = response[rows].std() if family == "gaussian" else 1.0
    with warnings.catch_warnings():
        # Separation shows as a failure to converge or to calibrate, or as a caution of ours.
        warnings.simplefilter("ignore")
        fit = GLM(response[rows] / unit, columns[rows], kind, var_weights=weights[rows]).fit()
        return unit * fit.predict(columns), bool(fit.converged)


def undetermined(columns: Floats, rows: Bools) -> Bools:
    """Rows whose mean the fitted rows leave open, as in a category that has none of them."""
    if rows.all() or not columns.shape[1]:
        return np.zeros(len(rows), bool)
    centre, matrix = linalg.whiten(columns, np.ones(len(rows)))
    full = linalg.with_intercept((columns - centre) @ matrix)
    values, vectors = np.linalg.eigh(full[rows].T @ full[rows])
    return np.asarray((np.abs(full @ vectors[:, values < 1e-11 * values[-1]]) > 1e-3).any(axis=1))
