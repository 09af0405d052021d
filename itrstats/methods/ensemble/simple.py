"""The simplest effects: none, a constant, a constant ratio, and a few lines, steps or curves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.learners.boosting.model import Loss
from itrstats.learners.features import MAX_CURVED, MAX_LINEAR, Features
from itrstats.learners.ridge import FoldFits
from itrstats.learners.screening import strongest
from itrstats.learners.smooth import TRAINING_ROWS
from itrstats.learners.steps import Steps
from itrstats.methods.ensemble.problem import BlendProblem
from itrstats.models.base import EffectModel
from itrstats.models.blend import Blend
from itrstats.models.index import constant_model
from itrstats.models.regression import Regressions
from itrstats.models.risk import LinkedModel
from itrstats.models.sparse import Candidate, average_effects
from itrstats.sample import Sample

#: The most coefficients that a sparse model takes: terms of the covariates times the treatment's.
_MOST_COEFFICIENTS = 1500
#: The prior odds of the link against the difference. A ceiling on the mean makes a common
#: difference less plausible. From 3 to 20, the mean error over outcomes with a link changes by 1%.
_LINK_ODDS, _BOUNDED_ODDS = 3.0, 10.0
#: Steps are sought up to so many rows times terms. With more, held-out error can judge trees.
_STEPPED_VALUES = 10_000
#: Steps with less than this share of the predictions' variance are left out.
_NEGLIGIBLE = 0.001
#: Each kind of candidate, as places among the terms, and how many there could have been.
Kinds = list[tuple[list[Floats], float]]
Fitter = Callable[[BlendProblem], EffectModel]


class Sparse(NamedTuple):
    model: EffectModel
    #: The posterior chance that the effect varies, and the part of it that is due to steps.
    chance: float
    stepped: float = 0.0


def no_effect(problem: BlendProblem) -> EffectModel:
    return constant_model(problem.sample.x.shape[1], np.zeros(problem.sample.treatment.n_terms))


def constant(problem: BlendProblem) -> EffectModel:
    return constant_model(problem.sample.x.shape[1], problem.constant())


def ratio(problem: BlendProblem) -> EffectModel:
    return _linked(constant, problem, 1.0)


def _linked(fit: Fitter, problem: BlendProblem, share: float) -> EffectModel:
    scaled, scale = problem.once(BlendProblem.on_link, share)
    return LinkedModel(fit(scaled), scale)


def on_both_scales(fit: Fitter, problem: BlendProblem) -> EffectModel:
    """A sparse model of the difference and one on the link, averaged by their posterior odds."""
    return fit(problem) if problem.link is None else problem.once(_both, fit)


def _both(problem: BlendProblem, fit: Fitter) -> Blend:
    models = fit(problem), _linked(fit, problem, 1.0)
    chance = _link_chance(problem, models)
    return Blend(np.array([1 - chance, chance]), models)


def on_link(fit: Fitter, problem: BlendProblem) -> EffectModel:
    """A slower member's one fit: on the link, as far as `linear` bears that scale out."""
    if not problem.near_bounds:
        return fit(problem)
    return _linked(fit, problem, float(problem.once(_both, linear).weights[1]))


def _kinds(sample: Sample, features: Features) -> Kinds:
    used, count = features.used, len(np.unique(sample.groups))
    groups = sample.groups[used]
    lines = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    kinds: Kinds = [(lines, count), ([np.arange(len(used))], 1)]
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


def can_step(sample: Sample) -> bool:
    width, count = sample.x.shape[1], sample.treatment.n_terms
    terms = min(width, MAX_LINEAR) + Steps.MOST * min(width, MAX_CURVED)
    return len(sample) * count <= _STEPPED_VALUES and terms * count <= _MOST_COEFFICIENTS


def _steps(problem: BlendProblem, scores: Floats) -> Steps:
    x = problem.sample.x
    columns = np.arange(x.shape[1])
    if len(columns) > MAX_CURVED:
        columns = strongest(x, scores, problem.weights, MAX_CURVED)[:MAX_CURVED]
    return Steps.of(x, columns)


def _posterior(problem: BlendProblem, terms: Floats, kinds: Kinds) -> tuple[Floats, Floats, float]:
    """The effects' level and their slopes in the terms, and the chance that they vary."""
    from scipy.linalg import blas

    weights, residual = problem.weights, problem.study.treatment_residual
    # In these coordinates no arm is special.
    values, vectors = np.linalg.eigh(linalg.gram(residual, weights / weights.sum()))
    whitener = vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1] + 1e-300))
    projection = linalg.inverse(linalg.gram(residual, weights)) @ (residual.T * weights)
    # Column by column in memory, in which order they are weighted and multiplied much faster.
    columns = np.multiply(terms.T[:, None], whitener.T @ residual.T, order="C")
    columns = columns.reshape(-1, len(terms)).T
    common, level = projection @ columns, projection @ problem.centred
    columns = blas.dgemm(-1.0, residual, common, 1.0, columns, overwrite_c=True)
    numbers = np.arange(columns.shape[1]).reshape(terms.shape[1], -1)
    candidates = [
        Candidate(numbers[one].ravel(), 1 / possible / len(kinds))
        for places, possible in kinds
        for one in places
    ]
    left = problem.centred - residual @ level
    found, chance = average_effects(columns, left, weights, problem.sample, candidates)
    return level - common @ found, found[numbers] @ whitener.T, chance


def _model(width: int, features: Features, level: Floats, slopes: Floats) -> EffectModel:
    fits = FoldFits(features, np.vstack([level, slopes])[None], features.families[-1], 0.0)
    return Regressions(width, np.arange(width), (fits,), features.used)


def sparse(problem: BlendProblem, curved: bool = False, stepped: bool = False) -> Sparse:
    """A few lines, or also curves and products, or also steps."""
    problem = problem.at_most(TRAINING_ROWS) if curved else problem
    x, weights, scores = problem.sample.x, problem.weights, problem.noisy_effects()[0]
    features, count, width = Features.learn(x, weights, scores, curved), scores.shape[1], x.shape[1]
    terms = features(x)[:, 1:]
    if not 0 < terms.shape[1] * count <= _MOST_COEFFICIENTS:
        return sparse(problem, False, stepped) if curved else Sparse(constant(problem), 0.0)
    kinds, smooth = _kinds(problem.sample, features), terms.shape[1]
    if not stepped or not (steps := _steps(problem, scores)):
        level, slopes, chance = _posterior(problem, terms, kinds)
        return Sparse(_model(width, features, level, slopes), chance)
    every = np.vstack([np.ascontiguousarray(terms.T), steps.indicators.T]).T
    above = every[:, smooth:]
    means = linalg.mean(above, weights)
    spreads = np.sqrt(np.maximum(means * (1 - means), 1e-300) * len(x) / (len(x) - 1))
    above -= means
    above /= spreads
    places = list(smooth + np.arange(len(steps))[:, None])
    kinds.append((places, len(steps) * max(width / MAX_CURVED, 1)))
    level, slopes, chance = _posterior(problem, every, kinds)
    slopes, heights = slopes[:smooth], slopes[smooth:]
    sizes = [
        weights @ (linalg.row_dot(part, problem.study.treatment_residual) ** 2)
        for part in (terms @ slopes, above @ heights)
    ]
    model, share = _model(width, features, level, slopes), chance * sizes[1] / (sum(sizes) + 1e-300)
    if share < _NEGLIGIBLE:
        return Sparse(model, chance)
    # The trees' weight in the blend is what says how far the model is stepped.
    heights = heights / spreads[:, None] / share
    trees = tuple(replace(steps.total(own), level=-float(means @ own)) for own in heights.T)
    rises = Regressions(width, np.arange(width), trees, trees[0].split_on)
    return Sparse(Blend(np.array([1, share]), (model, rises)), chance, share)


def linear(problem: BlendProblem) -> EffectModel:
    return problem.once(sparse, False, False).model


def steps(problem: BlendProblem) -> EffectModel:
    return problem.once(sparse, False, True).model


def _link_chance(problem: BlendProblem, models: Sequence[EffectModel]) -> float:
    """The posterior chance of the second model, on the link, against its like as a difference."""
    assert problem.link is not None
    x, residual, weights = problem.sample.x, problem.study.treatment_residual, problem.weights
    first, second = (linalg.row_dot(residual, model.effects(x)) for model in models)
    apart, left = second - first, problem.centred - (first + second) / 2
    # The noise's variance, as clusters and weights make it bear on this comparison.
    pulls = linalg.unit_totals(
        problem.sample.errors(weights * apart * left)[:, None], problem.sample.units
    )
    noise = (pulls**2).sum() / (weights @ apart**2 + 1e-300) + 1e-300
    prior = _LINK_ODDS if np.isinf(problem.link.ceiling) else _BOUNDED_ODDS
    log_odds = np.log(prior) + weights @ (apart * left) / noise
    return float(Loss.LOGISTIC.mean(np.clip(log_odds, -30, 30)))


def smooth(problem: BlendProblem) -> EffectModel:
    return sparse(problem, curved=True).model


def shares(stepped: bool, problem: BlendProblem) -> dict[str, float]:
    """The posterior chances of the simpler models within `linear`, or within `steps`."""
    found = {"constant": (plain := problem.once(sparse, False, stepped))}
    chances = np.ones(1)
    if problem.link is not None:
        scaled, scale = problem.once(BlendProblem.on_link, 1.0)
        found["ratio"] = scaled.once(sparse, False, stepped)
        linked = _link_chance(problem, [plain.model, LinkedModel(found["ratio"].model, scale)])
        chances = np.array([1 - linked, linked])
    varies, steps = np.array([[one.chance, one.stepped] for one in found.values()]).T
    parts = dict(zip(found, (chances * (1 - varies)).tolist(), strict=True))
    parts["linear"] = max(float(chances @ (varies - steps)), 0.0)
    return parts | ({"steps": float(chances @ steps)} if stepped else {})
