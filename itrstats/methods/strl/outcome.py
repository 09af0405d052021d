"""The model of the outcome under every arm, which the tree is to follow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstats._typing import Bools, Floats, Ints
from itrstats.errors import DataError
from itrstats.formula.outcome import is_binary
from itrstats.formula.sample import Sample
from itrstats.nuisance.bart import Bart, fit_bart
from itrstats.nuisance.folds import splits
from itrstats.nuisance.learners import fit_estimator
from itrstats.nuisance.study import Study
from itrstats.parallel import each

_POOR_RHAT = 1.2
#: The second fit keeps the columns that take this share of the first one's splits.
_USED = 0.01
_FEW_COLUMNS = 8
_CHAINS, _KEPT_DRAWS = 4, 20
#: Beyond any covariate. BART sees only ranks, so the size does no harm.
_FAR = 1e100


@dataclass(frozen=True, eq=False)
class Inputs:
    """Some of the confounders, and then the arms' indicators."""

    columns: Ints
    #: Arms x indicators.
    coding: Floats
    #: Whether copies of the columns follow, pushed to either end outside each arm. One split then
    #: makes an interaction that would take two, of which the first may gain nothing.
    crossed: bool = False

    def __call__(self, sample: Sample, arms: Ints | int) -> Floats:
        given = np.broadcast_to(arms, len(sample)).astype(int)
        x = sample.confounders[:, self.columns]
        copies = [
            np.where(given[:, None] == arm, x, end)
            for arm in range(len(self.coding) if self.crossed else 0)
            for end in (_FAR, -_FAR)
        ]
        return np.hstack([x, self.coding[given], *copies])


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


def _fit_bart(shared: tuple[Sample, Inputs, int, int], seed: int) -> Bart:
    sample, inputs, trees, draws = shared
    first = len(inputs.columns)
    return fit_bart(
        inputs(sample, sample.assigned),
        sample.outcome,
        sample.weights,
        seed=seed,
        binary=is_binary(sample.outcome),
        trees=trees,
        burn=draws,
        draws=draws,
        keep=_KEPT_DRAWS,
        sparse=not inputs.crossed,
        favoured=range(first, first + inputs.coding.shape[1]),
    )


def by_bart(study: Study, trees: int, draws: int) -> Outcome:
    """A sparse fit finds the columns that matter, and several chains are run on those alone."""
    sample, settings, coding = study.sample, study.settings, _coding(study.sample)
    width = sample.confounders.shape[1]
    columns = np.arange(width)
    if width > _FEW_COLUMNS:
        usage = _fit_bart((sample, Inputs(columns, coding), 2 * trees, draws), settings.seed).usage
        columns = columns[usage[:width] >= _USED]
    inputs = Inputs(columns, coding, crossed=True)
    seeds = np.random.SeedSequence(settings.seed).generate_state(_CHAINS).tolist()
    bar = "outcome model" if settings.progress else None
    shared = (sample, inputs, trees, draws)
    chains = tuple(each(_fit_bart, shared, seeds, n_jobs=settings.n_jobs, progress=bar))
    rhat, ess = np.median([chain.rhat for chain in chains]), sum(chain.ess for chain in chains)
    description = (
        f"{'probit ' if chains[0].binary else ''}BART on {len(columns)} of {width} columns, "
        f"R-hat {rhat:.2f}, {ess:.0f} effective draws"
    )
    caution = (
        f"The outcome model's chains had not settled (R-hat {rhat:.2f}), so the tree may "
        "change with the seed. Raise draws."
    )
    model = ArmMeans(inputs, chains)
    return Outcome(model, model.means(sample), description, (caution,) * bool(rhat > _POOR_RHAT))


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
