"""Each arm's distribution over the grades of an ordered outcome, and the odds of doing better."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import single_threaded
from itrstats.errors import DataError
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.requirements import Requirement
from itrstats.formula.frame import Table, read_columns
from itrstats.nuisance.study import Study
from itrstats.outcomes.incomplete import PartlyMissing
from itrstats.outcomes.ordered import Ordered
from itrstats.outcomes.scoring import score_outcome
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, require_overlap
from itrstats.scores.means import outcome_matrix

WIN_ODDS = "win_odds"
GRADES = Requirement(
    '`ate("win_odds")`, `plot("shift")`',
    "A comparison of grades",
    "ordered",
    "dose instrument earlier dask",
    "Use scale='difference'.",
    {"outcome": "needs an ordered outcome: pd.Categorical(y, levels, ordered=True)."},
)


def _arm_distributions(study: Study, grades: Floats, count: int) -> Estimates:
    """Arms x grades, flattened: the doubly robust probabilities. ``grades`` is NaN if unknown."""
    require_overlap(study)
    sample, settings = study.sample, replace(study.settings, baseline=None)
    working = {name: part for name, part in sample.working.items() if name != "baseline"}
    arms = outcome_matrix(np.eye(sample.treatment.n_terms))
    below = np.zeros((len(sample), len(arms), count + 1))
    below[:, :, count] = 1
    for grade in range(1, count):
        values = np.where(np.isnan(grades), np.nan, grades < grade)
        if np.nanmin(values) == np.nanmax(values):
            below[:, :, grade] = np.nanmin(values)
        elif not (grades == grade - 1).any():
            below[:, :, grade] = below[:, :, grade - 1]
        else:
            incomplete = sample.incomplete and PartlyMissing.of(values)
            own = replace(sample, outcome=np.nan_to_num(values), incomplete=incomplete)
            own = score_outcome(replace(own, working=working), settings.seed)
            scores = Evaluation.fit(Study(own, settings, study.propensity))
            below[:, :, grade] = scores.columns @ arms.T
    return scores.mean(np.diff(below, axis=2).reshape(len(sample), -1))


def _log_win_odds(found: Estimates, ranking: Ints) -> Estimates:
    """Of each arm against the reference, with ties split. ``ranking`` runs from worst to best."""
    shares, place = found.values.reshape(-1, len(ranking)), np.argsort(ranking)
    wins = (1 + np.sign(place[:, None] - place)) / 2
    chances = shares[1:] @ wins @ shares[0]
    if not ((chances > 0) & (chances < 1)).all():
        raise DataError(
            "Everyone in one arm did better than everyone in another, so the win odds are 0 or "
            "infinite. Use scale='difference'."
        )
    slopes = np.hstack([shares[1:] @ wins, np.kron(np.eye(len(chances)), wins @ shares[0])])
    slopes /= (chances * (1 - chances))[:, None]
    covariance = slopes @ found.covariance @ slopes.T
    return Estimates(np.log(chances / (1 - chances)), covariance, float(np.min(found.df)))


def _outcome(analysis: Analysis) -> Ordered:
    GRADES.check(analysis.kinds)
    assert isinstance(analysis.roles.outcome, Ordered)
    return analysis.roles.outcome


@answer("distributions", needs=GRADES, saves=True)
def distributions(analysis: Analysis) -> Estimates:
    outcome, design = _outcome(analysis), analysis.design
    require(design.sample)
    known, values = design.sample.known, np.full(len(design.sample), np.nan)
    values[known] = outcome.grades(
        Table(read_columns(design.data, outcome.columns), design.places[known])
    )
    with single_threaded():
        return _arm_distributions(analysis.study, values, len(outcome.levels))


def log_win_odds(analysis: Analysis) -> Estimates:
    return _log_win_odds(distributions(analysis), _outcome(analysis).ranking(analysis.sign))


def grade_shares(analysis: Analysis) -> pd.DataFrame:
    """Arms x grades. A rare grade's estimate may fall below 0, which is drawn as 0."""
    levels = _outcome(analysis).levels
    found = np.maximum(distributions(analysis).values.reshape(-1, len(levels)), 0)
    return pd.DataFrame(
        found / found.sum(axis=1, keepdims=True), list(analysis.naming.arms), list(levels)
    )
