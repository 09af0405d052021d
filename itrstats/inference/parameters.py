"""The numbers that stand as a fit's ``params``, for the fit itself and for a refit."""

from __future__ import annotations

import numpy as np

from itrstats import linalg
from itrstats._typing import Floats, Ints
from itrstats.formula.sample import Sample
from itrstats.inference.averages import linear_projection
from itrstats.inference.leaves import leaf_means
from itrstats.inference.scores import Scores
from itrstats.methods.base import EffectModel, Fit
from itrstats.methods.index_model import IndexModel
from itrstats.methods.tree import TreeModel
from itrstats.nuisance.study import Study


def has_basis(model: EffectModel) -> bool:
    return isinstance(model, IndexModel) and model.basis.shape[1] > 0


def projected_columns(model: EffectModel, sample: Sample) -> Ints:
    """The columns of a linear projection: those the effect depends on, unless they are too many."""
    columns = np.flatnonzero(model.active)
    return columns if 3 * len(columns) < len(sample) else columns[:0]


def refitted(
    study: Study, fit: Fit, original: EffectModel, sample: Sample, contrasts: Floats
) -> Floats:
    """A refit's version of the parameters of ``original``, which was fitted to ``sample``."""
    if has_basis(original):
        assert isinstance(original, IndexModel) and isinstance(fit.model, IndexModel)
        return _aligned(fit.model, original, study.sample).T.ravel()
    scores = Scores.of(study, fit.baseline.held_out, fit.model.effects(study.sample.x))
    if isinstance(original, TreeModel):
        return leaf_means(scores, original).values
    x = study.sample.x[:, projected_columns(original, sample)]
    return linear_projection(scores, contrasts, x).values


def _aligned(model: IndexModel, original: IndexModel, sample: Sample) -> Floats:
    """The basis of the refit's span that is oriented as the original's is."""
    if model.basis.shape != original.basis.shape:
        raise ValueError("the refit found another number of indices")
    if original.anchored:
        return model.basis
    basis = model.basis
    if original.pivots:
        basis = basis @ np.linalg.inv(basis[list(original.pivots)])
        basis[list(original.pivots)] = np.eye(len(original.pivots))
    index = sample.x @ basis
    agrees = sample.weights @ (
        (index - linalg.mean(index, sample.weights)) * (sample.x @ original.basis)
    )
    return basis * np.where(agrees < 0, -1, 1) / linalg.spread(index, sample.weights)
