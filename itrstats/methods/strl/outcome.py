"""The model of the outcome under every arm, which the tree is to follow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstats._typing import Bools, Floats, Ints
from itrstats.errors import DataError
from itrstats.formula.outcome import is_binary
from itrstats.formula.sample import Sample
from itrstats.nuisance.bart import fit_bart
from itrstats.nuisance.folds import splits
from itrstats.nuisance.learners import fit_estimator
from itrstats.nuisance.study import Study
from itrstats.parallel import each

_POOR_RHAT = 1.2
#: The second fit keeps the columns that take this share of the first one's splits.
_USED = 0.01


@dataclass(frozen=True, eq=False)
class Inputs:
    """Some of the confounders, and then the arms' indicators."""

    columns: Ints
    #: Arms x indicators.
    coding: Floats

    def __call__(self, sample: Sample, arms: Ints | int) -> Floats:
        indicators = self.coding[np.broadcast_to(arms, len(sample)).astype(int)]
        return np.hstack([sample.confounders[:, self.columns], indicators])


@dataclass(frozen=True, eq=False)
class ArmMeans:
    """The average of some fitted regressions."""

    inputs: Inputs
    models: tuple[Any, ...]

    def means(self, sample: Sample) -> Floats:
        """Rows x arms."""
        designs = (self.inputs(sample, arm) for arm in range(len(self.inputs.coding)))
        return np.column_stack(
            [np.mean([model.predict(x) for model in self.models], axis=0) for x in designs]
        )

    def effects(self, sample: Sample) -> Floats:
        means = self.means(sample)
        return means[:, 1:] - means[:, :1]


@dataclass(frozen=True, eq=False)
class Outcome:
    model: ArmMeans
    #: For the study's own rows, rows x arms.
    means: Floats
    description: str
    cautions: tuple[str, ...] = ()

    def uses(self, width: int) -> Bools:
        return np.isin(np.arange(width), self.model.inputs.columns)


def _coding(sample: Sample) -> Floats:
    """Of three or more arms each has an indicator, so that the reference is not special."""
    count = sample.treatment.n_terms + 1
    return np.eye(count)[:, 1:] if count == 2 else np.eye(count)


def by_bart(study: Study, trees: int, draws: int) -> Outcome:
    """A sparse fit finds the columns that matter, and a second is made on those alone."""
    sample, coding, binary = study.sample, _coding(study.sample), is_binary(study.sample.outcome)

    def fit(columns: Ints, sparse: bool) -> tuple[Inputs, Any]:
        inputs = Inputs(columns, coding)
        return inputs, fit_bart(
            inputs(sample, sample.assigned),
            sample.outcome,
            sample.weights,
            seed=study.settings.seed,
            binary=binary,
            trees=trees,
            burn=draws,
            draws=draws,
            keep=min(draws, 50),
            sparse=sparse,
            favoured=tuple(range(len(columns), len(columns) + coding.shape[1])),
        )

    columns = np.arange(sample.confounders.shape[1])
    usage = fit(columns, True)[1].usage
    inputs, bart = fit(columns[usage[: len(columns)] >= _USED * usage.sum()], False)
    model = ArmMeans(inputs, (bart,))
    description = (
        f"{'probit ' if binary else ''}BART on {len(inputs.columns)} of {len(columns)} columns, "
        f"R-hat {bart.rhat:.2f}, {bart.ess:.0f} effective draws"
    )
    caution = (
        f"The outcome model's chain had not settled (R-hat {bart.rhat:.2f}), so the tree may "
        "change with the seed. Raise draws."
    )
    cautions = (caution,) if bart.rhat > _POOR_RHAT else ()
    return Outcome(model, model.means(sample), description, cautions)


def _fit_fold(shared: tuple[Any, Floats, Study], rows: Ints) -> Any:
    estimator, x, study = shared
    outcome, weights = study.sample.outcome[rows], study.sample.weights[rows]
    return fit_estimator(estimator, x[rows], outcome, weights, study.settings.seed)


def by_regressor(study: Study, estimator: Any) -> Outcome:
    """Cross-fitted, since a model that interpolates would leave no noise to judge a tie by."""
    sample, name = study.sample, type(estimator).__name__
    width = sample.confounders.shape[1]
    inputs = Inputs(np.arange(width), _coding(sample))
    parts = splits(study.learners.folds)
    shared = (estimator, inputs(sample, sample.assigned), study)
    trains = [train for train, _ in parts]
    models = tuple(each(_fit_fold, shared, trains, n_jobs=study.settings.n_jobs))
    means = np.empty((len(sample), len(inputs.coding)))
    for model, (_, test) in zip(models, parts, strict=True):
        means[test] = ArmMeans(inputs, (model,)).means(sample.take(test))
    if not np.isfinite(means).all():
        raise DataError(f"outcome_model={name} predicted missing or infinite values. Try another.")
    return Outcome(ArmMeans(inputs, models), means, f"{name}, cross-fitted")
