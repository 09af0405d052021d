"""`Results.validate`, and the class that it returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from itrstats.answers.decisions.validated import Validated, validated
from itrstats.answers.decisions.validation_summary import validation_document
from itrstats.documents.summary import Summary
from itrstats.fitted.analysis import Analysis


@dataclass(frozen=True, repr=False)
class Validation(Summary):
    """How a fitted model and its rule do in another study.

    `Results.validate` returns this object. It prints as a summary does, and has `as_text`,
    `as_html` and `as_latex`.

    Attributes
    ----------
    people : DataFrame or None
        Each variable's mean in the ``fitted`` and the ``new`` study, and their standardized
        ``difference``. It is None for a rule that version 0.2 or earlier saved without its rows,
        and if there is no other study.
    calibration : DataFrame
        As `Results.calibration` gives it.
    qini : DataFrame
        The area under each contrast's Qini curve.
    value : DataFrame
        As `Results.value` gives it.
    groups : DataFrame or None
        With ``by``, a row for each group and ``contrast``: its size ``n``, its average effect
        (``estimate``, ``se``, ``lower``, ``upper``, ``pvalue``) and the ``predicted`` one. The
        ``gain`` (``gain_se``, ``gain_lower``, ``gain_upper``) is the rule's, over the one
        treatment that is best in all the groups together.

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
    groups: pd.DataFrame | None
    _found: Validated

    def plot(self, ax: Any = None) -> Any:
        """Plot the calibration beside the Qini curve; with ``by``, each group's effect and gain.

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
        from itrstats.answers.decisions.rule_plot import plot_validation

        return plot_validation(self._found, ax)


def validate(
    analysis: Analysis,
    data: Any = None,
    level: float = 0.95,
    *,
    by: Any = None,
    cost: Any = None,
    budget: Any = None,
    within: Any = None,
    propensity: Any = None,
) -> Validation:
    """Judge the frozen model and its rule in another study, or each trial by the others.

    With ``data``, it works on a rule that was loaded without its rows, and only the other study's
    nuisance models are fitted.

    Parameters
    ----------
    data : DataFrame, optional
        The other study, with the outcome, the treatment and the covariates. Rows that were
        fitted are refused.
    level : float, default 0.95
        The confidence level, between 0 and 1.
    by : str or array-like, optional
        A column of trials or sites, with at most 100 values. Without ``data``, each is judged by
        a fit to all the others, and the tables pool them. With ``data``, the frozen fit is also
        judged in each of that study's groups.
    cost, budget, within, propensity : optional
        As in `value`. Give ``propensity`` if the other study was randomized differently.

    Returns
    -------
    Validation
        A printable summary of how the people differ, the calibration, the Qini area and the
        rule's gain, with those tables and a plot.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> "Qini" in str(res.validate(itr.simulate.ghosh(3, n=200, seed=2).data))
    True
    """
    found = validated(
        analysis, data, level, propensity, by, cost=cost, budget=budget, within=within
    )
    tables = found.people, found.calibration, found.qini, found.value, found.by_group
    return Validation(validation_document(found), *tables, found)
