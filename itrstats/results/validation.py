"""The report of a frozen fit in another study."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from itrstats.analysis.validation import Validated
from itrstats.report.summary import Summary


@dataclass(frozen=True, repr=False)
class Validation(Summary):
    """How a fitted model and its rule do in another study.

    `Results.validate` returns this object. It prints as a summary does, and has `as_text`,
    `as_html` and `as_latex`.

    Attributes
    ----------
    people : DataFrame or None
        Each variable's mean in the ``fitted`` and the ``new`` study, and their standardized
        ``difference``. It is None for a rule that version 0.2 or earlier saved without its rows.
    calibration : DataFrame
        As `Results.calibration` gives it.
    qini : DataFrame
        The area under each contrast's Qini curve.
    value : DataFrame
        As `Results.value` gives it.

    Examples
    --------
    >>> import itrstats as itr
    >>> study, other = (itr.simulate.ghosh(3, n=200, seed=seed) for seed in (1, 2))
    >>> checked = itr.single_index(study.formula, study.data).validate(other.data)
    >>> list(checked.calibration.index)
    ['intercept', 'slope']
    """

    people: pd.DataFrame | None
    calibration: pd.DataFrame
    qini: pd.DataFrame
    value: pd.DataFrame
    _found: Validated

    def plot(self, ax: Any = None) -> Any:
        """Plot the calibration beside the Qini curve.

        Parameters
        ----------
        ax : pair of matplotlib.axes.Axes, optional
            The axes on which to draw. By default a new figure is created.

        Returns
        -------
        Figure
            The matplotlib Figure.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import itrstats as itr
        >>> study, other = (itr.simulate.ghosh(3, n=200, seed=seed) for seed in (1, 2))
        >>> plt.close(itr.single_index(study.formula, study.data).validate(other.data).plot())
        """
        from itrstats.plots.rules import plot_validation

        return plot_validation(self._found, ax)
