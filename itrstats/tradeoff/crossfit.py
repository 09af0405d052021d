"""The net benefit's held-out predictions, from fits that each had folds of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.models.base import EffectModel
from itrstats.rules.policy import Policy
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.totals import overall
from itrstats.tradeoff.joining import Joined
from itrstats.tradeoff.models import WeightedSum


@dataclass(frozen=True, eq=False, kw_only=True)
class NetCrossFit(CrossFit):
    """Its ``models`` pair the outcomes' refits at random, so they only show the refits' spread."""

    model: WeightedSum = field(kw_only=False)
    #: Each outcome's scores, and its held-out predictions as outcomes x rows x terms.
    outcome_scores: Sequence[Evaluation]
    outcome_effects: Floats
    #: The same without the shift that a whole fold shares, by which rows of all folds are ranked.
    comparable: Floats
    #: Outcomes x rows, and each outcome's refits.
    outcome_folds: Ints
    refits: Sequence[Sequence[EffectModel]]
    #: Whether the rows are the fitted ones.
    fitted: bool

    @classmethod
    def of(cls, joined: Joined, model: WeightedSum, fitted: bool) -> NetCrossFit:
        crosses, x = [part.source.cross for part in joined.parts], joined.study.sample.x
        pairs = list(zip(crosses, joined.rows, strict=True))
        folds = np.array([cross.folds[rows] for cross, rows in pairs])
        effects = comparable = np.array([cross.effects[rows] for cross, rows in pairs])
        own, refits = np.unique(folds[0], return_inverse=True)[1], [one.models for one in crosses]
        if fitted:
            weights, scores = joined.study.sample.weights, joined.outcome_scores
            own = joined.study.learners.folds
            shifts = map(_by_fold, effects - model.parts(x), folds, [weights] * len(folds))
            comparable = effects - np.array(list(shifts))
            effects = comparable + np.array([_left_out(one, own) for one in scores])
        models = tuple(
            replace(model, models=tuple(one[fold % len(one)].predictor for one in refits))
            for fold in range(own.max() + 1)
        )
        harms = np.tensordot(
            model.limited, [overall(one).effects for one in joined.outcome_scores], 1
        )
        return cls(
            joined.study,
            model,
            own,
            models if fitted or len(models) > 1 else (model,),
            np.tensordot(model.weights, effects, 1),
            replace(joined.scores, harms=harms if len(harms) else None),
            outcome_scores=joined.outcome_scores,
            outcome_effects=effects,
            comparable=comparable,
            outcome_folds=folds,
            refits=refits,
            fitted=fitted,
        )

    def held_out_stakes(self, policy: Policy) -> tuple[Floats, Policy]:
        """Held-out predictions are noisier than the fit's, so they get prices of their own."""
        rail, sample = policy.guardrail, self.study.sample
        if rail is None or not (self.fitted and np.isfinite(rail.caps).any()):
            return self.model.stakes_of(self.outcome_effects, sample.x), policy
        stakes = self.model.stakes_of(self.comparable, sample.x)
        return stakes, policy.priced(stakes, sample.weights)

    def unseen_by(self) -> tuple[Ints, Sequence[EffectModel]]:
        crossings, codes = np.unique(self.outcome_folds, axis=1, return_inverse=True)
        if crossings.shape[1] == 1:
            return codes.ravel(), self.models
        chosen = (zip(self.refits, cell, strict=True) for cell in crossings.T)
        models = [tuple(own[fold] for own, fold in pairs) for pairs in chosen]
        return codes.ravel(), [replace(self.model, models=one) for one in models]


def _by_fold(values: Floats, folds: Ints, weights: Floats) -> Floats:
    """Each row's fold's mean."""
    totals = linalg.summing(folds, folds.max() + 1, weights) @ values
    return totals[folds] / np.bincount(folds, weights)[folds, None]


def _left_out(scores: Evaluation, folds: Ints) -> Floats:
    """How the average effect moves without each row's fold.

    A refit's average is low just where its fold's own effect is high, which whatever ranks rows
    allows for within folds. So each outcome's shifts are exchanged for those of the common folds.
    """
    weights, effects = scores.weights, scores.effects
    others = [linalg.mean(effects, weights * (folds != k)) for k in range(folds.max() + 1)]
    return (np.array(others) - linalg.mean(effects, weights))[folds]
