"""`Results.qini`, and the class that it returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from itrstats._utils.checks import check_level
from itrstats.answers.decisions.ranking import compared_tables, qini_tables
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows


@dataclass(frozen=True, eq=False, repr=False)
class Qini:
    """The Qini curve: the gain from allocating treatment by predicted benefit.

    `Results.qini` returns this object. The curve compares treating the participants with the
    largest predicted benefit with treating the same number chosen at random.

    Attributes
    ----------
    frame : DataFrame
        The columns ``contrast``, ``share``, ``estimate``, ``se``, ``lower`` and ``upper``. The
        estimate is the gain per member of the population when the highest-ranked proportion
        ``share`` is treated. The confidence limits are pointwise. Several scores add a first
        column, ``score``.
    area : DataFrame
        The area under the curve for each contrast, with the columns ``estimate``, ``se``,
        ``lower``, ``upper`` and ``pvalue``. With several scores, the index is ``score`` and
        ``contrast``.
    differences : DataFrame or None
        With several scores, each one's area less each earlier one's, laid out as ``area`` is. The
        standard errors are paired.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> bool(res.qini().area.loc["1 - 0", "estimate"] > 0)
    True
    """

    frame: pd.DataFrame
    area: pd.DataFrame
    _analysis: Analysis
    differences: pd.DataFrame | None = None

    def plot(self, ax: Any = None) -> Any:
        """Plot the Qini curve of each contrast, with pointwise confidence intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes on which to draw. By default a new figure is created.

        Returns
        -------
        Axes or Figure
            The matplotlib Axes, or the Figure if the plot has several panels.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> ax = res.qini().plot()
        >>> plt.close(ax.figure)
        """
        from itrstats.answers.decisions.qini_plot import plot_qini

        return plot_qini(self._analysis, self.frame, self.area, ax)

    def __repr__(self) -> str:
        shown = f"Area under the Qini curve\n{self.area}"
        if self.differences is None or self.differences.empty:
            return shown
        return f"{shown}\n\nDifferences between the areas\n{self.differences}"


def qini(
    analysis: Analysis,
    level: float = 0.95,
    *,
    dose: Any = None,
    score: Any = None,
    data: Any = None,
) -> Qini:
    """Estimate the cross-fitted Qini curve of each contrast, and the area under it.

    Parameters
    ----------
    level : float, default 0.95
        The confidence level, between 0 and 1.
    dose : float or list of float, optional
        For a continuous treatment, the doses to compare with the reference. The default is the
        quartiles of the observed doses.
    score : str, Series, callable, Results or dict, optional
        Any ranking, as a column's name, values or a function of the frame. People with a higher
        score are treated first, whatever the ``goal``. By default it is the predicted benefit.
        Another fit or a tradeoff ranks by its own predicted benefit, which is cross-fitted for the
        rows that it was fitted to, unless it was saved without them. A dict gives several
        rankings by name, to be drawn together and compared.
    data : DataFrame, optional
        Another study in which to judge it. By default the fitted rows are used.

    Returns
    -------
    Qini
        The curves with pointwise confidence intervals, and their areas with standard errors.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> list(res.qini().area.index)
    ['1 - 0']
    """
    judged = EvaluatedRows.of(analysis, data)
    if score is None and data is None:
        check_level(level)
        key = "qini", level, analysis.naming.contrasts(dose).choices
        frame, area = analysis.cache.get(key, partial(qini_tables, judged, level, dose))
        return Qini(frame.copy(), area.copy(), analysis)
    if not isinstance(score, Mapping):
        return Qini(*qini_tables(judged, level, dose, score), analysis)
    frame, area, differences = compared_tables(judged, level, dose, score)
    return Qini(frame, area, analysis, differences)
