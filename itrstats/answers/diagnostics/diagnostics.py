"""`Results.diagnostics`, and the class that it returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from itrstats.answers.diagnostics.overlap import comparability_tables
from itrstats.fitted.analysis import Analysis


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Propensity score overlap and covariate balance between the treatment groups.

    `Results.diagnostics` returns this object, which shows whether the groups can be compared.

    Attributes
    ----------
    overlap : DataFrame
        For each arm, the number of participants ``n``, their effective sample size ``effective_n``
        after weighting, the ``lowest`` and ``highest`` propensity score for that arm, and the
        number of its participants whose score was ``bounded``. For a continuous treatment,
        ``lowest`` and ``highest`` are the proportion of the dose's variance that the covariates
        leave unexplained.
    balance : DataFrame
        The standardized mean difference of each confounder (for a continuous treatment, its
        correlation with the dose) ``before`` and ``after`` adjustment.
    has_overlap : bool
        Whether the groups overlap. If False, every quantity that relies on weighting is missing.
    gaps : DataFrame
        The levels and regions that lack a treatment: ``where`` each is, the treatment that it
        ``lacks``, its number of rows ``n``, and whether the absence is ``beyond_chance``. The rows
        of those that are beyond chance take no part in any estimate, or in the tables above.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> checks = res.diagnostics()
    >>> checks.has_overlap, int(checks.overlap["n"].sum())
    (True, 200)
    """

    overlap: pd.DataFrame
    balance: pd.DataFrame
    has_overlap: bool
    gaps: pd.DataFrame
    _analysis: Analysis

    def plot(self, ax: Any = None) -> Any:
        """Plot the distribution of the propensity score in each arm.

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
        >>> ax = res.diagnostics().plot()
        >>> plt.close(ax.figure)
        """
        from itrstats.answers.diagnostics.overlap_plot import overlap_plot as overlap

        return overlap(self._analysis, ax)

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        heading = "Overlap" if self.has_overlap else "Overlap: none, so weighting cannot be used"
        gaps = [("Levels and regions that lack a treatment", self.gaps)] if len(self.gaps) else []
        return [(heading, self.overlap), *gaps, ("Balance", self.balance)]

    def __repr__(self) -> str:
        return "\n\n".join(f"{title}\n{table.round(3)}" for title, table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(
            f"<p><b>{title}</b></p>{table.round(3).to_html(max_rows=60)}"
            for title, table in self._tables()
        )


def diagnostics(analysis: Analysis) -> Diagnostics:
    """Assess propensity score overlap, effective sample sizes and covariate balance.

    Returns
    -------
    Diagnostics
        The tables ``overlap`` and ``balance``, and the flag ``has_overlap``.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> res.diagnostics().has_overlap
    True
    """
    return Diagnostics(*comparability_tables(analysis), analysis)
