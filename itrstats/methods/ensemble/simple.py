"""The simplest effects: none, a constant, a constant ratio, and a few lines or curves."""

from __future__ import annotations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.learners.boosting.model import Loss
from itrstats.learners.features import Features
from itrstats.learners.ridge import FoldFits
from itrstats.learners.smooth import TRAINING_ROWS
from itrstats.methods.ensemble.problem import Problem
from itrstats.models.base import EffectModel
from itrstats.models.blend import Blend
from itrstats.models.index import constant_model
from itrstats.models.regression import Regressions
from itrstats.models.risk import RatioModel
from itrstats.models.sparse import Candidate, average_effects
from itrstats.sample import Sample

#: The most coefficients that a sparse model takes: terms of the covariates times the treatment's.
_MOST_COEFFICIENTS = 1500
#: The prior odds of a constant ratio against a constant difference, where an outcome has both.
_RATIO_ODDS = 3.0


def no_effect(problem: Problem) -> EffectModel:
    return constant_model(problem.sample.x.shape[1], np.zeros(problem.sample.treatment.n_terms))


def constant(problem: Problem) -> EffectModel:
    return constant_model(problem.sample.x.shape[1], problem.constant())


def ratio(problem: Problem) -> EffectModel:
    assert problem.risk is not None
    x, width = problem.sample.x, problem.sample.x.shape[1]
    scale = RatioModel(width, problem.risk, np.ones(1)).effects(x)
    columns = problem.study.treatment_residual * scale
    slopes = linalg.least_squares(columns, problem.centred, problem.weights)
    return RatioModel(width, problem.risk, slopes)


def _kinds(sample: Sample, features: Features) -> list[tuple[list[Floats], float]]:
    """Each kind of candidate, as places among the features, and how many there could have been."""
    used, count = features.used, len(np.unique(sample.groups))
    groups = sample.groups[used]
    lines = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    kinds: list[tuple[list[Floats], float]] = [(lines, count), ([np.arange(len(used))], 1)]
    (left, right), first = features.pairs, len(used)
    if len(left):
        products = first + np.flatnonzero(left != right)
        width = features.splines.rotation.shape[2]
        curves = [
            np.r_[column, first + len(left) + width * number + np.arange(width)]
            for number, column in enumerate(features.smooth)
        ]
        squares = first + np.flatnonzero(left == right)
        curves += [np.array([left[k - first], k]) for k in squares]
        kinds += [(curves, 2 * count), ([np.array([k]) for k in products], count * (count - 1) / 2)]
        kinds.append(([first + np.arange(len(left))], 1))
    return [(places, max(possible, len(places))) for places, possible in kinds if len(places)]


def sparse(problem: Problem, curved: bool) -> tuple[EffectModel, float]:
    """A few lines, or also curves and products; and the chance that the effect varies so."""
    problem = problem.at_most(TRAINING_ROWS) if curved else problem
    sample, weights, residual = problem.sample, problem.weights, problem.study.treatment_residual
    count, width = residual.shape[1], sample.x.shape[1]
    features = Features.learn(sample.x, weights, problem.noisy_effects()[0], curved)
    terms = features(sample.x)[:, 1:]
    if not 0 < terms.shape[1] * count <= _MOST_COEFFICIENTS:
        return sparse(problem, False) if curved else (constant(problem), 0.0)
    # In these coordinates no arm is special.
    values, vectors = np.linalg.eigh(linalg.gram(residual, weights / weights.sum()))
    whitener = vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1] + 1e-300))
    columns = np.column_stack([linalg.row_products(terms, residual @ whitener), problem.centred])
    common = linalg.least_squares(residual, columns, weights)
    columns -= residual @ common
    kinds = _kinds(sample, features)
    candidates = [
        Candidate((one[:, None] * count + np.arange(count)).ravel(), 1 / possible / len(kinds))
        for places, possible in kinds
        for one in places
    ]
    found, chance = average_effects(
        columns[:, :-1], columns[:, -1], weights, sample.units, candidates
    )
    level = common[:, -1] - common[:, :-1] @ found
    coefficients = np.vstack([level, found.reshape(-1, count) @ whitener.T])
    fits = FoldFits(features, coefficients[None], features.families[-1], 0.0)
    return Regressions(width, np.arange(width), (fits,), features.used), chance


def linear(problem: Problem) -> EffectModel:
    return sparse(problem, False)[0]


def _ratio_chance(problem: Problem, models: list[EffectModel]) -> float:
    """The posterior chance of the second model against the first. Each has one effect to fit."""
    x, residual, weights = problem.sample.x, problem.study.treatment_residual, problem.weights
    first, second = (linalg.row_dot(residual, model.effects(x)) for model in models)
    apart, left = second - first, problem.centred - (first + second) / 2
    # The noise's variance, as clusters and weights make it bear on this comparison.
    pulls = linalg.unit_totals(
        problem.sample.errors(weights * apart * left)[:, None], problem.sample.units
    )
    noise = (pulls**2).sum() / (weights @ apart**2 + 1e-300) + 1e-300
    log_odds = np.log(_RATIO_ODDS) + weights @ (apart * left) / noise
    return float(Loss.LOGISTIC.mean(np.clip(log_odds, -30, 30)))


def averaged(problem: Problem, curved: bool = False) -> tuple[EffectModel, dict[str, float]]:
    """A constant or a ratio, and sparse departures from it, averaged by their posterior odds.

    Held-out error is too noisy to tell models apart that differ by so little. Each part's
    posterior chance is returned too.
    """
    if problem.risk is None:
        model, chance = sparse(problem, curved)
        return model, {"constant": 1 - chance, "linear": chance}
    models = [constant(problem), ratio(problem)]
    share = _ratio_chance(problem, models)
    base = Blend(np.array([1 - share, share]), tuple(models))
    model, chance = sparse(problem.without(base.effects(problem.sample.x)), curved)
    shares = {"constant": (1 - share) * (1 - chance), "ratio": share * (1 - chance)}
    return Blend(np.r_[base.weights, 1], (*models, model)), shares | {"linear": chance}


def smooth(problem: Problem) -> EffectModel:
    return averaged(problem, True)[0]
