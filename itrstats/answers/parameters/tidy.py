"""The table of parameters: an index's coefficients, a tree's leaves, or a projection."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.answers.heterogeneity.interactions import tests_of_variables
from itrstats.answers.heterogeneity.overall import heterogeneity_test, test_heterogeneity
from itrstats.answers.heterogeneity.regression import projected_params
from itrstats.answers.parameters.bootstrap import Bootstrap, draws_of
from itrstats.answers.parameters.draws import BootstrapDraws, or_bootstrap
from itrstats.answers.parameters.leaves import honest_leaf_effects
from itrstats.answers.parameters.projected import (
    needs_selection,
    projection_columns,
    projection_of,
    projection_of_scores,
    where_compared,
)
from itrstats.answers.parameters.refitted import projected_columns
from itrstats.answers.trials.between import FURTHER
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis, idle, warn_of_fit
from itrstats.fitted.answer import answer
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.fitted.labels import estimate_table, index_names, leaf_names
from itrstats.scores.estimates import Estimates

_OF_THE_EFFECT = "Best linear projection of the effect"
_OF_THE_FIT = "Linear projection of the fitted effect, from the outcome's model alone"


class Parameters(NamedTuple):
    title: str
    names: list[str]
    estimates: Estimates


def basis(analysis: Analysis) -> pd.DataFrame:
    """The coefficients of the fitted indices.

    For the default fit they are those of its index member, whatever that member's weight.

    Returns
    -------
    DataFrame
        One row for each covariate and one column for each index.
    """
    if idle(analysis.fit, analysis.method, analysis.reason):
        # The fit kept quiet about its troubles, since no prediction depended on this member.
        warn_of_fit(analysis.fit, analysis.method)
    names = index_names(analysis.dimension)
    return pd.DataFrame(analysis.fit.model.index_basis, analysis.encoder.columns, names, copy=True)


@answer("spreads", saves=True)
def column_spreads(analysis: Analysis) -> Floats:
    """Each column's standard deviation."""
    return linalg.spread(analysis.sample.x, analysis.sample.weights)


@answer("parameters", saves=True)
def parameter_estimates(analysis: Analysis) -> Parameters:
    if analysis.projects:
        return _projection(analysis)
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
        return Parameters(_OF_THE_EFFECT, names, estimates)
    values = projection_of(model.effects(sample.x) @ contrasts.matrix.T, sample, used)
    return Parameters(_OF_THE_FIT, names, _bare(values))


def _projection(analysis: Analysis) -> Parameters:
    sample, columns = analysis.sample, analysis.encoder.columns
    contrasts, used = analysis.naming.contrasts(), projection_columns(analysis)
    names = _crossed(contrasts.labels, ["Intercept", *(columns[j] for j in used)])
    if analysis.lacks_overlap:
        values = projection_of(analysis.effects(sample.x) @ contrasts.matrix.T, sample, used)
        return Parameters(_OF_THE_FIT, names, _bare(values))
    title = _OF_THE_EFFECT + " on the modifiers, taken as given" * needs_selection(analysis)
    estimates = projection_of_scores(analysis, analysis.source)
    return Parameters(title, names, where_compared(analysis, estimates))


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
    # The default's projection leaves such columns out.
    if analysis.with_gaps is None or analysis.projects:
        return []
    sample, names = analysis.sample, parameter_estimates(analysis).names
    whitener = linalg.whiten(sample.x, sample.weights)[1]
    spread = np.where(np.ptp(sample.x, axis=0) > 0, column_spreads(analysis), 0)
    span = np.linalg.qr(whitener * spread[:, None])[0]
    loose = np.compress((span**2).sum(axis=1) < 1 - 1e-6, analysis.encoder.columns)
    if 2 * sample.x.shape[1] > len(sample):
        loose = np.compress(spread == 0, analysis.encoder.columns)
    return [name for name in names if any(name == c or name.endswith(f": {c}") for c in loose)]


def has_own_index(analysis: Analysis) -> bool:
    """Whether the parameters are an index's coefficients."""
    return bool(analysis.dimension) and not analysis.projects


@answer("index_is_tested", when=has_own_index, saves=True)
def index_is_tested(analysis: Analysis) -> bool:
    """Whether the effect is shown to vary. An index is fitted even to noise, and is never 0."""
    alpha = 1 - USUAL_LEVEL
    try:
        # The score tests need no refits, and often settle it.
        return not analysis.lacks_overlap and (
            heterogeneity_test(tests_of_variables(analysis).pvalue, 1.0).pvalue
            < alpha * (1 - FURTHER)
            or test_heterogeneity(analysis).pvalue < alpha
        )
    except DataError:
        return False


def tested(analysis: Analysis) -> Bools:
    """The parameters that have a p-value."""
    # What was fixed, or left out by selection, was not tested.
    found = parameter_estimates(analysis).estimates.se > 0
    if has_own_index(analysis):
        # Nor was an index's only coefficient, which its scale keeps from 0.
        coefficients = analysis.fit.model.index_basis
        found &= np.repeat(np.count_nonzero(coefficients, axis=0) > 1, len(coefficients))
        return found & index_is_tested(analysis)
    if analysis.projects and needs_selection(analysis):
        # The same rows chose the columns, unless there are none.
        return found & (len(found) == len(analysis.naming.contrasts().labels))
    return found


def interval_table(
    analysis: Analysis, level: float = USUAL_LEVEL, bootstrap: BootstrapDraws | None = None
) -> pd.DataFrame:
    """The `parameter_table` without its p-values, which may need refits."""
    return _table(analysis, level, bootstrap).drop(columns="pvalue")


def parameter_table(
    analysis: Analysis, level: float = USUAL_LEVEL, bootstrap: BootstrapDraws | None = None
) -> pd.DataFrame:
    table = _table(analysis, level, bootstrap)
    return table.assign(pvalue=table["pvalue"].where(tested(analysis)))


def _table(analysis: Analysis, level: float, bootstrap: BootstrapDraws | None) -> pd.DataFrame:
    _, names, estimates = parameter_estimates(analysis)
    table = or_bootstrap(estimate_table(estimates, names, level), level, bootstrap)
    if len(unknown := unidentified(analysis)):
        table.loc[unknown, ["se", "lower", "upper", "pvalue"]] = np.nan
    return table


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
    selection, or is the only one in its index is not tested, and its p-value is missing. Nor are
    an index's coefficients, unless `test_heterogeneity` is significant at 5%, or a projection on
    columns that the fit selected.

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
    return parameter_table(analysis, level, draws_of(bootstrap))
