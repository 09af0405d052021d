"""The number needed to treat, which is the reciprocal of a difference of risks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from itrstats.analysis.analysis import Analysis, answer
from itrstats.inference.compliers import Offer
from itrstats.inference.estimates import Estimates
from itrstats.inference.evaluation import Evaluation
from itrstats.nuisance.outcomes import score_outcome
from itrstats.nuisance.study import Study
from itrstats.sample import Incomplete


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
    incomplete = Incomplete.of(follow_up.known, follow_up)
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
