"""Each arm's distribution over the grades of an ordered outcome, and the odds of doing better."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.errors import DataError
from itrstats.inference.averages import outcome_matrix
from itrstats.inference.estimates import Estimates
from itrstats.inference.evaluation import Evaluation, require_overlap
from itrstats.nuisance.outcomes import score_outcome
from itrstats.nuisance.study import Study
from itrstats.sample.outcome import Incomplete


def distributions(study: Study, grades: Floats, count: int) -> Estimates:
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
            incomplete = sample.incomplete and Incomplete.of(values)
            own = replace(sample, outcome=np.nan_to_num(values), incomplete=incomplete)
            own = score_outcome(replace(own, working=working), settings.seed)
            scores = Evaluation.fit(Study(own, settings, study.propensity))
            below[:, :, grade] = scores.columns @ arms.T
    return scores.mean(np.diff(below, axis=2).reshape(len(sample), -1))


def log_win_odds(found: Estimates, ranking: Ints) -> Estimates:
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
