"""The cross-fitted main effect of the confounders, on the scale of a likelihood's link."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.learners.base import CrossFitted, Learner, Training
from itrstats.learners.smooth import Smooth, SmoothFit
from itrstats.nuisance.crossfit import Learners
from itrstats.nuisance.likelihoods import WorkingLikelihood

#: A predictor is exponentiated, so an outlier's goes only half as far again from the median as
#: this many rows do. A normal tail stays within that, and holds much of what counts can tell.
_FEW_ROWS, _REACH = 5, 1.5
#: A floor on the working weights, as a share of their mean. It shortens the steps for rows of
#: next to no risk, and does not move the point at which the steps end.
_LEAST_WEIGHT = 0.02


@dataclass(frozen=True)
class _StraightLines(Smooth):
    def cross_fit(self, rows: Training, y: Floats, classes: bool = False) -> CrossFitted:
        return SmoothFit(self.ridge(rows, y).fit(y, curved=False), classes)


def standardized(columns: Floats, weights: Floats) -> Floats:
    """After a column of ones, and without those that are constant."""
    columns = columns[:, np.ptp(columns, axis=0) > 1e-9 * np.abs(columns).max(axis=0)]
    centre, scale = linalg.standardize(columns, weights)
    return linalg.with_intercept((columns - centre) / scale)


def fit_arms(
    likelihood: WorkingLikelihood, offset: Floats, main: Floats, modifiers: Floats
) -> Floats:
    """Rows x arms: the linear predictor, with these main effects and these interactions."""
    sample, weights = likelihood.sample, likelihood.weights
    main, modifiers = standardized(main, weights), standardized(modifiers, weights)
    # Each arm has a coefficient, so that the penalty does not depend on which is the reference.
    arms = np.eye(1 + sample.treatment.n_terms)[sample.assigned.astype(np.intp)]
    values = likelihood.fit(np.hstack([main, linalg.row_products(arms, modifiers)]), offset)
    shared, own = np.split(values, [main.shape[1]])
    return (offset + main @ shared)[:, None] + modifiers @ own.reshape(arms.shape[1], -1).T


def under_own_arm(likelihood: WorkingLikelihood, by_arm: Floats) -> Floats:
    return by_arm[np.arange(len(by_arm)), likelihood.sample.assigned.astype(np.intp)]


def linear_predictor(likelihood: WorkingLikelihood) -> Floats:
    """Rows x arms, with one ratio for everyone.

    This is iteratively reweighted least squares, with each step cross-fitted by a learner. Lines
    come first, since the link's own curvature would otherwise pass for the covariates'.
    """
    none = np.empty((len(likelihood.response), 0))
    by_arm = fit_arms(likelihood, np.full(len(none), likelihood.start), none, none)
    for learner in (_StraightLines(), _StraightLines(), None):
        main = by_arm.mean(axis=1)
        proposed = _step(likelihood, by_arm, learner)
        by_arm = fit_arms(likelihood, main, np.column_stack([main, proposed]), none)
    return by_arm


def _step(likelihood: WorkingLikelihood, by_arm: Floats, learner: Learner | None) -> Floats:
    """The held-out fit to the working response. The default learner is averaged over splits."""
    sample, settings = likelihood.sample, likelihood.study.settings
    left, slope = likelihood.residuals(under_own_arm(likelihood, by_arm))
    slope = np.maximum(slope, _LEAST_WEIGHT * linalg.mean(slope, likelihood.weights))
    working, weights = by_arm.mean(axis=1) + left / slope, likelihood.weights * slope
    weighted = replace(sample, weights=weights / weights.mean())
    learners = Learners(weighted, settings.seed, settings.n_jobs)
    fits = [
        one.regress("predictor", working[:, None], learner).held_out[:, 0]
        for one in (learners.repeats() if learner is None else [learners])
    ]
    values = np.mean(fits, axis=0)
    ranked, few = np.sort(values), min(_FEW_ROWS, len(values) // 10)
    middle = ranked[len(ranked) // 2]
    return values.clip(*(middle + _REACH * (ranked[[few, -1 - few]] - middle)))
