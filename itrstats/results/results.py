"""The object that a fit returns."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from itrstats._utils.progress import shows_progress
from itrstats.analysis import (
    averages,
    band,
    diagnostics,
    extras,
    heterogeneity,
    outcomes,
    parameters,
    people,
    predictions,
    projection,
    ranking,
    resampling,
    subgroups,
    validation,
    value,
)
from itrstats.analysis.analysis import Analysis, idle, warn_of_fit
from itrstats.analysis.importance import importance
from itrstats.analysis.judging import Judged
from itrstats.analysis.short_rule import distil
from itrstats.inference.heterogeneity import HeterogeneityTest
from itrstats.partitions.lazy import by_row, recommend_by_row
from itrstats.report import blocks, page
from itrstats.report.summary import Summary
from itrstats.report.validation import document as validation_document
from itrstats.results.band import Band
from itrstats.results.bootstrap import Bootstrap, draws_of
from itrstats.results.diagnostics import Diagnostics
from itrstats.results.permutation import PermutationCurve
from itrstats.results.qini import Qini
from itrstats.results.rule import Rule, learned_of
from itrstats.results.table import ParameterTable
from itrstats.results.validation import Validation
from itrstats.storage import files, rule


@shows_progress(lambda self: self._analysis.settings.progress)
class Results(ParameterTable):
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

    _analysis: Analysis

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

    def predict(
        self, new: Any = None, *, dose: Any = None, scale: str = "difference"
    ) -> pd.Series | pd.DataFrame:
        """Estimate the conditional average treatment effect at each participant's covariates.

        The effect is relative to the reference arm or dose, and by default is a difference in the
        units of the outcome.

        Parameters
        ----------
        new : DataFrame, optional
            The covariates of the participants of interest. By default the fitted rows are used. A
            Dask frame gives a lazy Dask collection.
        dose : float, list, Series or ndarray, optional
            For a continuous treatment, the dose to compare with the reference. A number, or a
            Series or array with one dose for each row, gives a Series; a list gives a column for
            each dose. The default is the quartiles of the observed doses.
        scale : {"difference", "log_odds"}, default "difference"
            The scale of the effect: a difference in the units of the outcome or, for ``cste``, a
            log odds ratio.

        Returns
        -------
        Series or DataFrame
            A Series for two arms, or else a column for each arm other than the reference. For a
            continuous treatment, see ``dose``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> effect = res.predict(study.data.head())
        >>> effect.name, len(effect)
        ('1 - 0', 5)
        """
        return by_row(predictions.predict, self._analysis, new, dose=dose, scale=scale)

    def predict_interval(
        self,
        new: Any = None,
        level: float = 0.95,
        *,
        dose: Any = None,
        method: str = "honest",
        reps: int | None = None,
        scale: str = "difference",
    ) -> pd.DataFrame:
        """Estimate conditional average treatment effects with pointwise confidence intervals.

        The intervals are for the mean effect at the given covariates. They are not prediction
        intervals for an individual's outcome.

        Parameters
        ----------
        new : DataFrame, optional
            The covariates of the participants of interest. By default the fitted rows are used. A
            Dask frame gives a lazy Dask collection.
        level : float, default 0.95
            The confidence level, between 0 and 1.
        dose : float or list of float, optional
            For a continuous treatment, the doses to compare with the reference. The default is the
            quartiles of the observed doses.
        method : {"honest", "paper", "quantile"}, default "honest"
            The ``"honest"`` intervals allow for uncertainty in the index, and assume that the
            method's model is correctly specified. The ``"paper"`` intervals, for ``cate_sdr``, come
            from a weighted bootstrap that treats the fitted indices as known. The ``"quantile"``
            intervals take their limits from the quantiles of the same replicates.
            For ``cste`` the ``"paper"`` intervals are the local linear curve's, which treat the
            indices and the baseline as known.
        reps : int, optional
            The number of bootstrap replicates, 200 by default. It must be omitted for
            ``method="honest"``.
        scale : {"difference", "log_odds"}, default "difference"
            The scale of the effect: a difference in the units of the outcome or, for ``cste``, a
            log odds ratio.

        Returns
        -------
        DataFrame
            One row for each participant and ``contrast``, with the ``estimate`` of `predict` and
            its confidence limits ``lower`` and ``upper``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> table = res.predict_interval(study.data.head())
        >>> bool((table["lower"] <= table["upper"]).all())
        True
        """
        return by_row(
            predictions.predict_interval,
            self._analysis,
            new,
            level=level,
            dose=dose,
            method=method,
            reps=reps,
            scale=scale,
        )

    def predict_outcome(self, new: Any = None, *, dose: Any = None) -> pd.DataFrame:
        """Predict the outcome that each person can expect under each arm.

        The differences between the columns equal `predict`.

        Parameters
        ----------
        new : DataFrame, optional
            The people, with the formula's covariates. By default the fitted rows.
        dose : float or list of float, optional
            For a continuous treatment, the doses to show beside the reference. The default is the
            quartiles of the observed doses.

        Returns
        -------
        DataFrame
            A row for each person and a column for each arm, the reference first. For a binary
            outcome these are risks.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> outcomes = res.predict_outcome()
        >>> bool((outcomes[1] - outcomes[0] - res.predict()).abs().max() < 1e-9)
        True
        """
        return by_row(outcomes.predict_outcome, self._analysis, new, dose=dose)

    def recommend(
        self,
        new: Any = None,
        *,
        cost: Any = None,
        budget: float | None = None,
        price: Any = None,
        spend: float | None = None,
        per: Any = None,
    ) -> pd.Series:
        """Recommend the treatment with the best estimated outcome for each participant.

        For a continuous treatment, the recommendation is the best dose within the observed range,
        short of any thin tails.

        Parameters
        ----------
        new : DataFrame, optional
            The covariates of the participants of interest. By default the fitted rows are used. A
            Dask frame gives a lazy Dask collection.
        cost : float, dict or array-like, optional
            The benefit over the reference that a treatment must exceed to be recommended, in the
            units of the outcome. Give a number (for a continuous treatment, per unit of dose), a
            column's name, a value for each row, or a dict of any of those by arm. By default there
            is no cost.
        budget : float, optional
            The largest proportion of these rows, from 0 to 1, that may receive anything but the
            reference. Participants with the largest estimated benefit are treated first, and ties
            go to the earlier row. By default there is no limit.
        price : dict, optional
            The price of each arm, as a number, a column's name or a Series. The reference is free
            unless it is listed. It needs ``spend``.
        spend : float, optional
            The most to spend on a person, on average over these rows. The money goes where it buys
            the most, and is never overspent.
        per : str or array-like, optional
            Groups, such as schools, that each get one treatment: the best for their members on
            average. ``budget`` and ``spend`` still count people.

        Returns
        -------
        Series
            The recommended arm or dose for each row.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> sorted(set(res.recommend().tolist()))
        [0, 1]
        >>> int(res.recommend(budget=0.1).sum())
        20
        """
        options = {"cost": cost, "budget": budget, "price": price, "spend": spend, "per": per}
        return recommend_by_row(self._analysis, new, **options)

    def supported(self, new: Any = None) -> pd.Series:
        """Say whether the study holds people like each of these under every treatment.

        It does not if a level or region that the person is in lacks an arm, if a covariate lies
        outside its fitted range, if the propensity score for some arm is all but zero (or below
        ``trim``), or if a covariate is missing or has a level that the study lacks.

        Parameters
        ----------
        new : DataFrame, optional
            The people, by default the fitted rows. The variables of ``adjust`` count too, if it
            has them.

        Returns
        -------
        Series
            True or False for each row.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> res.supported(study.data.head(2).assign(x1=[0, 50])).tolist()
        [True, False]
        """
        return by_row(people.supported, self._analysis, new)

    def ate(
        self,
        scale: str = "difference",
        level: float = 0.95,
        *,
        dose: Any = None,
        target: Any = "all",
    ) -> pd.DataFrame:
        """Estimate the average treatment effect with a cross-fitted doubly robust estimator.

        Parameters
        ----------
        scale : str, default "difference"
            The effect measure: ``"difference"``, ``"ratio"``, ``"risk_ratio"``, ``"odds_ratio"``,
            ``"hazard_ratio"``, ``"win_odds"`` or ``"nnt"``. The ratio, or risk ratio, is that of
            the marginal means or rates, and the marginal odds ratio requires a binary outcome. The
            hazard ratio of a censored outcome is the marginal one up to the horizon, and is
            cause-specific if causes compete. The confidence interval and p-value of a ratio are
            computed on the log scale. The number needed to treat is for a binary outcome, or for
            a censored one at its horizon; it is negative for harm. The win odds of an ordered
            outcome are those of doing better than a control, with ties split.
        level : float, default 0.95
            The confidence level, between 0 and 1.
        dose : float or list of float, optional
            For a continuous treatment, the doses to compare with the reference. The default is the
            quartiles of the observed doses.
        target : {"all", "treated", "untreated", "overlap"} or DataFrame, default "all"
            The population to average over. The treated are those given anything but the reference.
            The overlap population counts most the people whose treatment was least predictable.
            A DataFrame with the formula's covariates stands for a sample from another population.

        Returns
        -------
        DataFrame
            One row for each contrast, with the columns ``estimate``, ``se``, ``lower``, ``upper``
            and ``pvalue``. A number needed to treat has infinite limits when the interval of the
            risk difference holds 0. Its columns ``least_to_benefit`` and ``least_to_harm`` give the
            smallest numbers of each kind that the data allow.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> list(res.ate().index)
        ['1 - 0']
        """
        table = averages.ate(self._analysis, scale, level, dose=dose, target=target)
        averages.warn_of_gaps(self._analysis, target)
        return table

    def arm_means(
        self, level: float = 0.95, *, dose: Any = None, target: Any = "all"
    ) -> pd.DataFrame:
        """Estimate the mean outcome had everyone received each arm or dose.

        These potential outcome means are estimated by a cross-fitted doubly robust estimator.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        dose : float or list of float, optional
            For a continuous treatment, the doses to compare with the reference. The default is the
            quartiles of the observed doses.
        target : {"all", "treated", "untreated", "overlap"} or DataFrame, default "all"
            The population to average over. The treated are those given anything but the reference.
            The overlap population counts most the people whose treatment was least predictable.
            A DataFrame with the formula's covariates stands for a sample from another population.

        Returns
        -------
        DataFrame
            One row for each arm or dose, the reference first, with the columns ``estimate``,
            ``se``, ``lower``, ``upper`` and ``pvalue``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> res.arm_means().index.tolist()
        [0, 1]
        """
        table = averages.arm_means(self._analysis, level, dose=dose, target=target)
        averages.warn_of_gaps(self._analysis, target)
        return table

    def scores(self, *, dose: Any = None) -> pd.DataFrame:
        """Give each row's doubly robust (AIPW) score under each arm.

        A score is the outcome model's prediction plus the row's inverse-propensity-weighted
        residual, both cross-fitted. One score is noisy, but its mean over any group defined by the
        covariates estimates that group's mean outcome under the arm.

        Parameters
        ----------
        dose : float or list of float, optional
            For a dose, the doses to score. By default the quartiles of those given.

        Returns
        -------
        DataFrame
            A column for each arm, with the index of the fitted rows. The columns' means, weighted
            by any ``weights``, are the estimates of `arm_means`. A row in which the treatments
            cannot be compared has missing scores. With an instrument, only the means over all rows
            are those of the compliers: use `subgroups` for a group's.

        Examples
        --------
        >>> import itrstats as itr
        >>> res = itr.fit("re78 ~ age + educ + re75 | treat", itr.datasets.load("nsw"))
        >>> means = res.scores().mean()
        >>> bool((means - res.arm_means()["estimate"]).abs().max() < 1e-6)
        True
        """
        return averages.scores(self._analysis, dose)

    def subgroups(
        self,
        by: Any = None,
        level: float = 0.95,
        *,
        quantiles: int = 4,
        dose: Any = None,
        scale: str = "difference",
    ) -> pd.DataFrame:
        """Estimate doubly robust average treatment effects within subgroups.

        Subgroups must be defined before treatment. The confidence intervals are not adjusted for
        multiplicity.

        Parameters
        ----------
        by : str, list of str or array-like, optional
            The name of a column, a list of names, or a value for each row. A numeric variable with
            more than 10 distinct values is cut at its quantiles. By default the subgroups are
            quantile groups of the effect as predicted without the participant's own outcome, for
            which ``"effect"`` also stands. ``"risk"`` gives quantile groups of the held-out outcome
            expected under the reference, from the lowest risk up. A column of either name wins.
        level : float, default 0.95
            The confidence level, between 0 and 1.
        quantiles : int, default 4
            The number of groups to form when cutting at quantiles, at least 2.
        dose : float or list of float, optional
            For a continuous treatment, the doses to compare with the reference. The default is the
            quartiles of the observed doses.
        scale : {"difference", "ratio", "risk_ratio", "odds_ratio", "hazard_ratio"}
            The effect measure, as in `ate`; by default the difference. The interaction is tested
            on the same scale. A ratio is NaN in a subgroup in which an arm has no events.

        Returns
        -------
        DataFrame
            One row for each subgroup and ``contrast``, with the subgroup's size ``n`` and the
            columns ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``. Without ``by``,
            a table of differences has ``predicted``, the subgroup's mean predicted effect, and one
            by risk has ``baseline``, its mean expected outcome under the reference. With a
            list of names, the index is the ``variable`` and its ``group`` as text, and
            ``interaction`` is the p-value of a test that the variable's groups share one effect.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> list(res.subgroups(quantiles=2).index)
        ['Q1', 'Q2']
        >>> int(res.subgroups("x1")["n"].sum())
        200
        >>> res.subgroups(["x1", "x2"], quantiles=2).loc["x1", "interaction"].nunique()
        1
        """
        return subgroups.subgroups(
            self._analysis, by, level, quantiles=quantiles, dose=dose, scale=scale
        )

    def test_heterogeneity(self) -> HeterogeneityTest:
        """Test the null hypothesis that the treatment effect is the same for everyone.

        The test combines three others: the largest of the score tests in `interactions`, which
        finds one modifier; their sum, which finds many small ones; and a test along the held-out
        prediction, which finds other shapes. It is valid whatever the method selected. A large
        p-value does not show that the effect is constant.

        Returns
        -------
        HeterogeneityTest
            The test's ``statistic`` and ``pvalue``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> res.test_heterogeneity().pvalue < 0.05
        True
        """
        return heterogeneity.test(self._analysis)

    def interactions(self) -> pd.DataFrame:
        """Test each variable for an interaction with the treatment.

        Each is a robust score test of one variable by itself, over all the arms or doses, and does
        not depend on the method. A numeric variable is tested for a trend and, with a small share
        of the level, for a U shape. A variable that is correlated with a modifier shows an
        interaction too; `projection` holds the others fixed.

        Returns
        -------
        DataFrame
            One row for each variable of the formula, even a factor or a spline. ``pvalue`` is the
            variable's own p-value, ``statistic`` is the absolute normal deviate with that p-value,
            and ``adjusted`` controls the family-wise error over all the rows.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> table = itr.single_index(study.formula, study.data).interactions()
        >>> list(table.index), list(table.columns)
        (['x1', 'x2'], ['statistic', 'pvalue', 'adjusted'])
        """
        return heterogeneity.interactions(self._analysis)

    def projection(
        self, terms: Any = ".", level: float = 0.95, *, dose: Any = None
    ) -> pd.DataFrame:
        """Estimate the best linear projection of the treatment effect on some terms.

        The doubly robust scores are regressed on the terms, so the effect need not be linear in
        them, and the method's model need not be right. The standard errors are robust, and allow
        for weights and clusters.

        Parameters
        ----------
        terms : str or list of str, default "."
            The right-hand side of a formula, such as ``"age + sex"``, or a list of column names.
            Any column that was settled before the treatment may be used, and ``.`` stands for the
            variables of the fitted formula. Rows with a missing value are left out, with a warning.
        level : float, default 0.95
            The confidence level, between 0 and 1.
        dose : float or list of float, optional
            For a continuous treatment, the doses to compare with the reference. The default is the
            quartiles of the observed doses.

        Returns
        -------
        DataFrame
            For each ``contrast``, a row for the intercept and for each column of the terms, with
            ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``. The intercept is the
            projected effect where every column is 0.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> list(res.projection("x1 + x2").index)
        ['Intercept', 'x1', 'x2']
        """
        return projection.projection(self._analysis, terms, level, dose=dose)

    def band(
        self,
        level: float = 0.95,
        method: str = "honest",
        *,
        along: str = "index",
        dose: Any = None,
        scale: str = "difference",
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
        along : str, default "index"
            The axis: ``"index"``; ``"effect"``, the predicted effect; ``"risk"``, the outcome
            expected under the reference treatment; or the name of a numeric or categorical column
            that was measured before treatment. If the fit has no single index, ``"index"`` means
            ``"effect"``. If a blend predicts next to the same effect for everyone, both give one
            interval for the average effect.
        dose : float or list of float, optional
            For a continuous treatment, the doses to compare with the reference. The default is the
            quartiles of the observed doses.
        scale : {"difference", "log_odds", "hazard_ratio"}, default "difference"
            The scale of the effect: a difference in the units of the outcome; for ``cste``, a log
            odds ratio; or, for a censored outcome, the logarithm of the hazard ratio.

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
        return Band(band.band(self._analysis, level, method, dose, scale, along))

    def qini(
        self, level: float = 0.95, *, dose: Any = None, score: Any = None, data: Any = None
    ) -> Qini:
        """Estimate the cross-fitted Qini curve of each contrast, and the area under it.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        dose : float or list of float, optional
            For a continuous treatment, the doses to compare with the reference. The default is the
            quartiles of the observed doses.
        score : str, Series or callable, optional
            Any ranking, as a column's name, values or a function of the frame. People with a higher
            score are treated first, whatever the ``goal``. By default it is the predicted benefit.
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
        return Qini(
            *ranking.qini(Judged.of(self._analysis, data), level, dose, score), self._analysis
        )

    def calibration(
        self, level: float = 0.95, *, dose: Any = None, score: Any = None, data: Any = None
    ) -> pd.DataFrame:
        """Regress the treatment effect on its held-out prediction, or on any score.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        dose : float or list of float, optional
            For a continuous treatment, the doses to compare with the reference. The default is the
            quartiles of the observed doses.
        score : str, Series or callable, optional
            A score made elsewhere, as a column's name, values or a function of the frame.
        data : DataFrame, optional
            Another study in which to judge it. By default the fitted rows are used.

        Returns
        -------
        DataFrame
            The rows ``"intercept"`` and ``"slope"`` for each ``contrast``, with the columns
            ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``. A calibrated prediction of
            the effect has 0 and 1. Both are NaN if everyone has the same score.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> bool(res.calibration().loc["slope", "lower"] > 0)
        True
        """
        return ranking.calibration(Judged.of(self._analysis, data), level, dose, score)

    def validate(
        self,
        data: Any,
        level: float = 0.95,
        *,
        cost: Any = None,
        budget: float | None = None,
        propensity: Any = None,
    ) -> Validation:
        """Judge the frozen model and its rule in another study.

        It works on a rule that was loaded without its rows. Only the other study's nuisance models
        are fitted.

        Parameters
        ----------
        data : DataFrame
            The other study, with the outcome, the treatment and the covariates.
        level : float, default 0.95
            The confidence level, between 0 and 1.
        cost, budget, propensity : optional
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
        found = validation.validate(
            self._analysis, data, level, propensity, cost=cost, budget=budget
        )
        tables = found.people, found.calibration, found.qini, found.value
        return Validation(validation_document(found), *tables, found)

    def simple_rule(self, depth: int = 2, *, cost: Any = None) -> Rule:
        """Find the best small decision tree on the doubly robust scores.

        Parameters
        ----------
        depth : int, default 2
            The most questions that anyone is asked, from 1 to 5. Up to 2 the search is exhaustive
            over rounded cut-offs. A deeper tree is chosen by looking two levels ahead, unless the
            study is small.
        cost : float, dict or array-like, optional
            The cost of treatment, as in `recommend`.

        Returns
        -------
        Rule
            The tree, which can be printed, applied, valued, drawn, saved and written as SQL. For a
            continuous treatment it chooses among the reference and the quartiles of the dose.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> len(res.simple_rule().recommend(study.data))
        200
        """
        distilled, learned = distil(self._analysis, depth, cost)
        return Rule(distilled, (self._analysis, cost, learned))

    def permutation_curve(
        self,
        reps: int = 200,
        level: float = 0.95,
        *,
        dose: Any = None,
        n_jobs: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> PermutationCurve:
        """Compare the fitted effect curve with full refits in which treatment is permuted.

        This is the check of Ghosh et al. The permutations represent no treatment effect, rather
        than a constant one.

        Parameters
        ----------
        reps : int, default 200
            The number of permutations.
        level : float, default 0.95
            The level of each one-sided pointwise limit, between 0 and 1.
        dose : float or list of float, optional
            For a continuous treatment, the doses to compare with the reference. The default is the
            quartiles of the observed doses.
        n_jobs : int, optional
            The number of parallel workers, which does not affect the results. The default is that
            of the fit.
        seed : int, optional
            The random seed. The default is that of the fit.
        progress : bool, optional
            Whether to show a progress bar. By default, as in the fit.

        Returns
        -------
        PermutationCurve
            The fitted curve, with the limits from the permutations.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> res.permutation_curve(5, progress=False).reps
        5
        """
        curve = resampling.permutation_curve(self._analysis, reps, level, dose, n_jobs, seed)
        return PermutationCurve(*curve, self._analysis)

    def value(
        self,
        data: Any = None,
        level: float = 0.95,
        *,
        cost: Any = None,
        budget: float | None = None,
        propensity: Any = None,
        rule: Any = None,
        against: Any = None,
        price: Any = None,
        spend: float | None = None,
        per: Any = None,
    ) -> pd.DataFrame:
        """Estimate the value of a rule: the mean outcome if everyone followed it.

        The value is compared with the observed mean outcome, and with the mean outcome had everyone
        received each arm.

        Parameters
        ----------
        data : DataFrame, optional
            Held-out observations on which to evaluate the fit. By default the estimate is
            cross-fitted: each fitted row is evaluated by a refit that excluded it.
        level : float, default 0.95
            The confidence level, between 0 and 1.
        cost : float, dict or array-like, optional
            The cost of treatment, as in `recommend`. Values are then net of cost. By default there
            is no cost.
        budget : float, optional
            The largest proportion of participants who may be treated, as in `recommend`. The
            comparator is then the best arm allocated at random. By default there is no limit.
        propensity : float, dict, str or array-like, optional
            The known propensity score of ``data``: a number, a dict by arm, the name of a column,
            or values for each row. It can be given only with ``data``. By default it is specified
            as in the fit, and any propensity model is estimated afresh on ``data``.
        rule : str, Series, callable, Results or Rule, optional
            Any rule: a column of treatments, a value for each row, a function of the frame, or one
            treatment for all. By default it is the fitted rule. A `Results` or a `Rule` that was
            learned from the same rows is judged by its cross-fitted choices. A fixed rule that
            exceeds ``budget`` or ``spend`` is followed for as many people as those allow, by lot.
        against : str, Series, callable, Results or Rule, optional
            Another rule, which gets the row ``"against"``, and from which the gain is measured with
            a paired standard error. By default the gain is over the best single arm.
        price, spend, per : optional
            As in `recommend`. With ``spend``, the comparator is the best use of the same money
            without targeting.

        Returns
        -------
        DataFrame
            The rows ``"rule"``, ``"observed"``, ``"all <arm>"`` for each arm, and ``"gain"``, with
            the columns ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``. The gain is the
            improvement of the rule over the best single arm, and a positive gain favours the rule
            whatever the ``goal``. Only its p-value tests a comparison.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> bool(res.value().loc["gain", "estimate"] > 0)
        True
        """
        options = {"cost": cost, "budget": budget, "price": price, "spend": spend, "per": per}
        options |= {"rule": as_rule(rule), "against": as_rule(against)}
        return value.value(self._analysis, data, level, propensity=propensity, **options)

    def gains(
        self, data: Any = None, level: float = 0.95, *, propensity: Any = None
    ) -> pd.DataFrame:
        """Estimate the advantage of each arm among the participants for whom it is recommended.

        These are the gains of Liang and Yu. With more than two arms, the recommended arm is
        compared with the mean of the others. The estimates are cross-fitted, as in `value`. They
        are not available for a continuous treatment.

        Parameters
        ----------
        data : DataFrame, optional
            Held-out observations on which to evaluate the fit. By default the estimate is
            cross-fitted: each fitted row is evaluated by a refit that excluded it.
        level : float, default 0.95
            The confidence level, between 0 and 1.
        propensity : float, dict, str or array-like, optional
            The known propensity score of ``data``: a number, a dict by arm, the name of a column,
            or values for each row. It can be given only with ``data``. By default it is specified
            as in the fit, and any propensity model is estimated afresh on ``data``.

        Returns
        -------
        DataFrame
            One row for each recommended arm, with the number of participants ``n`` and the columns
            ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> res.gains().index.tolist()
        [0, 1]
        """
        return value.gains(self._analysis, data, level, propensity=propensity)

    def agreement(self, data: Any = None) -> pd.DataFrame:
        """Cross-tabulate the arm received against the arm that the rule recommends.

        The table is not available for a continuous treatment.

        Parameters
        ----------
        data : DataFrame, optional
            The observations to tabulate, with the columns that the fit used. By default the fitted
            rows are used.

        Returns
        -------
        DataFrame
            Counts, with a row for each arm received and a column for each arm recommended.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> int(res.agreement().to_numpy().sum())
        200
        """
        return value.agreement(self._analysis, data)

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
            the outcome is binary. The columns that end in ``_interval`` give the same quantities
            for the confidence limit nearer the null.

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


def as_rule(rule: Any) -> Any:
    """Unwrap the public classes that are rules, for the analysis."""
    return rule._analysis if isinstance(rule, Results) else learned_of(rule)
