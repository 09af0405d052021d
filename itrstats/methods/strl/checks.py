"""Checks by the shared nuisance models: the outcome model's misfit can pass for an effect."""

from __future__ import annotations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.nuisance.study import Study
from itrstats.sample import Sample

#: The score statistic past which the shared baseline knows something that BART has missed.
_MISSED = 2.0


def _statistic(sample: Sample, direction: Floats, response: Floats, beside: Floats) -> float:
    """The score statistic for a slope along ``direction``, beside some other columns."""
    both = np.column_stack([direction, response])
    both -= beside @ linalg.least_squares(beside, both, sample.weights)
    products = sample.weights * both[:, 0] * both[:, 1]
    variance = sample.sandwich((products - products.mean())[:, None])[0, 0]
    return float(products.sum() / np.sqrt(max(variance, 1e-300)))


def better_baseline(study: Study, means: Floats) -> Floats | None:
    """The shared held-out baseline, if it predicts what these means of each arm leave."""
    sample = study.sample
    baseline = study.baseline(means[:, 1:] - means[:, :1]).held_out
    residual = sample.outcome - means[np.arange(len(sample)), sample.assigned.astype(int)]
    beside = linalg.with_intercept(sample.terms)
    missed = _statistic(sample, baseline - means[:, 0], residual, beside) > _MISSED
    return baseline if missed else None


def evidence(study: Study, arms: Ints) -> float:
    """The score statistic for an effect that differs as these recommended arms say it does."""
    sample, residual = study.sample, study.treatment_residual
    direction = np.column_stack([-residual.sum(axis=1), residual])[np.arange(len(arms)), arms]
    centred = study.settings.required_sign * (sample.outcome - study.baseline().held_out)
    return _statistic(sample, direction, centred, residual)


def bar_after_search(tie: float, splits: int, columns: int) -> float:
    """What `evidence` must pass, given that each split picked the best of the columns and sides.

    The best of m noise statistics adds about 2 log m to the square (Foster and George, 1994).
    """
    return float(np.sqrt(tie**2 + 2 * splits * np.log(2 * columns)))


def constant_effects(study: Study) -> Floats:
    """Robinson's estimate of one effect for all."""
    centred = study.sample.outcome - study.baseline().held_out
    return linalg.least_squares(study.treatment_residual, centred, study.sample.weights)
