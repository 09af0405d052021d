"""Each arm's incidence over time within subgroups, and the numbers at risk."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import single_threaded
from itrstats.answers.survival.hazards import SURVIVAL_CURVES, curve_times, histories_of
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.nuisance.histories import Histories, fit_arm_hazards
from itrstats.nuisance.study import Study
from itrstats.scores.score_tests import pool_units

#: Under a curve there is room for this many intervals between counts.
_MOST_STEPS = 6


def curves_by_group(analysis: Analysis, groups: Ints, count: int) -> tuple[Floats, Floats, Floats]:
    """Times; and the chance of the event by then and its error, as groups x arms x times.

    They are NaN once nobody of a group's arm is followed any more.
    """
    seen = histories_of(analysis)
    sample, follow_up, times = seen.study.sample, seen.follow_up, curve_times(seen)
    # The groups may bear on the event and on censoring, and need not be in the formula.
    aware = replace(sample, adjust=np.hstack([sample.adjust, np.eye(count)[groups]]))
    with single_threaded():
        models = fit_arm_hazards(Study(aware, analysis.settings), follow_up)
        seen = replace(seen, models=models, ends=np.union1d(seen.ends, times))
        curves = np.stack([_of_arm(seen, arm, groups, count) for arm in range(len(models))], axis=2)
    last = np.full((count, len(models)), -np.inf)
    np.maximum.at(last, (groups, sample.assigned.astype(int)), follow_up.time)
    # A curve runs to the end of the step in which its last person leaves.
    followed = np.r_[0, times[:-1]] <= last[:, :, None]
    means, errors = np.where(followed, curves[..., np.searchsorted(seen.ends, times)], np.nan)
    return times, means, errors


def _of_arm(seen: Histories, arm: int, groups: Ints, count: int) -> Floats:
    """The means and their errors, each as groups x intervals.

    The arm's weights are scaled to each group's size (Hajek's estimator), so that a chance
    imbalance of the arms within a group moves no curve.
    """
    sample = seen.study.sample
    shares = sample.weights / np.bincount(groups, sample.weights, count)[groups]
    inverse = seen.inverse * (sample.assigned == arm)
    inverse /= np.maximum(np.bincount(groups, shares * inverse, count), 1e-300)[groups]
    cells, places = np.unique(pool_units(sample.units) * count + groups, return_inverse=True)
    own, scaled = cells % count, sample.errors(shares)
    means, modelled = np.zeros((2, count, len(seen.ends)))
    totals = np.zeros((len(cells), len(seen.ends)))
    for rows, events, _ in replace(seen, inverse=inverse).scores(arm):
        means += linalg.summing(groups[rows], count, shares[rows]) @ events
        totals += linalg.summing(places[rows], len(cells), scaled[rows]) @ events
    for rows, events, _ in replace(seen, inverse=0 * inverse).scores(arm):
        modelled += linalg.summing(groups[rows], count, shares[rows]) @ events
    totals -= np.bincount(places, scaled)[:, None] * modelled[own]
    totals -= np.bincount(places, scaled * inverse)[:, None] * (means - modelled)[own]
    sizes = np.bincount(own, minlength=count)
    squares = linalg.summing(own, count, (sizes / np.maximum(sizes - 1, 1))[own])
    return np.stack([means.cumsum(axis=1), np.sqrt(squares @ totals.cumsum(axis=1) ** 2)])


def at_risk_by_group(analysis: Analysis, groups: Ints, count: int) -> tuple[Floats, Floats]:
    """Round times; and the people still followed without an event, as groups x arms x times."""
    sample, arms = analysis.sample, len(analysis.naming.arms)
    times, cells = _round_times(sample.follow_up.horizon), groups * arms + sample.assigned
    counts = [
        np.bincount(cells.astype(int), sample.people * (sample.follow_up.time >= at), count * arms)
        for at in times
    ]
    return times, np.transpose(counts).reshape(count, arms, -1)


@answer("numbers_at_risk", needs=SURVIVAL_CURVES, saves=True)
def numbers_at_risk(analysis: Analysis) -> tuple[Floats, Floats]:
    """`at_risk_by_group`, with everyone in one group."""
    require(analysis.sample)
    return at_risk_by_group(analysis, np.zeros(len(analysis.sample), np.intp), 1)


def _round_times(horizon: float) -> Floats:
    """From 0 in equal steps, which end at the horizon if short numbers do, as 365 does for 1825."""
    for steps in (5, 4, _MOST_STEPS, 3):
        step = horizon / steps
        if any(np.isclose(step, short) for short in (round(step), float(f"{step:.2g}"))):
            return np.linspace(0, horizon, steps + 1)
    unit = 10 ** np.floor(np.log10(horizon / _MOST_STEPS))
    step = next(unit * k for k in (1, 2, 2.5, 5, 10) if unit * k * _MOST_STEPS >= horizon)
    return step * np.arange(horizon // step + 1)
