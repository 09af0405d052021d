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
#: Cuts between grades that get an outcome model. They part the rows into about eighths.
_MOST_MODELS = 7


def _modelled_cuts(shares: Floats) -> Ints:
    """Given the share of the rows under each cut: the two ends, and others spread between them."""
    cuts = [0, len(shares) - 1]
    for _ in range(_MOST_MODELS):
        gaps = np.abs(shares[:, None] - shares[cuts]).min(axis=1)
        if gaps.any():
            cuts.append(int(gaps.argmax()))
    return np.sort(cuts)


def _cut_scores(study: Study, under: Floats) -> Evaluation:
    """For the chance of lying under one cut. ``under`` is 1, 0, or NaN if unknown."""
    sample, settings = study.sample, replace(study.settings, baseline=None)
    working = {name: part for name, part in sample.working.items() if name != "baseline"}
    incomplete = sample.incomplete and PartlyMissing.of(under)
    own = replace(sample, outcome=np.nan_to_num(under), incomplete=incomplete, working=working)
    return Evaluation.fit(Study(score_outcome(own, settings.seed), settings, study.propensity))


def _arm_distributions(study: Study, grades: Floats, count: int) -> Estimates:
    """Arms x grades, flattened: the doubly robust probabilities. ``grades`` is NaN if unknown.

    A few cuts have outcome models, and the others' are interpolated. Every cut has its own
    weighted residuals, so no grades are merged.
    """
    require_overlap(study)
    sample, known = study.sample, ~np.isnan(grades)
    arms = outcome_matrix(np.eye(sample.treatment.n_terms))
    under = 1.0 * (grades[:, None] < np.arange(count + 1))
    shares = under[known].mean(axis=0)
    cuts = _modelled_cuts(shares)
    fits = [_cut_scores(study, np.where(known, under[:, cut], np.nan)) for cut in cuts[1:-1]]
    ends = np.zeros((len(sample), len(arms)))
    modelled = np.stack([ends, *(one.columns @ arms.T for one in fits), ends + 1], axis=2)
    mix = np.array([np.interp(shares, shares[cuts], one) for one in np.eye(len(cuts))])
    factors = known * np.mean([one.sample.stands_for for one in fits], axis=0)
    left = (under - under[:, cuts] @ mix) * factors[:, None]
    scores = modelled @ np.diff(mix) + (study.riesz @ arms.T)[:, :, None] * np.diff(left)[:, None]
    return fits[0].mean(scores.reshape(len(sample), -1))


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
