"""The options of ST-RL, and its steps in order."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import ceil
from numbers import Real
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.checks import check_count, check_positive
from itrstats._utils.limits import MOST_STEPS, check_room, check_size
from itrstats.errors import DataError
from itrstats.learners.external import External
from itrstats.methods.strl.checks import (
    bar_after_search,
    better_baseline,
    constant_effects,
    evidence,
)
from itrstats.methods.strl.choice import Judge, size
from itrstats.methods.strl.outcome import OutcomeModel, by_bart, by_regressor
from itrstats.methods.strl.reading import tree_model
from itrstats.methods.strl.search import DEEPEST, chain_maker, search
from itrstats.methods.strl.variables import variables
from itrstats.models.base import Estimator, Fit
from itrstats.nuisance.dependence import effect_inflation, plain_residual
from itrstats.nuisance.study import Study

_TREES, _DRAWS = 25, 400
#: Long chains average out the doubt that few rows leave. Past the thesis's 500 rows, a blend's
#: refits shorten theirs in proportion, down to one of the four chains.
_FEW_ROWS, _LEAST_EFFORT = 500, 0.25


@dataclass(frozen=True)
class Strl(Estimator):
    """The stochastic search for a decision tree, with the options of ``itr.strl``."""

    name = "strl"
    title = "Decision tree by stochastic search (ST-RL)"
    without = "dose"
    wide = True

    max_depth: int = 4
    min_leaf: int | None = None
    tie: float = 2.5
    outcome_model: Any = field(default=None, metadata={"inputs": "arms"})
    trees: int | None = None
    draws: int | None = None
    chains: int = 4
    iterations: int = 2000
    splits: float = 3.0

    def __post_init__(self) -> None:
        for name in ("max_depth", "chains", "iterations"):
            check_count(name, getattr(self, name))
        for name, least in (("min_leaf", 1), ("trees", 1), ("draws", 10)):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least)
        if self.max_depth > DEEPEST:
            raise DataError(f"max_depth can be at most {DEEPEST}, not {self.max_depth}.")
        for what, steps in (
            ("chains x iterations", int(self.chains) * int(self.iterations)),
            ("trees x draws", int(self.trees or _TREES) * int(self.draws or _DRAWS)),
        ):
            check_size(steps, MOST_STEPS, f"steps in {what}", "Lower either.")
        if not (isinstance(self.tie, Real) and 0 <= self.tie < np.inf):
            raise ValueError(f"tie must be a number of standard errors, not {self.tie!r}.")
        check_positive("splits", self.splits or 0)
        if self.outcome_model is not None:
            self._own_model()

    def _own_model(self) -> None:
        """Keep a copy of the user's model, which later changes to theirs cannot reach."""
        from sklearn.base import clone

        given = self.outcome_model
        model = given.estimator if isinstance(given, External) else given
        fits = hasattr(model, "fit") and not isinstance(model, type)
        if not fits or hasattr(model, "classes_") or hasattr(model, "predict_proba"):
            raise TypeError(
                "outcome_model must be a scikit-learn regressor, such as "
                f"RandomForestRegressor(), not {model!r}."
            )
        if self.trees is not None or self.draws is not None:
            raise ValueError("trees= and draws= are BART's, which outcome_model= replaces.")
        if model is given:
            object.__setattr__(self, "outcome_model", clone(model))

    def _outcome(self, study: Study, effort: float) -> OutcomeModel:
        if self.outcome_model is not None:
            return by_regressor(study, self.outcome_model)
        sample, sizes = study.sample, (self.trees or _TREES, self.draws or _DRAWS)
        # Each tree keeps a four-byte list of the rows.
        what = f"{sizes[0]:,} trees on {len(sample):,} rows"
        check_room(4 * int(sizes[0]) * len(sample), what, "Lower trees.")
        outcome = by_bart(study, *sizes, effort)
        offset = None if study.lacks_overlap else better_baseline(study, outcome.means)
        if offset is None:
            return outcome
        rest = replace(sample, outcome=sample.outcome - offset)
        outcome = by_bart(Study(rest, study.settings), *sizes, effort)
        return replace(
            outcome,
            means=outcome.means + offset[:, None],
            description=f"{outcome.description}, on top of the baseline",
        )

    def fit(self, study: Study) -> Fit:
        return self._fit(study, 1.0)

    def member_fit(self, study: Study, original: Fit) -> Fit:
        return self._fit(study, float(np.clip(_FEW_ROWS / len(study.sample), _LEAST_EFFORT, 1)))

    def _fit(self, study: Study, effort: float) -> Fit:
        sample, settings = study.sample, study.settings
        sign = settings.required_sign
        outcome = self._outcome(study, effort)
        means = outcome.means
        effects = means[:, 1:] - means[:, :1]
        scale = sign / (linalg.spread(sample.outcome, sample.weights) or 1.0)
        gains = scale * (means - means.mean(axis=1, keepdims=True))
        residual = sample.outcome - means[np.arange(len(sample)), sample.assigned.astype(int)]
        inflation = effect_inflation(sample)
        if inflation > 1:
            # The outcome model takes what a cluster shares for signal, which leaves too little.
            plain = plain_residual(sample)
            residual = plain + (residual - plain) / inflation
        min_leaf = self.min_leaf or max(5, len(sample) // 100)
        candidates = variables(sample, outcome.uses(sample.x.shape[1]), gains)
        judge = Judge(sample, candidates, gains, scale * residual, min_leaf, inflation)
        tree = None
        if candidates:
            make = chain_maker(
                candidates, gains, sample.weights, self.max_depth, min_leaf, self.splits, effort < 1
            )
            found = search(make, self.chains, ceil(effort * self.iterations), settings)
            tree = judge.choose(found, self.tie)
        # An outcome model can pass its misfit of the main effect off as an interaction.
        checkable = tree is not None and self.tie > 0 and not study.lacks_overlap
        bar = bar_after_search(self.tie, size(tree) - 1, sample.x.shape[1])
        if checkable and evidence(study, judge.arms(tree)) < bar:
            tree = None
        if tree is None and not study.lacks_overlap:
            effects = np.tile(constant_effects(study), (len(sample), 1))
            judge = replace(judge, gains=scale * np.column_stack([np.zeros(len(sample)), effects]))
        model = tree_model(tree, judge, effects)
        details = {
            "Outcome model": outcome.description,
            "Search": f"{self.chains} chains of {self.iterations} steps",
            "Leaves": f"{len(model.leaves)}, of at least {min(min_leaf, len(sample))} rows",
        }
        return Fit(
            model,
            study.baseline(model.effects(sample.x)),
            details=details,
            cautions=outcome.cautions,
            outcome_model=outcome.model,
        )
