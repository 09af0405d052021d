"""The results of mrkee: a curve in one covariate, or one for each arm."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from itrstats._utils.checks import check_choice
from itrstats._utils.progress import shows_progress
from itrstats.answers.band.band import SimultaneousBand
from itrstats.answers.parameters.bootstrap import Bootstrap, draws_of
from itrstats.documents.summary import Summary
from itrstats.fitted.display import DisplayNames
from itrstats.mrkee.analysis import CurveAnalysis
from itrstats.mrkee.band import MeanBand, mean_band
from itrstats.mrkee.storage import CURVE, write_curve
from itrstats.mrkee.summary import curve_document
from itrstats.report.page import Page
from itrstats.results.output import Exportable
from itrstats.results.results import Results
from itrstats.results.table import ParameterTable
from itrstats.storage import files


@dataclass(frozen=True, eq=False, repr=False)
class CurveBand(SimultaneousBand):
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
        from itrstats.mrkee.curve_plot import plot_curve_band

        return plot_curve_band(self._band, ax, complete_cases)


@shows_progress(lambda self: self._analysis.progress)
@dataclass(frozen=True, eq=False, repr=False)
class CurveResults(ParameterTable, Exportable):
    """The estimated mean outcome as a function of one covariate.

    `itrstats.mrkee` returns this object. With a treatment, it holds the curve of each arm and their
    differences from the reference. ``params`` is the curve on its grid; with a treatment, the index
    of ``params`` also names the arm or the contrast.

    Examples
    --------
    >>> import itrstats as itr
    >>> df = itr.simulate.sun_missing(300, seed=1).data
    >>> res = itr.mrkee("y ~ z", df, selection=["np.exp(u)"], outcome=["z + u"])
    >>> res.method, res.params.index.name
    ('mrkee', 'z')
    """

    _analysis: CurveAnalysis

    @property
    def method(self) -> str:
        """The name of the method that was fitted.

        Returns
        -------
        str
            The name ``"mrkee"``.
        """
        return self._analysis.estimator.name

    @property
    def nobs(self) -> int:
        """The number of observations used in the fit.

        Returns
        -------
        int
            The number of fitted rows, including those whose outcome is missing.
        """
        return self._analysis.nobs

    @property
    def converged(self) -> bool:
        """Whether the fit converged.

        Returns
        -------
        bool
            True if the estimation of the curves converged.
        """
        return self._analysis.fit.converged

    @property
    def stages(self) -> tuple[CurveResults]:
        """The results for each stage.

        Returns
        -------
        tuple of CurveResults
            A tuple that holds only these results, because a curve has a single stage.
        """
        return (self,)

    @property
    def bandwidth(self) -> float | pd.Series | None:
        """The bandwidth of the kernel smoother.

        Returns
        -------
        float, Series or None
            Half the width of the smoothing window, as a Series by arm if there is a treatment. It
            is None if nothing was smoothed.
        """
        widths, arms = self._analysis.curves.bandwidths, self._analysis.names.arms
        if not widths:
            return None
        return pd.Series(widths, list(arms), name="bandwidth") if arms else widths[0]

    def tidy(self, level: float = 0.95, *, bootstrap: Bootstrap | None = None) -> pd.DataFrame:
        """Tabulate the curves on their grid, with pointwise confidence intervals.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        bootstrap : Bootstrap, optional
            The output of `bootstrap` for these results, to report its standard errors and
            percentile intervals. By default the sandwich variance estimator is used.

        Returns
        -------
        DataFrame
            One row for each curve and grid point, with the columns ``estimate``, ``se``, ``lower``,
            ``upper`` and ``pvalue``.

        Examples
        --------
        >>> import itrstats as itr
        >>> df = itr.simulate.sun_missing(300, seed=1).data
        >>> res = itr.mrkee("y ~ z", df, selection=["np.exp(u)"], outcome=["z + u"])
        >>> table = res.tidy()
        >>> bool((table["lower"] <= table["upper"]).all())
        True
        """
        return self._analysis.tidy(level, draws_of(bootstrap))

    def cov_params(self) -> pd.DataFrame:
        """Return the estimated covariance matrix of the curves on their grid.

        Returns
        -------
        DataFrame
            A square matrix whose rows and columns are labelled as `params` is.

        Examples
        --------
        >>> import itrstats as itr
        >>> df = itr.simulate.sun_missing(300, seed=1).data
        >>> res = itr.mrkee("y ~ z", df, selection=["np.exp(u)"], outcome=["z + u"])
        >>> list(res.cov_params().index) == list(res.params.index)
        True
        """
        return self._analysis.cov_params()

    def predict(self, new: Any = None, *, arm: Any = None) -> pd.Series | pd.DataFrame:
        """Evaluate the estimated curve at each participant's covariate value.

        With a treatment, the result is the difference from the reference arm, unless ``arm`` is
        given. It is NaN outside the fitted range of the covariate, which with a treatment is the
        range that the arms share.

        Parameters
        ----------
        new : DataFrame, optional
            The covariates of the participants of interest. By default the fitted rows are used.
        arm : label, optional
            The arm whose own mean curve is wanted. By default a fit with a treatment gives the
            differences from the reference.

        Returns
        -------
        Series or DataFrame
            A Series for one curve or contrast, or else a column for each arm other than the
            reference.

        Examples
        --------
        >>> import pandas as pd
        >>> import itrstats as itr
        >>> df = itr.simulate.sun_missing(300, seed=1).data
        >>> res = itr.mrkee("y ~ z", df, selection=["np.exp(u)"], outcome=["z + u"])
        >>> res.predict(pd.DataFrame({"z": [0.4, 0.5, 0.6]})).shape
        (3,)
        """
        return self._analysis.predict(new, arm=arm)

    def predict_interval(
        self, new: Any = None, level: float = 0.95, *, arm: Any = None
    ) -> pd.DataFrame:
        """Evaluate the estimated curve with pointwise confidence intervals.

        Parameters
        ----------
        new : DataFrame, optional
            The covariates of the participants of interest. By default the fitted rows are used.
        level : float, default 0.95
            The confidence level, between 0 and 1.
        arm : label, optional
            The arm whose own mean curve is wanted. By default a fit with a treatment gives the
            differences from the reference.

        Returns
        -------
        DataFrame
            One row for each participant and ``contrast``, with the ``estimate`` of `predict` and
            its confidence limits ``lower`` and ``upper``.

        Examples
        --------
        >>> import pandas as pd
        >>> import itrstats as itr
        >>> df = itr.simulate.sun_missing(300, seed=1).data
        >>> res = itr.mrkee("y ~ z", df, selection=["np.exp(u)"], outcome=["z + u"])
        >>> table = res.predict_interval(pd.DataFrame({"z": [0.4, 0.5, 0.6]}))
        >>> bool((table["lower"] <= table["upper"]).all())
        True
        """
        return self._analysis.predict_interval(new, level, arm=arm)

    def band(self, level: float = 0.95, *, against: float | None = None) -> CurveBand:
        """Compute a simultaneous confidence band for the curve or the differences between arms.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        against : float, optional
            The value with which the band is compared to define its regions. The default is 0 for a
            difference between arms, and otherwise the mean outcome.

        Returns
        -------
        CurveBand
            The band, with the regions in which it excludes ``against``.

        Examples
        --------
        >>> import itrstats as itr
        >>> df = itr.simulate.sun_missing(300, seed=1).data
        >>> res = itr.mrkee("y ~ z", df, selection=["np.exp(u)"], outcome=["z + u"])
        >>> res.band(against=5).against
        5.0
        """
        return CurveBand(mean_band(self._analysis, level, against))

    def bootstrap(
        self,
        reps: int = 200,
        *,
        n_jobs: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Run a nonparametric bootstrap of the curves.

        Each replicate refits everything but the bandwidths on resampled rows or clusters. Ctrl-C
        stops the bootstrap and keeps the replicates completed so far.

        Parameters
        ----------
        reps : int, default 200
            The number of bootstrap replicates.
        n_jobs : int, optional
            The number of parallel workers, which does not affect the results. The default is that
            of the fit.
        seed : int, optional
            The random seed. The default is that of the fit.
        progress : bool, optional
            Whether to show a progress bar. By default, as in the fit.

        Returns
        -------
        Bootstrap
            The replicates, which can be passed as ``bootstrap=`` to `tidy`, `confint` and
            `summary`.

        Examples
        --------
        >>> import itrstats as itr
        >>> df = itr.simulate.sun_missing(300, seed=1).data
        >>> res = itr.mrkee("y ~ z", df, selection=["np.exp(u)"], outcome=["z + u"])
        >>> boot = res.bootstrap(5, progress=False)
        >>> list(boot.bse.index) == list(res.params.index)
        True
        """
        return Bootstrap(self._analysis.bootstrap(reps, n_jobs=n_jobs, seed=seed))

    def summary(self, level: float = 0.95, *, bootstrap: Bootstrap | None = None) -> Summary:
        """Summarize the fitted model, its assumptions, and the curves at selected points.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        bootstrap : Bootstrap, optional
            The output of ``bootstrap()`` for these results, to report its standard errors and
            percentile intervals. By default the analytic ones are reported.

        Returns
        -------
        Summary
            The report, which can be printed or exported as text, HTML or LaTeX.

        Examples
        --------
        >>> import itrstats as itr
        >>> df = itr.simulate.sun_missing(300, seed=1).data
        >>> res = itr.mrkee("y ~ z", df, selection=["np.exp(u)"], outcome=["z + u"])
        >>> "300" in res.summary().as_text()
        True
        """
        return Summary(curve_document(self._analysis, level, draws_of(bootstrap)))

    def _page(self, subgroups: Any, names: DisplayNames) -> Page:
        from itrstats.mrkee.report import page

        if subgroups is not None or names != DisplayNames():
            raise ValueError(
                "The report of mrkee takes neither subgroups= nor labels=. Rename the columns "
                "before the fit, or fit 'y ~ x | treat' by another method."
            )
        return page(self._analysis)

    def _save(self, path: files.Target, data: bool) -> None:
        files.save(path, CURVE, partial(write_curve, self._analysis, curve_document), data)

    def plot(
        self,
        kind: str | None = None,
        ax: Any = None,
        *,
        level: float = 0.95,
        complete_cases: bool = False,
    ) -> Any:
        """Plot the estimated curve with its confidence band, or the curve of each arm.

        Parameters
        ----------
        kind : {"curve", "arms"}, optional
            The default, ``"curve"``, draws the simultaneous confidence band. With a treatment,
            ``"arms"`` draws each arm's curve with pointwise confidence intervals.
        ax : matplotlib.axes.Axes, optional
            The axes on which to draw. By default a new figure is created.
        level : float, default 0.95
            The confidence level, between 0 and 1.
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
        >>> ax = res.plot(complete_cases=True)
        >>> plt.close(ax.figure)
        """
        from itrstats.mrkee.curve_plot import plot_arms

        check_choice(
            "kind", kind, (None, "curve", *(["arms"] if self._analysis.names.arms else []))
        )
        if kind == "arms":
            return plot_arms(self._analysis, ax, level, complete_cases)
        return self.band(level).plot(ax, complete_cases=complete_cases)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(Results, name):
            raise AttributeError(
                f"mrkee estimates curves, not a treatment rule, so its results have no {name}. "
                "Fit 'y ~ x | treat' by another method, with missing='keep'."
            )
        raise AttributeError(f"'CurveResults' object has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"<itrstats {self.method} results, {self.nobs} rows: see .summary()>"
