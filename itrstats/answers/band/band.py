"""`Results.band`, and the class that it returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from itrstats.answers.band.effect_band import EffectBand, histograms, labelled_band
from itrstats.answers.band.shown import chosen_band
from itrstats.fitted.absent import Absent
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Questions, answer
from itrstats.partitions.lazy import by_row


@dataclass(frozen=True, eq=False, repr=False)
class SimultaneousBand:
    """What the band of an effect shares with that of a mean curve."""

    #: It has a ``level``, a ``title`` and ``regions``.
    _band: Any

    @property
    def level(self) -> float:
        """The confidence level.

        Returns
        -------
        float
            The nominal simultaneous coverage probability.
        """
        return self._band.level

    @property
    def _notes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        table = self._band.regions.to_string(index=False)
        return "\n".join([self._band.title, table, *self._notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{note}</p>" for note in self._notes)
        return f"<p><b>{self._band.title}</b></p>{self._band.regions.to_html(index=False)}{notes}"


@dataclass(frozen=True, eq=False, repr=False)
class Band(SimultaneousBand):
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
    def _notes(self) -> list[str]:
        band = self._band
        notes = [f'"{verdict}": {meaning}' for verdict, meaning in band.meanings.items()]
        notes = [f"Verdicts are against the margin ({'; '.join(notes)})."] if notes else []
        if band.chosen:
            notes.append("The data chose the axis, and the band is widened to allow for that.")
        if any(band.averages):
            notes.append("Where the axis has one value, the verdict is only about the average.")
        return notes

    @property
    def margin(self) -> float | None:
        """The value with which the verdicts compare the effect.

        Returns
        -------
        float or None
            The margin as it was given, or None if the verdicts are against no effect.
        """
        return self._band.margin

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
            ``"index"``, ``"effect"``, ``"risk"``, the name of a column, or a term. It is
            ``"everyone"`` for a file of an earlier format that holds one interval for the average.
        """
        return self._band.along.name

    @property
    def scale(self) -> str:
        """The scale of the treatment effect.

        Returns
        -------
        str
            ``"difference"``, ``"log_odds"``, or the name of a ratio, for which the band holds
            its logarithm.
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
        band = self._band
        # Workers are sent the fit without its rows, and put that back in the band.
        bare = _with_fit(band, Absent("workers"))
        return by_row(partial(_classify, bare), band.analysis, new, list(band.along.columns))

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
        from itrstats.answers.band.band_plot import plot_band

        return plot_band(self._band, ax)


def _with_fit(band: EffectBand, analysis: Any) -> EffectBand:
    return replace(band, analysis=analysis, along=replace(band.along, analysis=analysis))


def _classify(band: EffectBand, analysis: Analysis, new: Any) -> Any:
    return _with_fit(band, analysis).classify(new)


def _saved(analysis: Analysis) -> Questions:
    def people() -> object:
        return (
            histograms(analysis) if analysis.lacks_overlap else labelled_band(analysis).populations
        )

    return {"band": partial(labelled_band, analysis), "populations": people}


@answer(saves=_saved)
def band(
    analysis: Analysis,
    level: float = 0.95,
    method: str = "honest",
    *,
    along: str | None = None,
    dose: Any = None,
    scale: str = "difference",
    margin: float | None = None,
) -> Band:
    """Compute a simultaneous confidence band for the treatment effect along an axis.

    Coverage is simultaneous over the axis and the contrasts, so the band identifies the values
    on the axis at which treatment is, on average, beneficial or harmful.

    Parameters
    ----------
    level : float, default 0.95
        The confidence level, between 0 and 1.
    method : {"honest", "paper"}, default "honest"
        With ``"honest"``, each participant is placed on the index by a refit that excluded
        them. With ``"paper"``, the band reuses the data that chose the index, and so can report
        regions of benefit or harm that do not exist; for ``cste`` it is the extreme-value band.
    along : str, optional
        The axis: ``"index"``; ``"effect"``, the predicted effect; ``"risk"``, the outcome
        expected under the reference treatment; or a numeric or categorical column that was
        measured before treatment, by its name or in a formula's term such as ``"log(er + 1)"``.
        If the fit has no single index, ``"index"`` means ``"effect"``. The default fit's band runs
        along the summary's axis, which is the predicted effect, the one variable that carries it,
        or the risk if the predictions hardly vary; it is widened to allow for that choice. For a
        method that was asked for by name, the papers' bands and the log odds, the default is
        ``"index"``.
    dose : float or list of float, optional
        For a continuous treatment, the doses to compare with the reference. The default is the
        quartiles of the observed doses.
    scale : {"difference", "ratio", "risk_ratio", "odds_ratio", "hazard_ratio", "log_odds"}
        The default is a difference in the units of the outcome. For a ratio the band holds its
        logarithm. The hazard ratio is that of everyone at a point of the axis, and the others
        are among people with the same covariates. ``"log_odds"`` is ``cste``'s own model.
    margin : float, optional
        The effect that the verdicts are against, in place of no effect: a least worthwhile
        effect, or a margin of non-inferiority. It has the effect's own units and sign, and on a
        ratio scale it is a ratio. ``"benefit"`` then means better than the margin, and ``"harm"``
        worse than it. For a risk of death, -0.02 asks who gains more than two percentage points,
        and 0.02 who loses less than two. Every contrast has the same margin.

    Returns
    -------
    Band
        The band, with its regions of benefit and harm.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> band = res.band(level=0.9)
    >>> {"benefit", "harm"} <= set(band.regions["verdict"])
    True
    >>> res.band(along="x1").along
    'x1'
    """
    return Band(chosen_band(analysis, level, method, dose, scale, along).against(margin))
