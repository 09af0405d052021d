"""A known propensity as a confounder, for the methods that model only the outcome."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats import linalg
from itrstats.formula.sample import Sample
from itrstats.nuisance.learners import Learners

#: The share of its log odds' variance past which a propensity says more than the confounders do.
_UNEXPLAINED = 0.01


def with_known_propensity(sample: Sample, seed: int) -> Sample:
    """The propensity joins ``adjust``, unless the confounders already foretell it.

    It may be all that is left of the variables by which the treatment was chosen.
    """
    known = sample.propensity
    if known is None or np.ptp(known, axis=0).max() < 1e-12:
        return sample
    odds = np.log(known[:, 1:] / known[:, :1])
    missed = odds - Learners(sample, seed).regress("confounders", odds).held_out
    total = (linalg.spread(odds, sample.weights) ** 2).sum()
    if linalg.mean(missed**2, sample.weights).sum() <= _UNEXPLAINED * total:
        return sample
    varies = np.ptp(known[:, 1:], axis=0) >= 1e-12
    return replace(sample, adjust=np.hstack([sample.adjust, known[:, 1:][:, varies]]))
