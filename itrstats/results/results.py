"""The object that a fit returns."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from itrstats._utils.progress import shows_progress
from itrstats.analysis import (
    diagnostics,
    extras,
    parameters,
    predictions,
    resampling,
)
from itrstats.analysis.analysis import Analysis, idle, warn_of_fit
from itrstats.analysis.importance import importance
from itrstats.partitions.lazy import by_row
from itrstats.report import blocks, page
from itrstats.report.summary import Summary
from itrstats.results.bootstrap import Bootstrap, draws_of
from itrstats.results.decisions import DecisionAnswers
from itrstats.results.diagnostics import Diagnostics
from itrstats.results.effects import EffectAnswers
from itrstats.results.people import PersonAnswers
from itrstats.results.table import ParameterTable
from itrstats.storage import files, rule


@shows_progress(lambda self: self._analysis.settings.progress)
class Results(ParameterTable, PersonAnswers, EffectAnswers, DecisionAnswers):
    """A fitted individualized treatment rule, with its estimates and inference.

    The fitting functions return this object, which cannot be changed. Methods that take ``new`` use
    the fitted rows when it is omitted. An effect is a difference from the reference arm, labelled
    ``"B - A"``.

    Whatever needs cross-fitting refits the method five times on first use, and keeps the refits for
    later calls.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> res.method, res.nobs
    ('single_index', 200)
    >>> list(res.ate().index)
    ['1 - 0']
    """

    def __init__(self, analysis: Analysis) -> None:
        vars(self)["_analysis"] = analysis

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("Results cannot be changed. Fit again with other options.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        return f"<itrstats {self.method} results, {self.nobs} rows: see .summary()>"

    @property
    def method(self) -> str:
        """The name of the method that was fitted.

        Returns
        -------
        str
            The name of the fitting function, such as ``"single_index"``.
        """
        return self._analysis.method

    @property
    def nobs(self) -> int:
        """The number of observations used in the fit.

        Returns
        -------
        int
            The number of fitted rows, which excludes any that were dropped.
        """
        return self._analysis.nobs

    @property
    def converged(self) -> bool:
        """Whether the fit converged.

        Returns
        -------
        bool
            If False, the fit has issued a `ConvergenceWarning`.
        """
        return self._analysis.fit.converged

    @property
    def stages(self) -> tuple[Results, ...]:
        """The results for each decision point.

        Returns
        -------
        tuple of Results
            With a single decision, a tuple that holds only these results.
        """
        return (self,)

    def summary(self, level: float = 0.95, *, bootstrap: Bootstrap | None = None) -> Summary:
        """Summarize the fit in a report that opens with a plain-language conclusion.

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
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> "1 - 0" in res.summary().as_text()
        True
        """
        return Summary(blocks.document(self._analysis, level, draws_of(bootstrap)))

    def plot(self, kind: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Plot the estimated treatment effect, or a diagnostic of the fit.

        Parameters
        ----------
        kind : str, optional
            The plot to draw. The default is the summary's simultaneous confidence band, along
            whatever predicts, under the summary's finding. ``"curve"`` is that of `band`. The
            others are ``"spend"`` (with ``price=``), ``"covariate"`` (with ``by=``),
            ``"coefficients"``, ``"importance"``, ``"subgroups"``, ``"calibration"``, ``"qini"``,
            ``"overlap"``, ``"balance"`` and ``"bootstrap"``; ``"forest"`` for the subgroups of
            several variables (with ``by=``); ``"contour"`` for several indices;
            ``"path"`` and (for ``spas``) ``"components"`` after variable selection; ``"tree"`` for
            a tree; ``"dose"`` for the mean outcome against a dose, with a simultaneous band;
            ``"shift"`` for each arm's distribution over the grades of an ordered outcome; and
            ``"survival"`` for the adjusted survival curves of the arms and of the rule.
        ax : matplotlib.axes.Axes, optional
            The axes on which to draw. By default a new figure is created.
        **options
            Options of the chosen plot, such as ``by`` for ``"covariate"`` or ``bootstrap`` for
            ``"bootstrap"``. With ``others="mean"``, ``"covariate"`` moves one covariate and holds
            the others at their means. An unknown option raises a TypeError that
            lists the valid ones.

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
        >>> ax = res.plot("coefficients")
        >>> plt.close(ax.figure)
        """
        from itrstats.plots import draw

        if "bootstrap" in options:
            options["bootstrap"] = draws_of(options["bootstrap"])
        return draw(self._analysis, kind, ax, options)

    def report(self, path: page.Target) -> None:
        """Write the whole analysis as one HTML file that needs no network.

        The report opens with the conclusion of `summary`. It goes on to who was analysed, overlap
        and balance, the average effect, heterogeneity, the band, the rule and its value,
        sensitivity, and a methods paragraph with citations, versions, the seed and the call. It
        holds no participant's row. A part that cannot be had says why.

        Parameters
        ----------
        path : str, path-like or file object
            The file to write. An existing one is replaced only when the whole report is ready. A
            file object may be text or binary, and is left open.

        Returns
        -------
        None
            The file is written to ``path``.

        Examples
        --------
        >>> import io
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> file = io.StringIO()
        >>> res.report(file)
        >>> "Conclusion" in file.getvalue()
        True
        """
        from itrstats.report.sections import page as make

        page.write(path, partial(make, self._analysis))

    def save(self, path: files.Target, data: bool = False) -> None:
        """Save the fitted rule to a file that `itrstats.load` can read.

        The file is a zip archive of JSON and arrays, and contains no pickle. It holds the rule and
        the usual estimates, which are computed at the time of saving.

        Parameters
        ----------
        path : str, path-like or file object
            The file to write. A file object must be binary, and is left open.
        data : bool, default False
            Whether to include the participant-level data, with all their columns. Anything beyond
            the usual estimates and predictions for new data needs them.

        Returns
        -------
        None
            The file is written to ``path``.

        Examples
        --------
        >>> import tempfile
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(f"{folder}/fit.itr")
        ...     loaded = itr.load(f"{folder}/fit.itr")
        >>> loaded.nobs
        200
        """
        files.save(path, "rule", partial(rule.write, self._analysis, blocks.document), data)

    def tidy(self, level: float = 0.95, *, bootstrap: Bootstrap | None = None) -> pd.DataFrame:
        """Tabulate the parameters with standard errors, confidence intervals and p-values.

        The parameters are those of `params`. A coefficient that was fixed, was removed by variable
        selection, or is the only one in its index is not tested, and its p-value is missing.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        bootstrap : Bootstrap, optional
            The output of ``bootstrap()`` for these results, to report its standard errors and
            percentile intervals. By default the analytic ones are reported.

        Returns
        -------
        DataFrame
            One row for each parameter, with the columns ``estimate``, ``se``, ``lower``, ``upper``
            and ``pvalue``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> res.tidy(level=0.9).loc[["x1", "x2"], ["estimate", "se"]].shape
        (2, 2)
        """
        if idle(self._analysis.fit, self.method, self._analysis.reason):
            # The fit kept quiet about them, since no prediction depended on these parameters.
            warn_of_fit(self._analysis.fit, self.method)
        return parameters.tidy(self._analysis, level, draws_of(bootstrap))

    def cov_params(self) -> pd.DataFrame:
        """Return the estimated covariance matrix of the parameters.

        Returns
        -------
        DataFrame
            A square matrix whose rows and columns are labelled as `params` is.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> res.cov_params().shape
        (2, 2)
        """
        return parameters.cov_params(self._analysis)

    def bootstrap(
        self,
        reps: int = 200,
        *,
        n_jobs: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Run a nonparametric bootstrap of the whole fitting procedure.

        Each replicate refits everything on rows resampled within arms, or on resampled clusters.
        Ctrl-C stops the bootstrap and keeps the replicates completed so far.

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
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> boot = res.bootstrap(8, progress=False)
        >>> list(res.confint(bootstrap=boot).columns)
        ['lower', 'upper']
        """
        return Bootstrap(resampling.bootstrap(self._analysis, reps, n_jobs, seed))

    def index(self, new: Any = None) -> pd.Series | pd.DataFrame:
        """Compute each participant's value of the fitted index, or indices.

        An index is a linear combination of the covariates through which the treatment effect
        varies. For a method that has no index, the predicted effect is returned instead.

        Parameters
        ----------
        new : DataFrame, optional
            The covariates of the participants of interest. By default the fitted rows are used. A
            Dask frame gives a lazy Dask collection.

        Returns
        -------
        Series or DataFrame
            A Series for one index, or a column for each of several. Without an index, the output of
            `predict`.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> res.index(study.data.head()).shape
        (5,)
        """
        return by_row(predictions.index, self._analysis, new)

    @property
    def basis(self) -> pd.DataFrame:
        """The coefficients of the fitted indices.

        Returns
        -------
        DataFrame
            One row for each covariate and one column for each index.
        """
        return parameters.basis(self._analysis)

    @property
    def dimension(self) -> int:
        """The number of fitted indices.

        Returns
        -------
        int
            The structural dimension, which is 0 if the effect is constant or the method has no
            index.
        """
        return self._analysis.dimension

    @property
    def modifiers(self) -> list[str]:
        """The effect modifiers in the fitted model.

        Returns
        -------
        list of str
            The variables on which the fitted treatment effect depends.
        """
        return self._analysis.modifiers

    def importance(self) -> pd.Series:
        """Compute each variable's share of the variation in the fitted treatment effect.

        Importance is the mean squared change in the fitted effect when a variable's values are
        exchanged between participants. It describes the fit, even a fit to noise;
        `test_heterogeneity` tests whether the variation is real.

        Returns
        -------
        Series
            The shares, indexed by variable, with the largest first.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> sorted(res.importance().index)
        ['x1', 'x2']
        """
        return importance(self._analysis).copy()

    def diagnostics(self) -> Diagnostics:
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
        return Diagnostics(*diagnostics.diagnostics(self._analysis), self._analysis)

    def sensitivity(self, level: float = 0.95, *, dose: Any = None) -> pd.DataFrame:
        """Assess the sensitivity of each average treatment effect to unmeasured confounding.

        The table reports how strong an unmeasured confounder would have to be to explain the effect
        away.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        dose : float or list of float, optional
            For a continuous treatment, the doses to compare with the reference. The default is the
            quartiles of the observed doses.

        Returns
        -------
        DataFrame
            One row for each contrast. ``robustness`` is the proportion of the residual variation,
            in both the outcome and the treatment, that the confounder would have to explain.
            ``e_value`` is the risk ratio that it would need with both, and is approximate unless
            the outcome is a risk or a rate. The columns that end in ``_interval`` give the same
            quantities for the confidence limit nearer the null.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> {"robustness", "e_value"} <= set(res.sensitivity().columns)
        True
        """
        return diagnostics.sensitivity(self._analysis, level, dose=dose)

    @property
    def dimension_scores(self) -> pd.DataFrame:
        """The cross-validated error for each candidate number of indices.

        It is available for ``imave`` and ``cate_sdr``, when they choose the dimension.

        Returns
        -------
        DataFrame
            One row for each dimension, with the held-out error ``score`` and the standard error
            ``se`` of its improvement on fewer indices.
        """
        return extras.dimension_scores(self._analysis)

    @property
    def arm_bases(self) -> dict[Any, pd.DataFrame]:
        """The coefficients of the indices in each arm's own model of the mean outcome.

        They are available for ``cate_sdr``, when its imputation reduces each arm's model.

        Returns
        -------
        dict
            For each arm, a DataFrame with a row for each covariate and a column for each index.
        """
        return extras.arm_bases(self._analysis)

    @property
    def prognostic(self) -> list[str]:
        """The selected prognostic variables, for ``cste`` and ``spas``.

        Returns
        -------
        list of str
            The variables on which the selected model of the outcome's main effect depends.
        """
        return extras.prognostic(self._analysis)

    @property
    def path(self) -> pd.DataFrame:
        """The regularization path, for ``cste`` and ``spas`` with a penalty.

        Returns
        -------
        DataFrame
            One row for each penalty, with its scores, the ``modifiers`` and ``prognostic``
            variables that it selects, and whether it was ``chosen``.
        """
        return extras.path(self._analysis)

    @property
    def rules(self) -> pd.DataFrame:
        """The leaves of the fitted tree, for ``strl``.

        The treatment effects in the leaves are in `params`.

        Returns
        -------
        DataFrame
            One row for each leaf, with the ``rule`` that defines it, its arm in ``recommend``, and
            the number ``n`` and weighted proportion ``share`` of participants in it.
        """
        return extras.rules(self._analysis).copy()

    @property
    def members(self) -> pd.Series:
        """The weights of the models in a blended fit or an ``ensemble``.

        Returns
        -------
        Series
            The weights, indexed by member, with the largest first.
        """
        return extras.members(self._analysis)
