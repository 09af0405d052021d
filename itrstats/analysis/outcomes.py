"""The outcome that a person can expect under each treatment."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.parallel import single_threaded
from itrstats.analysis.analysis import Analysis, answer
from itrstats.analysis.compliers import population_of
from itrstats.analysis.people import extrapolated
from itrstats.learners.boosting.model import Loss
from itrstats.models.risk import MeanOutcome, fit_mean_outcome, natural_link
from itrstats.nuisance.folds import assign_folds


@answer("reference fit")
def _reference(analysis: Analysis) -> tuple[MeanOutcome, Floats]:
    sample, response = analysis.sample, population_of(analysis).untreated()
    folds, link = assign_folds(sample, analysis.settings.seed), natural_link(sample)
    # An outcome that is never negative need not be multiplicative.
    links = [link, Loss.SQUARED] if link is Loss.POISSON else [link]
    with single_threaded():
        fits = [fit_mean_outcome(sample, response, folds, one) for one in links]
    return min(fits, key=lambda fit: sample.weights @ (response - fit[1]) ** 2)


@answer("reference_model")
def reference_model(analysis: Analysis) -> MeanOutcome:
    """The mean outcome under the reference, given the covariates."""
    return _reference(analysis)[0]


def reference_held_out(analysis: Analysis) -> Floats:
    """The same for the compared rows, each without its fold."""
    return _reference(analysis)[1]


def predict_outcome(analysis: Analysis, new: Any = None, dose: Any = None) -> pd.DataFrame:
    x, rows = analysis.rows(new)
    if analysis.naming.own_doses(dose, rows) is not None:
        raise ValueError("Here dose must be a number or a list, the same for every row.")
    contrasts = analysis.naming.contrasts(dose)
    extrapolated(analysis, new, x, "Their predictions are extrapolations.")
    reference = linalg.on_complete_rows(reference_model(analysis).predict, x)
    shifts = np.column_stack([0 * reference, analysis.effects(x) @ contrasts.matrix.T])
    # Every arm's outcome is kept within its bounds, and their differences as they are.
    low, high = analysis.roles.outcome.bounds
    reference = np.maximum(
        np.minimum(reference, high - shifts.max(axis=1)), low - shifts.min(axis=1)
    )
    labels = pd.Index([contrasts.reference, *contrasts.choices], name=analysis.naming.name)
    return pd.DataFrame(np.clip(reference[:, None] + shifts, low, high), rows, labels)
