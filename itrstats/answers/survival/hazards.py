"""Hazard ratios and survival curves of a censored outcome."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats._utils.parallel import single_threaded
from itrstats.answers.survival.cox_equation import incidence_curves, log_hazard_scores
from itrstats.errors import DataError
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.requirements import COLLECT, NOT_AT_EARLIER_STAGE, Requirement
from itrstats.nuisance.histories import Histories, fit_arm_hazards
from itrstats.nuisance.overlap import named_target
from itrstats.sample import Target
from itrstats.scores.decisions import held_out_decisions
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import require_overlap

_REASONS = {
    "outcome": "needs a censored outcome. Write it as Surv(time, event).",
    "dose": "needs arms, and the treatment was fitted as a dose. Cut it into arms, or see ate() "
    "and plot('dose').",
    "instrument": "cannot be estimated with instrument=. See ate() for the effect among "
    "compliers, or fit the offer as the treatment.",
    "earlier": f"{NOT_AT_EARLIER_STAGE} See ate() and value().",
}
_NEEDS = "censored competing rmst", "dose instrument earlier dask", COLLECT, _REASONS
HAZARD_RATIOS = Requirement('`ate("hazard_ratio")`', "A hazard ratio", *_NEEDS)
SURVIVAL_CURVES = Requirement('`plot("survival")`', "A survival curve", *_NEEDS)

_STEPS = 100


def histories_of(analysis: Analysis, target: Target | None = None) -> Histories:
    require(analysis.sample)
    study, follow_up = analysis.study, analysis.sample.follow_up
    follow_up.require_start_at_zero()
    require_overlap(study, target)
    with single_threaded():
        models = analysis.cache.get("arm_hazards", lambda: fit_arm_hazards(study, follow_up))
    return Histories.of(study, follow_up, models, target)


def log_hazard_ratios(analysis: Analysis, target: Any = "all") -> Estimates:
    """Each arm's log hazard ratio against the reference."""
    if not isinstance(target, str):
        raise DataError(
            "A hazard ratio cannot be carried to the people of another DataFrame. Name a target "
            "within the study, or use scale='difference'."
        )
    require(analysis.sample)
    study, people = analysis.study, None
    if target != "all":
        people = named_target(target, study.learners, study.propensity)
    found = analysis.evaluation.mean(_scores(analysis, people))
    if people is None:
        return found
    return replace(found, df=study.sample.freedom(people.members > 0))


def _scores(analysis: Analysis, target: Target | None) -> Floats:
    """Rows x contrasts."""
    seen, everyone = histories_of(analysis, target), np.zeros(len(analysis.sample), np.intp)
    arms = analysis.naming.arms
    values = np.column_stack(
        [log_hazard_scores(seen, arm, everyone, 1) for arm in range(1, len(arms))]
    )
    for arm in 1 + np.flatnonzero(np.isnan(values[0])):
        raise DataError(
            f"The hazard ratio of {arms[arm]!r} to {arms[0]!r} cannot be estimated: one of them "
            "has next to no events while both are at risk, or rests on a few heavily weighted "
            "rows. Use scale='difference', or an earlier horizon."
        )
    return values


def curve_times(seen: Histories) -> Floats:
    return np.linspace(0, seen.follow_up.horizon, _STEPS + 1)


@answer("survival_curves", needs=SURVIVAL_CURVES, saves=True)
def survival_curves(analysis: Analysis) -> tuple[Floats, Floats, Floats]:
    """Times; and the chance of the event by then under each arm and the rule, with its error."""
    seen = histories_of(analysis)
    times = curve_times(seen)
    seen = replace(seen, ends=np.union1d(seen.ends, times))
    with single_threaded():
        means, se = incidence_curves(
            seen, held_out_decisions(analysis.cross, analysis.policy).chosen
        )
    shown = np.searchsorted(seen.ends, times)
    return times, means[:, shown], se[:, shown]
