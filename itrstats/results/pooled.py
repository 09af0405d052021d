"""The results of fits to several imputed frames."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from itrstats.analysis import averages, predictions
from itrstats.analysis.imputations import Imputations
from itrstats.analysis.labels import possible
from itrstats.analysis.policy import Limits
from itrstats.analysis.projection import projection
from itrstats.analysis.subgroups import subgroups
from itrstats.inference.heterogeneity import HeterogeneityTest
from itrstats.report.imputations import document
from itrstats.report.summary import Summary
from itrstats.results.answers import as_rule
from itrstats.results.results import Results


@dataclass(frozen=True, eq=False, repr=False)
class PooledResults:
    """Fits to several imputations of one study, combined by Rubin's rules.

    `pool` returns this object. Its tables add ``df``, Barnard and Rubin's degrees of freedom, and
    ``fmi``, the fraction of missing information.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
    >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
    >>> pooled
    <itrstats results pooled over 2 imputations: see .summary()>
    """

    _pooled: Imputations

    def ate(
        self,
        scale: str = "difference",
        level: float = 0.95,
        *,
        dose: Any = None,
        target: Any = "all",
    ) -> pd.DataFrame:
        """Pool the average treatment effect. Ratios are pooled on the log scale.

        Parameters
        ----------
        scale, level, dose, target : optional
            As in `Results.ate`.

        Returns
        -------
        DataFrame
            The table of `Results.ate`, with the columns ``df`` and ``fmi``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
        >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
        >>> list(pooled.ate().columns[-2:])
        ['df', 'fmi']
        """
        return self._pooled.ate(scale, level, dose=dose, target=target)

    def arm_means(
        self, level: float = 0.95, *, dose: Any = None, target: Any = "all"
    ) -> pd.DataFrame:
        """Pool the mean outcome under each arm.

        Parameters
        ----------
        level, dose, target : optional
            As in `Results.arm_means`.

        Returns
        -------
        DataFrame
            The table of `Results.arm_means`, with the columns ``df`` and ``fmi``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
        >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
        >>> len(pooled.arm_means())
        2
        """
        table = self._pooled.table(partial(averages.arm_means, dose=dose, target=target), level)
        return possible(table, *self._pooled.first.roles.outcome.bounds)

    def subgroups(
        self,
        by: Any = None,
        level: float = 0.95,
        *,
        quantiles: int = 4,
        dose: Any = None,
        scale: str = "difference",
    ) -> pd.DataFrame:
        """Pool the effects in subgroups. Quantile groups are named as in the first fit.

        Parameters
        ----------
        by, level, quantiles, dose, scale : optional
            As in `Results.subgroups`.

        Returns
        -------
        DataFrame
            The table of `Results.subgroups`, with the columns ``df`` and ``fmi``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
        >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
        >>> len(pooled.subgroups("x1"))
        4
        """
        ask = partial(subgroups, by=by, quantiles=quantiles, dose=dose, scale=scale)
        if scale != "difference":
            return self._pooled.table(ask, level, ratios=True)
        return possible(
            self._pooled.table(ask, level), *self._pooled.first.roles.outcome.differences
        )

    def projection(
        self, terms: Any = ".", level: float = 0.95, *, dose: Any = None
    ) -> pd.DataFrame:
        """Pool the best linear projection of the effect.

        Parameters
        ----------
        terms, level, dose : optional
            As in `Results.projection`.

        Returns
        -------
        DataFrame
            The table of `Results.projection`, with the columns ``df`` and ``fmi``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
        >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
        >>> list(pooled.projection("x1").index)
        ['Intercept', 'x1']
        """
        return self._pooled.table(partial(projection, terms=terms, level=level, dose=dose), level)

    def test_heterogeneity(self) -> HeterogeneityTest:
        """Pool the test of heterogeneity, by the D2 rule of Li and others (1991).

        Returns
        -------
        HeterogeneityTest
            The pooled ``pvalue``, and its normal deviate as ``statistic``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
        >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
        >>> 0 <= pooled.test_heterogeneity().pvalue <= 1
        True
        """
        return self._pooled.test()

    def interactions(self) -> pd.DataFrame:
        """Pool each variable's test of interaction, by the same rule.

        Returns
        -------
        DataFrame
            The table of `Results.interactions`.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
        >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
        >>> list(pooled.interactions().columns)
        ['statistic', 'pvalue', 'adjusted']
        """
        return self._pooled.interactions()

    def predict(self, new: Any = None, *, dose: Any = None) -> pd.Series | pd.DataFrame:
        """Average the fits' predicted effects. Each fit predicts its own imputed rows.

        Parameters
        ----------
        new, dose : optional
            As in `Results.predict`.

        Returns
        -------
        Series or DataFrame
            As from `Results.predict`.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
        >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
        >>> len(pooled.predict())
        200
        """
        first, *others = (predictions.predict(one, new, dose=dose) for one in self._pooled.fits)
        return first + sum(one.to_numpy() - first.to_numpy() for one in others) / (1 + len(others))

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
        """Recommend the treatment with the best averaged prediction.

        Parameters
        ----------
        new, cost, budget, price, spend, per : optional
            As in `Results.recommend`.

        Returns
        -------
        Series
            The recommended arm or dose for each row.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
        >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
        >>> len(pooled.recommend())
        200
        """
        return self._pooled.recommend(new, Limits(cost, budget, price, spend, per))

    def value(
        self,
        data: Any = None,
        level: float = 0.95,
        *,
        rule: Any = None,
        against: Any = None,
        propensity: Any = None,
        **limits: Any,
    ) -> pd.DataFrame:
        """Pool the value of the pooled rule, or of any other.

        Parameters
        ----------
        data, level, rule, against, propensity : optional
            As in `Results.value`.
        **limits
            ``cost``, ``budget``, ``price``, ``spend`` and ``per``, as in `recommend`.

        Returns
        -------
        DataFrame
            The table of `Results.value`. Without ``data`` it has the columns ``df`` and ``fmi``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
        >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
        >>> pooled.value().index[-1]
        'gain'
        """
        return self._pooled.value(
            data, level, as_rule(rule), as_rule(against), propensity, **limits
        )

    def summary(self, level: float = 0.95) -> Summary:
        """Summarize the pooled effects, tests and value.

        Parameters
        ----------
        level : optional
            As in `Results.summary`.

        Returns
        -------
        Summary
            A report that can be printed or exported.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
        >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
        >>> "Imputations" in str(pooled.summary())
        True
        """
        return Summary(document(self._pooled, level))

    def __repr__(self) -> str:
        return (
            f"<itrstats results pooled over {len(self._pooled.fits)} imputations: see .summary()>"
        )


def pool(results: Iterable[Results]) -> PooledResults:
    """Combine fits to several imputed frames by Rubin's rules.

    The imputation model must let the treatment's effect vary, as imputing within each arm does.

    Parameters
    ----------
    results : iterable of Results
        Two or more fits with the same formula, options and rows. Only their seeds may differ.

    Returns
    -------
    PooledResults
        The pooled estimates, tests, predictions and rule.

    Raises
    ------
    DataError
        If the fits differ in their formula, an option or their rows. The error says in which.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> frames = [study.data.assign(x2=study.data.x2.shift(k, fill_value=0)) for k in (0, 1)]
    >>> pooled = itr.pool([itr.spas(study.formula, frame) for frame in frames])
    >>> bool(pooled.ate()["fmi"].item() > 0)
    True
    """
    fits = [results] if isinstance(results, Results) else list(results)
    for one in fits:
        if not isinstance(one, Results):
            raise TypeError(f"pool() takes the Results of one decision, not {type(one).__name__}.")
    return PooledResults(Imputations(tuple(map(as_rule, fits))))
