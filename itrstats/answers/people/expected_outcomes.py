"""The outcome that a person can expect under each treatment."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.parallel import single_threaded
from itrstats.answers.compliers.compliers import population_of
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.people import extrapolated
from itrstats.learners.boosting.model import Loss
from itrstats.models.risk import MeanOutcome, fit_mean_outcome, natural_link
from itrstats.nuisance.folds import assign_folds
from itrstats.partitions.lazy import by_row


@answer("reference fit")
def _reference(analysis: Analysis) -> tuple[MeanOutcome, Floats]:
    sample, response = analysis.sample, population_of(analysis).untreated()
    folds, link = assign_folds(sample, analysis.settings.seed), natural_link(sample)
    # An outcome that is never negative need not be multiplicative.
    links = [link, Loss.SQUARED] if link is Loss.POISSON else [link]
    with single_threaded():
        fits = [fit_mean_outcome(sample, response, folds, one) for one in links]
    return min(fits, key=lambda fit: sample.weights @ (response - fit[1]) ** 2)


@answer("reference_model", saves=True, sent=True)
def reference_model(analysis: Analysis) -> MeanOutcome:
    """The mean outcome under the reference, given the covariates."""
    return _reference(analysis)[0]


def reference_held_out(analysis: Analysis) -> Floats:
    """The same for the compared rows, each without its fold."""
    return _reference(analysis)[1]


@answer(lazily=by_row)
def predict_outcome(analysis: Analysis, new: Any = None, *, dose: Any = None) -> pd.DataFrame:
    """Predict the outcome that each person can expect under each arm.

    The differences between the columns equal `predict`.

    Parameters
    ----------
    new : DataFrame, optional
        The people, with the formula's covariates. By default the fitted rows.
    dose : float or list of float, optional
        For a continuous treatment, the doses to show beside the reference. The default is the
        quartiles of the observed doses.

    Returns
    -------
    DataFrame
        A row for each person and a column for each arm, the reference first. For a binary
        outcome these are risks.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> outcomes = res.predict_outcome()
    >>> bool((outcomes[1] - outcomes[0] - res.predict()).abs().max() < 1e-9)
    True
    """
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
