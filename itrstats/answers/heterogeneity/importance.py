"""How much the fitted effect depends on each variable."""

from __future__ import annotations

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.models.base import EffectModel

_ROWS = 2000


@answer("importance", saves=True)
def importance_shares(analysis: Analysis) -> pd.Series:
    return importance_of(analysis, analysis.model)


def importance_of(analysis: Analysis, model: EffectModel) -> pd.Series:
    """The mean squared change in the effect when a variable is swapped between rows, as a share."""
    sample, encoder = analysis.sample, analysis.encoder
    contrasts = analysis.naming.contrasts().matrix
    # The sample's order is pseudo-random, so the next row is a fair donor.
    rows = np.arange(_ROWS) % len(sample)
    donors = (rows + 1 + np.arange(_ROWS) // len(sample) % (len(sample) - 1)) % len(sample)
    x, fitted = sample.x[rows], model.effects(sample.x[rows])
    columns: dict[str, list[int]] = {name: [] for name in encoder.variables}
    for column, sources in enumerate(encoder.sources):
        for name in sources:
            columns[name].append(column)
    changes = dict.fromkeys(encoder.variables, 0.0)
    for name in analysis.variables(model.active):
        own = columns[name]
        kept = x[:, own]
        if all(len(encoder.sources[column]) == 1 for column in own):
            x[:, own] = sample.x[donors][:, own] if len(own) > 1 else sample.x[donors, own[0], None]
        else:
            data = analysis.design.data[list(encoder.variables)].iloc[analysis.design.places]
            swapped = data.iloc[rows].reset_index(drop=True)
            swapped[name] = data[name].iloc[donors].reset_index(drop=True)
            x[:, own] = encoder.transform(swapped)[:, own]
        squares = (((model.effects(x) - fitted) @ contrasts.T) ** 2).sum(axis=1)
        changes[name] = float(linalg.mean(squares, sample.weights[rows] * sample.weights[donors]))
        x[:, own] = kept
    shares = pd.Series(changes, name="importance")
    return (shares / (shares.sum() or 1.0)).sort_values(ascending=False, kind="stable")


def importance(analysis: Analysis) -> pd.Series:
    """Compute each variable's share of the variation in the fitted treatment effect.

    Importance is the mean squared change in the fitted effect when a variable's values are
    exchanged between participants. It describes the fit, even a fit to noise;
    `test_heterogeneity` tests whether the variation is real.

    Returns
    -------
    Series
        The shares, indexed by variable, with the largest first.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> sorted(res.importance().index)
    ['x1', 'x2']
    """
    return importance_shares(analysis).copy()
