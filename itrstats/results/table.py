"""The statsmodels names that are all views of one table of estimates."""

from __future__ import annotations

import pandas as pd

from itrstats.answers.parameters.bootstrap import Bootstrap


class ParameterTable:
    """The accessors, named as in statsmodels, for a table of parameter estimates.

    `Results` and `CurveResults` inherit these members, each of which is a view of `tidy`.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> res.params.equals(res.tidy()["estimate"])
    True
    """

    def tidy(self, level: float = 0.95, *, bootstrap: Bootstrap | None = None) -> pd.DataFrame:
        """Tabulate the parameters with standard errors, confidence intervals and p-values.

        Each subclass supplies this table.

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
        >>> list(res.tidy().index)
        ['x1', 'x2']
        """
        raise NotImplementedError

    def _intervals(self, level: float = 0.95, bootstrap: Bootstrap | None = None) -> pd.DataFrame:
        """`tidy`, which may be spared its p-values."""
        return self.tidy(level, bootstrap=bootstrap)

    @property
    def params(self) -> pd.Series:
        """The parameter estimates.

        Returns
        -------
        Series
            For the default fit, the effect's best linear projection on the formula's columns, as in
            `Results.projection`. With fewer than two rows for each column it is on the columns of
            the modifiers, and without overlap it is that of the predictions, with no errors.
            A method that is asked for by name gives the coefficients of its index, the effects in
            the leaves of its tree, the curve on its grid for ``mrkee``, or else the projection on
            the columns that it uses.
        """
        return self._intervals()["estimate"]

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the parameter estimates.

        Returns
        -------
        Series
            Robust standard errors of `params`, which are cluster-robust if there are clusters.
        """
        return self._intervals()["se"]

    @property
    def pvalues(self) -> pd.Series:
        """The p-values of the parameter estimates.

        Returns
        -------
        Series
            The two-sided p-value for each element of `params`, or NaN if `tidy` does not test it.
        """
        return self.tidy()["pvalue"]

    def confint(self, level: float = 0.95, *, bootstrap: Bootstrap | None = None) -> pd.DataFrame:
        """Compute confidence intervals for the parameters.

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
            The confidence limits ``lower`` and ``upper`` for each element of `params`.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> list(res.confint(0.9).columns)
        ['lower', 'upper']
        """
        return self._intervals(level, bootstrap)[["lower", "upper"]]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute confidence intervals for the parameters, under the name that statsmodels uses.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level, between 0 and 1.

        Returns
        -------
        DataFrame
            The same table as ``confint(1 - alpha)``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> res.conf_int(0.05).equals(res.confint(0.95))
        True
        """
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, as 0.05 does, not {alpha!r}.")
        return self.confint(1 - alpha)
