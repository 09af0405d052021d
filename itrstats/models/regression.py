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
from itrstats.sample import Arms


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
        own = x if np.array_equal(self.columns, np.arange(x.shape[1])) else x[:, self.columns]
        return np.column_stack([model.predict(own) for model in self.models])


def constant_effects(study: Study, centred: Floats, weights: Floats) -> Floats:
    """``centred`` is the outcome less its mean given the confounders."""
    return linalg.least_squares(study.treatment_residual, centred, weights)


def noisy_effects(study: Study, centred: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Doubly robust scores about a constant effect, and weights that follow their precision."""
    constant, propensity = constant_effects(study, centred, weights), study.propensity
    residual = centred - study.treatment_residual @ constant
    if isinstance(study.sample.treatment, Arms):
        # The inverse of a multinomial covariance needs no solving.
        inverse = 1 / propensity.probabilities
        given = inverse * (study.sample.assigned[:, None] == np.arange(inverse.shape[1]))
        riesz, variances = given[:, 1:] - given[:, :1], (inverse[:, 1:] + inverse[:, :1]).sum(1)
    else:
        riesz = riesz_weights(propensity, study.sample.terms)
        variances = np.trace(np.linalg.inv(propensity.covariance), axis1=1, axis2=2)
    weights = weights / variances
    return constant + riesz * residual[:, None], weights / weights.mean()


def noisy_contrasts(
    study: Study, centred: Floats, weights: Floats
) -> list[tuple[Ints, Floats, Floats]]:
    """For each term, the rows that bear on it, with their `noisy_effects` and weights.

    Of several arms, a row tells only of its own against the reference. Its score and its precision
    are then those of a study with just those two arms.
    """
    (scores, precision), sample = noisy_effects(study, centred, weights), study.sample
    if not isinstance(sample.treatment, Arms) or sample.treatment.count == 2:
        return [(np.arange(len(sample)), own, precision) for own in scores.T]
    found, constant = [], constant_effects(study, centred, weights)
    for term, (own, level) in enumerate(zip(scores.T, constant, strict=True)):
        rows = np.flatnonzero(np.isin(sample.assigned, (0, term + 1)))
        rows = rows if len(rows) else np.arange(len(sample))
        chances = study.propensity.probabilities[rows][:, [0, term + 1]]
        either = chances.sum(axis=1)
        trust = weights[rows] * chances.prod(axis=1) / either**2
        found.append((rows, level + either * (own[rows] - level), trust / trust.mean()))
    return found
