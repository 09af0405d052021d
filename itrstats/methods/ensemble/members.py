"""The models that a blend can hold, each a function from a `BlendProblem` to an effect model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.learners.bart.learner import BartLearner
from itrstats.learners.base import Training
from itrstats.learners.boosting.model import fold_trees, weighted_sum
from itrstats.learners.process import Process
from itrstats.learners.screening import shortlist
from itrstats.learners.smooth import TRAINING_ROWS
from itrstats.methods.cste import Cste
from itrstats.methods.ensemble import outcomes, simple
from itrstats.methods.ensemble.problem import BlendProblem
from itrstats.methods.imave import Imave
from itrstats.methods.single_index import SingleIndex
from itrstats.methods.spas import Spas
from itrstats.models.base import EffectModel, Estimator, Fit
from itrstats.models.blend import Blend
from itrstats.models.regression import Regressions, noisy_contrasts
from itrstats.nuisance.dependence import effect_inflation
from itrstats.sample import Arms, Sample, is_binary

#: The trees of each short chain. An effect has few steps, and chains of few trees mix slowly.
_CHAINS = (2, 3, 4, 6)


def effect_bart(problem: BlendProblem, rounds: int = 1) -> EffectModel:
    problem = problem.at_most(TRAINING_ROWS)
    x, (scores, weights) = problem.sample.x, problem.noisy_effects()
    # A chain's draws depend on the response's sign, which must not follow the choice of reference.
    sign = 1.0 if scores[0, 0] >= scores[:, 0].mean() else -1.0
    chains, columns, width = [], shortlist(x, scores, weights), x.shape[1]
    terms: list[tuple[Floats, Floats, Floats, dict[Any, Any]]] = [
        (x[rows][:, columns], sign * y, trust, {})
        for rows, y, trust in noisy_contrasts(problem.study, problem.centred, problem.weights)
    ]
    for turn, trees in product(range(rounds), _CHAINS):
        learner = BartLearner(trees, 100, keep=12)
        seed = problem.study.settings.seed + trees + 1000 * turn
        models = tuple(learner.chain(own, y, trust, seed, bins) for own, y, trust, bins in terms)
        used = np.flatnonzero(sum(model.usage for model in models))
        chains.append(Regressions(width, columns, models, columns[used]))
    return Blend(np.full(len(chains), sign / len(chains)), tuple(chains))


def boosting(problem: BlendProblem) -> EffectModel:
    problem = problem.at_most(TRAINING_ROWS)
    x, (scores, weights) = problem.sample.x, problem.noisy_effects()
    rows = Training(x, weights, problem.study.learners.folds, problem.study.settings.seed)
    by_term = [fold_trees(rows, y) for y in scores.T]
    models = tuple(weighted_sum(trees, [1 / len(trees)] * len(trees)) for trees in by_term)
    used = np.unique(np.concatenate([model.split_on for model in models]))
    return Regressions(x.shape[1], np.arange(x.shape[1]), models, used)


def process(problem: BlendProblem) -> EffectModel:
    problem = problem.at_most(TRAINING_ROWS)
    x, residual = problem.sample.x, problem.study.treatment_residual
    if residual.shape[1] == 1:
        # The R-loss itself, as a weighted regression.
        scores = problem.centred[:, None] / np.where(residual == 0, np.inf, residual)
        weights = problem.weights * residual[:, 0] ** 2
    else:
        scores, weights = problem.noisy_effects()
    model = Process.tuned(x, scores, weights, effect_inflation(problem.sample))
    model = model.fitted(x, scores, weights)
    return Regressions(x.shape[1], np.arange(x.shape[1]), (model,), model.used)


def _method(estimator: Estimator, problem: BlendProblem) -> EffectModel:
    """One of the package's own methods, which centres the outcome for itself."""
    return estimator.quick_fit(problem.given).model


def _refit(estimator: Estimator, original: Fit, problem: BlendProblem) -> EffectModel:
    return estimator.member_fit(problem.for_methods, original).model


def _by_arm(fit: Callable[[Sample, int], EffectModel], problem: BlendProblem) -> EffectModel:
    """The rule may not use the ``adjust`` columns, so those are first weighted out."""
    study, sample = problem.study, problem.sample
    if sample.adjust.shape[1]:
        chances = study.propensity.probabilities[np.arange(len(sample)), sample.assigned]
        sample = replace(sample, outcome=problem.centred, weights=sample.weights / chances)
    return fit(sample, study.settings.seed)


@dataclass(frozen=True, eq=False)
class Member:
    fit: Callable[[BlendProblem], EffectModel]
    #: The held-out deviance that it must gain to be worth its whole weight. One that does not
    #: shrink to a constant by itself pays more.
    price: float
    #: Whether it is fitted only when the cheaper ones leave something.
    costly: bool = True
    #: Whether it gives `ArmDifferences`.
    by_arm: bool = False
    #: In place of ``fit`` for the fit to all the rows, which is worth more time than the folds'.
    final: Callable[[BlendProblem], EffectModel] | None = None
    #: If it stands for several members, their shares of its weight.
    parts: Callable[[BlendProblem], dict[str, float]] | None = None


def _on_link(fit: simple.Fitter) -> simple.Fitter:
    return partial(simple.on_link, fit)


#: From 10 to 20, the error over the designs of the accuracy benchmark changes by 1%.
_FREE_SHAPE = 12.0
MEMBERS = {
    "none": Member(simple.no_effect, 2.0, costly=False),
    "constant": Member(simple.constant, 0.0, costly=False),
    "ratio": Member(simple.ratio, 0.0, costly=False),
    "linear": Member(partial(simple.on_both_scales, simple.linear), 0.0, costly=False),
    "steps": Member(partial(simple.on_both_scales, simple.steps), 0.0, costly=False),
    "smooth": Member(_on_link(simple.smooth), 1.0),
    "process": Member(_on_link(process), 1.0),
    "single_index": Member(partial(_method, SingleIndex(max_iter=10)), _FREE_SHAPE, costly=False),
    "imave": Member(partial(_method, Imave(dimension=2, max_iter=5)), _FREE_SHAPE),
    "cste": Member(partial(_method, Cste(max_iter=20)), _FREE_SHAPE),
    "additive": Member(partial(_method, Spas()), _FREE_SHAPE),
    "effect_bart": Member(
        _on_link(effect_bart),
        _FREE_SHAPE,
        costly=False,
        final=_on_link(partial(effect_bart, rounds=4)),
    ),
    "boosting": Member(_on_link(boosting), _FREE_SHAPE),
    "arm_indices": Member(partial(_by_arm, outcomes.arm_indices), _FREE_SHAPE, by_arm=True),
    "bart": Member(partial(_by_arm, outcomes.arm_bart), _FREE_SHAPE, by_arm=True),
}


def averaged_member(stepped: bool) -> Member:
    """Stands for ``constant``, ``ratio`` and ``linear`` together, and perhaps ``steps``."""
    return replace(MEMBERS["steps" if stepped else "linear"], parts=partial(simple.shares, stepped))


def method_member(estimator: Estimator, original: Fit) -> Member:
    return Member(partial(_refit, estimator, original), _FREE_SHAPE, costly=False)


def obstacle(name: str, sample: Sample) -> str | None:
    """Why a member cannot be fitted to this sample, if it cannot."""
    rows, width = sample.x.shape
    if not isinstance(sample.treatment, Arms) and name in ("imave", "cste", "arm_indices", "bart"):
        return "it compares arms, and this is a dose"
    if name == "cste" and not is_binary(sample.observed().outcome):
        return "it needs a binary outcome"
    if name == "ratio" and sample.link is None:
        return "it needs an outcome that is never negative"
    if name == "steps" and not simple.can_step(sample):
        return "there are too many rows or arms for it, and trees serve in its place"
    if name == "imave" and width < 2:
        return "it needs two covariates"
    if name == "single_index" and (5 * width > rows or width > 200):
        return "there are too many columns for it"
    return None
