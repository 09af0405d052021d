"""A rule of whole points that add up."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import pandas as pd

from itrstats._utils.text import with_interval
from itrstats.answers.decisions.forms import ValuedRule, plot_of, sql_of
from itrstats.answers.scorecard.learn import learn_card
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.partitions.lazy import fitted_rows, for_each_row
from itrstats.report import page
from itrstats.results.rule import CLASSES, Rule, rule_of
from itrstats.rules.card import Card
from itrstats.rules.card_sql import card_sql
from itrstats.rules.limits import Limits


@dataclass(frozen=True, eq=False, repr=False)
class Scorecard(Rule):
    """A `Rule` that adds whole points for a few variables, and reads the arm from their total.

    `Results.scorecard` returns this object. Print it to read it. With more than two arms, each but
    the reference has a column of points and a total that it needs, and the arm with the most
    points to spare is given. A level that the study lacked takes the line above ``missing``.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> card = itr.single_index(study.formula, study.data).scorecard(2)
    >>> isinstance(card, itr.Rule)
    True
    """

    _valued: ValuedRule

    @property
    def _card(self) -> Card:
        return cast(Card, self._valued.form)

    @property
    def table(self) -> pd.DataFrame:
        """The effect at each range of totals, as a DataFrame.

        A row covers the totals ``from`` one number ``to`` another. It has their ``share`` of the
        people, the cross-fitted ``effect`` before any cost, its 95% interval from ``lower`` to
        ``upper``, and the ``arm`` to give. With more than two arms the rows are by ``contrast``,
        and the total that the arm ``needs`` stands in place of ``arm``.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> list(itr.single_index(study.formula, study.data).scorecard(2).table)
        ['from', 'to', 'share', 'effect', 'lower', 'upper', 'arm']
        """
        return self._card.table()

    def points(self, new: Any = None) -> pd.Series | pd.DataFrame:
        """Add up each row's points.

        Parameters
        ----------
        new : DataFrame, optional
            Rows with the card's variables. By default the fitted rows are used. A Dask frame gives
            a lazy Dask collection.

        Returns
        -------
        Series or DataFrame
            The totals. With more than two arms there is a column for each but the reference.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> itr.single_index(study.formula, study.data).scorecard(2).points(study.data).shape
        (200,)
        """
        if new is None:
            if self._origin is None:
                raise DataError("This card was loaded, and holds no study. Pass new rows.")
            new = fitted_rows(self._origin.analysis)
        return for_each_row(self._card.points, new)

    def calculator(self, path: page.Target, *, labels: Any = None) -> None:
        """Write the card as one HTML page that works offline, and holds no row of the study.

        Parameters
        ----------
        path : str, path-like or file object
            The file to write.
        labels : dict, optional
            Names to show in place of the columns' own, as in `Results.report`.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> card = itr.single_index(study.formula, study.data).scorecard(2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     card.calculator(pathlib.Path(folder) / "card.html")
        """
        from itrstats.report.calculator import write_calculator

        write_calculator(path, self._valued, labels)

    def __repr__(self) -> str:
        found = self.value()
        gain, loss = (with_interval(found.loc[row], USUAL_LEVEL) for row in ("gain", "loss"))
        lines = [f"Gain over no targeting: {gain}"] * bool(self._card.items)
        return "\n".join([*self._card.lines(), "", *lines, f"Loss against the full rule: {loss}"])


def _plot(card: Card, ax: Any) -> Any:
    from itrstats.answers.scorecard.card_plot import plot_card

    return plot_card(card, ax)


CLASSES[Card] = Scorecard
sql_of.register(Card, card_sql)
plot_of.register(Card, _plot)


def scorecard(
    analysis: Analysis,
    size: int | None = None,
    *,
    cost: Any = None,
    budget: Any = None,
    price: Any = None,
    spend: float | None = None,
    within: str | None = None,
) -> Scorecard:
    """Turn the rule into whole points for a few variables, each cut into a few round ranges.

    Parameters
    ----------
    size : int, optional
        The most variables, up to 20. By default the card is the smallest that is predicted to
        gain nearly as much as any card. It has no variables if the held-out outcomes do not bear
        out that gain, and one arm for all does not clearly lose.
    cost, budget, price, spend : optional
        As in `recommend`. The card never passes a limit on the fitted people. Those with the same
        points get the same arm, so it may leave some of a limit unused. If the best arm must be
        rationed, the card has variables even where the effect does not vary: read its gain.
    within : str, optional
        The column whose groups each keep the budget or the spend. It gets points of its own,
        beyond ``size``. A group of fewer than ten people gets the reference.

    Returns
    -------
    Scorecard
        The card, which can be printed, applied, valued, drawn, saved, and written as SQL or as a
        calculator. For a continuous treatment it chooses among the reference and the quartiles of
        the dose.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> bool(res.scorecard(2, budget=0.3).recommend().mean() <= 0.3)
    True
    """
    limits = Limits(cost, budget, price, spend, within=within)
    return cast(Scorecard, rule_of(*learn_card(analysis, size, limits)))
