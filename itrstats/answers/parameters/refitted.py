"""The numbers that stand as a fit's ``params``, for the fit itself and for a refit."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.answers.heterogeneity.regression import projected_params
from itrstats.answers.parameters.leaves import leaf_means
from itrstats.models.base import EffectModel, Fit
from itrstats.nuisance.study import Study
from itrstats.sample import Sample
from itrstats.scores.evaluation import Evaluation


def projected_columns(model: EffectModel, sample: Sample) -> Ints:
    """The columns of a linear projection: those the effect depends on, unless they are too many."""
    columns = np.flatnonzero(model.active)
    return columns if 3 * len(columns) < len(sample) else columns[:0]


def refitted(
    study: Study, fit: Fit, original: EffectModel, sample: Sample, contrasts: Floats
) -> Floats:
    """A refit's version of the parameters of ``original``, which was fitted to ``sample``."""
    if original.dimension:
        return original.aligned_basis(fit.model, study.sample).T.ravel()
    scores = Evaluation.of(study, fit.baseline.held_out, fit.model.effects(study.sample.x))
    if original.leaves:
        return leaf_means(scores, original).values
    x = study.sample.x[:, projected_columns(original, sample)]
    return projected_params(scores, contrasts, x).values
