"""One person's index and effect, and whether the study can speak for them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Pooling, answer
from itrstats.fitted.labels import index_names
from itrstats.fitted.people import confounders, extrapolated, support_known
from itrstats.partitions.lazy import by_row


@answer(lazily=by_row)
def supported(analysis: Analysis, new: Any = None) -> pd.Series:
    """Say whether the study holds people like each of these under every treatment.

    It does not if a level or region that the person is in lacks an arm, if a covariate lies
    outside its fitted range, if the propensity score for some arm is all but zero (or below
    ``trim``), or if a covariate is missing or has a level that the study lacks.

    Parameters
    ----------
    new : DataFrame, optional
        The people, by default the fitted rows. The variables of ``adjust`` count too, if it
        has them.

    Returns
    -------
    Series
        True or False for each row.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> res.supported(study.data.head(2).assign(x1=[0, 50])).tolist()
    [True, False]
    """
    known, (x, rows) = support_known(analysis), analysis.rows(new, strict=False)
    holds = known.holds(confounders(analysis, new, x, len(known.margins) - 1))
    return pd.Series(holds & ~np.isnan(x).any(axis=1), rows, name="supported")


@answer(lazily=by_row)
def index(analysis: Analysis, new: Any = None) -> pd.Series | pd.DataFrame:
    """Compute each participant's value of the fitted index, or indices.

    An index is a linear combination of the covariates through which the treatment effect
    varies. For a method that has no index, the predicted effect is returned instead.

    Parameters
    ----------
    new : DataFrame, optional
        The covariates of the participants of interest. By default the fitted rows are used. A
        Dask frame gives a lazy Dask collection.

    Returns
    -------
    Series or DataFrame
        A Series for one index, or a column for each of several. Without an index, the output of
        `predict`.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> res.index(study.data.head()).shape
    (5,)
    """
    if not analysis.dimension:
        return predict(analysis, new)
    x, rows = analysis.rows(new)
    values = linalg.on_complete_rows(analysis.model.index, x)
    table = pd.DataFrame(values, rows, index_names(analysis.dimension))
    return table.iloc[:, 0] if analysis.dimension == 1 else table


@answer(lazily=by_row, pools=Pooling.PREDICTIONS)
def predict(
    analysis: Analysis, new: Any = None, *, dose: Any = None, scale: str = "difference"
) -> pd.Series | pd.DataFrame:
    """Estimate the conditional average treatment effect at each participant's covariates.

    The effect is relative to the reference arm or dose, and by default is a difference in the
    units of the outcome.

    Parameters
    ----------
    new : DataFrame, optional
        The covariates of the participants of interest. By default the fitted rows are used. A
        Dask frame gives a lazy Dask collection.
    dose : float, list, Series or ndarray, optional
        For a continuous treatment, the dose to compare with the reference. A number, or a
        Series or array with one dose for each row, gives a Series; a list gives a column for
        each dose. The default is the quartiles of the observed doses.
    scale : {"difference", "log_odds"}, default "difference"
        The scale of the effect: a difference in the units of the outcome or, for ``cste``, a
        log odds ratio.

    Returns
    -------
    Series or DataFrame
        A Series for two arms, or else a column for each arm other than the reference. For a
        continuous treatment, see ``dose``.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> effect = res.predict(study.data.head())
    >>> effect.name, len(effect)
    ('1 - 0', 5)
    """
    x, rows = analysis.rows(new)
    effects = analysis.effects(x, scale)
    extrapolated(analysis, new, x, "Their predictions are extrapolations.")
    if new is None and isinstance(dose, pd.Series | np.ndarray):
        dose = analysis.fitted.fitted_part(dose)
    own = analysis.naming.own_doses(dose, rows)
    if own is not None:
        values = linalg.row_dot(effects, analysis.naming.treatment.terms(own))
        return pd.Series(values, rows, name="effect")
    contrasts = analysis.naming.contrasts(dose)
    table = pd.DataFrame(effects @ contrasts.matrix.T, rows, list(contrasts.choices))
    if len(analysis.naming.arms) == 2 or (dose is not None and np.ndim(dose) == 0):
        return table.iloc[:, 0].rename(contrasts.labels[0])
    return table


def clip_limits(
    analysis: Analysis, scale: str, estimate: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """A difference lies within the outcome's range of 0. The limits still hold the estimate."""
    most = np.ptp(analysis.roles.outcome.bounds) if scale == "difference" else np.inf
    return np.maximum(lower, np.minimum(estimate, -most)), np.minimum(
        upper, np.maximum(estimate, most)
    )
