"""A rule that is fixed, so that it can be put to work away from its study."""

from __future__ import annotations

import html
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from itrstats._utils.checks import check_level
from itrstats.answers.decisions.bare_fit import BareFit
from itrstats.answers.decisions.forms import Origin, ValuedRule, plot_of, sql_of
from itrstats.answers.decisions.freezing import full_value
from itrstats.answers.decisions.frozen import FullRule
from itrstats.answers.decisions.given_rules import GivesRule, LearnedRule
from itrstats.answers.decisions.short_rule import with_loss
from itrstats.answers.decisions.value import within_bounds
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.labels import estimate_table
from itrstats.partitions.lazy import fitted_rows, for_each_row
from itrstats.rules.limits import Limits
from itrstats.storage import files, short

_LOADED = "This rule came from a file or a pickle"


@dataclass(frozen=True, eq=False, repr=False)
class Rule(GivesRule):
    """A fixed rule that says who should get which treatment, one person at a time.

    `Results.rule` gives the full rule with fixed cut-offs, `Results.simple_rule` a small tree, and
    `Results.scorecard` points that add up. Print it to read it. A pickled rule, like a saved one,
    holds no row of the study.

    In a tree, every split says where a missing value goes, and a level that the study lacked counts
    as not being among those named. One of the study's levels in another spelling is refused. The
    full rule reads rows as `Results.predict` does.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> rule = itr.single_index(study.formula, study.data).simple_rule(depth=1)
    >>> str(rule).startswith("if ")
    True
    """

    _valued: ValuedRule
    #: None if it was loaded.
    _origin: Origin | None = None
    #: What a loaded tree or card has of its fit. The full rule holds its own.
    _kept: BareFit | None = None

    def recommend(self, new: Any = None) -> pd.Series:
        """Give the rule's treatment for each row.

        Parameters
        ----------
        new : DataFrame, Series or dict, optional
            Rows with the columns that the rule asks about, or one such row. By default the fitted
            rows are used. A Dask frame gives a lazy Dask collection.

        Returns
        -------
        Series
            The arm or dose for each row.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> rule = itr.single_index(study.formula, study.data).simple_rule(depth=1)
        >>> sorted(set(rule.recommend(study.data).tolist()))
        [0, 1]
        """
        if new is None:
            if self._origin is None:
                raise DataError(f"{_LOADED}, which holds no study. Pass new rows.")
            new = fitted_rows(self._origin.analysis)
        form = self._valued.form
        if not isinstance(form, FullRule):
            return for_each_row(form.recommend, new)
        alone = form.recommend_one(new)
        return for_each_row(form.recommend, new, form.fit.analysis) if alone is None else alone

    def value(
        self, data: Any = None, level: float = 0.95, *, propensity: Any = None
    ) -> pd.DataFrame:
        """Estimate the rule's value, and what it loses against the fit's full rule.

        Parameters
        ----------
        data : DataFrame, optional
            Held-out observations. By default the estimate is cross-fitted: each row is judged by
            a rule that was learned without it. A rule that was loaded cannot recognize the rows
            of its own study, so leave those out.
        level : float, default 0.95
            The confidence level, between 0 and 1.
        propensity : float, dict, str or array-like, optional
            The known propensity score of ``data``, as in `Results.value`.

        Returns
        -------
        DataFrame
            The rows of `Results.value`, under the cost and the limits that the rule was made with.
            A tree or a scorecard adds ``"full rule"`` and ``"loss"``, which is how much better the
            full rule does.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> rule = itr.single_index(study.formula, study.data).simple_rule(depth=1)
        >>> list(rule.value().index[-3:])
        ['gain', 'full rule', 'loss']
        """
        check_level(level)
        form, found, names = self._valued.form, self._valued.estimates, self._valued.names
        full = form if isinstance(form, FullRule) else None
        if data is not None or propensity is not None:
            analysis, limits = self._judge()
            judged = EvaluatedRows.of(analysis, data, propensity)
            found, names = (full_value if full else with_loss)(judged, limits, self._as_rule())
        elif full and full.unvalued:
            raise DataError(full.unvalued)
        table = estimate_table(found, list(names), level)
        bounded = full and full.fit.limits.cost is None
        return within_bounds(table, full.fit.roles.outcome) if full and bounded else table

    def to_sql(self, dialect: str | None = None) -> str:
        """Write a tree or a scorecard as one ``CASE`` expression of SQL, which gives the treatment.

        Parameters
        ----------
        dialect : str, optional
            The database, such as ``"postgres"``, ``"mysql"``, ``"mariadb"``, ``"sqlite"``,
            ``"duckdb"``, ``"spark"``, ``"bigquery"``, or another of sqlglot's dialects. Without
            it, names stand bare, and a name or label that those seven would not all read alike
            is refused.

        Returns
        -------
        str
            The expression. As in `recommend`, NULL, NaN and blank text are missing.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> rule = itr.single_index(study.formula, study.data).simple_rule(depth=1)
        >>> rule.to_sql().split()[:2]
        ['CASE', 'WHEN']
        """
        return sql_of(self._valued.form, dialect)

    def plot(self, ax: Any = None) -> Any:
        """Draw the tree or the scorecard, or the share that the full rule gives each arm.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes on which to draw. By default a new figure is created.

        Returns
        -------
        Axes
            The matplotlib Axes.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> rule = itr.single_index(study.formula, study.data).simple_rule(depth=1)
        >>> plt.close(rule.plot().figure)
        """
        return plot_of(self._valued.form, ax)

    def save(self, path: files.Target) -> None:
        """Save the rule and its value, with no row of the study, for `itrstats.load` to read.

        The file also holds the fit's formula, settings and effect model, by which the rule values
        itself on new data.

        Parameters
        ----------
        path : str, path-like or file object
            The file to write. A file object must be binary.

        Examples
        --------
        >>> import io
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> rule = itr.single_index(study.formula, study.data).simple_rule(depth=1)
        >>> file = io.BytesIO()
        >>> rule.save(file)
        >>> str(itr.load(io.BytesIO(file.getvalue()))) == str(rule)
        True
        """
        files.save(path, short.KIND, partial(short.write, self._valued, self._fit_to_keep), False)

    @property
    def _fit_to_keep(self) -> BareFit | None:
        if self._origin is None or isinstance(self._valued.form, FullRule):
            return self._kept
        return short.kept_fit(self._origin)

    def _judge(self) -> tuple[Analysis, Limits]:
        form = self._valued.form
        fit = self._origin or (form.fit if isinstance(form, FullRule) else self._kept)
        if fit is None:
            raise DataError(
                f"{_LOADED} that does not say how to read a study: it is from an earlier "
                "version, or its fit had values for each row or a function that no file can hold. "
                "Call value(data, rule=) on the results of a fit."
            )
        return fit.analysis, fit.limits

    def _as_rule(self) -> LearnedRule:
        if self._origin:
            return self._origin.learned
        form = self._valued.form
        fit = form.fit if isinstance(form, FullRule) else self._kept
        return LearnedRule(form.recommend, form.columns, guarded=fit is not None and fit.guarded)

    def __reduce__(self) -> tuple[Any, ...]:
        # A rule is pickled to be sent elsewhere, and the fit holds the participants' rows.
        if isinstance(form := self._valued.form, FullRule):
            short.require_no_rows(form.fit)
        return rule_of, (self._valued, None, self._fit_to_keep)

    def __copy__(self) -> Rule:
        return self

    def __deepcopy__(self, memo: Any) -> Rule:
        return self

    def __repr__(self) -> str:
        return "\n".join(self._valued.form.lines())

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(repr(self))}</pre>'


#: The forms that have a subclass of `Rule`, with more to offer.
CLASSES: dict[type, type[Rule]] = {}


def rule_of(valued: ValuedRule, origin: Origin | None = None, kept: BareFit | None = None) -> Rule:
    """Wrap a rule in the class for its form."""
    return CLASSES.get(type(valued.form), Rule)(valued, origin, kept)
