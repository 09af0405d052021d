"""A weighted mean of effect models, and the weights of least held-out error."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.models.base import EffectModel
from itrstats.sample.sampling import SamplingDesign


@dataclass(frozen=True, eq=False)
class Blend(EffectModel):
    weights: Floats
    models: tuple[EffectModel, ...]
    #: The method's own model, whose indices and log odds the blend reports.
    explains: EffectModel | None = None

    @property
    def active(self) -> Bools:
        return np.any([model.active for model in self.models], axis=0)

    def effects(self, x: Floats) -> Floats:
        return np.tensordot(self.weights, [model.effects(x) for model in self.models], axes=1)

    @property
    def predictor(self) -> EffectModel:
        return replace(self, explains=None)

    @property
    def stepped(self) -> float:
        return min(float(np.abs(self.weights) @ [model.stepped for model in self.models]), 1.0)

    @property
    def explanation(self) -> EffectModel:
        return self.explains or self

    @property
    def index_basis(self) -> Floats:
        return super().index_basis if self.explains is None else self.explains.index_basis

    def index(self, x: Floats) -> Floats:
        return super().index(x) if self.explains is None else self.explains.index(x)

    @property
    def log_odds(self) -> EffectModel | None:
        return self.explains and self.explains.log_odds


def blend_weights(
    columns: Floats,
    response: Floats,
    weights: Floats,
    caution: float,
    prices: Floats | float = 0.0,
    sampling: SamplingDesign | None = None,
) -> Floats:
    """Non-negative and summing to 1: Lecué and Rigollet's Q-aggregation.

    Each column's weight costs its price, in units of a deviance that allows for the ``sampling``.
    """
    from scipy.optimize import nnls

    errors = linalg.gram(columns - response[:, None], weights / weights.sum())
    # On weights that sum to 1, the members' own losses are a quadratic form too.
    own = np.diagonal(errors)
    form = (1 - caution) * errors + caution * (own[:, None] + own) / 2
    best = columns[:, own.argmin()]
    apart, share = columns - best[:, None], weights / weights.sum()
    pulls = apart * (share * (response - best))[:, None]
    pulls = (
        pulls if sampling is None else linalg.unit_totals(sampling.errors(pulls), sampling.units)
    )
    # What fitting one coefficient to noise would take off the loss.
    chance = (pulls**2).sum() / max((share @ apart**2).sum(), 1e-300)
    form = (form - own.min()) / max(chance, 1e-6 * own.min() / len(response), 1e-300)
    form += (np.zeros(form.shape) + prices + np.transpose([prices])) / 2
    # Adding a constant changes no solution, and a large one makes the form positive definite.
    lifted = form + 100 * (np.abs(form).max() + 1) + 1e-3 * np.eye(len(own))
    values, vectors = np.linalg.eigh(lifted)
    root = np.sqrt(np.maximum(values, 1e-6))
    found = nnls(root[:, None] * vectors.T, vectors.sum(axis=0) / root, maxiter=1000)[0]
    found[found < 0.01 * found.sum()] = 0
    return np.asarray(found / found.sum())
