"""The table that `power` returns."""

from __future__ import annotations

import html
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.checks import check_level
from itrstats.results.rule_table import TableWithRule

_TESTS = {"average": "the average effect", "heterogeneity": "heterogeneity"}


class Power(TableWithRule):
    """A DataFrame of power by the trial's size, which also says what size is needed.

    `power` returns this object. Whatever is computed from it is a plain DataFrame.

    Examples
    --------
    >>> import itrstats as itr
    >>> people = itr.datasets.load("nsw")[["age", "educ"]]
    >>> itr.power(people, 0.5, [50, 200], reps=10).shape
    (2, 8)
    """

    _rule_columns = ("gain", "gain_se")

    def needed(self, power: float = 0.8) -> pd.Series:
        """Interpolate the size at which each test reaches this power.

        The interpolation is linear in the power's normal quantile and the root of the size, which
        is exact for a z test.

        Parameters
        ----------
        power : float, default 0.8
            The power to reach.

        Returns
        -------
        Series
            The size for ``average`` and ``heterogeneity``, or NaN if it is not between those tried.

        Examples
        --------
        >>> import itrstats as itr
        >>> people = itr.datasets.load("nsw")[["age", "educ"]]
        >>> bool(50 < itr.power(people, 0.5, [50, 400], reps=20).needed()["average"] < 400)
        True
        """
        from scipy.special import ndtri

        check_level(power)
        found, roots = dict.fromkeys(_TESTS, np.nan), np.sqrt(self.index.to_numpy(float))
        for name in _TESTS:
            reached = np.maximum.accumulate(self[name].to_numpy())
            if reached[0] <= power <= reached[-1]:
                pair = slice(max((after := int(np.searchsorted(reached, power))) - 1, 0), after + 1)
                scores = ndtri(np.clip(reached[pair], 0.0025, max(0.9975, power)))
                found[name] = np.ceil(np.interp(ndtri(power), scores, roots[pair]) ** 2 - 1e-6)
        return pd.Series(found, name="n")

    def plot(self, ax: Any = None) -> Any:
        """Plot the four curves against the size, with their Monte Carlo intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes on which to draw. By default a new figure is created.

        Returns
        -------
        Axes
            The matplotlib Axes.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import itrstats as itr
        >>> people = itr.datasets.load("nsw")[["age", "educ"]]
        >>> plt.close(itr.power(people, 0.5, [50, 200], reps=10).plot().figure)
        """
        from itrstats.planning.power_plot import plot_power

        return plot_power(self, ax)

    def _sentences(self) -> list[str]:
        said = []
        for name, size in self.needed().items() if set(_TESTS) <= set(self) and len(self) else ():
            start = f"80% power to show {_TESTS[str(name)]}"
            if not np.isnan(size):
                said.append(f"{start} needs about {size:,.0f} people.")
            elif self[name].iloc[0] > 0.8:
                said.append(f"{start} needs fewer than {self.index[0]:,} people.")
            else:
                said.append(f"{start} is not reached with {self.index[-1]:,} people.")
        return said + self._left_out()

    def __repr__(self) -> str:
        return "\n".join([self.to_string(float_format="{:.2f}".format), *self._sentences()])

    def _repr_html_(self) -> str:
        said = "".join(f"<p>{html.escape(one)}</p>" for one in self._sentences())
        return self.to_html(float_format="{:.2f}".format) + said
