"""Hazard ratios and survival curves of a censored outcome."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.parallel import single_threaded
from itrstats.analysis.absent import require
from itrstats.analysis.analysis import Analysis, answer
from itrstats.errors import DataError
from itrstats.inference.estimates import Estimates
from itrstats.inference.evaluation import require_overlap
from itrstats.inference.hazards import incidence_curves, log_ratio_scores
from itrstats.inference.value import held_out_decisions
from itrstats.nuisance.histories import Histories, fit_arm_hazards
from itrstats.nuisance.overlap import named_target
from itrstats.outcomes.censored import Censored
from itrstats.sample import Target

SCALE = "hazard_ratio"
_STEPS = 100


def _outcome(analysis: Analysis) -> Censored:
    assert isinstance(analysis.roles.outcome, Censored)
    return analysis.roles.outcome


def counts_events(analysis: Analysis) -> bool:
    """Whether the fitted outcome rises with the hazard, as an incidence does."""
    return _outcome(analysis).adverse


def ratio_name(analysis: Analysis) -> str:
    return _outcome(analysis).hazard_name


def scale_words(analysis: Analysis, scale: str) -> str:
    """What a ratio scale is called."""
    if scale == SCALE:
        return ratio_name(analysis)
    return (
        analysis.roles.outcome.ratio_name.lower() if scale == "ratio" else scale.replace("_", " ")
    )


def labelled(analysis: Analysis, scale: str, table: pd.DataFrame) -> pd.DataFrame:
    """With competing causes there are two kinds of hazard, so the table says which it holds."""
    if scale == SCALE and ratio_name(analysis) != Censored.hazard_name:
        return table.rename_axis(columns=ratio_name(analysis))
    return table


def histories(analysis: Analysis, target: Target | None = None) -> Histories:
    require(analysis.sample)
    study, follow_up = analysis.study, analysis.sample.follow_up
    if follow_up.entry is not None and follow_up.entry.any():
        raise DataError(
            "Hazard ratios and survival curves need follow-up that starts at time 0, and here it "
            "starts at a later decision. See ate(), or fit the time since that decision alone."
        )
    require_overlap(study, target)
    with single_threaded():
        models = analysis.cache.get("arm_hazards", lambda: fit_arm_hazards(study, follow_up))
    return Histories.of(study, follow_up, models, target)


def log_ratios(analysis: Analysis, target: Any = "all") -> Estimates:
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
    seen, everyone = histories(analysis, target), np.zeros(len(analysis.sample), np.intp)
    arms = analysis.naming.arms
    values = np.column_stack(
        [log_ratio_scores(seen, arm, everyone, 1) for arm in range(1, len(arms))]
    )
    for arm in 1 + np.flatnonzero(np.isnan(values[0])):
        raise DataError(
            f"The hazard ratio of {arms[arm]!r} to {arms[0]!r} cannot be estimated: one of them "
            "has next to no events while both are at risk, or rests on a few heavily weighted "
            "rows. Use scale='difference', or an earlier horizon."
        )
    return values


@answer("survival_curves")
def _curves(analysis: Analysis) -> tuple[Floats, Floats, Floats]:
    seen = histories(analysis)
    times = np.linspace(0, seen.follow_up.horizon, _STEPS + 1)
    seen = replace(seen, ends=np.union1d(seen.ends, times))
    with single_threaded():
        means, se = incidence_curves(
            seen, held_out_decisions(analysis.cross, analysis.policy).chosen
        )
    shown = np.searchsorted(seen.ends, times)
    return times, means[:, shown], se[:, shown]


def curves(analysis: Analysis) -> tuple[Floats, Floats, Floats]:
    """Times; and the chance of the event by then under each arm and the rule, with its error."""
    analysis.check("survival_curves")
    return _curves(analysis)
