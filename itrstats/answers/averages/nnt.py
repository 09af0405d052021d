"""The number needed to treat, which is the reciprocal of a difference of risks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.requirements import NOT_AT_EARLIER_STAGE, Requirement
from itrstats.nuisance.study import Study
from itrstats.outcomes.incomplete import CensoredTimes
from itrstats.outcomes.scoring import score_outcome
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.offer import Offer

_REASONS = {
    "outcome": "needs a binary or a censored outcome. Use scale='difference', or fit a threshold "
    "such as I(y > 10).",
    "earlier": f"{NOT_AT_EARLIER_STAGE} Use scale='difference'.",
    "dask": "needs estimand='survival' on a large Dask frame.",
}
_OF_RISK, _AT_HORIZON = (
    Requirement(call, "A number needed to treat", outcomes, without, reasons=_REASONS)
    for call, outcomes, without in (
        ('`ate("nnt")` of a risk', "binary censored competing", "earlier"),
        ('`ate("nnt")` of a restricted mean', "censored competing rmst", "earlier dask"),
    )
)


def nnt_needs(analysis: Analysis) -> Requirement:
    return _AT_HORIZON if is_restricted_mean(analysis) else _OF_RISK


def nnt_scale(analysis: Analysis) -> str:
    """That of the differences of which it is the reciprocal."""
    return "risk_difference" if is_restricted_mean(analysis) else "difference"


def require_pooled_risk(analysis: Analysis) -> None:
    if is_restricted_mean(analysis):
        raise DataError("To pool a number needed to treat, fit with estimand='survival'.")


def is_restricted_mean(analysis: Analysis) -> bool:
    return "rmst" in analysis.kinds


@answer("horizon_scores")
def horizon_scores(analysis: Analysis) -> Evaluation:
    return Evaluation.fit(_at_horizon(analysis))


@answer("horizon_offer")
def horizon_offer_means(analysis: Analysis) -> Estimates:
    return Offer.of(_at_horizon(analysis)).means()


def _at_horizon(analysis: Analysis) -> Study:
    """For a fit to a restricted mean, the study of the probability at its horizon."""
    study, follow_up = analysis.study, replace(analysis.sample.follow_up, mean=False)
    incomplete = CensoredTimes.of(follow_up.known, follow_up)
    sample = score_outcome(replace(study.sample, incomplete=incomplete), study.settings.seed)
    return Study(sample, study.settings, study.propensity)


def needed_to_treat(differences: pd.DataFrame, sign: int) -> pd.DataFrame:
    """From an estimate table of differences. A negative number is that needed to harm.

    If the difference's interval holds 0, its reciprocals are two rays, and no finite limits hold
    them both. The last two columns say where the rays start (Altman, 1998).
    """
    gain = sign * differences["estimate"]
    low, high = np.sort(sign * differences[["lower", "upper"]].to_numpy(), axis=1).T
    open_ended = (low <= 0) & (high >= 0)
    with np.errstate(divide="ignore"):
        return differences.assign(
            estimate=1 / gain,
            se=differences["se"] / gain**2,
            lower=np.where(open_ended, -np.inf, 1 / high),
            upper=np.where(open_ended, np.inf, 1 / low),
            least_to_benefit=1 / np.clip(high, 0, 1),
            least_to_harm=1 / np.clip(-low, 0, 1),
        )
