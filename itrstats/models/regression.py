"""Effects learned by regressing a noisy, unbiased version of them on the covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.learners.bart.model import Bart
from itrstats.learners.boosting.model import Boosted
from itrstats.models.base import EffectModel
from itrstats.nuisance.propensity import riesz_weights
from itrstats.nuisance.study import Study


@dataclass(frozen=True, eq=False)
class Regressions(EffectModel):
    """Fitted regressions on some of the columns, whose predictions side by side are the effects."""

    width: int
    columns: Floats
    models: tuple[Any, ...]
    #: Those of the columns that the models make use of, if not all.
    used: Ints | None = None

    @property
    def active(self) -> Bools:
        return np.isin(np.arange(self.width), self.columns if self.used is None else self.used)

    @property
    def stepped(self) -> float:
        return float(isinstance(self.models[0], Bart | Boosted))

    def effects(self, x: Floats) -> Floats:
        if not len(x):
            return self.effects(np.zeros((1, self.width)))[:0]
        return np.column_stack([model.predict(x[:, self.columns]) for model in self.models])


def constant_effects(study: Study, centred: Floats, weights: Floats) -> Floats:
    """``centred`` is the outcome less its mean given the confounders."""
    return linalg.least_squares(study.treatment_residual, centred, weights)


def noisy_effects(study: Study, centred: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Doubly robust scores about a constant effect, and weights that follow their precision."""
    constant, propensity = constant_effects(study, centred, weights), study.propensity
    residual = centred - study.treatment_residual @ constant
    scores = constant + riesz_weights(propensity, study.sample.terms) * residual[:, None]
    variances = np.trace(np.linalg.inv(propensity.covariance), axis1=1, axis2=2)
    weights = weights / variances
    return scores, weights / weights.mean()
