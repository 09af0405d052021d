"""The table of parameters: an index's coefficients, a tree's leaves, or a projection."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.analysis.analysis import Analysis, answer
from itrstats.analysis.bootstrap import BootstrapDraws, or_bootstrap
from itrstats.analysis.cache import USUAL_LEVEL
from itrstats.analysis.labels import (
    estimate_table,
    index_names,
    leaf_names,
)
from itrstats.inference.estimates import Estimates
from itrstats.inference.leaves import honest_leaf_effects
from itrstats.inference.parameters import projected_columns
from itrstats.inference.projection import projected_params


class Parameters(NamedTuple):
    title: str
    names: list[str]
    estimates: Estimates


def basis(analysis: Analysis) -> pd.DataFrame:
    names = index_names(analysis.dimension)
    return pd.DataFrame(analysis.fit.model.index_basis, analysis.encoder.columns, names, copy=True)


@answer("spreads")
def spreads(analysis: Analysis) -> Floats:
    """Each column's standard deviation."""
    return linalg.spread(analysis.sample.x, analysis.sample.weights)


@answer("parameters")
def parameters(analysis: Analysis) -> Parameters:
    model, sample, columns = analysis.fit.model, analysis.sample, analysis.encoder.columns
    if model.dimension:
        assert analysis.fit.covariance is not None
        values = model.index_basis.T.ravel()
        inflation = 1.0 if analysis.correction is None else analysis.cross.inflation
        return Parameters(
            "Index" if model.dimension == 1 else "Indices",
            _crossed(index_names(model.dimension), list(columns)),
            Estimates(values, inflation * analysis.fit.covariance, sample.freedom()),
        )
    if model.leaves:
        return _leaf_effects(analysis)
    contrasts, used = analysis.naming.contrasts(), projected_columns(model, sample)
    names = _crossed(contrasts.labels, ["Intercept", *(columns[j] for j in used)])
    if not analysis.lacks_overlap:
        estimates = projected_params(analysis.cross.scores, contrasts.matrix, sample.x[:, used])
        return Parameters("Best linear projection of the effect", names, estimates)
    fitted = model.effects(sample.x) @ contrasts.matrix.T
    line = linalg.with_intercept(sample.x[:, used])
    values = linalg.least_squares(line, fitted, sample.weights).T.ravel()
    title = "Linear projection of the fitted effect, from the outcome's model alone"
    return Parameters(title, names, _bare(values))


def _leaf_effects(analysis: Analysis) -> Parameters:
    tree = analysis.fit.model
    names = _crossed(analysis.naming.contrasts().labels, leaf_names(len(tree.leaves)))
    if not analysis.lacks_overlap:
        effects = honest_leaf_effects(analysis.cross, tree)
        return Parameters("Effects in the leaves (honest)", names, effects)
    values = np.array([leaf.effects for leaf in tree.leaves]).T.ravel()
    return Parameters("Effects in the leaves, from the outcome's model alone", names, _bare(values))


@answer("unidentified")
def unidentified(analysis: Analysis) -> list[str]:
    """The parameters that only the rows in gaps could have told apart, such as a level's."""
    if analysis.with_gaps is None:
        return []
    sample, names = analysis.sample, parameters(analysis).names
    whitener = linalg.whiten(sample.x, sample.weights)[1]
    spread = np.where(np.ptp(sample.x, axis=0) > 0, spreads(analysis), 0)
    span = np.linalg.qr(whitener * spread[:, None])[0]
    loose = np.compress((span**2).sum(axis=1) < 1 - 1e-6, analysis.encoder.columns)
    if 2 * sample.x.shape[1] > len(sample):
        loose = np.compress(spread == 0, analysis.encoder.columns)
    return [name for name in names if any(name == c or name.endswith(f": {c}") for c in loose)]


def tidy(
    analysis: Analysis, level: float = USUAL_LEVEL, bootstrap: BootstrapDraws | None = None
) -> pd.DataFrame:
    _, names, estimates = parameters(analysis)
    table = estimate_table(estimates, names, level)
    # What was fixed, or left out by selection, was not tested.
    tested = table["se"].to_numpy() > 0
    if analysis.dimension:
        # Nor was an index's only coefficient, which its scale keeps from 0.
        coefficients = analysis.fit.model.index_basis
        tested &= np.repeat(np.count_nonzero(coefficients, axis=0) > 1, len(coefficients))
    table = or_bootstrap(table, level, bootstrap)
    if len(unknown := unidentified(analysis)):
        table.loc[unknown, ["se", "lower", "upper", "pvalue"]] = np.nan
    return table.assign(pvalue=table["pvalue"].where(tested))


def cov_params(analysis: Analysis) -> pd.DataFrame:
    _, names, estimates = parameters(analysis)
    return pd.DataFrame(estimates.covariance, names, names, copy=True)


def _crossed(blocks: list[str], names: list[str]) -> list[str]:
    return names if len(blocks) == 1 else [f"{block}: {name}" for block in blocks for name in names]


def _bare(values: Floats) -> Estimates:
    """With nothing known of their errors."""
    return Estimates(values, np.full((len(values), len(values)), np.nan), 1.0)
