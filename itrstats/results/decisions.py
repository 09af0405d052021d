"""Part of `Results`: what a rule or a score is worth, here or in another study."""

from __future__ import annotations

from typing import Any

import pandas as pd

from itrstats.analysis import (
    ranking,
    validation,
    value,
)
from itrstats.analysis.judging import Judged
from itrstats.analysis.short_rule import distil
from itrstats.report.validation import document as validation_document
from itrstats.results.answers import Answers, as_rule
from itrstats.results.qini import Qini
from itrstats.results.rule import Rule
from itrstats.results.validation import Validation


class DecisionAnswers(Answers):
    """Members that `Results` inherits."""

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
            The other study, with the outcome, the treatment and the covariates. Rows that were
            fitted are refused.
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
