"""Ratios within groups, as values for the rows that can be averaged and tested like any scores."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, require_overlap
from itrstats.scores.means import comparable, has_events, log_scale, outcome_matrix, side_by_side
from itrstats.scores.totals import overall


def log_ratio_scores(
    scores: Evaluation, contrast: Floats, odds: bool, groups: Ints, count: int
) -> Floats:
    """A group's mean is its log ratio of means, or of odds, and has the same error; or is NaN."""
    require_overlap(scores.study)
    sample, columns = (
        scores.sample,
        overall(scores).outcomes(outcome_matrix(contrast[None]), groups),
    )
    mass = np.maximum(np.bincount(groups, sample.weights, count), 1e-300)
    means = np.column_stack(
        [np.bincount(groups, sample.weights * c, count) / mass for c in columns.T]
    )
    sound = comparable(sample, contrast, groups, count) & (means > 0).all(axis=1)
    sound &= has_events(sample, contrast, odds, groups, count) & ~(odds & (means >= 1).any(axis=1))
    means = np.where(sound[:, None], means, np.nan)[groups]
    logs, slopes = log_scale(means, odds)
    return (logs + slopes * (columns - means)) @ np.array([-1.0, 1.0])


def group_means(scores: Evaluation, values: Floats, groups: Ints, count: int) -> Estimates:
    """NaN for a group whose values are."""
    column = np.nan_to_num(values)[:, None]
    parts = [scores.mean(column, groups[:, None] == group) for group in range(count)]
    return side_by_side(parts, np.bincount(groups, np.isnan(values), count) == 0)
