"""The scores from which questions about heterogeneity are answered on a ratio scale."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from itrstats._utils.checks import check_choice
from itrstats._utils.parallel import single_threaded
from itrstats.answers.averages.ate import check_scale
from itrstats.answers.survival.hazards import histories_of
from itrstats.errors import DataError
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.requirements import COLLECT, NOT_AT_EARLIER_STAGE, Requirement
from itrstats.fitted.scales import HAZARD_RATIO, RATIOS
from itrstats.nuisance.likelihoods import (
    CoxLikelihood,
    LogisticLikelihood,
    WorkingLikelihood,
    log_linear,
)
from itrstats.nuisance.linear_predictor import linear_predictor
from itrstats.scores.evaluation import require_overlap
from itrstats.scores.log_ratios import RatioScores
from itrstats.scores.score_tests import Residuals
from itrstats.scores.source import Source

_DIFFERENCE = "Use scale='difference'."
_VARYING_RATIOS = Requirement(
    "a ratio as `scale=` of the tests, `projection` or `band`",
    "How a ratio varies",
    without="dose instrument earlier dask",
    reasons={
        "dose": "can be told only of arms, and the treatment was fitted as a dose. Cut it into "
        "arms, or use scale='difference'.",
        "instrument": "cannot be estimated with instrument=. Use scale='difference', or fit the "
        "offer as the treatment.",
        "earlier": f"{NOT_AT_EARLIER_STAGE} {_DIFFERENCE}",
        "dask": f"cannot be estimated on a large Dask frame. {COLLECT}",
    },
)


def is_relative(scale: str) -> bool:
    """It refuses a name that is neither the difference nor a ratio."""
    check_choice("scale", scale, ("difference", *RATIOS))
    return scale in RATIOS


def ratio_scores(analysis: Analysis, scale: str) -> RatioScores:
    """About one ratio for everyone."""
    check_scale(analysis, scale)
    _VARYING_RATIOS.check(analysis.kinds)
    require(analysis.sample)
    require_overlap(analysis.study)
    key = ("ratio_scores", "ratio" if scale == "risk_ratio" else scale)
    with single_threaded():
        return analysis.cache.get(key, partial(_fit, analysis, scale))


def _fit(analysis: Analysis, scale: str) -> RatioScores:
    likelihood = _likelihood(analysis, scale)
    [found] = likelihood.has_events(np.zeros(len(analysis.sample), np.intp), 1)
    for arm in np.flatnonzero(~found):
        raise DataError(
            f"In the arm {analysis.naming.arms[arm]!r} every outcome is the same, so a ratio is 0 "
            f"or infinite. {_DIFFERENCE}"
        )
    return RatioScores.of(likelihood, linear_predictor(likelihood))


def _likelihood(analysis: Analysis, scale: str) -> WorkingLikelihood:
    if scale == HAZARD_RATIO:
        return CoxLikelihood.given(histories_of(analysis))
    if (analysis.sample.recorded < 0).any():
        raise DataError(
            f"{analysis.naming.outcome} has negative values, so for some people a ratio of its "
            f"means may not exist. {_DIFFERENCE}"
        )
    return (LogisticLikelihood.of if scale == "odds_ratio" else log_linear)(analysis.study)


@dataclass(frozen=True, eq=False, kw_only=True)
class RatioSource(Source):
    """Rows whose score tests are of one ratio for everyone."""

    ratios: RatioScores

    @cached_property
    def residuals(self) -> Residuals:
        return (self.ratios.steadied() if self.steady else self.ratios).residuals
