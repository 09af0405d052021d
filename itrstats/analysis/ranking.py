"""How well a score ranks people by their effect, and whether its size is right."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_count
from itrstats.analysis.judging import Judged, score_axes
from itrstats.analysis.labels import estimate_table, stack
from itrstats.analysis.subgroups import Measure
from itrstats.inference.axis import Axis, Expected, axis_query, over_all
from itrstats.inference.evaluation import require_overlap
from itrstats.inference.qini import calibration_line, qini_curve


def qini(
    judged: Judged, level: float, dose: Any = None, score: Any = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The curves, and their areas. A higher score is treated first."""
    contrasts, shares = judged.analysis.naming.contrasts(dose), np.linspace(0, 1, 41)
    source, oriented = judged.source, judged.analysis.sign * contrasts.matrix
    require_overlap(source.study)
    axes = score_axes(judged, score, oriented)
    source.prefetch(map(axis_query, axes))
    parts = [
        qini_curve(*over_all(source, axis), contrast, shares)
        for axis, contrast in zip(axes, oriented, strict=True)
    ]
    index = pd.Index(shares, name="share")
    curves = [estimate_table(curve, index, level).reset_index() for curve, _ in parts]
    frame = stack(contrasts.labels, curves).drop(columns="pvalue").reset_index(drop=True)
    areas = [estimate_table(area, [0], level) for _, area in parts]
    return frame, stack(contrasts.labels, areas).set_index("contrast")


def _scored(judged: Judged, score: Any, contrasts: Floats) -> list[Axis]:
    """With the score itself as what each row is expected to have."""
    axes = score_axes(judged, score, contrasts)
    if score is not None:
        return axes
    cross = judged.source.cross
    if judged.source.partitioned:
        return axes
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


def calibration(judged: Judged, level: float, dose: Any = None, score: Any = None) -> pd.DataFrame:
    """Each contrast's effect regressed on the score."""
    contrasts, tables = judged.analysis.naming.contrasts(dose), []
    require_overlap(judged.source.study)
    for axis, contrast in zip(
        _scored(judged, score, contrasts.matrix), contrasts.matrix, strict=True
    ):
        line = calibration_line(*over_all(judged.source, axis), contrast)
        tables.append(estimate_table(line, pd.Index(["intercept", "slope"], name="term"), level))
    return stack(contrasts.labels, tables)


def calibration_groups(
    judged: Judged, level: float, quantiles: int, dose: Any = None, score: Any = None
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
