"""Pointwise intervals for one person's effect."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_choice, check_level
from itrstats.answers.parameters.resampling import link_draw, refit_draws
from itrstats.answers.people.pointwise import Jackknife, bootstrap_limits, bootstrap_se
from itrstats.answers.people.predictions import clip_limits
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.labels import pointwise_table, stack
from itrstats.fitted.people import extrapolated
from itrstats.models.base import EffectModel
from itrstats.partitions.lazy import by_row


@answer(lazily=by_row)
def predict_interval(
    analysis: Analysis,
    new: Any = None,
    level: float = 0.95,
    *,
    dose: Any = None,
    method: str = "honest",
    reps: int | None = None,
    scale: str = "difference",
) -> pd.DataFrame:
    """Estimate conditional average treatment effects with pointwise confidence intervals.

    The intervals are for the mean effect at the given covariates. They are not prediction
    intervals for an individual's outcome.

    Parameters
    ----------
    new : DataFrame, optional
        The covariates of the participants of interest. By default the fitted rows are used. A
        Dask frame gives a lazy Dask collection.
    level : float, default 0.95
        The confidence level, between 0 and 1.
    dose : float or list of float, optional
        For a continuous treatment, the doses to compare with the reference. The default is the
        quartiles of the observed doses.
    method : {"honest", "paper", "quantile"}, default "honest"
        The ``"honest"`` intervals allow for uncertainty in the index, and assume that the
        method's model is correctly specified. The ``"paper"`` intervals, for ``cate_sdr``, come
        from a weighted bootstrap that treats the fitted indices as known. The ``"quantile"``
        intervals take their limits from the quantiles of the same replicates.
        For ``cste`` the ``"paper"`` intervals are the local linear curve's, which treat the
        indices and the baseline as known.
    reps : int, optional
        The number of bootstrap replicates, 200 by default. It must be omitted for
        ``method="honest"``.
    scale : {"difference", "log_odds"}, default "difference"
        The scale of the effect: a difference in the units of the outcome or, for ``cste``, a
        log odds ratio.

    Returns
    -------
    DataFrame
        One row for each participant and ``contrast``, with the ``estimate`` of `predict` and
        its confidence limits ``lower`` and ``upper``.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> table = res.predict_interval(study.data.head())
    >>> bool((table["lower"] <= table["upper"]).all())
    True
    """
    check_choice("method", method, ("honest", "paper", "quantile"))
    check_level(level)
    x, rows = analysis.rows(new)
    if analysis.naming.own_doses(dose, rows) is not None:
        raise ValueError("Here dose must be a number or a list, the same for every row.")
    contrasts = analysis.naming.contrasts(dose)
    # The paper's intervals are about the paper's estimate.
    model = analysis.model_on(scale)
    model = model if method == "honest" else model.explanation
    own = (
        analysis.effects(x, scale)
        if method == "honest"
        else linalg.on_complete_rows(model.effects, x)
    )
    values = own @ contrasts.matrix.T
    se_at, df = _pointwise(analysis, method, reps, dose, scale)
    errors = linalg.on_complete_rows(se_at, x)
    errors[extrapolated(analysis, new, x, "They get no interval.")] = np.nan
    tables = [
        pointwise_table(value, se, df, rows, level)
        for value, se in zip(values.T, errors.T, strict=True)
    ]
    if method == "quantile":
        models = _link_draws(analysis, reps)
        for one, contrast, se in zip(tables, contrasts.matrix, errors.T, strict=True):
            ends = partial(bootstrap_limits, models, contrast=contrast, level=level)
            found = np.where(np.isnan(se)[:, None], np.nan, linalg.on_complete_rows(ends, x))
            one["lower"], one["upper"] = found.T
    table = stack(contrasts.labels, tables)
    limits = (table[name].to_numpy() for name in ("estimate", "lower", "upper"))
    table["lower"], table["upper"] = clip_limits(analysis, scale, *limits)
    return table


@answer(saves="jackknife", sent=True)
def jackknife(analysis: Analysis, dose: Any = None, scale: str = "difference") -> Jackknife:
    def compute() -> Jackknife:
        contrasts = analysis.naming.contrasts(dose).matrix
        return Jackknife.of(analysis.cross_on(scale), contrasts)

    return analysis.cache.get("jackknife", compute, dose is None and scale == "difference")


def _pointwise(
    analysis: Analysis, method: str, reps: int | None, dose: Any, scale: str
) -> tuple[Callable[[Floats], Floats], float]:
    """Standard errors as a function of rows, and their degrees of freedom."""
    if method == "honest":
        if reps is not None:
            raise ValueError("reps counts the draws of method='paper' or 'quantile'. Leave it out.")
        found = jackknife(analysis, dose, scale)
        return found.se, found.df
    if own := analysis.estimator.paper_se(analysis.fit, scale == "log_odds"):
        if reps is not None:
            raise ValueError(f"The paper's interval for {analysis.method} has no draws. Omit reps.")
        return own, analysis.sample.freedom()
    models = _link_draws(analysis, reps)
    se_at = partial(bootstrap_se, models, contrasts=analysis.naming.contrasts(dose).matrix)
    return se_at, min(len(models) - 1, analysis.sample.freedom())


def _link_draws(analysis: Analysis, reps: int | None) -> Sequence[EffectModel]:
    if not analysis.estimator.refits_link:
        raise ValueError(
            f"{analysis.method} has no bootstrap with its indices held fixed, as cate_sdr has. "
            "Use method='honest'."
        )
    reps = 200 if reps is None else reps
    draw = partial(refit_draws, analysis, link_draw, reps, None, None, "bootstrap")
    return analysis.cache.get(("link draws", reps), draw).values
