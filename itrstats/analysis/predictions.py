"""Answers for a person: index, effect, interval and recommendation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_choice, check_level
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.headcount import headcount
from itrstats.analysis.labels import (
    index_names,
    pointwise_table,
    stack,
)
from itrstats.analysis.people import extrapolated
from itrstats.analysis.policy import Limits, make_policy
from itrstats.analysis.resampling import draws
from itrstats.formula.frame import as_frame
from itrstats.inference.pointwise import Jackknife, bootstrap_limits, bootstrap_se
from itrstats.inference.resampling import link_draw
from itrstats.models.base import EffectModel


def index(analysis: Analysis, new: Any = None) -> pd.Series | pd.DataFrame:
    if not analysis.dimension:
        return predict(analysis, new)
    x, rows = analysis.rows(new)
    values = linalg.on_complete_rows(analysis.model.index, x)
    table = pd.DataFrame(values, rows, index_names(analysis.dimension))
    return table.iloc[:, 0] if analysis.dimension == 1 else table


def predict(
    analysis: Analysis, new: Any = None, *, dose: Any = None, scale: str = "difference"
) -> pd.Series | pd.DataFrame:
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


def decide(analysis: Analysis, new: Any, x: Floats, **options: Any) -> Floats:
    """The arm's code, or the dose, for rows with these covariates. The options are of `Limits`."""
    limits = Limits(**options)
    given = analysis.fitted if new is None else as_frame(new)
    policy = make_policy(analysis.naming, analysis.sign, limits, given)
    people, counts = None, analysis.roles.frequency
    if counts and new is None:
        people = np.bincount(analysis.fitted.places, analysis.fitted.sample.people)
    elif isinstance(given, pd.DataFrame) and (policy.limited or limits.per is not None):
        people = headcount(analysis.roles, given)
    return policy.decide(analysis.effects(x), people)


def recommend(analysis: Analysis, new: Any = None, **options: Any) -> pd.Series:
    x, rows = analysis.rows(new)
    chosen = decide(analysis, new, x, **options)
    extrapolated(analysis, new, x, "Their recommendations are extrapolations.")
    return analysis.naming.label(chosen, rows)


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
    table["lower"], table["upper"] = possible_limits(analysis, scale, *limits)
    return table


def possible_limits(
    analysis: Analysis, scale: str, estimate: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """A difference lies within the outcome's range of 0. The limits still hold the estimate."""
    most = np.ptp(analysis.roles.outcome.bounds) if scale == "difference" else np.inf
    return np.maximum(lower, np.minimum(estimate, -most)), np.minimum(
        upper, np.maximum(estimate, most)
    )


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
    draw = partial(draws, analysis, link_draw, reps, None, None, "bootstrap")
    return analysis.cache.get(("link draws", reps), draw).values
