"""The simultaneous bands: for an effect, and for the mean curves of mrkee."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from itrstats.analysis.band import EffectBand
from itrstats.analysis.curve_band import MeanBand
from itrstats.partitions.lazy import classify_by_row


@dataclass(frozen=True, eq=False, repr=False)
class _Simultaneous:
    _band: EffectBand | MeanBand

    @property
    def level(self) -> float:
        """The confidence level.

        Returns
        -------
        float
            The nominal simultaneous coverage probability.
        """
        return self._band.level

    def __repr__(self) -> str:
        return f"{self._band.title}\n{self._band.regions.to_string(index=False)}"

    def _repr_html_(self) -> str:
        return f"<p><b>{self._band.title}</b></p>{self._band.regions.to_html(index=False)}"


@dataclass(frozen=True, eq=False, repr=False)
class Band(_Simultaneous):
    """A simultaneous confidence band for the treatment effect along an axis.

    `Results.band` returns this object. The band covers the mean effect among participants at each
    value on the axis, simultaneously over the whole axis and every contrast.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> band = itr.single_index(study.formula, study.data).band()
    >>> band.level, band.method, band.scale
    (0.95, 'honest', 'difference')
    """

    _band: EffectBand

    @property
    def method(self) -> str:
        """The way in which the band was constructed.

        Returns
        -------
        str
            Either ``"honest"``, or ``"paper"`` for a band computed from the data that chose the
            index.
        """
        return self._band.method

    @property
    def along(self) -> str:
        """The axis along which the band runs.

        Returns
        -------
        str
            ``"index"``, ``"effect"``, ``"risk"`` or the name of a column; or ``"everyone"``, if
            the band is one interval for the average effect.
        """
        return self._band.along.name

    @property
    def scale(self) -> str:
        """The scale of the treatment effect.

        Returns
        -------
        str
            ``"difference"``, ``"log_odds"``, or ``"hazard_ratio"``, for which the band holds the
            logarithm of the hazard ratio.
        """
        return self._band.scale

    @property
    def frame(self) -> pd.DataFrame:
        """The estimated effect and its simultaneous confidence limits on a grid.

        Returns
        -------
        DataFrame
            The columns ``contrast``, ``index``, ``estimate``, ``lower`` and ``upper``. Whatever
            the axis, ``index`` holds the position on it, which for a factor is the level.
        """
        return self._band.frame

    @property
    def regions(self) -> pd.DataFrame:
        """The intervals of the axis in which the band shows benefit, harm or neither.

        Returns
        -------
        DataFrame
            The columns ``contrast``, ``start``, ``end``, ``verdict`` and ``share``. The share is a
            proportion of all the fitted rows, including any outside the range of the band.
            A factor has a row for each level.
        """
        return self._band.regions

    def classify(self, new: Any = None) -> pd.Series | pd.DataFrame:
        """Classify participants by whether the band shows benefit or harm at their position.

        The classification concerns the mean effect there, not an individual's own effect.
        Participants outside the range of the band are undecided.

        Parameters
        ----------
        new : DataFrame, optional
            The covariates of the participants of interest. By default the fitted rows are used. A
            Dask frame gives a lazy Dask collection.

        Returns
        -------
        Series or DataFrame
            ``"benefit"``, ``"harm"`` or ``"undecided"`` for each row: a Series for one contrast, or
            else a column for each arm or dose. Without a goal, the words for a binary outcome or a
            rate are ``"higher"`` and ``"lower"``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> band = itr.single_index(study.formula, study.data).band()
        >>> set(band.classify()) <= {"benefit", "harm", "undecided"}
        True
        """
        return classify_by_row(self._band, new)

    def plot(self, ax: Any = None) -> Any:
        """Plot the effect curve, its band, the regions and the distribution of participants.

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
        >>> band = itr.single_index(study.formula, study.data).band()
        >>> ax = band.plot()
        >>> plt.close(ax.figure)
        """
        from itrstats.plots.band import plot_band

        return plot_band(self._band, ax)


@dataclass(frozen=True, eq=False, repr=False)
class CurveBand(_Simultaneous):
    """A simultaneous confidence band for a mean curve, or for the differences between arms.

    `CurveResults.band` returns this object. Coverage is simultaneous along the curve, or along
    every difference between arms. The band is compared with the value ``against``: a single curve
    is ``"above"``, ``"below"`` or ``"undecided"``, and a difference shows ``"benefit"`` or
    ``"harm"``, or is ``"undecided"``.

    Examples
    --------
    >>> import itrstats as itr
    >>> df = itr.simulate.sun_missing(300, seed=1).data
    >>> res = itr.mrkee("y ~ z", df, selection=["np.exp(u)"], outcome=["z + u"])
    >>> band = res.band(against=5)
    >>> band.level, band.against
    (0.95, 5.0)
    """

    _band: MeanBand

    @property
    def against(self) -> float:
        """The value with which the band is compared.

        Returns
        -------
        float
            The value that defines `regions` and `classify`, in the units of the outcome.
        """
        return self._band.against

    @property
    def frame(self) -> pd.DataFrame:
        """The estimated curve and its simultaneous confidence limits on a grid.

        Returns
        -------
        DataFrame
            The columns ``contrast``, ``index`` (the value of the covariate), ``estimate``,
            ``lower`` and ``upper``.
        """
        return self._band.frame

    @property
    def regions(self) -> pd.DataFrame:
        """The intervals of the covariate in which the band lies above, below or across `against`.

        Returns
        -------
        DataFrame
            The columns ``contrast``, ``start``, ``end``, ``verdict`` and ``share``. The share is a
            proportion of all the fitted rows, including any outside the range of the band.
        """
        return self._band.regions

    def classify(self, new: Any = None) -> pd.Series | pd.DataFrame:
        """Classify participants by comparing the band at their covariate value with `against`.

        Participants outside the range of the band are undecided.

        Parameters
        ----------
        new : DataFrame, optional
            The covariates of the participants of interest. By default the fitted rows are used.

        Returns
        -------
        Series or DataFrame
            ``"above"``, ``"below"`` or ``"undecided"`` for each row; with a treatment,
            ``"benefit"``, ``"harm"`` or ``"undecided"``. With more than two arms, there is a column
            for each arm other than the reference.

        Examples
        --------
        >>> import itrstats as itr
        >>> df = itr.simulate.sun_missing(300, seed=1).data
        >>> res = itr.mrkee("y ~ z", df, selection=["np.exp(u)"], outcome=["z + u"])
        >>> set(res.band().classify()) <= {"above", "below", "undecided"}
        True
        """
        return self._band.classify(new)

    def plot(self, ax: Any = None, *, complete_cases: bool = False) -> Any:
        """Plot the estimated curve with its simultaneous confidence band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes on which to draw. By default a new figure is created.
        complete_cases : bool, default False
            Whether to add the complete-case estimate, which uses only the rows with an observed
            outcome.

        Returns
        -------
        Axes or Figure
            The matplotlib Axes, or the Figure if the plot has several panels.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import itrstats as itr
        >>> df = itr.simulate.sun_missing(300, seed=1).data
        >>> res = itr.mrkee("y ~ z", df, selection=["np.exp(u)"], outcome=["z + u"])
        >>> ax = res.band().plot()
        >>> plt.close(ax.figure)
        """
        from itrstats.plots.curves import plot_curve_band

        return plot_curve_band(self._band, ax, complete_cases)
