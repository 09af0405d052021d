"""Ratios within groups, as values for the rows that can be averaged and tested like any scores."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import single_threaded
from itrstats.answers.survival.cox_equation import log_hazard_scores
from itrstats.nuisance.histories import Histories
from itrstats.scores.adjustment import adjusted_histories, without_imbalance
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, require_overlap
from itrstats.scores.means import comparable, has_events, log_scale, outcome_matrix, side_by_side
from itrstats.scores.totals import overall


def log_ratios_by_group(
    scores: Evaluation, contrast: Floats, odds: bool, groups: Ints, count: int
) -> tuple[Estimates, Floats]:
    """Each group's log ratio of means or of odds, or NaN; and values whose means they are."""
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
    values = np.diff(logs + slopes * (columns - means))[:, 0]
    loadings = np.diff(
        np.nan_to_num(slopes) * (scores.study.riesz @ outcome_matrix(contrast[None]).T)
    )
    absorbed = [scores.absorbed_variance(loadings, groups[:, None] == k) for k in range(count)]
    return group_means(scores, values, groups, count).with_variance(np.hstack(absorbed)), values


def log_hazard_ratios_by_group(
    scores: Evaluation, histories: Histories, arm: int, groups: Ints, count: int, modelled: bool
) -> tuple[Estimates, Floats]:
    """As `log_ratios_by_group`. Groups that were not ``modelled`` are adjusted for."""
    with single_threaded():
        histories = histories if modelled else adjusted_histories(histories, groups)
        values = log_hazard_scores(histories, arm, groups, count)
    if not modelled:
        values = without_imbalance(scores.sample, values, histories.inverse, groups)
    return group_means(scores, values, groups, count), values


def group_means(scores: Evaluation, values: Floats, groups: Ints, count: int) -> Estimates:
    """NaN for a group whose values are."""
    column = np.nan_to_num(values)[:, None]
    parts = [scores.mean(column, groups[:, None] == group) for group in range(count)]
    return side_by_side(parts, np.bincount(groups, np.isnan(values), count) == 0)
