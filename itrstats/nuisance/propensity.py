"""How the treatment was assigned, given the confounders."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstats import linalg
from itrstats._typing import Bools, Floats, Ints
from itrstats.formula.sample import Arms, Dose
from itrstats.nuisance.learners import Learners

#: No estimated probability falls below this share of its arm's overall frequency.
_FLOOR = 0.02


@dataclass(frozen=True, eq=False)
class Assignment:
    """The mean and covariance of each row's treatment terms: all that any estimator needs."""

    mean: Floats
    #: n x terms x terms.
    covariance: Floats
    #: The rows whose probability (or dose's variance) was raised to the floor.
    bounded: Bools
    name: str

    @property
    def probabilities(self) -> Floats:
        """For arms: n x K, the reference first."""
        return np.column_stack([1 - self.mean.sum(axis=1), self.mean])

    def take(self, rows: Ints) -> Assignment:
        return replace(
            self, mean=self.mean[rows], covariance=self.covariance[rows], bounded=self.bounded[rows]
        )


def fit_assignment(learners: Learners, estimator: Any = None) -> Assignment:
    """Use the known propensity if there is one, else cross-fit a model of it."""
    sample = learners.sample
    if sample.propensity is not None:
        return _from_probabilities(sample.propensity, np.zeros(len(sample), bool), "known")
    if isinstance(sample.treatment, Dose):
        return _fit_dose(learners, sample.treatment, estimator)
    return _fit_arms(learners, sample.treatment, estimator)


def _from_probabilities(chances: Floats, bounded: Bools, name: str) -> Assignment:
    mean = chances[:, 1:]
    covariance = mean[:, :, None] * (np.eye(mean.shape[1]) - mean[:, None, :])
    return Assignment(mean, covariance, bounded, name)


def _fit_arms(learners: Learners, arms: Arms, estimator: Any) -> Assignment:
    sample = learners.sample
    codes = sample.assigned.astype(np.intp)
    fitted = learners.classify("propensity", codes, arms.count, estimator)
    shares = np.bincount(codes, sample.weights, arms.count) / sample.weights.sum()
    # A fold that holds all of a tiny arm has a model that never saw it. That is no poor overlap.
    counts = np.zeros((learners.folds.max() + 1, arms.count))
    np.add.at(counts, (learners.folds, codes), 1)
    held_out = np.where((counts == counts.sum(axis=0))[learners.folds], shares, fitted.held_out)
    chances = np.maximum(held_out, _FLOOR * shares)
    bounded = (chances > held_out).any(axis=1)
    return _from_probabilities(chances / chances.sum(axis=1, keepdims=True), bounded, fitted.name)


def _fit_dose(learners: Learners, dose: Dose, estimator: Any) -> Assignment:
    """Shift and stretch one distribution of residuals to each row's mean and spread."""
    sample = learners.sample
    weights = sample.weights
    given = sample.terms[:, :1]
    location = learners.regress("propensity", given, estimator)
    residual = given - location.held_out
    size = learners.regress("propensity", np.abs(residual), estimator).held_out
    size = np.maximum(size, 0.3 * linalg.mean(np.abs(residual), weights))
    least = np.sqrt(_FLOOR) * linalg.mean(np.abs(given - linalg.mean(given, weights)), weights)
    bounded = size[:, 0] < least
    shape = (residual / np.maximum(size, 1e-12))[:, 0]
    size = np.maximum(size, least)
    moments = _power_moments(location.held_out[:, 0], size[:, 0], shape, weights, 2 * dose.degree)
    powers = np.arange(1, dose.degree + 1)
    mean = moments[:, powers]
    covariance = moments[:, powers[:, None] + powers] - mean[:, :, None] * mean[:, None, :]
    if dose.degree > 1:
        # Whatever a shift and a stretch get wrong about the higher powers' means is regressed out.
        missed = sample.terms[:, 1:] - mean[:, 1:]
        mean[:, 1:] += learners.regress("propensity", missed, estimator).held_out
    covariance += 1e-9 * np.diag(np.diag(linalg.gram(sample.terms, weights / weights.sum())))
    return Assignment(mean, covariance, bounded, location.name)


def _power_moments(
    location: Floats, size: Floats, shape: Floats, weights: Floats, highest: int
) -> Floats:
    """E[(location + size * shape)^k] for k up to ``highest``, by the binomial theorem."""
    from math import comb

    scaled = [size**k * linalg.mean(shape**k, weights) for k in range(highest + 1)]
    return np.column_stack(
        [
            sum(comb(power, k) * location ** (power - k) * scaled[k] for k in range(power + 1))
            for power in range(highest + 1)
        ]
    )


def riesz_weights(assignment: Assignment, terms: Floats) -> Floats:
    """What turns a residual into an error of the effects; for arms, inverse propensities."""
    return np.linalg.solve(assignment.covariance, (terms - assignment.mean)[:, :, None])[:, :, 0]
