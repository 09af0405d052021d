"""The mean outcome under the reference treatment, given the effects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.base import CrossFitted
from itrstats.learners.smooth import Smooth
from itrstats.nuisance.crossfit import Learners, OnSample, Prediction
from itrstats.sample import Sample

#: Among a sample's working columns: each row's mean outcome, if that is not to be learned again.
KNOWN_MEAN = "known mean"


@dataclass(frozen=True, eq=False)
class Baseline:
    #: For the study's own rows, each predicted without its fold.
    held_out: Floats
    model: Prediction
    #: Whether ``model`` predicts the mean over treatments, from which the effect must be taken.
    marginal: bool
    #: Whether ``model`` predicts only what the study's `rough_mean` leaves.
    on_rough_mean: bool = False

    def predict(self, sample: Sample, expected: Floats, rough_mean: Floats | None) -> Floats:
        """For other rows. ``expected`` is their effect at the treatment that they could expect."""
        values = self.model.predict(sample)[:, 0] - self.marginal * expected
        return values + rough_mean if self.on_rough_mean else values


def fit_baseline(
    learners: Learners,
    learner: Any,
    untreated: Floats,
    expected: Floats | None,
    rough_mean: Floats | None = None,
) -> Baseline:
    """``untreated`` is the outcome less its effect. With ``expected``, model the marginal mean."""
    shift = np.zeros(len(untreated)) if expected is None else expected
    if rough_mean is not None:
        shift = shift - rough_mean
    model = learners.regress("baseline", (untreated + shift)[:, None], learner)
    return Baseline(
        model.held_out[:, 0] - shift, model, expected is not None, rough_mean is not None
    )


class _Given(CrossFitted):
    """A model whose one column is its prediction."""

    name, constant, rough = "given", False, False

    def predict(self, x: Floats) -> Floats:
        return x

    def held_out(self, x: Floats, folds: Ints) -> Floats:
        return x


def baseline_of_mean(sample: Sample, expected: Floats | None) -> Baseline:
    """From the sample's `KNOWN_MEAN`."""
    mean = sample.working[KNOWN_MEAN]
    model = Prediction(mean, OnSample(KNOWN_MEAN, _Given()), _Given.name)
    return Baseline(mean[:, 0] - (0 if expected is None else expected), model, True)


def smooth_baseline(
    learners: Learners, untreated: Floats, expected: Floats | None, rough_mean: Floats | None = None
) -> Baseline:
    """By smooth terms: of the mean under the reference or over treatments, whichever is simpler."""
    fits = [fit_baseline(learners, Smooth(), untreated, expected)]
    if expected is not None:
        fits.append(fit_baseline(learners, Smooth(), untreated, None))
    if rough_mean is not None:
        fits.append(fit_baseline(learners, Smooth(), untreated, expected, rough_mean))
    return min(fits, key=lambda fit: learners.sample.weights @ (untreated - fit.held_out) ** 2)
