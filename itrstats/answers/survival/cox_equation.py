"""Marginal hazard ratios: Cox's equation, solved on doubly robust events and risk sets.

The estimand is what Cox's model would find up to the horizon, had the same people been given each
of two arms and had none been censored. It exists whether or not the hazards are proportional.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.answers.band.simultaneous import ContrastBand, sup_t
from itrstats.answers.band.smoothing import band_grid
from itrstats.errors import DataError
from itrstats.nuisance.histories import Histories
from itrstats.scores.axis import Axis
from itrstats.scores.evaluation import require_overlap
from itrstats.scores.score_tests import pool_units
from itrstats.smoothing.bins import FEW_VALUES
from itrstats.smoothing.partial import PartialFit, fit_partial

#: The kernel's half-width in normal scores, times the fifth root of the number of events. For a
#: local quadratic that undersmooths, so that the bias is small beside the noise.
_WIDTH = 4.5
_BINS_PER_SCORE = 16
#: An arm's events near a point of a band: fewer cannot tell how wrong the fit is there.
_FEWEST_EVENTS = 5


def _fit(
    histories: Histories, arm: int, bins: Ints, kernel: Floats, offsets: Floats, degree: int
) -> PartialFit:
    weights, count = histories.study.sample.weights, kernel.shape[1]
    tables = np.zeros((2, 2, count, len(histories.ends)))
    for group, given in enumerate((0, arm)):
        for rows, *scores in histories.scores(given):
            summing = linalg.summing(bins[rows], count, weights[rows])
            tables[:, group] += [summing @ values for values in scores]
    return fit_partial(tables[0], tables[1], kernel, offsets, degree)


def _influence(
    histories: Histories, arm: int, bins: Ints, fit: PartialFit
) -> Iterator[tuple[Ints, Floats]]:
    """Some rows, and what a unit of each one's weight adds to the error at every point."""
    for (rows, *control), (_, *treated) in zip(
        histories.scores(0), histories.scores(arm), strict=True
    ):
        yield rows, fit.influence(0, bins[rows], *control) + fit.influence(1, bins[rows], *treated)


def _events(histories: Histories, arm: int, bins: Ints, count: int) -> Floats:
    """2 x bins: the events that were seen under the reference and under the arm."""
    assigned, had = histories.study.sample.assigned, histories.follow_up.causes[0]
    return np.array([np.bincount(bins, had & (assigned == one), count) for one in (0, arm)])


def log_hazard_scores(histories: Histories, arm: int, groups: Ints, count: int) -> Floats:
    """A value for each row, whose mean in a group is its log hazard ratio and has the same error.

    They are NaN in a group where the ratio is 0 or infinite.
    """
    fit = _fit(histories, arm, groups, np.eye(count), np.zeros((count, count)), 0)
    seen = _events(histories, arm, groups, count).min(axis=0) > 0
    mass = np.bincount(groups, histories.study.sample.weights, count)
    values = np.where(seen, fit.log_ratio, np.nan)[groups]
    for rows, influence in _influence(histories, arm, groups, fit):
        values[rows] += mass[groups[rows]] * influence.sum(axis=1)
    return values


def _windows(axis: Axis, weights: Floats, events: int) -> tuple[Floats, Ints, Floats, Floats, bool]:
    """The grid, each row's bin, the kernel and the offsets; and whether the points are groups.

    Distances are in normal scores, so that a skewed biomarker and its logarithm give one curve.
    The last bin holds the rows that have no place on the axis.
    """
    from scipy.special import ndtri

    known = ~np.isnan(axis.honest)
    values, weights = axis.honest[known], weights[known]
    if np.ptp(values) <= 1e-12 * abs(values[0]):
        values = np.full(len(values), values[0])
    distinct, places = np.unique(values, return_inverse=True)
    grid, discrete = distinct, axis.groups or len(distinct) <= FEW_VALUES
    if discrete:
        kernel = np.eye(len(grid))
        offsets = np.zeros(kernel.shape)
    else:
        grid, mass = band_grid(values, distinct, weights), np.bincount(places, weights)
        scores = ndtri((np.cumsum(mass) - mass / 2) / mass.sum())
        at, scores = np.interp(grid, distinct, scores), scores[places]
        places = np.unique(np.round(scores * _BINS_PER_SCORE), return_inverse=True)[1]
        centres = np.bincount(places, weights * scores) / np.bincount(places, weights)
        offsets = (centres - at[:, None]) * max(events, 1) ** 0.2 / _WIDTH
        kernel = np.maximum(1 - offsets**2, 0) ** 2
    bins = np.full(len(known), kernel.shape[1])
    bins[known] = places
    return grid, bins, np.pad(kernel, ((0, 0), (0, 1))), np.pad(offsets, ((0, 0), (0, 1))), discrete


def _longest_run(marked: Bools) -> slice:
    edges = np.flatnonzero(np.diff(np.r_[0, marked, 0])).reshape(-1, 2)
    return slice(*edges[np.argmax(edges[:, 1] - edges[:, 0])])


def _curve(histories: Histories, arm: int, axis: Axis) -> tuple[Floats, Floats, Floats, bool]:
    """The grid, the log ratios, each unit's part in their errors, and whether they are groups."""
    sample = histories.study.sample
    count = int(_events(histories, arm, np.isnan(axis.honest).astype(np.intp), 2)[:, 0].sum())
    grid, bins, kernel, offsets, discrete = _windows(axis, sample.weights, count)
    fit = _fit(histories, arm, bins, kernel, offsets, 0 if discrete else 2)
    near = _events(histories, arm, bins, kernel.shape[1]) @ kernel.T
    sound = (near.min(axis=0) >= _FEWEST_EVENTS) & ~np.isnan(fit.log_ratio)
    if not sound.any():
        raise DataError(
            f"A band of hazard ratios needs about {_FEWEST_EVENTS} events in each arm near a point "
            "of the axis, with no one row outweighing the rest, and no point has that. See "
            "ate('hazard_ratio'), or use scale='difference'."
        )
    pools, weights = pool_units(sample.units), sample.errors(sample.weights)
    totals = np.zeros((pools.max() + 1, len(grid)))
    for rows, influence in _influence(histories, arm, bins, fit):
        totals += linalg.summing(pools[rows], len(totals), weights[rows]) @ influence
    # A point that rests on one or two clusters cannot say how wrong it is.
    sound &= np.count_nonzero(totals, axis=0) >= 3
    # The allowance stretches the curve about its own mean, which does not depend on the axis.
    precision = sound / np.maximum((totals**2).sum(axis=0), 1e-300)
    mean = (totals @ precision / max(precision.sum(), 1e-300))[:, None]
    totals = (mean + np.sqrt(axis.allowance) * (totals - mean)) * sound
    kept = slice(None) if discrete or not sound.any() else _longest_run(sound)
    estimate = np.where(sound, fit.log_ratio, np.nan)[kept]
    return grid[kept], estimate, totals[:, kept], discrete or len(estimate) == 1


def hazard_band(histories: Histories, axes: Sequence[Axis], level: float) -> list[ContrastBand]:
    """The band for each arm's log hazard ratio along its axis, jointly over them all."""
    from scipy.sparse import csr_array

    require_overlap(histories.study)
    curves = [_curve(histories, arm, axis) for arm, axis in enumerate(axes, 1)]
    totals = np.hstack([curve[2] for curve in curves])
    seed = histories.study.settings.seed
    widths = sup_t(np.eye(totals.shape[1]), csr_array(totals), level, seed)
    parts = np.split(widths, np.cumsum([len(curve[0]) for curve in curves])[:-1])
    bands = []
    for (grid, estimate, _, discrete), width in zip(curves, parts, strict=True):
        lower = np.where(np.isnan(estimate), -np.inf, estimate - width)
        upper = np.where(np.isnan(estimate), np.inf, estimate + width)
        bands.append(ContrastBand(grid, estimate, lower, upper, discrete))
    return bands


def incidence_curves(histories: Histories, chosen: Floats) -> tuple[Floats, Floats]:
    """The chance of the event by each interval's end and its standard error, as curves x intervals.

    The curves are each arm's, and then that of giving every row its ``chosen`` arm.
    """
    require_overlap(histories.study)
    sample, arms = histories.study.sample, range(len(histories.models))
    pools = pool_units(sample.units)
    shares, count = sample.weights / sample.weights.sum(), pools.max() + 1
    totals = np.zeros((len(arms) + 1, count, len(histories.ends)))
    means, scaled = np.zeros((len(totals), totals.shape[2])), sample.errors(shares)
    for arm in arms:
        for rows, events, _ in histories.scores(arm):
            for curve, own in ((arm, 1), (-1, chosen[rows] == arm)):
                means[curve] += (shares[rows] * own) @ events
                totals[curve] += linalg.summing(pools[rows], count, scaled[rows] * own) @ events
    means = means.cumsum(axis=1)
    errors = totals.cumsum(axis=2) - np.bincount(pools, scaled)[:, None] * means[:, None]
    return means, np.sqrt((errors**2).sum(axis=1) * count / max(count - 1, 1))
