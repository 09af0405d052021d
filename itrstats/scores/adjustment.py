"""Adjusting scores for groups that the fit's models never saw.

The residuals of such a group are far from 0 on average, and inverse weights turn that into noise.
So each group gets a small regression of the residuals on the treatment and on the model's own
prediction. With a constant model, the result is the difference in means with Welch's error.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.nuisance.histories import Histories
from itrstats.sample import Arms, Sample
from itrstats.scores.evaluation import Evaluation, Totals
from itrstats.scores.totals import totals_of

#: The prior's standard deviation for the slope on the prediction. A slope of 0 says that the model
#: is right within the group, and one of -1 that it is useless there.
_SLOPE_SD = 1.0
#: The same for the log of an arm's hazard. It only keeps that finite in an arm without events.
_LEVEL_SD = 5.0


def _members(groups: Ints) -> Iterator[Ints]:
    order = np.argsort(groups, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


def _arms(sample: Sample) -> Ints:
    """A dose is one arm."""
    return sample.assigned if isinstance(sample.treatment, Arms) else np.zeros(len(sample), np.intp)


def _cells(sample: Sample, groups: Ints) -> Ints:
    """Codes shared by the rows of one group, arm and unit."""
    arms = _arms(sample)
    joined = (groups * (arms.max() + 1) + arms) * (sample.units.max() + 1) + sample.units
    return np.unique(joined, return_inverse=True)[1]


def adjusted_for_groups(scores: Evaluation, groups: Ints) -> Evaluation:
    """Scores for means within these groups only. They stay doubly robust."""
    if scores.weighed:
        return scores.with_each(lambda one: adjusted_for_groups(one, groups))
    if (parts := totals_of(scores)) is not None:
        counts, first = _adjusted(scores, parts.counts, parts.residuals[:, 0], groups)
        times, second = _adjusted(scores, parts.times, parts.residuals[:, 1], groups)
        left = np.column_stack([first, second])
        return replace(scores, totals=Totals(counts, times, left, parts.given))
    columns, residual = _adjusted(scores, scores.columns, scores.residual, groups)
    repeats = scores.repeats
    if repeats is not None:
        # The luck of the folds is in proportion to the residuals.
        after, before = (np.bincount(groups, one**2) for one in (residual, scores.residual))
        share = np.sqrt(after / np.maximum(before, 1e-300))[groups, None]
        repeats = columns + share * (repeats - scores.columns)
    scores = replace(scores, residual=residual, repeats=repeats)
    return replace(scores, baseline=columns[:, 0], effects=columns[:, 1:])


def _adjusted(
    scores: Evaluation, columns: Floats, residual: Floats, groups: Ints
) -> tuple[Floats, Floats]:
    """One variable's `Evaluation.columns` and residuals."""
    sample, riesz = scores.sample, scores.study.riesz
    fitted = columns - riesz * residual[:, None]
    prediction = fitted[:, 0] + fitted[:, 1:] @ linalg.mean(sample.terms, sample.weights)
    # Pooled rows have lost how it goes with the weights, and a complier's baseline is no model.
    prediction = prediction * (scores.people is None and sample.compliance is None)
    columns, residual, outcome = columns.copy(), residual.copy(), sample.recorded
    for rows in _members(groups):
        seen = outcome[rows][~np.isnan(outcome[rows])]
        # Equal outcomes, as when nobody had the event, would leave no residuals to show the error.
        if len(seen) and np.ptp(seen) > 0 and riesz[rows].any():
            given = fitted[rows], riesz[rows], residual[rows], prediction[rows]
            columns[rows], residual[rows] = _in_group(sample.take(rows), *given)
    return columns, residual


def _levels(sample: Sample) -> Floats:
    """(1 + terms) x parameters: what each adds to the baseline and the effects.

    An arm gets a level of its own only if it has two units to show the error of that level.
    """
    size = 1 + sample.terms.shape[1]
    if not isinstance(sample.treatment, Arms):
        full = np.linalg.matrix_rank(linalg.with_intercept(sample.terms)) == size
        return np.eye(size)[:, : size * (full and sample.count_units() > 2 * size)]
    levels = np.eye(size)
    levels[1:, 0] = -1
    return levels[:, [sample.count_units(sample.assigned == arm) > 1 for arm in range(size)]]


def _in_group(
    sample: Sample, fitted: Floats, riesz: Floats, residual: Floats, prediction: Floats
) -> tuple[Floats, Floats]:
    """The estimate is linear in the residuals, so their weights give its error (HC2)."""
    terms, levels = linalg.with_intercept(sample.terms), _levels(sample)
    if not levels.size:
        return fitted + riesz * residual[:, None], residual
    shares = sample.weights / sample.weights.sum()
    inverse = np.abs(linalg.row_dot(riesz, terms)) if isinstance(sample.treatment, Arms) else 1.0
    weights, centred = shares * inverse, prediction - shares @ prediction
    design = np.column_stack([terms @ levels, centred])
    plain = residual - design[:, :-1] @ linalg.least_squares(design[:, :-1], residual, weights)
    count = sample.count_units()
    gram = (design.T * weights) @ design
    gram[-1, -1] += weights @ plain**2 / max(count - levels.shape[1], 1) / _SLOPE_SD**2
    # At unit length, so that the outcome's units do not decide what counts as singular.
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
    solver = np.linalg.pinv(gram / np.outer(lengths, lengths)) / np.outer(lengths, lengths)
    slopes = solver @ (design.T @ (weights * residual))
    left = residual - design @ slopes
    model = fitted + levels @ slopes[:-1]
    model[:, 0] += slopes[-1] * centred
    estimate = shares @ (model + riesz * left[:, None])

    wanted = np.vstack([levels.T, np.zeros(riesz.shape[1])])
    imbalance = wanted - (design.T * shares) @ riesz
    calibrated = riesz + (weights / shares)[:, None] * (design @ solver @ imbalance)
    left = left / np.sqrt(1 - _leverage(sample, design, weights, solver))
    values = model + calibrated * left[:, None]
    # `Evaluation.mean` takes a degree of freedom for the mean, which the leverages have taken.
    return estimate + (values - shares @ values) * np.sqrt(1 - 1 / count), left


def _leverage(sample: Sample, design: Floats, weights: Floats, solver: Floats) -> Floats:
    """Of each row's unit within its arm."""
    cells = _cells(sample, np.zeros(len(sample), np.intp))
    totals = linalg.summing(cells, cells.max() + 1, weights) @ design
    own = linalg.row_dot(totals @ solver, totals) / np.maximum(np.bincount(cells, weights), 1e-300)
    return np.minimum(own[cells] / sample.copies, 1 - 1e-6)


def welch_freedom(scores: Evaluation, contrast: Floats, groups: Ints, count: int) -> Floats:
    """Satterthwaite's degrees of freedom for each group's effect, from the design alone.

    Each arm counts its units by the squares of their weights (Bell and McCaffrey, 2002).
    """
    sample = scores.sample
    if not isinstance(sample.treatment, Arms):
        return np.full(count, np.inf)
    cells, arms = _cells(sample, groups), sample.treatment.count
    first = np.unique(cells, return_index=True)[1]
    loadings = np.bincount(cells, sample.weights * np.abs(scores.study.riesz[:, 1:] @ contrast))
    places, copies = (groups * arms + sample.assigned)[first], sample.copies[first]
    total, squares, fourths = (
        np.bincount(places, copies * (loadings / copies) ** power, count * arms).reshape(count, -1)
        for power in (1, 2, 4)
    )
    variances = squares / np.maximum(total**2, 1e-300)
    own = np.maximum(squares**2 / np.maximum(fourths, 1e-300) - 1, 1)
    found = variances.sum(axis=1) ** 2 / np.maximum((variances**2 / own).sum(axis=1), 1e-300)
    return np.maximum(found, 1)


def adjusted_histories(histories: Histories, groups: Ints) -> Histories:
    """With the event's hazards recalibrated in each group, and weights that add up in each."""
    sample, follow_up = histories.study.sample, histories.follow_up
    whole, expected = np.zeros((len(sample), len(histories.models))), np.zeros(len(sample))
    for arm, model in enumerate(histories.models):
        for hazard in model.causes[0]:
            rows, time = hazard.rows, np.minimum(follow_up.time[hazard.rows], follow_up.horizon)
            whole[rows, arm] += hazard.cumulative(follow_up.horizon) / model.splits
            expected[rows] += (
                hazard.cumulative(time) * (sample.assigned[rows] == arm) / model.splits
            )
    logs, factors = np.log(np.maximum(whole.mean(axis=1), 1e-300)), np.ones(whole.shape)
    arms, weights = (
        np.eye(whole.shape[1])[sample.assigned],
        sample.weights / linalg.mean(sample.weights / sample.copies, sample.copies),
    )
    for rows in _members(groups):
        centred = logs[rows] - linalg.mean(logs[rows], weights[rows])
        design = np.column_stack([arms[rows], centred])
        found = _poisson(design, follow_up.causes[0][rows], expected[rows], weights[rows])
        factors[rows] = np.exp(found[:-1] + found[-1] * centred[:, None])
    models = []
    for model, own in zip(histories.models, factors.T, strict=True):
        event = [replace(one, risk=one.risk * own[one.rows]) for one in model.causes[0]]
        models.append(replace(model, causes=[event, *model.causes[1:]]))
    return replace(histories, models=models, inverse=_normalized(sample, histories.inverse, groups))


def _poisson(design: Floats, events: Floats, expected: Floats, weights: Floats) -> Floats:
    """The log factors on the ``expected`` events: each arm's level, and then the slope."""
    from scipy.optimize import minimize

    precision = np.r_[np.full(design.shape[1] - 1, _LEVEL_SD), _SLOPE_SD] ** -2

    def loss(values: Floats) -> tuple[float, Floats]:
        logs = design @ values
        means = expected * np.exp(np.minimum(logs, 50))
        total = weights @ (means - events * logs) + precision @ values**2 / 2
        return total, (weights * (means - events)) @ design + precision * values

    return np.asarray(minimize(loss, np.zeros(design.shape[1]), jac=True).x)


def _normalized(sample: Sample, inverse: Floats, groups: Ints) -> Floats:
    """Inverse weights with which each arm of a group stands for exactly that group (Hajek)."""
    places = groups * (sample.assigned.max() + 1) + sample.assigned
    found = np.bincount(places, sample.weights * inverse)[places]
    return inverse * np.bincount(groups, sample.weights)[groups] / np.maximum(found, 1e-300)


def without_imbalance(sample: Sample, values: Floats, inverse: Floats, groups: Ints) -> Floats:
    """Influence values, less the part that the weights of `adjusted_histories` leave out."""
    values = values.copy()
    for rows in _members(groups):
        own = sample.take(rows)
        arms = np.unique(own.assigned)
        if min(own.count_units(own.assigned == arm) for arm in arms) > 1:
            shares = own.weights / own.weights.sum()
            mean, members = shares @ values[rows], own.assigned[:, None] == arms
            apart = values[rows] - mean
            apart -= (members * inverse[rows, None] - 1) @ ((shares * apart) @ members)
            values[rows] = mean + apart
    return values
