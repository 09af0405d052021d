"""Part of `Results`: the average effects, and whether and where the effect differs."""

from __future__ import annotations

from typing import Any

import pandas as pd

from itrstats.analysis import (
    averages,
    band,
    heterogeneity,
    projection,
    resampling,
    subgroups,
)
from itrstats.inference.heterogeneity import HeterogeneityTest
from itrstats.results.answers import Answers
from itrstats.results.band import Band
from itrstats.results.permutation import PermutationCurve


class EffectAnswers(Answers):
    """Members that `Results` inherits."""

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
