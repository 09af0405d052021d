"""A short rule that a person, or a database, can follow."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import Any

import pandas as pd

from itrstats.answers.decisions.forms import Origin, ValuedRule, plot_of, sql_of
from itrstats.answers.decisions.given_rules import GivesRule, LearnedRule
from itrstats.answers.decisions.short_rule import with_loss
from itrstats.errors import DataError
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.labels import estimate_table
from itrstats.partitions.lazy import for_each_row
from itrstats.storage import files, short


@dataclass(frozen=True, eq=False, repr=False)
class Rule(GivesRule):
    """A small decision tree that says who should get which treatment.

    `Results.simple_rule` returns this object. Print it to read it. Every split says where a missing
    value goes, and a level that the study lacked counts as not being among those named. One of
    the study's levels in another spelling is refused. A pickled rule, like a saved one, holds no
    row of the study.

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

    def recommend(self, new: Any = None) -> pd.Series:
        """Give the rule's treatment for each row.

        Parameters
        ----------
        new : DataFrame, optional
            Rows with the columns that the rule asks about. By default the fitted rows are used. A
            Dask frame gives a lazy Dask collection.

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
        rows = self._fit("Pass new rows.").analysis.fitted.data if new is None else new
        return for_each_row(self._valued.form.recommend, rows)

    def value(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Estimate the rule's value, and what it loses against the fit's full rule.

        Parameters
        ----------
        data : DataFrame, optional
            Held-out observations. By default the estimate is cross-fitted: each row is judged by
            a tree that was learned without it.
        level : float, default 0.95
            The confidence level, between 0 and 1.

        Returns
        -------
        DataFrame
            The rows of `Results.value`, and then ``"full rule"`` and ``"loss"``, which is how much
            better the full rule does. All are net of the cost that the rule was learned with.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> rule = itr.single_index(study.formula, study.data).simple_rule(depth=1)
        >>> list(rule.value().index[-3:])
        ['gain', 'full rule', 'loss']
        """
        found, names = self._valued.estimates, self._valued.names
        if data is not None:
            origin = self._fit("Call value(data, rule=) on the results of a fit.")
            judged = EvaluatedRows.of(origin.analysis, data)
            found, names = with_loss(judged, origin.limits, origin.learned)
        return estimate_table(found, list(names), level)

    def to_sql(self, dialect: str | None = None) -> str:
        """Write the rule as one ``CASE`` expression of SQL, which gives the treatment.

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
        """Draw the tree.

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
        files.save(path, short.KIND, lambda writer: short.write(self._valued, writer), False)

    def _as_rule(self) -> LearnedRule:
        form = self._valued.form
        return self._origin.learned if self._origin else LearnedRule(form.recommend, form.columns)

    def _fit(self, fix: str) -> Origin:
        if self._origin is None:
            raise DataError(f"This rule came from a file or a pickle, which holds no study. {fix}")
        return self._origin

    def __reduce__(self) -> tuple[Any, ...]:
        # A rule is pickled to be sent elsewhere, and the fit holds the participants' rows.
        return rule_of, (self._valued,)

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


def rule_of(valued: ValuedRule, origin: Origin | None = None) -> Rule:
    return CLASSES.get(type(valued.form), Rule)(valued, origin)
