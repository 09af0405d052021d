"""Part of `Results`: one person's effect, expected outcome and better treatment."""

from __future__ import annotations

from typing import Any

import pandas as pd

from itrstats.analysis import (
    outcomes,
    people,
    predictions,
)
from itrstats.partitions.lazy import by_row, recommend_by_row
from itrstats.results.answers import Answers


class PersonAnswers(Answers):
    """Members that `Results` inherits."""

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
