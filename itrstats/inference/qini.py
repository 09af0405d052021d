"""The Qini curve of a ranking, the area under it, and the calibration of a score."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.inference.averages import side_by_side
from itrstats.inference.axis import Axis
from itrstats.inference.estimates import Estimates
from itrstats.inference.evaluation import Evaluation, require_overlap


def qini_curve(
    scores: Evaluation, ranking: Axis, contrast: Floats, shares: Floats
) -> tuple[Estimates, Estimates]:
    """The gain from treating the top shares rather than as many at random, and its area."""
    require_overlap(scores.study)
    weights = scores.weights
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
