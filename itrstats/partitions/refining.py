"""Improving a blend that was learned on a sample, by regressing all the rows' scores on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.learners.base import N_FOLDS
from itrstats.learners.features import Features
from itrstats.learners.ridge import FoldFits
from itrstats.models.base import EffectModel
from itrstats.models.blend import Blend
from itrstats.models.regression import Regressions
from itrstats.nuisance.folds import thin
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.source import Part, Query

#: A multiple of the number of folds, so that a pool lies in one.
_POOLS = 51 * N_FOLDS


@dataclass(frozen=True, eq=False)
class Refinement:
    """The blend's members and the nuisance models' terms, made orthonormal on the sample."""

    model: EffectModel
    members: tuple[EffectModel, ...]
    features: Features
    rotation: Floats

    @classmethod
    def of(cls, cross: CrossFit) -> Refinement:
        sample, model = cross.study.sample, cross.model.predictor
        left = cross.scores.effects - cross.effects
        features = Features.learn(sample.x, sample.weights, left)
        # With several terms, one weight could not serve them all.
        members = model.models if isinstance(model, Blend) and left.shape[1] == 1 else ()
        rows, weights = thin(sample, 20_000)
        columns = cls(model, members, features, np.empty(0))._columns(sample.x[rows])
        columns *= np.sqrt(weights / weights.sum())[:, None]
        sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        # A member that is nearly a line stays in, since the rest of it is the error to be removed.
        least = np.full(len(sizes), 0.05)
        least[1 + len(features.used) + np.arange(len(members))] = 1e-4
        kept = np.abs(np.diagonal(np.linalg.qr(columns / sizes, "r"))) > least
        rotation = np.zeros((len(kept), kept.sum()))
        rotation[kept] = np.linalg.inv(np.linalg.qr(columns[:, kept], "r"))
        return cls(model, members, features, rotation)

    def _columns(self, x: Floats) -> Floats:
        return self._in_order(self.features(x), [one.effects(x) for one in self.members])

    def _in_order(self, terms: Floats, members: list[Floats]) -> Floats:
        """The constant and the lines come first, then the members, and then the curves."""
        lines = 1 + len(self.features.used)
        return np.hstack([terms[:, :lines], *members, terms[:, lines:]])

    @property
    def query(self) -> Query:
        return Query("refinement", self._moments)

    def _moments(self, part: Part) -> tuple[Floats, Floats]:
        sample, pools = part.study.sample, part.study.sample.units % _POOLS
        members = [one.effects(sample.x) for one in self.members]
        if members and isinstance(self.model, Blend):
            effects = np.tensordot(self.model.weights, members, axes=1)
        else:
            effects = self.model.effects(sample.x)
        sums = [
            self._in_order(
                self.features.totals(sample.x, left, pools, _POOLS),
                [linalg.summing(pools, _POOLS, left) @ one for one in members],
            )
            for left in (part.scores.effects - effects).T * sample.weights
        ]
        return np.stack(sums, axis=2), np.bincount(pools, sample.weights, _POOLS)

    def corrections(self, moments: tuple[Floats, Floats]) -> list[EffectModel] | None:
        """What to add to the effects: without each fold of the pools, and last from all of them.

        A coefficient counts only as far as it passes the largest that noise would give.
        """
        totals, mass = np.einsum("pjt,jk->pkt", moments[0], self.rotation), moments[1]
        folds, found = np.arange(_POOLS) % N_FOLDS, []
        for fold in range(N_FOLDS + 1):
            used = (folds != fold) & (mass > 0)
            slopes = totals[used].sum(axis=0) / max(mass[used].sum(), 1e-300)
            noise = ((totals[used] - mass[used, None, None] * slopes) ** 2).sum(axis=0) / max(
                mass[used].sum(), 1e-300
            ) ** 2
            bar = (
                2 * np.log(2 * slopes.size) * noise * (used.sum() / max(used.sum() - 4, 1e-9)) ** 2
            )
            found.append(slopes * np.maximum(1 - bar / np.maximum(slopes**2, 1e-300), 0))
        return [self._model(self.rotation @ one) for one in found] if found[-1].any() else None

    def _model(self, slopes: Floats) -> EffectModel:
        members, width = (
            1 + len(self.features.used) + np.arange(len(self.members)),
            len(self.model.active),
        )
        own = np.delete(slopes, members, axis=0)
        fits = FoldFits(self.features, own[None], self.features.families[-1], 0.0)
        curves = Regressions(width, np.arange(width), (fits,), self.features.used)
        return Blend(np.r_[1.0, slopes[members, 0]], (curves, *self.members))


def plus(model: EffectModel, correction: EffectModel) -> Blend:
    """It is explained as the model was."""
    explains = model.explains if isinstance(model, Blend) else None
    return Blend(np.ones(2), (model.predictor, correction), explains)
