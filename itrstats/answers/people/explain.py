"""Why a person's predicted effect is not the average."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.parallel import single_threaded
from itrstats.answers.people.background import Background
from itrstats.answers.people.shapley import Shapley
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.labels import stack
from itrstats.fitted.people import extrapolated
from itrstats.formula import as_frame
from itrstats.partitions.lazy import by_row


def contributions(analysis: Analysis, new: Any) -> tuple[Floats, pd.Index]:
    """Rows x (the average, and then the encoder's variables) x terms; and the rows' labels."""
    background, variables = Background(analysis), analysis.encoder.variables
    x, rows = analysis.rows(new)
    extrapolated(analysis, new, x, "Their predictions are extrapolations.")
    known = np.flatnonzero(~np.isnan(x).any(axis=1))
    found = np.full((len(x), 1 + len(variables), len(background.average)), np.nan)
    found[known] = 0
    found[known, 0] = background.average
    if background.names and len(known):
        people = background.people(x, analysis.fitted.data if new is None else as_frame(new))
        used = 1 + np.array([variables.index(name) for name in background.names])
        with single_threaded():
            shapley = analysis.cache.get("shapley", lambda: Shapley(analysis.effects, background))
            found[np.ix_(known, used)] = shapley.values(analysis.effects, people.take(known))
    return found, rows


def _headings(variables: tuple[str, ...]) -> list[str]:
    headings, taken = ["average"], {"average", "contrast", *variables}
    for name in variables:
        if name in ("average", "contrast"):
            while name in taken:
                name += " (variable)"
        headings.append(name)
    return headings


@answer(lazily=by_row)
def explain(analysis: Analysis, new: Any = None, *, dose: Any = None) -> pd.DataFrame:
    """Split each person's predicted effect into the average and a part for each variable.

    The parts are Shapley values, which compare the person with the study's participants. A factor,
    a spline or a variable with missing values has one part, and a product is shared between its
    variables. They describe the fit, even a fit to noise, and not what changing a variable would
    do. Shares of interactions are approximate, and do not depend on who else is explained.

    Parameters
    ----------
    new : DataFrame, optional
        The people, by default the fitted rows. A Dask frame gives a lazy Dask collection.
    dose : float, list, Series or ndarray, optional
        For a continuous treatment, the dose to compare with the reference, as in `predict`.

    Returns
    -------
    DataFrame
        The column ``average``, which is the study's mean prediction, and a column for each
        variable. A row sums to `predict`. Where that gives several columns, there is a row for
        each person and ``contrast``. A variable named ``average`` or ``contrast`` has
        ``" (variable)"`` after its name.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> list(res.explain(study.data.head()).columns)
    ['average', 'x1', 'x2']
    """
    naming, headings = analysis.naming, _headings(analysis.encoder.variables)
    values, rows = contributions(analysis, new)
    if new is None and isinstance(dose, pd.Series | np.ndarray):
        dose = analysis.fitted.fitted_part(dose)
    if (own := naming.own_doses(dose, rows)) is not None:
        terms = naming.treatment.terms(own)
        return pd.DataFrame(np.einsum("ijk,ik->ij", values, terms), rows, headings)
    contrasts = naming.contrasts(dose)
    tables = [pd.DataFrame(values @ one, rows, headings) for one in contrasts.matrix]
    if len(naming.arms) == 2 or (dose is not None and np.ndim(dose) == 0):
        return tables[0]
    return stack(contrasts.labels, tables)
