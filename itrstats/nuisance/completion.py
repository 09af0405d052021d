"""Turning missing and censored outcomes into complete ones with the same conditional means.

Every method, and all of the inference, then runs unchanged. The completed values are doubly
robust scores (augmented IPCW, under censoring), so their spread already carries what was lost.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.errors import DataError
from itrstats.learners.base import N_FOLDS
from itrstats.learners.cox import Hazard, fit_hazards
from itrstats.nuisance.calibration import calibrate
from itrstats.nuisance.crossfit import Learners
from itrstats.nuisance.folds import assign_folds, require_clusters
from itrstats.sample import Arms, FollowUp, Incomplete, Sample

_STEPS = 60
#: The least chance of being still followed that a weight is built on.
_FLOOR = 0.02
_FEWEST_KNOWN = 5
#: The scores, the known outcomes' weights, each row's chance of being known, and its models.
_Completed = tuple[Floats, Floats, Floats, list[str]]


@dataclass(frozen=True, eq=False)
class NextDecision:
    """The rows that went on to another decision, which takes over their follow-up."""

    #: When each did so; NaN for the others.
    time: Floats
    #: Their outcomes, as completed there.
    outcome: Floats


def complete_missing(sample: Sample, seed: int) -> Sample:
    return _completed(sample, lambda: _missing_scores(sample, seed))


def complete_censored(
    sample: Sample, seed: int, next_decision: NextDecision | None = None
) -> Sample:
    return _completed(sample, lambda: _censored_scores(sample, seed, next_decision))


def _completed(sample: Sample, scores: Callable[[], _Completed]) -> Sample:
    assert sample.incomplete is not None
    seen = ~np.isnan(sample.recorded)
    for rows in rows_by_arm(sample):
        if np.count_nonzero(seen[rows]) < min(_FEWEST_KNOWN, len(rows)):
            raise DataError(
                f"An arm has fewer than {_FEWEST_KNOWN} known outcomes, too few to stand for the "
                "rest. Merge it with another or leave it out; if censored, try an earlier horizon."
            )
        require_clusters(sample.units[rows][seen[rows]])
    outcome, factors, chances, names = scores()
    models = tuple(dict.fromkeys(names))
    incomplete = replace(sample.incomplete, factors=factors, remote=chances < _FLOOR, models=models)
    return replace(sample, outcome=outcome, incomplete=incomplete)


def loss_cautions(
    sample: Sample, seen: Incomplete, fate: str, fewest: int = _FEWEST_KNOWN
) -> list[str]:
    """``fate`` is what a known outcome takes. Under ``fewest`` people may lack it by chance."""
    if seen.remote is None:
        return []
    said = []
    if heavy := np.count_nonzero(seen.factors >= 0.999 / _FLOOR):
        said.append(
            f"{heavy} row(s) each stand for {1 / _FLOOR:g} or more whose outcomes are unknown, so "
            "the estimates lean on them."
        )
    remote = linalg.mean(seen.remote, sample.weights)
    if remote > _FLOOR and sample.people @ seen.remote >= fewest:
        said.append(
            f"{remote:.0%} of the rows had under a {_FLOOR:.0%} chance of {fate}. What is said of "
            "people like them is extrapolated from others, and the intervals do not allow for it."
        )
    return said


def rows_by_arm(sample: Sample) -> list[Ints]:
    if isinstance(sample.treatment, Arms):
        return [np.flatnonzero(sample.assigned == arm) for arm in np.unique(sample.assigned)]
    return [np.arange(len(sample))]


def predictors(sample: Sample, columns: Floats) -> Floats:
    """Arms are modelled apart, so only a dose joins the columns."""
    return columns if isinstance(sample.treatment, Arms) else np.hstack([columns, sample.terms])


def _missing_scores(sample: Sample, seed: int) -> _Completed:
    """Within each arm, calibrate the observed rows to all rows on every working model's fit."""
    outcome, (factors, reach) = sample.recorded.copy(), np.ones((2, len(sample)))
    names: list[str] = []
    for rows in rows_by_arm(sample):
        known = sample.recorded[rows]
        seen = ~np.isnan(known)
        if seen.all():
            continue
        part = sample.take(rows)
        working = {name: predictors(part, columns) for name, columns in part.working.items()}
        part = replace(part, x=predictors(part, part.x), working=working)
        everyone, observed = Learners(part, seed), Learners(part.take(np.flatnonzero(seen)), seed)
        roles = _roles(part, "selection")
        models = [everyone.classify(role, seen.astype(np.intp), 2) for role in roles]
        chances = [model.held_out[:, 1] for model in models]
        names += [model.name for model in models]
        reach[rows] = np.min(chances, axis=0)
        means = [
            observed.regress(role, known[seen, None]).extended(part, seen)[:, 0]
            for role in _roles(part, "outcome")
        ]
        factors[rows] = _factors(part, seen, chances, means)
        # Calibration balances the models' fits, so any blend of them leaves the mean as it is.
        fits = linalg.with_intercept(np.column_stack(means) - np.mean(known[seen]))
        outcome[rows] = _blended_scores(part, fits, factors[rows])
    return outcome, factors, reach, names


def _blended_scores(part: Sample, fits: Floats, factors: Floats) -> Floats:
    """One arm's scores, from the regression of its known outcomes on the models' ``fits``.

    That regression leans towards each outcome, which hides from the scores' spread some of the
    noise that it hands to the missing ones. So a row is scored by the regression without it, as in
    a jackknife. The mean stays the calibrated one.
    """
    seen, weights = ~np.isnan(part.recorded), part.weights * factors
    blend = fits @ linalg.least_squares(fits[seen], part.recorded[seen], weights[seen])
    residual = np.where(seen, part.recorded - blend, 0)
    scaled = np.sqrt(weights)[:, None] * fits / np.maximum(np.abs(fits).max(axis=0), 1e-300)
    leverage = linalg.row_dot(scaled, np.linalg.pinv(scaled, 1e-8).T) / part.copies
    # Past a half the other rows could only extrapolate to this one.
    hidden = (factors - 1) * residual * leverage / np.maximum(1 - leverage, 0.5)
    return blend + factors * residual + hidden - linalg.mean(hidden, part.weights)


def _factors(part: Sample, seen: Bools, chances: list[Floats], means: list[Floats]) -> Floats:
    """Calibration weights; or, where only the learned models' noise forbids them, inverse chances.

    Held-out predictions differ from fold to fold, so a few rows may be unable to match their means
    although everyone was likely to be seen. Either weights make the scores doubly robust.
    """
    try:
        return calibrate(np.column_stack([*chances, *means]), seen, part.weights)
    except DataError:
        learned = _roles(part, "selection") + _roles(part, "outcome") == ["selection", "outcome"]
        # Fewer rows than can stand for an arm do not show that a kind of people is never seen.
        if not learned or np.count_nonzero(chances[0] < _FLOOR) >= _FEWEST_KNOWN:
            raise
    inverse = seen / np.maximum(chances[0], _FLOOR)
    return inverse / linalg.mean(inverse, part.weights)


def _roles(sample: Sample, option: str) -> list[str]:
    """The user's working models, or else the default one."""
    return [name for name in sample.working if name.startswith(f"{option} ")] or [option]


class Hazards(NamedTuple):
    """One fold's, of each way in which follow-up can end."""

    loss: Hazard
    event: Hazard
    competing: Hazard | None = None
    next_decision: Hazard | None = None

    def of_rows(self, x: Floats) -> Hazards:
        """The same models, for the rows with these predictors."""
        others = (one and one.of_rows(x) for one in (self.competing, self.next_decision))
        return Hazards(self.loss.of_rows(x), self.event.of_rows(x), *others)


def _censored_scores(sample: Sample, seed: int, next_decision: NextDecision | None) -> _Completed:
    outcome, factors, reach = np.empty((3, len(sample)))
    follow_up, names = sample.follow_up, []
    folds, x = assign_folds(sample, seed), predictors(sample, sample.confounders)
    horizon, known, entry = follow_up.horizon, follow_up.known, follow_up.entry
    time, moved = np.minimum(follow_up.time, horizon), np.zeros(len(sample), bool)
    if next_decision is not None:
        moved = next_decision.time < horizon
        time, known = (
            np.where(moved, next_decision.time, time),
            np.where(moved, next_decision.outcome, known),
        )
        entry = np.zeros(len(sample)) if entry is None else entry
    entry = None if entry is None else np.minimum(entry, horizon)
    ended = follow_up.ended & (follow_up.time <= horizon) & ~moved
    lost, nobody = np.isnan(known), np.zeros(len(sample), bool)
    # Each way out, and those no longer open to it at a tie: events come first, and decisions last.
    exits = {"loss": (lost, ended)}
    for way, cause in zip(("event", "competing"), follow_up.causes, strict=False):
        exits[way] = (cause & ~moved, nobody)
    if next_decision is not None:
        exits["next_decision"] = (moved, ended | lost)
    for rows in rows_by_arm(sample):
        shared = (sample.weights[rows], folds[rows], None if entry is None else entry[rows])
        models = {
            way: fit_hazards(x[rows], time[rows], left[rows], last[rows], *shared)
            for way, (left, last) in exits.items()
        }
        names.append(models["loss"][1])
        later = np.zeros(len(rows))
        if moved[rows].any():
            later = _mean_if_continued(sample.take(rows), known[rows], moved[rows], seed)
        cuts = stretches(time[rows], horizon)
        losses = models.pop("loss")[0]
        calibrated = calibrated_censoring(
            losses, time[rows], lost[rows], moved[rows], sample.weights[rows]
        )
        for fold, loss in enumerate(losses):
            own, others = rows[loss.rows], {way: one[0][fold] for way, one in models.items()}
            hazards = Hazards(calibrated[fold], **others)
            outcome[own], factors[own] = censoring_scores(
                follow_up, time[own], known[own], moved[own], later[loss.rows], hazards, cuts
            )
            # Before another decision, follow-up need only last until that one.
            reach[own] = np.exp(
                -loss.cumulative(horizon if next_decision is None else time[own], True)
            )
    return outcome, factors, reach, names


def stretches(time: Floats, horizon: float) -> Floats:
    """The times between which an expected outcome is held constant."""
    shares = np.linspace(0, 1, _STEPS // 2)
    return np.r_[np.quantile(time, shares), shares * horizon]


def ipcw(cumulative: Floats) -> Floats:
    return np.exp(np.minimum(cumulative, -np.log(_FLOOR)))


def calibrated_censoring(
    losses: list[Hazard], time: Floats, lost: Bools, moved: Bools, weights: Floats
) -> list[Hazard]:
    """The hazards of loss, scaled so that the known outcomes stand for no more than all.

    Noise in a held-out hazard is exponentiated in the weights, so that in a small arm they
    overshoot. Weights that fall short are left: they lack people whom nobody can stand for.

    The weights of the known outcomes are thus checked by their sum, and those of the lost rows by
    nothing. So no row's may pass the largest of the known.
    """
    from scipy.optimize import brentq

    passed = np.empty(len(time))
    for loss in losses:
        at = time[loss.rows]
        passed[loss.rows] = np.where(
            moved[loss.rows], loss.cumulative(at), loss.cumulative(at, True)
        )

    def excess(factor: float) -> float:
        return float(weights @ (~lost * ipcw(factor * passed) - 1))

    factor = float(brentq(excess, 0, 1)) if excess(1) > 0 else 1.0
    most = factor * float(passed[~lost & (weights > 0)].max(initial=0))
    return [replace(loss, risk=factor * loss.risk, most=most) for loss in losses]


def _mean_if_continued(sample: Sample, known: Floats, moved: Bools, seed: int) -> Floats:
    """For each row of one arm, the outcome to expect if it goes on to the next decision."""
    if linalg.count_units(sample.units[moved]) < 2 * N_FOLDS:
        return np.full(len(sample), linalg.mean(known[moved], sample.weights[moved]))
    sample = replace(sample, x=predictors(sample, sample.x))
    learners = Learners(sample.take(np.flatnonzero(moved)), seed)
    return learners.regress("outcome", known[moved, None]).extended(sample, moved)[:, 0]


def censoring_scores(
    follow_up: FollowUp,
    time: Floats,
    known: Floats,
    moved: Bools,
    later: Floats,
    hazards: Hazards,
    cuts: Floats,
) -> tuple[Floats, Floats]:
    """Rubin and van der Laan's transformation, and the inverse-probability weights in it.

    The expected outcome of someone still at risk at t is held constant between cuts, and the
    censoring martingale is then integrated exactly, one stretch at a time, in memory linear in
    the rows. ``follow_up`` only defines the outcome: the other arguments are one fold's.
    """

    def inverse(at: Floats | float, before: bool) -> Floats:
        return ipcw(hazards.loss.cumulative(at, before))

    def between(hazard: Hazard | None, start: float, end: float) -> Floats | float:
        return 0.0 if hazard is None else hazard.cumulative(end) - hazard.cumulative(start)

    lost, cuts, spared = np.isnan(known), np.unique(cuts), follow_up.without_event
    final = np.where(lost | moved, inverse(time, False), inverse(time, True))
    factors = np.where(lost, 0, final)
    scores = factors * np.nan_to_num(known)
    # The expected outcome of someone at risk at the end of the stretch, and then at its start.
    ahead = np.full(len(time), spared)
    for start, end in zip(cuts[-2::-1], cuts[:0:-1], strict=True):
        ahead = ahead - np.expm1(-between(hazards.next_decision, start, end)) * (later - ahead)
        own = between(hazards.event, start, end)
        total = own + between(hazards.competing, start, end)
        share = own / np.where(total > 0, total, 1)
        if_ended = spared + share * (follow_up.with_event_at((start + end) / 2) - spared)
        behind = ahead - np.expm1(-total) * (if_ended - ahead)
        inside = (time >= start) & (time < end)
        change = np.where(inside, factors, inverse(end, True)) - inverse(start, True)
        scores -= (time >= start) * (behind + ahead) / 2 * change
        ahead = behind
    return scores, factors
