"""The Qini curve of a ranking, and the area under it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.answers.decisions.given_scores import score_axes
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.labels import estimate_table, stack
from itrstats.partitions.axes import axis_query, scores_along
from itrstats.scores.axis import Axis
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, require_overlap
from itrstats.scores.means import side_by_side
from itrstats.scores.totals import contributions


def qini_curve(
    scores: Evaluation, ranking: Axis, contrast: Floats, shares: Floats
) -> tuple[Estimates, Estimates]:
    """The gain from treating the top shares rather than as many at random, and its area."""
    require_overlap(scores.study)
    scores, weights = contributions(scores), scores.weights
    groups = np.unique(-ranking.honest, return_inverse=True)[1]
    mass = np.bincount(groups, weights) / weights.sum()
    before, size = (np.cumsum(mass) - mass)[groups], mass[groups]
    overall = linalg.mean(scores.effects @ contrast, weights)

    def gain(priority: Floats) -> Estimates:
        priority = priority - linalg.mean(priority, weights)
        found = scores.mean(lambda one: ((one.effects @ contrast - overall) * priority)[:, None])
        return replace(found, covariance=found.covariance * ranking.allowance)

    # Rows that tie share the last places among them.
    points = [gain(np.clip((share - before) / size, 0, 1).round(12)) for share in shares]
    return side_by_side(points, np.ones(len(points), bool)), gain(1 - before - size / 2)


def qini_tables(
    judged: EvaluatedRows, level: float, dose: Any = None, score: Any = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The curves, and their areas. A higher score is treated first."""
    contrasts, shares = judged.analysis.naming.contrasts(dose), np.linspace(0, 1, 41)
    source, oriented = judged.source, judged.analysis.sign * contrasts.matrix
    require_overlap(source.study)
    axes = score_axes(judged, score, oriented)
    source.prefetch(map(axis_query, axes))
    parts = [
        qini_curve(*scores_along(source, axis), contrast, shares)
        for axis, contrast in zip(axes, oriented, strict=True)
    ]
    index = pd.Index(shares, name="share")
    curves = [estimate_table(curve, index, level).reset_index() for curve, _ in parts]
    frame = stack(contrasts.labels, curves).drop(columns="pvalue").reset_index(drop=True)
    areas = [estimate_table(area, [0], level) for _, area in parts]
    return frame, stack(contrasts.labels, areas).set_index("contrast")
