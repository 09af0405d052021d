"""Average effects: overall, on a ratio scale, and by group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.errors import DataError
from itrstats.sample import Arms, Sample
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, require_overlap
from itrstats.scores.totals import overall


def average_effects(scores: Evaluation, contrasts: Floats) -> Estimates:
    require_overlap(scores.study)
    return overall(scores).mean(lambda one: one.contrasted(contrasts))


def outcome_matrix(contrasts: Floats) -> Floats:
    """From `Evaluation.columns` to the outcome under the reference and each other treatment."""
    return linalg.with_intercept(np.vstack([np.zeros(contrasts.shape[1]), contrasts]))


def treatment_means(scores: Evaluation, contrasts: Floats) -> Estimates:
    """The mean outcome under the reference, and then under each other treatment."""
    require_overlap(scores.study)
    return overall(scores).mean(lambda one: one.outcomes(outcome_matrix(contrasts)))


def has_events(sample: Sample, contrast: Floats, odds: bool, groups: Ints, count: int) -> Bools:
    """Whether both arms have events in each group, and for odds some rows without one too.

    An arm with no events has a mean that is 0 but for noise, and a ratio would be that noise.
    """
    found = np.ones(count, bool)
    if isinstance(sample.treatment, Arms):
        for arm in [0, *(1 + np.flatnonzero(contrast))]:
            for edge in (0, 1) if odds else (0,):
                off = (sample.taken == arm) & (np.abs(sample.recorded - edge) > 0)
                found &= np.bincount(groups, off, count) > 0
    return found


def _require_events(sample: Sample, contrasts: Floats, odds: bool) -> None:
    everyone = np.zeros(len(sample), np.intp)
    for edge in (0, 1) if odds else (0,):
        if not has_events(sample, np.abs(contrasts).sum(axis=0), bool(edge), everyone, 1)[0]:
            raise DataError(
                f"In one arm every outcome is {edge}, so the ratio is 0 or infinite. "
                "Use scale='difference'."
            )


def log_scale(means: Floats, odds: bool) -> tuple[Floats, Floats]:
    """The logarithms of means or of their odds, and the derivatives of those."""
    rest = 1 - means if odds else np.ones(means.shape)
    return np.log(means / rest), 1 / (means * rest)


def log_mean_ratios(
    scores: Evaluation, contrasts: Floats, odds: bool, means: Estimates | None = None
) -> Estimates:
    """The logarithms of risk ratios, or of odds ratios, by the delta method.

    ``means`` are those of another population than the study's.
    """
    _require_events(scores.sample, contrasts, odds)
    own = means is None
    if means is None:
        require_overlap(scores.study)
        # The log scale already stretches the interval of an arm with few events.
        means = scores.mean(overall(scores).outcomes(outcome_matrix(contrasts)))
    values = means.values
    if values.min() <= 0 or (odds and values.max() >= 1):
        raise DataError(
            f"A ratio needs every mean outcome above 0{' and below 1' if odds else ''}, and they "
            f"run from {values.min():.3g} to {values.max():.3g}. Use scale='difference'."
        )
    logs, slopes = log_scale(values, odds)
    against = np.column_stack([-np.ones(len(contrasts)), np.eye(len(contrasts))])
    jacobian = against * slopes
    covariance = jacobian @ means.covariance @ jacobian.T
    if own:
        loadings = scores.study.riesz @ (jacobian @ outcome_matrix(contrasts)).T
        covariance += np.diag(scores.absorbed_variance(loadings))
    return Estimates(against @ logs, covariance, float(np.min(means.df)))


def group_effects(scores: Evaluation, contrast: Floats, groups: Ints, count: int) -> Estimates:
    require_overlap(scores.study)
    whole = overall(scores)
    parts = [
        whole.mean(lambda one: one.contrasted(contrast[None]), groups[:, None] == group)
        for group in range(count)
    ]
    return side_by_side(parts, comparable(scores.sample, contrast, groups, count))


def side_by_side(parts: Sequence[Estimates], sound: Bools) -> Estimates:
    """One estimate from each group, or NaN where it is not ``sound``."""
    known = np.where(sound, 1, np.nan)
    return Estimates(
        np.concatenate([part.values for part in parts]) * known,
        np.diag([part.covariance[0, 0] for part in parts] * known),
        np.hstack([part.df for part in parts]),
    )


def comparable(sample: Sample, contrast: Floats, groups: Ints, count: int) -> Bools:
    """Whether each group holds both of the contrast's arms, or more than one dose."""
    if isinstance(sample.treatment, Arms):
        arms = [0, *(1 + np.flatnonzero(contrast))]
        return np.all([np.bincount(groups, sample.assigned == arm, count) for arm in arms], axis=0)
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, groups, sample.assigned)
    np.maximum.at(high, groups, sample.assigned)
    return high > low


def quantile_groups(positions: Floats, weights: Floats, count: int) -> Ints:
    """Codes from 0, and after them one for the rows with no position.

    Rows with one position stay together, so there may be fewer groups than were asked for.
    """
    known = ~np.isnan(positions)
    tied = np.unique(positions[known], return_inverse=True)[1]
    mass = np.bincount(tied, weights[known]) / weights[known].sum()
    own = np.unique((count * (np.cumsum(mass) - mass / 2))[tied].astype(int), return_inverse=True)[
        1
    ]
    groups = np.full(len(positions), own.max() + 1)
    groups[known] = own
    return groups


def with_allowance(effects: Estimates, average: Estimates, allowance: float) -> Estimates:
    """For groups that were formed on the same rows: see `Axis.allowance`."""
    variances = np.diagonal(effects.covariance)
    added = (allowance - 1) / 2 * np.maximum(variances - average.covariance[0, 0], 0)
    return replace(effects, covariance=np.diag(variances + added))
