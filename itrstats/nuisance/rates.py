"""Turning counts and times at risk into scores whose conditional mean is the rate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.errors import DataError
from itrstats.learners.base import N_FOLDS
from itrstats.nuisance.completion import predictors, rows_by_arm
from itrstats.nuisance.crossfit import Learners
from itrstats.nuisance.propensity import FLOOR
from itrstats.sample import Sample


def rate_scores(sample: Sample, seed: int) -> Sample:
    """The modelled rate, plus the events beyond it over the time at risk that the row could expect.

    The rate is the mean count over the mean exposure, given the confounders and the treatment. The
    scores are unbiased if either model is right, and a short exposure cannot make one wild.
    """
    incomplete = sample.incomplete
    assert incomplete is not None and incomplete.exposure is not None
    outcome, factors = np.empty((2, len(sample)))
    for rows in rows_by_arm(sample):
        part, known = sample.take(rows), incomplete.known[rows]
        part, seen = replace(part, x=predictors(part, part.x)), ~np.isnan(known)
        if seen.sum() < min(N_FOLDS, len(rows)):
            raise DataError(
                f"An arm has fewer than {N_FOLDS} rows with both a count and time at risk. Merge "
                "it with another, or leave it out."
            )
        times = incomplete.exposure[rows] * seen
        factors[rows] = times / expected_exposure(part, times, seed)
        at_risk = part.take(np.flatnonzero(seen))
        weights = at_risk.weights * times[seen]
        learners = Learners(replace(at_risk, weights=weights / weights.mean()), seed)
        rate = np.maximum(learners.regress("rate", known[seen, None]).extended(part, seen)[:, 0], 0)
        outcome[rows] = rate + factors[rows] * np.where(seen, known - rate, 0)
    return replace(sample, outcome=outcome, incomplete=replace(incomplete, factors=factors))


def expected_exposure(sample: Sample, times: Floats, seed: int) -> Floats:
    """The mean time: a model of its logarithm, which keeps it positive, times what that leaves."""
    if np.ptp(times) == 0:
        return times
    positive = times > 0
    learners = Learners(sample.take(np.flatnonzero(positive)), seed)
    logs = learners.regress("exposure", np.log(times[positive, None]))
    typical = np.exp(logs.extended(sample, positive)[:, 0])
    ratio = times / typical
    left = Learners(sample, seed).regress("exposure", ratio[:, None]).held_out[:, 0]
    expected = typical * np.maximum(left, FLOOR * linalg.mean(ratio, sample.weights))
    return expected * linalg.mean(times / expected, sample.weights)
