"""How much hidden confounding the average effect could stand."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.answers.averages.ate import ODDS_RATIOS
from itrstats.answers.compliers.compliers import population_of
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import average_effects, log_mean_ratios
from itrstats.scores.totals import overall


def _robustness(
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
        linalg.mean(overall(scores).residual ** 2, sample.weights)
        * linalg.mean(weights**2, sample.weights)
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
        ratios = log_mean_ratios(scores, contrast[None], odds=False)
    except DataError:
        return np.full(2, np.nan)
    return np.exp(_distances(ratios.values, *ratios.interval(level)))[:, 0]


def _distances(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """From zero to the estimate, and to the interval."""
    return np.array([np.abs(values), np.maximum(np.maximum(lower, -upper), 0)])


@answer(saves="sensitivity")
def sensitivity(analysis: Analysis, level: float = 0.95, *, dose: Any = None) -> pd.DataFrame:
    """Assess the sensitivity of each average treatment effect to unmeasured confounding.

    The table reports how strong an unmeasured confounder would have to be to explain the effect
    away.

    Parameters
    ----------
    level : float, default 0.95
        The confidence level, between 0 and 1.
    dose : float or list of float, optional
        For a continuous treatment, the doses to compare with the reference. The default is the
        quartiles of the observed doses.

    Returns
    -------
    DataFrame
        One row for each contrast. ``robustness`` is the proportion of the residual variation,
        in both the outcome and the treatment, that the confounder would have to explain.
        ``e_value`` is the risk ratio that it would need with both, and is approximate unless
        the outcome is a risk or a rate. The columns that end in ``_interval`` give the same
        quantities for the confidence limit nearer the null.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> {"robustness", "e_value"} <= set(res.sensitivity().columns)
    True
    """
    usual = level == USUAL_LEVEL and dose is None
    compute = partial(_sensitivity, analysis, level, dose)
    return analysis.cache.get("sensitivity", compute, usual).copy()


def e_values_are_approximate(analysis: Analysis) -> bool:
    """Whether E-values need a difference converted to a risk ratio."""
    return not (ODDS_RATIOS.holds(analysis.kinds) or "rate" in analysis.kinds)


def _sensitivity(analysis: Analysis, level: float, dose: Any) -> pd.DataFrame:
    people, of_events = population_of(analysis), not e_values_are_approximate(analysis)
    contrasts, scores = people.assignment.contrasts(dose), people.assigned_scores
    columns = _robustness(
        scores,
        analysis.source.standing_for_all(scores=scores).evaluation,
        contrasts.matrix,
        level,
        of_events,
    )
    return pd.DataFrame(columns, pd.Index(contrasts.labels, name="contrast"))
