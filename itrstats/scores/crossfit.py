"""The method refitted without each fold, and the evaluation that those refits give."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import each, meanwhile
from itrstats.learners.base import splits
from itrstats.models.base import EffectModel, Estimator, Fit
from itrstats.nuisance.folds import assign_folds
from itrstats.nuisance.study import Study
from itrstats.rules.policy import Policy
from itrstats.scores.evaluation import Evaluation, shrunk


@dataclass(frozen=True, eq=False)
class CrossFit:
    """The method refitted without each fold, and what each refit says of the fold it never saw."""

    study: Study
    #: The fit to every row.
    model: EffectModel
    folds: Ints
    models: tuple[EffectModel, ...]
    #: Held-out predictions, n x terms.
    effects: Floats
    scores: Evaluation
    #: At an earlier stage: what `study`'s outcome has beyond the one that the method was fitted to.
    correction: Floats | None = None
    #: Whether the folds were drawn at random. If they are whole trials, ``model`` has seen how they
    #: differ, and may not stand in for the refits in any way.
    drawn: bool = True

    @cached_property
    def predictions(self) -> Floats:
        """The predictions of the fit to every row, n x terms."""
        return self.model.effects(self.study.sample.x)

    def held_out_stakes(self, policy: Policy) -> tuple[Floats, Policy]:
        """What the policy decides by for each row without its fold, and the policy for those."""
        return self.effects, policy

    def unseen_by(self) -> tuple[Ints, Sequence[EffectModel]]:
        """For each row, which of these refits did not see it."""
        return self.folds, self.models

    @property
    def inflation(self) -> float:
        """The factor that the `correction` puts on the variance of an effect."""
        if self.correction is None:
            return 1.0
        say = self.study.sample.weights**2 * (self.study.riesz[:, 1:] ** 2).sum(axis=1)
        residual = self.scores.residual
        return max(say @ residual**2 / max(say @ (residual - self.correction) ** 2, 1e-300), 1.0)


def corrected(study: Study, correction: Floats | None) -> Study:
    if correction is None:
        return study
    sample = replace(study.sample, outcome=study.sample.outcome + correction)
    return Study(sample, study.settings, study.propensity)


def cross_fit(
    study: Study,
    estimator: Estimator,
    fit: Fit,
    correction: Floats | None = None,
    beside: Callable[[], object] | None = None,
) -> CrossFit:
    """The method is fitted again inside each fold. Only the scores see the ``correction``.

    The scores take one thread, and work to be done ``beside`` them takes another.
    """
    sample, settings = study.sample, study.settings
    folds = assign_folds(sample, settings.seed)
    parts = splits(folds)
    # Once here, rather than in every worker.
    _ = study.rough_mean
    refits: Iterable[EffectModel] = (
        fit.fold_models()
        if fit.fold_models
        else each(
            _refit,
            (study, estimator, fit, folds),
            range(len(parts)),
            n_jobs=settings.n_jobs,
            name="cross-fitting",
        )
    )
    models, effects = tuple(refits), np.empty(sample.terms.shape)
    with meanwhile(beside):
        for model, (_, test) in zip(models, parts, strict=True):
            effects[test] = model.effects(sample.x[test])
        if correction is not None:
            study.release()
            study = corrected(study, correction)
        scores = Evaluation.fit(study, shrunk(study, effects))
    return CrossFit(study, fit.predictor, folds, models, effects, scores, correction)


def _refit(shared: tuple[Study, Estimator, Fit, Ints], fold: int) -> EffectModel:
    study, estimator, original, folds = shared
    return estimator.refit(study.take(np.flatnonzero(folds != fold)), original).model
