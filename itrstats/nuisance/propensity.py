"""How the treatment was assigned, given the confounders."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.nuisance.blocks import chances_within, doses_within, with_contrasts
from itrstats.nuisance.crossfit import Learners
from itrstats.nuisance.doses import covariance_within, dose_moments
from itrstats.sample import Arms, Dose, Sample

#: No estimated probability falls below this share of its arm's overall frequency.
FLOOR = 0.02
#: The name of a propensity in which only the block counts.
BY_BLOCK = "each block's own shares"


@dataclass(frozen=True, eq=False)
class PropensityModel:
    """The mean and covariance of each row's treatment terms: all that any estimator needs."""

    mean: Floats
    #: n x terms x terms.
    covariance: Floats
    #: The rows whose probability (or dose's variance) was raised to the floor.
    bounded: Bools
    #: For display only.
    name: str
    #: Whether the probabilities were given; whether their model uses no covariate.
    known: bool = False
    constant: bool = False
    #: Whether the study is changed so that ``adjust`` plays no part: see `nuisance.balancing`.
    averaged: bool = False
    #: Whether its weights are to be calibrated: see `nuisance.weights`.
    balanced: bool = False
    #: If it is the mean of several cross-fits, each of them.
    repeats: tuple[PropensityModel, ...] = ()

    @property
    def probabilities(self) -> Floats:
        """For arms: n x K, the reference first."""
        return np.column_stack([1 - self.mean.sum(axis=1), self.mean])

    def take(self, rows: Ints) -> PropensityModel:
        return replace(
            self,
            mean=self.mean[rows],
            covariance=self.covariance[rows],
            bounded=self.bounded[rows],
            repeats=tuple(one.take(rows) for one in self.repeats),
        )


def fit_propensity(learners: Learners, estimator: Any = None) -> PropensityModel:
    """Use the known propensity if there is one, else cross-fit a model of it.

    The default model is averaged over repeated splits. The user's is fitted on one.
    """
    first, sample = fit_once(learners, estimator), learners.sample
    if first.known or first.constant or first.name == BY_BLOCK:
        return first
    if estimator is not None:
        # Calibration draws a noisy classifier towards a constant, which alone balances nothing.
        return replace(first, balanced=isinstance(sample.treatment, Arms))
    if "propensity" in sample.working:
        return first
    others = islice(learners.repeats(), 1, None)
    return mixture([first, *map(fit_once, others)])


def mixture(fits: Sequence[PropensityModel]) -> PropensityModel:
    """Of the default model's fits to several splits."""
    models = tuple(replace(model, balanced=True) for model in fits)
    if len(models) == 1:
        return models[0]
    means = np.array([model.mean for model in models])
    apart = means - means.mean(axis=0)
    # The moments of the models' mixture.
    covariance = np.mean([model.covariance for model in models], axis=0)
    covariance += np.einsum("rnj,rnk->njk", apart, apart) / len(models)
    bounded = np.mean([model.bounded for model in models], axis=0) > 0.5
    name = Counter(model.name for model in models).most_common(1)[0][0]
    return PropensityModel(
        means.mean(axis=0), covariance, bounded, name, balanced=True, repeats=models
    )


def fit_once(learners: Learners, estimator: Any = None) -> PropensityModel:
    sample = learners.sample
    if sample.propensity is not None:
        return known_propensity(sample)
    if estimator is None:
        learners = with_contrasts(learners)
    if isinstance(sample.treatment, Dose):
        mean, covariance, bounded, location = dose_moments(learners, estimator, FLOOR)
        mean, moved = doses_within(sample, mean)
        if moved:
            covariance, bounded = covariance_within(sample, mean, covariance, bounded)
        constant = location.constant and not moved
        return PropensityModel(mean, covariance, bounded, location.name + moved, constant=constant)
    return _fit_arms(learners, sample.treatment, estimator)


def known_propensity(sample: Sample) -> PropensityModel:
    assert sample.propensity is not None
    unbounded = np.zeros(len(sample), bool)
    return PropensityModel(*arm_moments(sample.propensity), unbounded, "known", known=True)


def arm_shares(sample: Sample) -> Floats:
    count = sample.treatment.n_terms + 1
    return (
        np.bincount(sample.assigned.astype(np.intp), sample.weights, count) / sample.weights.sum()
    )


def with_floor(estimated: Floats, shares: Floats, name: str) -> PropensityModel:
    """From a model's probabilities of the arms, and the arms' overall shares."""
    chances = np.maximum(estimated, FLOOR * shares)
    moments = arm_moments(chances / chances.sum(axis=1, keepdims=True))
    return PropensityModel(*moments, np.asarray((chances > estimated).any(axis=1)), name)


def arm_moments(chances: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of the arms' indicators."""
    mean = chances[:, 1:]
    covariance = mean[:, :, None] * (np.eye(mean.shape[1]) - mean[:, None, :])
    return mean, covariance


def _fit_arms(learners: Learners, arms: Arms, estimator: Any) -> PropensityModel:
    sample = learners.sample
    codes = sample.assigned.astype(np.intp)
    fitted = learners.classify("propensity", codes, arms.count, estimator)
    shares = arm_shares(sample)
    # A fold that holds all of a tiny arm has a model that never saw it. That is no poor overlap.
    counts = np.zeros((learners.folds.max() + 1, arms.count))
    np.add.at(counts, (learners.folds, codes), 1)
    held_out = np.where((counts == counts.sum(axis=0))[learners.folds], shares, fitted.held_out)
    chances, moved = chances_within(sample, held_out)
    if moved is not None:
        model = with_floor(chances, shares, fitted.name + moved)
        return replace(model, constant=fitted.constant and not moved)
    even = bool(np.ptp(chances, axis=0).max() < 1e-9)
    unbounded = np.zeros(len(sample), bool)
    return PropensityModel(*arm_moments(chances), unbounded, BY_BLOCK, constant=even)


def riesz_weights(propensity: PropensityModel, terms: Floats) -> Floats:
    """What turns a residual into an error of the effects; for arms, inverse propensities."""
    if terms.shape[1] == 1:
        return (terms - propensity.mean) / propensity.covariance[:, 0]
    return np.linalg.solve(propensity.covariance, (terms - propensity.mean)[:, :, None])[:, :, 0]
