"""The table that `compare` returns."""

from __future__ import annotations

import html
from typing import Any, ClassVar

import pandas as pd

from itrstats.results.rule_table import TableWithRule


class Comparison(TableWithRule):
    """A table that compares methods by their cross-validated error in the treatment effect.

    `itrstats.compare` returns this DataFrame and describes its columns. It has one row for each
    method, the best first, and a `plot` method of its own.

    Attributes
    ----------
    skipped : dict of str to str
        For each method that is not in the table, the reason that it was omitted.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> table = itr.compare(study.formula, study.data, ["single_index", "mrkee"])
    >>> "single_index" in table.index, list(table.skipped)
    (True, ['mrkee'])
    """

    _metadata: ClassVar[list[str]] = ["skipped"]
    _rule_columns = ("value", "value_se")
    skipped: dict[str, str]

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        # A slice of the table is an ordinary one.
        return pd.DataFrame

    def plot(self, ax: Any = None) -> Any:
        """Plot each method's excess loss over the best method, with a 95% confidence interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes on which to draw. By default a new figure is created.

        Returns
        -------
        Axes
            The matplotlib Axes that holds the plot.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> ax = itr.compare(study.formula, study.data, ["single_index"]).plot()
        >>> plt.close(ax.figure)
        """
        from itrstats.comparison.loss_plot import plot_comparison

        return plot_comparison(self, ax)

    def _reasons(self) -> list[str]:
        skipped = [f"{name} was skipped: {reason}" for name, reason in self.skipped.items()]
        return skipped + self._left_out()

    def __repr__(self) -> str:
        return "\n".join([self.to_string(float_format="{:.4g}".format), *self._reasons()])

    def _repr_html_(self) -> str:
        reasons = "".join(f"<p>{html.escape(reason)}</p>" for reason in self._reasons())
        return f"{self.to_html(float_format='{:.4g}'.format)}{reasons}"
