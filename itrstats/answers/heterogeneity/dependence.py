"""How the predicted effect changes with a variable, in that variable's own units."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.errors import DataWarning
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.grouping import factor_variables
from itrstats.formula.dates import time_kind

#: The rows over whose other covariates the effect is averaged.
_ROWS = 100
_MOST_LEVELS = 30


def is_factor(analysis: Analysis, name: str) -> bool:
    values = analysis.design.data[name]
    numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    return name in factor_variables(analysis.design) or not (numeric or time_kind(values))


def partial_dependence(analysis: Analysis, name: str, values: pd.Series) -> Floats:
    """Values x terms: the mean predicted effect, had everyone had each value."""
    design, names = analysis.design, list(analysis.encoder.variables)
    rows = np.arange(min(_ROWS, len(design.sample)))
    frame = (
        design.data[names].iloc[np.tile(design.places[rows], len(values))].reset_index(drop=True)
    )
    frame[name] = values.repeat(len(rows)).reset_index(drop=True)
    with warnings.catch_warnings():
        # The values are the study's own, so whatever is odd about them has been said.
        warnings.simplefilter("ignore", DataWarning)
        effects = analysis.effects(analysis.encoder.transform(frame))
    effects = np.nan_to_num(effects).reshape(len(values), len(rows), -1)
    return linalg.mean(effects.transpose(1, 0, 2), design.sample.weights[rows])


def dependence_ends(analysis: Analysis, name: str) -> list[tuple[object, float]]:
    """The least and the greatest `partial_dependence` among typical values, with those values.

    They are of the `leading_contrast`, and in the variable's own order.
    """
    known = analysis.design.data[name].dropna()
    if is_factor(analysis, name):
        values = known[known.isin(known.value_counts().index[:_MOST_LEVELS])].drop_duplicates()
        values = values.iloc[np.argsort(pd.factorize(values, sort=True)[0])]
    else:
        places = np.linspace(0.1, 0.9, 9) if known.nunique() > 2 else np.array([0, 1])
        values = known.sort_values().iloc[np.round(places * (len(known) - 1)).astype(int)]
    effects = partial_dependence(analysis, name, values) @ analysis.naming.contrasts().matrix.T
    effect = effects[:, leading_contrast(analysis)]
    return [(values.iloc[k], effect[k]) for k in sorted([effect.argmin(), effect.argmax()])]


def leading_contrast(analysis: Analysis) -> int:
    """The contrast whose predictions vary most."""
    effects = analysis.model.effects(analysis.sample.x[:2000])
    return int((effects @ analysis.naming.contrasts().matrix.T).var(axis=0).argmax())
