"""The model of the outcome under every arm, which the tree is to follow."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from itrstats._utils.arrays import Bools, Floats
from itrstats._utils.parallel import each
from itrstats.errors import DataError
from itrstats.learners.bart.learner import BartLearner
from itrstats.learners.bart.model import Bart
from itrstats.learners.base import Average, Training
from itrstats.learners.external import External, as_learner
from itrstats.nuisance.arms import ArmOutcomes, Inputs
from itrstats.nuisance.study import Study
from itrstats.sample import Sample

_POOR_RHAT = 1.2
#: The second fit keeps the columns that take this share of the first one's splits.
_USED = 0.01
_FEW_COLUMNS = 8
_CHAINS, _KEPT_DRAWS = 4, 20


@dataclass(frozen=True, eq=False)
class OutcomeModel:
    model: ArmOutcomes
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
    favoured = tuple(range(first, first + inputs.coding.shape[1]))
    learner = BartLearner(trees, draws, _KEPT_DRAWS, not inputs.crossed, favoured)
    return learner.chain(inputs.observed(sample), sample.outcome, sample.weights, seed)


def by_bart(study: Study, trees: int, draws: int, effort: float = 1.0) -> OutcomeModel:
    """A sparse fit finds the columns that matter, and several chains are run on those alone.

    ``effort`` is the share of the chains that are run, and of their draws.
    """
    count, draws = ceil(effort * _CHAINS), ceil(effort * draws)
    sample, settings, coding = study.sample, study.settings, _coding(study.sample)
    width = sample.confounders.shape[1]
    columns = np.arange(width)
    if width > _FEW_COLUMNS:
        usage = _fit_bart((sample, Inputs(columns, coding), 2 * trees, draws), settings.seed).usage
        columns = columns[usage[:width] >= _USED]
    inputs = Inputs(columns, coding, crossed=True)
    seeds = np.random.SeedSequence(settings.seed).generate_state(count).tolist()
    shared = (sample, inputs, trees, draws)
    chains = tuple(each(_fit_bart, shared, seeds, n_jobs=settings.n_jobs, name="outcome model"))
    rhat, ess = np.median([chain.rhat for chain in chains]), sum(chain.ess for chain in chains)
    description = (
        f"{'probit ' if chains[0].binary else ''}BART on {len(columns)} of {width} columns, "
        f"R-hat {rhat:.2f}, {ess:.0f} effective draws"
    )
    caution = (
        f"The outcome model's chains had not settled (R-hat {rhat:.2f}), so the tree may "
        "change with the seed. Raise draws."
    )
    model, cautions = ArmOutcomes(inputs, (Average(chains),)), (caution,) * bool(rhat > _POOR_RHAT)
    return OutcomeModel(model, model.means(sample.confounders), description, cautions)


def by_regressor(study: Study, estimator: Any) -> OutcomeModel:
    """Cross-fitted, since a model that interpolates would leave no noise to judge a tie by."""
    sample, settings, learner = study.sample, study.settings, as_learner(estimator)
    x, folds = sample.confounders, study.learners.folds
    inputs = Inputs(np.arange(x.shape[1]), _coding(sample))
    rows = Training(inputs.observed(sample), sample.weights, folds, settings.seed, settings.n_jobs)
    model = learner.cross_fit(rows, sample.outcome[:, None])
    arms = range(len(inputs.coding))
    means = np.hstack([model.held_out(inputs.at(x, arm), folds) for arm in arms])
    if not np.isfinite(means).all():
        raise DataError(
            f"outcome_model={learner.name} predicted missing or infinite values. Try another."
        )
    cautions: tuple[str, ...] = ()
    if isinstance(learner, External) and learner.columns and not np.ptp(means, axis=1).any():
        names = list(learner.columns.sources)[-inputs.coding.shape[1] :]
        cautions = (
            "outcome_model predicts the same outcome under every arm. If it leaves out the "
            f"treatment, select {', '.join(map(repr, names))} too, or set remainder='passthrough'.",
        )
    return OutcomeModel(
        ArmOutcomes(inputs, (model,)), means, f"{learner.name}, cross-fitted", cautions
    )
