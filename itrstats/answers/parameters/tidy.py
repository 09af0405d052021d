"""The table of parameters: an index's coefficients, a tree's leaves, or a projection."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.answers.heterogeneity.regression import projected_params
from itrstats.answers.parameters.bootstrap import Bootstrap, draws_of
from itrstats.answers.parameters.draws import BootstrapDraws, or_bootstrap
from itrstats.answers.parameters.leaves import honest_leaf_effects
from itrstats.answers.parameters.refitted import projected_columns
from itrstats.fitted.analysis import Analysis, idle, warn_of_fit
from itrstats.fitted.answer import answer
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.fitted.labels import estimate_table, index_names, leaf_names
from itrstats.scores.estimates import Estimates


class Parameters(NamedTuple):
    title: str
    names: list[str]
    estimates: Estimates


def basis(analysis: Analysis) -> pd.DataFrame:
    """The coefficients of the fitted indices.

    Returns
    -------
    DataFrame
        One row for each covariate and one column for each index.
    """
    names = index_names(analysis.dimension)
    return pd.DataFrame(analysis.fit.model.index_basis, analysis.encoder.columns, names, copy=True)


@answer("spreads", saves=True)
def column_spreads(analysis: Analysis) -> Floats:
    """Each column's standard deviation."""
    return linalg.spread(analysis.sample.x, analysis.sample.weights)


@answer("parameters", saves=True)
def parameter_estimates(analysis: Analysis) -> Parameters:
    model, sample, columns = analysis.fit.model, analysis.sample, analysis.encoder.columns
    if model.dimension:
        assert analysis.fit.covariance is not None
        values = model.index_basis.T.ravel()
        inflation = 1.0 if analysis.correction is None else analysis.cross.inflation
        return Parameters(
            "Index" if model.dimension == 1 else "Indices",
            _crossed(index_names(model.dimension), list(columns)),
            Estimates(values, inflation * analysis.fit.covariance, sample.freedom()),
        )
    if model.leaves:
        return _leaf_effects(analysis)
    contrasts, used = analysis.naming.contrasts(), projected_columns(model, sample)
    names = _crossed(contrasts.labels, ["Intercept", *(columns[j] for j in used)])
    if not analysis.lacks_overlap:
        estimates = projected_params(analysis.cross.scores, contrasts.matrix, sample.x[:, used])
        return Parameters("Best linear projection of the effect", names, estimates)
    fitted = model.effects(sample.x) @ contrasts.matrix.T
    line = linalg.with_intercept(sample.x[:, used])
    values = linalg.least_squares(line, fitted, sample.weights).T.ravel()
    title = "Linear projection of the fitted effect, from the outcome's model alone"
    return Parameters(title, names, _bare(values))


def _leaf_effects(analysis: Analysis) -> Parameters:
    tree = analysis.fit.model
    names = _crossed(analysis.naming.contrasts().labels, leaf_names(len(tree.leaves)))
    if not analysis.lacks_overlap:
        effects = honest_leaf_effects(analysis.cross, tree)
        return Parameters("Effects in the leaves (honest)", names, effects)
    values = np.array([leaf.effects for leaf in tree.leaves]).T.ravel()
    return Parameters("Effects in the leaves, from the outcome's model alone", names, _bare(values))


@answer("unidentified", saves=True)
def unidentified(analysis: Analysis) -> list[str]:
    """The parameters that only the rows in gaps could have told apart, such as a level's."""
    if analysis.with_gaps is None:
        return []
    sample, names = analysis.sample, parameter_estimates(analysis).names
    whitener = linalg.whiten(sample.x, sample.weights)[1]
    spread = np.where(np.ptp(sample.x, axis=0) > 0, column_spreads(analysis), 0)
    span = np.linalg.qr(whitener * spread[:, None])[0]
    loose = np.compress((span**2).sum(axis=1) < 1 - 1e-6, analysis.encoder.columns)
    if 2 * sample.x.shape[1] > len(sample):
        loose = np.compress(spread == 0, analysis.encoder.columns)
    return [name for name in names if any(name == c or name.endswith(f": {c}") for c in loose)]


def parameter_table(
    analysis: Analysis, level: float = USUAL_LEVEL, bootstrap: BootstrapDraws | None = None
) -> pd.DataFrame:
    _, names, estimates = parameter_estimates(analysis)
    table = estimate_table(estimates, names, level)
    # What was fixed, or left out by selection, was not tested.
    tested = table["se"].to_numpy() > 0
    if analysis.dimension:
        # Nor was an index's only coefficient, which its scale keeps from 0.
        coefficients = analysis.fit.model.index_basis
        tested &= np.repeat(np.count_nonzero(coefficients, axis=0) > 1, len(coefficients))
    table = or_bootstrap(table, level, bootstrap)
    if len(unknown := unidentified(analysis)):
        table.loc[unknown, ["se", "lower", "upper", "pvalue"]] = np.nan
    return table.assign(pvalue=table["pvalue"].where(tested))


def cov_params(analysis: Analysis) -> pd.DataFrame:
    """Return the estimated covariance matrix of the parameters.

    Returns
    -------
    DataFrame
        A square matrix whose rows and columns are labelled as `params` is.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> res.cov_params().shape
    (2, 2)
    """
    _, names, estimates = parameter_estimates(analysis)
    return pd.DataFrame(estimates.covariance, names, names, copy=True)


def _crossed(groups: list[str], names: list[str]) -> list[str]:
    return names if len(groups) == 1 else [f"{group}: {name}" for group in groups for name in names]


def _bare(values: Floats) -> Estimates:
    """With nothing known of their errors."""
    return Estimates(values, np.full((len(values), len(values)), np.nan), 1.0)


def tidy(
    analysis: Analysis, level: float = 0.95, *, bootstrap: Bootstrap | None = None
) -> pd.DataFrame:
    """Tabulate the parameters with standard errors, confidence intervals and p-values.

    The parameters are those of `params`. A coefficient that was fixed, was removed by variable
    selection, or is the only one in its index is not tested, and its p-value is missing.

    Parameters
    ----------
    level : float, default 0.95
        The confidence level, between 0 and 1.
    bootstrap : Bootstrap, optional
        The output of ``bootstrap()`` for these results, to report its standard errors and
        percentile intervals. By default the analytic ones are reported.

    Returns
    -------
    DataFrame
        One row for each parameter, with the columns ``estimate``, ``se``, ``lower``, ``upper``
        and ``pvalue``.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> res.tidy(level=0.9).loc[["x1", "x2"], ["estimate", "se"]].shape
    (2, 2)
    """
    if idle(analysis.fit, analysis.method, analysis.reason):
        # The fit kept quiet about them, since no prediction depended on these parameters.
        warn_of_fit(analysis.fit, analysis.method)
    return parameter_table(analysis, level, draws_of(bootstrap))
