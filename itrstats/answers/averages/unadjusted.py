"""The plain comparison of the arms, which a report gives beside the adjusted one."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import pandas as pd

from itrstats.answers.averages.ate import SCALES, average_table, check_scale
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Questions, answer
from itrstats.fitted.cache import USUAL_LEVEL, Cache
from itrstats.fitted.networks import holders
from itrstats.fitted.requirements import Requirement
from itrstats.methods.comparators import ConstantEffect
from itrstats.nuisance.study import Study
from itrstats.outcomes.scoring import score_outcome

UNADJUSTED = Requirement(
    "the unadjusted estimate in a report",
    "The unadjusted estimate",
    without="instrument earlier dask",
    advice="Fit 'outcome ~ 1 | treatment' instead.",
)


def _without_covariates(analysis: Analysis) -> Analysis:
    """As ``outcome ~ 1 | treatment`` on the fitted rows, with their weights and clusters."""
    design, own = analysis.fitted, analysis.fitted.sample
    plain = replace(
        own,
        x=own.x[:, :0],
        groups=own.groups[:0],
        adjust=own.adjust[:, :0],
        categorical=(),
        working={},
        propensity=None,
        units=own.members,
        blocks=None,
    )
    settings = replace(analysis.settings, trim=None, propensity=None, baseline=None)
    study = Study(score_outcome(plain, settings.seed), settings)
    estimator = ConstantEffect()
    design = replace(design, sample=study.sample)
    return Analysis(design, study, estimator, estimator.fit(study), analysis.naming, None, Cache())


def _saved(analysis: Analysis) -> Questions:
    found = {}
    for scale in SCALES:
        try:
            check_scale(analysis, scale)
        except DataError:
            continue
        found[f"unadjusted {scale}"] = partial(unadjusted, analysis, scale)
    return found


def _has_plain_comparison(analysis: Analysis) -> bool:
    """Arms of different trials have none, nor has an outcome that models helped to make."""
    return not (holders(analysis) or analysis.roles.outcome.derived)


@answer(needs=UNADJUSTED, when=_has_plain_comparison, saves=_saved)
def unadjusted(
    analysis: Analysis, scale: str = "difference", level: float = USUAL_LEVEL
) -> pd.DataFrame:
    """The table of `ate`, had the formula no covariates and the study no strata."""

    def table() -> pd.DataFrame:
        plain = analysis.cache.get("unadjusted fit", partial(_without_covariates, analysis))
        return average_table(plain, scale, level)

    return analysis.cache.get(f"unadjusted {scale}", table, level == USUAL_LEVEL).copy()
