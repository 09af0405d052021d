"""What the methods need of the propensity beyond their own models."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.learners.logistic import softmax
from itrstats.nuisance.crossfit import Learners
from itrstats.nuisance.propensity import PropensityModel, arm_moments, arm_shares
from itrstats.nuisance.study import Study
from itrstats.sample import Arms, Sample

#: The share of its log odds' variance past which a propensity says more than the confounders do.
_UNEXPLAINED = 0.01
_HEAVIEST = 20.0


def with_known_propensity(sample: Sample, seed: int) -> Sample:
    """The propensity joins ``adjust``, unless the confounders already predict it.

    It may be all that is left of the variables by which the treatment was chosen.
    """
    known = sample.propensity
    if known is None:
        return sample
    if np.ptp(known, axis=0).max() < 1e-12:
        if sample.confounders.shape[1]:
            return sample
        # The unadjusted analysis takes the arms' sizes as they came out.
        return replace(sample, propensity=np.tile(arm_shares(sample), (len(sample), 1)))
    odds = np.log(known[:, 1:] / known[:, :1])
    missed = odds - Learners(sample, seed).regress("confounders", odds).held_out
    total = (linalg.spread(odds, sample.weights) ** 2).sum()
    if linalg.mean(missed**2, sample.weights).sum() <= _UNEXPLAINED * total:
        return sample
    added = known[:, 1:][:, varying_arms(known)]
    return replace(sample, adjust=np.hstack([sample.adjust, added]))


def varying_arms(known: Floats) -> Bools:
    """Of all but the reference, those whose probability differs between rows."""
    return np.ptp(known[:, 1:], axis=0) >= 1e-12


def averaged_over_adjust(study: Study) -> Study:
    """The study as if the treatment had followed the rule's own covariates alone.

    A plain fit counts most the values of ``adjust`` at which the treatment varies most. If they
    also modify the effect, it is then not the mean effect of people with given covariates.
    """
    if study.averaged is not None:
        return study.averaged
    sample, propensity = study.sample, study.propensity
    if not sample.adjust.shape[1] or propensity.averaged or study.lacks_overlap:
        return study
    if propensity.constant and isinstance(sample.treatment, Arms):
        return study
    if np.ptp(propensity.mean, axis=0).max() < 1e-12:
        return study
    plain = Learners(replace(sample, adjust=sample.adjust[:, :0]), study.settings.seed)
    if isinstance(sample.treatment, Arms):
        sample, propensity = _reweighted(study, plain)
    else:
        sample = _unmodified(study, plain)
    study.averaged = Study(sample, study.settings, replace(propensity, averaged=True))
    return study.averaged


def _reweighted(study: Study, plain: Learners) -> tuple[Sample, PropensityModel]:
    """Stabilized weights, as in a marginal structural model."""
    sample, propensity = study.sample, study.propensity
    chances = propensity.probabilities
    odds = np.log(chances) - np.log(chances).mean(axis=1, keepdims=True)
    # Any chances that ignore adjust are valid. The nearest give the most even weights.
    wanted = softmax(plain.regress("covariates", odds).held_out)
    wanted = np.maximum(wanted, chances.min(axis=0))
    wanted /= wanted.sum(axis=1, keepdims=True)
    factors = (wanted / chances)[np.arange(len(sample)), sample.assigned]
    weights = sample.weights * np.minimum(factors, _HEAVIEST)
    mean, covariance = arm_moments(wanted)
    return (
        replace(sample, weights=weights / weights.mean()),
        replace(propensity, mean=mean, covariance=covariance, repeats=()),
    )


def _unmodified(study: Study, plain: Learners) -> Sample:
    """Weights for a dose would be wild, so the modification is taken out of the outcome instead.

    Only that along the dose's own mean and variance can bias a fit.
    """
    sample, propensity = study.sample, study.propensity
    traits = np.column_stack([propensity.mean[:, 0], np.log(propensity.covariance[:, 0, 0])])
    own = np.hstack([plain.regress("covariates", trait[:, None]).held_out for trait in traits.T])
    left = traits - own
    # Elsewhere all that is left is the accident of the folds.
    used = linalg.spread(left, sample.weights) > 0.15 * np.array(
        [np.sqrt(propensity.covariance[:, 0, 0].mean()), 1]
    )
    if not used.any():
        return sample
    left, own = left[:, used], own - linalg.mean(own, sample.weights)
    columns = linalg.row_products(
        np.hstack([left, linalg.with_intercept(own)]), study.treatment_residual
    )
    centred = sample.outcome - study.baseline().held_out
    slopes = linalg.least_squares(columns, centred, sample.weights)
    modification = linalg.row_products(left, sample.terms)
    return replace(sample, outcome=sample.outcome - modification @ slopes[: modification.shape[1]])
