"""Effects learned by regressing a noisy, unbiased version of them on the covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstats import linalg
from itrstats._typing import Bools, Floats
from itrstats.methods.base import Estimator, Fit
from itrstats.methods.index_model import constant_model
from itrstats.nuisance.balancing import averaged_over_adjust
from itrstats.nuisance.learners import fit_estimator
from itrstats.nuisance.propensity import riesz_weights
from itrstats.nuisance.study import Study


@dataclass(frozen=True, eq=False)
class Regressions:
    """Fitted regressions on some of the columns, whose predictions side by side are the effects."""

    width: int
    columns: Floats
    models: tuple[Any, ...]

    @property
    def active(self) -> Bools:
        return np.isin(np.arange(self.width), self.columns)

    def effects(self, x: Floats) -> Floats:
        if not len(x):
            return self.effects(np.zeros((1, self.width)))[:0]
        return np.column_stack([model.predict(x[:, self.columns]) for model in self.models])

    def index(self, x: Floats) -> Floats:
        return np.empty((len(x), 0))


def constant_effects(study: Study, centred: Floats) -> Floats:
    """``centred`` is the outcome less its mean given the confounders."""
    return linalg.least_squares(study.surprise, centred, study.sample.weights)


def noisy_effects(study: Study, centred: Floats) -> tuple[Floats, Floats]:
    """Doubly robust scores about a constant effect, and weights that follow their precision."""
    constant, assignment = constant_effects(study, centred), study.assignment
    residual = centred - study.surprise @ constant
    scores = constant + riesz_weights(assignment, study.sample.terms) * residual[:, None]
    variances = np.trace(np.linalg.inv(assignment.covariance), axis1=1, axis2=2)
    weights = study.sample.weights / variances
    return scores, weights / weights.mean()


def _centred(study: Study) -> Floats:
    return study.sample.outcome - study.baseline().held_out


@dataclass(frozen=True)
class ConstantEffect(Estimator):
    name = "constant"
    wide = True

    def fit(self, study: Study) -> Fit:
        own = averaged_over_adjust(study)
        model = constant_model(study.sample.x.shape[1], constant_effects(own, _centred(own)))
        return Fit(model, study.baseline(model.effects(study.sample.x)))


@dataclass(frozen=True)
class DoublyRobustLearner(Estimator):
    """The user's scikit-learn regressor, fitted to doubly robust scores."""

    name = "learner"
    wide = True

    regressor: Any

    def fit(self, study: Study) -> Fit:
        sample, width = study.sample, study.sample.x.shape[1]
        models = tuple(
            fit_estimator(self.regressor, sample.x, scores, sample.weights, study.settings.seed)
            for scores in noisy_effects(study, _centred(study))[0].T
        )
        # A learner that interpolates would pass its own noise on to the baseline.
        return Fit(
            Regressions(width, np.arange(width), models),
            study.baseline(np.zeros(sample.terms.shape)),
        )
