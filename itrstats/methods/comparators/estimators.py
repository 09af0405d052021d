"""One effect for all, and the user's regressor fitted to doubly robust scores."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.learners.external import as_learner
from itrstats.models.base import Estimator, Fit
from itrstats.models.index import constant_model
from itrstats.models.regression import Regressions, constant_effects, noisy_effects
from itrstats.nuisance.balancing import averaged_over_adjust
from itrstats.nuisance.study import Study


def _centred(study: Study) -> Floats:
    return study.sample.outcome - study.baseline().held_out


@dataclass(frozen=True)
class ConstantEffect(Estimator):
    name = "constant"
    title = "One effect for all"
    wide = True

    def fit(self, study: Study) -> Fit:
        own = averaged_over_adjust(study)
        effects = constant_effects(own, _centred(own), own.sample.weights)
        model = constant_model(study.sample.x.shape[1], effects)
        return Fit(model, study.baseline(model.effects(study.sample.x)))


@dataclass(frozen=True)
class DoublyRobustLearner(Estimator):
    """The user's scikit-learn regressor, fitted to doubly robust scores."""

    name = "learner"
    wide = True

    regressor: Any

    def fit(self, study: Study) -> Fit:
        sample, width = study.sample, study.sample.x.shape[1]
        scores = noisy_effects(study, _centred(study), study.sample.weights)[0]
        model = as_learner(self.regressor).fit(
            sample.x, scores, sample.weights, study.settings.seed
        )
        # A learner that interpolates would pass its own noise on to the baseline.
        return Fit(
            Regressions(width, np.arange(width), (model,)),
            study.baseline(np.zeros(sample.terms.shape)),
        )
