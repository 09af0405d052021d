"""Whether the size of a predicted effect, or of any score, is right."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_count
from itrstats.answers.decisions.given_scores import score_axes
from itrstats.answers.subgroups.subgroups import Measure
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.labels import estimate_table, stack
from itrstats.partitions.axes import scores_along
from itrstats.scores.axis import Axis, Expected
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, require_overlap


def calibration_line(scores: Evaluation, axis: Axis, contrast: Floats) -> Estimates:
    """The intercept and the slope of the effect on the score. One score for all has no slope."""
    values, weights = (
        axis.honest if axis.expected is None else axis.expected.effects,
        scores.weights,
    )
    centre = linalg.mean(values, weights)
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        return Estimates(np.full(2, np.nan), np.full((2, 2), np.nan), 1.0)
    loading = (values - centre) / linalg.mean((values - centre) ** 2, weights)
    effects = scores.effects @ contrast
    level, slope = linalg.mean(effects, weights), linalg.mean(effects * loading, weights)
    line, stretched = level + slope * (values - centre), np.sqrt(axis.allowance) * loading
    columns = np.column_stack([1 - centre * stretched, stretched])
    errors = scores.mean(lambda one: (one.effects @ contrast - line)[:, None] * columns)
    return replace(errors, values=np.array([level - slope * centre, slope]))


def _scored(judged: EvaluatedRows, score: Any, contrasts: Floats) -> list[Axis]:
    """With the score itself as what each row is expected to have."""
    axes = score_axes(judged, score, contrasts)
    if score is not None:
        return axes
    cross = judged.source.cross
    # A fold's mean prediction is low just when its own scores are high, and so is left out.
    found, weights = [], cross.scores.weights
    for axis, values in zip(axes, (cross.effects @ contrasts.T).T, strict=True):
        means = (np.bincount(cross.folds, weights * values) / np.bincount(cross.folds, weights))[
            cross.folds
        ]
        found.append(
            replace(
                axis, expected=Expected(values - means + linalg.mean(values, weights), np.asarray)
            )
        )
    return found


def calibration_table(
    judged: EvaluatedRows, level: float, dose: Any = None, score: Any = None
) -> pd.DataFrame:
    """Each contrast's effect regressed on the score."""
    contrasts, tables = judged.analysis.naming.contrasts(dose), []
    require_overlap(judged.source.study)
    for axis, contrast in zip(
        _scored(judged, score, contrasts.matrix), contrasts.matrix, strict=True
    ):
        line = calibration_line(*scores_along(judged.source, axis), contrast)
        tables.append(estimate_table(line, pd.Index(["intercept", "slope"], name="term"), level))
    return stack(contrasts.labels, tables)


def calibration_groups(
    judged: EvaluatedRows, level: float, quantiles: int, dose: Any = None, score: Any = None
) -> pd.DataFrame:
    """The effect by quantile of the score, beside the score's mean."""
    check_count("quantiles", quantiles, 2)
    contrasts = judged.analysis.naming.contrasts(dose)
    tables = [
        Measure(judged.analysis, contrast, "difference", level).by_rank(
            judged.source, axis, quantiles, "effect"
        )[0]
        for axis, contrast in zip(
            score_axes(judged, score, contrasts.matrix), contrasts.matrix, strict=True
        )
    ]
    return stack(contrasts.labels, tables)


def calibration(
    analysis: Analysis,
    level: float = 0.95,
    *,
    dose: Any = None,
    score: Any = None,
    data: Any = None,
) -> pd.DataFrame:
    """Regress the treatment effect on its held-out prediction, or on any score.

    Parameters
    ----------
    level : float, default 0.95
        The confidence level, between 0 and 1.
    dose : float or list of float, optional
        For a continuous treatment, the doses to compare with the reference. The default is the
        quartiles of the observed doses.
    score : str, Series or callable, optional
        A score made elsewhere, as a column's name, values or a function of the frame.
    data : DataFrame, optional
        Another study in which to judge it. By default the fitted rows are used.

    Returns
    -------
    DataFrame
        The rows ``"intercept"`` and ``"slope"`` for each ``contrast``, with the columns
        ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``. A calibrated prediction of
        the effect has 0 and 1. Both are NaN if everyone has the same score.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> bool(res.calibration().loc["slope", "lower"] > 0)
    True
    """
    return calibration_table(EvaluatedRows.of(analysis, data), level, dose, score)
