"""The bootstrap's replicates, and the intervals and the region that they give."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_level
from itrstats.answers.parameters.draws import NOT_THESE_DRAWS, BootstrapDraws


@dataclass(frozen=True, eq=False, repr=False)
class DepthRegion:
    """A joint bootstrap confidence region for the parameters, based on data depth.

    `Bootstrap.region` returns this object. The region holds the parameter values that lie at least
    as deep among the replicates as a proportion ``level`` of the replicates do. It uses Mahalanobis
    depth, and is therefore an ellipsoid.

    Attributes
    ----------
    level : float
        The confidence level.
    threshold : float
        The smallest depth inside the region.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> boot = res.bootstrap(8, progress=False)
    >>> boot.region(0.9).level
    0.9
    """

    level: float
    threshold: float
    _centre: pd.Series
    _precision: Floats

    def depth(self, params: Any) -> float:
        """Compute the Mahalanobis depth of a parameter vector among the bootstrap replicates.

        Parameters
        ----------
        params : Series, dict or array-like
            One value for each parameter. A Series or dict is matched by name, and anything else by
            position.

        Returns
        -------
        float
            The depth, which falls from 1 at the mean of the replicates to 0 far from them. It is 0
            if the vector departs from a parameter that never varies, such as an anchor.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> boot = res.bootstrap(8, progress=False)
        >>> boot.region().depth(boot.draws.mean())
        1.0
        """
        if isinstance(params, pd.Series | dict):
            params = pd.Series(params).loc[self._centre.index]
        if np.shape(params) != self._centre.shape:
            raise ValueError(f"Give one value for each of the {len(self._centre)} parameters.")
        point = np.asarray(params, float)
        # The ellipsoid has no width along a parameter that never varies, such as an anchor.
        fixed = np.diagonal(self._precision) == 0
        if not np.allclose(point[fixed], self._centre.to_numpy()[fixed], rtol=1e-9, atol=0):
            return 0.0
        return float(_depths(point[None], self._centre, self._precision)[0])

    def contains(self, params: Any) -> bool:
        """Report whether a parameter vector lies in the confidence region.

        Parameters
        ----------
        params : Series, dict or array-like
            One value for each parameter. A Series or dict is matched by name, and anything else by
            position.

        Returns
        -------
        bool
            True if the depth of the vector is at least ``threshold``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> boot = res.bootstrap(8, progress=False)
        >>> boot.region().contains({"x1": 10, "x2": 10})
        False
        """
        return self.depth(params) >= self.threshold

    def __repr__(self) -> str:
        return f"<{100 * self.level:g}% depth region: depth at least {self.threshold:.3g}>"


def _depths(points: Floats, centre: pd.Series, precision: Floats) -> Floats:
    offsets = points - centre.to_numpy()
    return 1 / (1 + linalg.row_dot(offsets @ precision, offsets))


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """Bootstrap replicates of the parameters, from full refits on resampled data.

    `Results.bootstrap` and `CurveResults.bootstrap` return this object.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> boot = res.bootstrap(8, progress=False)
    >>> len(boot.draws) + boot.failed
    8
    """

    _draws: BootstrapDraws

    @property
    def failed(self) -> int:
        """The number of replicates that failed.

        Returns
        -------
        int
            The number of failed refits, which are excluded from every summary.
        """
        return self._draws.failed

    @property
    def interrupted(self) -> bool:
        """Whether the bootstrap was stopped early.

        Returns
        -------
        bool
            True if Ctrl-C stopped it before all the replicates were complete.
        """
        return self._draws.interrupted

    @property
    def draws(self) -> pd.DataFrame:
        """The parameter estimates in each replicate.

        Returns
        -------
        DataFrame
            One row for each refit and one column for each parameter. Indices are aligned in sign
            and rotation with those of the original fit.
        """
        return self._draws.frame

    @property
    def bse(self) -> pd.Series:
        """The bootstrap standard errors.

        Returns
        -------
        Series
            The standard deviation of each parameter over the replicates.
        """
        return self.tidy()["se"]

    @property
    def selected(self) -> pd.Series:
        """The frequency with which each variable is selected as an effect modifier.

        For the default fit, the first use refits the whole blend to each replicate, which is slow.

        Returns
        -------
        Series
            For each variable, the proportion of refits in which it is among the ``modifiers``.
        """
        return self._draws.selected().copy()

    def tidy(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Tabulate the parameters with bootstrap standard errors and confidence intervals.

        The estimates are those of the original fit. The p-values are computed from the bootstrap
        standard errors, whichever interval is chosen.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        method : {"percentile", "normal"}, default "percentile"
            Whether the limits are quantiles of the replicates, or Wald limits based on the
            bootstrap standard error.

        Returns
        -------
        DataFrame
            One row for each parameter, as in `Results.tidy`, with the columns ``estimate``, ``se``,
            ``lower``, ``upper`` and ``pvalue``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> boot = res.bootstrap(8, progress=False)
        >>> list(boot.tidy(method="normal").index)
        ['x1', 'x2']
        """
        return self._draws.tidy(level, method)

    def confint(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Compute bootstrap confidence intervals for the parameters.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        method : {"percentile", "normal"}, default "percentile"
            Whether the limits are quantiles of the replicates, or Wald limits based on the
            bootstrap standard error.

        Returns
        -------
        DataFrame
            The confidence limits ``lower`` and ``upper`` for each parameter.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> boot = res.bootstrap(8, progress=False)
        >>> list(boot.confint(0.9).columns)
        ['lower', 'upper']
        """
        return self.tidy(level, method)[["lower", "upper"]]

    def region(self, level: float = 0.95) -> DepthRegion:
        """Compute a joint confidence region for all the parameters.

        The region is based on data depth, as in Ghosh et al. It requires more than two replicates
        for each parameter that varies.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.

        Returns
        -------
        DepthRegion
            The region, whose ``contains`` method checks a parameter vector.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> boot = res.bootstrap(8, progress=False)
        >>> boot.region().contains(boot.draws.mean())
        True
        """
        check_level(level)
        centre = self.draws.mean()
        precision = linalg.inverse(np.atleast_2d(np.cov(self._draws.values.T)))
        precision[np.ptp(self._draws.values, axis=0) == 0] = 0
        if len(self._draws.values) <= 2 * np.count_nonzero(np.diagonal(precision)):
            raise ValueError("A region needs more than two draws for each parameter. Raise reps.")
        threshold = np.quantile(_depths(self._draws.values, centre, precision), 1 - level)
        return DepthRegion(level, float(threshold), centre, precision)

    def plot(self, ax: Any = None) -> Any:
        """Plot the bootstrap distribution of each parameter.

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
        >>> boot = res.bootstrap(8, progress=False)
        >>> figure = boot.plot()
        >>> plt.close(figure)
        """
        from itrstats.answers.parameters.bootstrap_plot import plot_bootstrap

        return plot_bootstrap(self._draws, ax)

    def __repr__(self) -> str:
        note = ", interrupted" if self.interrupted else ""
        return (
            f"Bootstrap: {len(self._draws.values)} draws, {self.failed} failed{note}\n{self.tidy()}"
        )


def draws_of(bootstrap: Bootstrap | None) -> BootstrapDraws | None:
    """Return what the user's ``bootstrap=`` holds."""
    if not isinstance(bootstrap, Bootstrap | None):
        raise ValueError(NOT_THESE_DRAWS)
    return None if bootstrap is None else bootstrap._draws
