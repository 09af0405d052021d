"""`tradeoff`, and the class that it returns."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from math import isfinite
from numbers import Real
from typing import Any

import pandas as pd

from itrstats._utils.checks import suggestion
from itrstats.answers.decisions.given_rules import as_rule
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.display import DisplayNames
from itrstats.report.page import Page
from itrstats.results.results import Results
from itrstats.rules.limits import Limits
from itrstats.storage import files
from itrstats.tradeoff import storage
from itrstats.tradeoff import summary as _summary  # noqa: F401 (it registers itself)
from itrstats.tradeoff.analysis import NetAnalysis
from itrstats.tradeoff.answers import outcomes

#: Each has a price to be found if it is limited, and a column in the summary's tables.
_MOST_OUTCOMES = 12


class Tradeoff(Results):
    """The net benefit of several outcomes, which answers as the fit of one outcome does.

    `itrstats.tradeoff` returns this object. A higher net benefit is better. With ``limit``, its
    recommendations and their value keep to the limits.

    Examples
    --------
    >>> import itrstats as itr
    >>> df = itr.datasets.load("nsw").assign(idle=lambda d: d.re78 == 0)
    >>> pay = itr.fit("re78 ~ age + educ | treat", df)
    >>> idle = itr.fit("idle ~ age + educ | treat", df, goal="minimize")
    >>> net = itr.tradeoff({"pay": pay, "idle": idle}, worth={"pay": 1, "idle": 2000})
    >>> list(net.ate().index)
    ['1 - 0']
    """

    _analysis: NetAnalysis

    def outcomes(
        self,
        data: Any = None,
        level: float = 0.95,
        *,
        cost: Any = None,
        budget: Any = None,
        price: Any = None,
        spend: float | None = None,
        per: Any = None,
        within: Any = None,
        propensity: Any = None,
    ) -> pd.DataFrame:
        """Estimate each outcome's average effect, and what the rule does to it.

        Parameters
        ----------
        data : DataFrame, optional
            Held-out observations. By default the rule's effects are cross-fitted.
        level : float, default 0.95
            The confidence level, between 0 and 1.
        cost, budget, price, spend, per, within, propensity : optional
            As in `value`.

        Returns
        -------
        DataFrame
            For each ``outcome``, a row for each ``contrast`` and then the row ``"rule"``: the
            mean outcome under the rule, less that under the reference for all. They are in the
            outcome's own units and direction, with the columns ``estimate``, ``se``, ``lower``,
            ``upper`` and ``pvalue``.

        Examples
        --------
        >>> import itrstats as itr
        >>> df = itr.datasets.load("nsw").assign(idle=lambda d: d.re78 == 0)
        >>> pay = itr.fit("re78 ~ age + educ | treat", df)
        >>> idle = itr.fit("idle ~ age + educ | treat", df, goal="minimize")
        >>> net = itr.tradeoff({"pay": pay, "idle": idle}, worth={"pay": 1, "idle": 2000})
        >>> list(net.outcomes().loc["idle"].index)
        ['1 - 0', 'rule']
        """
        limits = vars(Limits(cost, budget, price, spend, per, within))
        return outcomes(self._analysis, data, level, propensity=propensity, **limits)

    def _page(self, subgroups: Any, names: DisplayNames) -> Page:
        from itrstats.tradeoff.report import page

        return page(self._analysis, subgroups, names)

    def plot(self, kind: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Plot benefit against harm, or draw any plot of `Results.plot` for the net benefit.

        Parameters
        ----------
        kind : str, optional
            The default, ``"tradeoff"``, shows each person's predicted benefit and harm, with the
            line of indifference. ``"frontier"`` shows the cross-fitted benefit and harm of the
            rules that charge each price for the harm, beside treating by lot. Its band joins
            their confidence ellipses, each of which covers one rule's harm and benefit together.
        ax : matplotlib.axes.Axes, optional
            The axes on which to draw. By default a new figure is created.
        **options
            Both plots take ``labels``, and ``harm``, the outcome on the horizontal axis. By
            default that is the first with a limit, or else the last that is minimized, or else
            the last. Several others are summed by their worth. ``"tradeoff"`` takes ``new`` for
            other people, ``dose``, and ``binned=True`` to show no single person. ``"frontier"``
            takes ``level``, and ``data`` and ``propensity`` for held-out rows.

        Returns
        -------
        Axes or Figure
            The matplotlib Axes, or the Figure if the plot has several panels.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import itrstats as itr
        >>> df = itr.datasets.load("nsw").assign(idle=lambda d: d.re78 == 0)
        >>> pay = itr.fit("re78 ~ age + educ | treat", df)
        >>> idle = itr.fit("idle ~ age + educ | treat", df, goal="minimize")
        >>> net = itr.tradeoff({"pay": pay, "idle": idle}, worth={"pay": 1, "idle": 2000})
        >>> ax = net.plot("frontier")
        >>> plt.close(ax.figure)
        """
        from itrstats.results import plotting
        from itrstats.tradeoff.plots import KINDS

        kind = "tradeoff" if kind is None else kind
        if kind in plotting.KINDS:
            return super().plot(kind, ax, **options)
        return plotting.draw(self._analysis, kind, ax, options, KINDS | plotting.KINDS)

    def _save(self, path: files.Target, data: bool) -> None:
        files.save(path, storage.KIND, partial(storage.write, self._analysis), data)


def _amounts(option: str, given: Any, names: list[str]) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise TypeError(f"{option} must be a dict by outcome, as in {{{names[-1]!r}: 1}}.")
    for name, amount in given.items():
        if name not in names:
            hint = suggestion(str(name), names)
            raise ValueError(f"{option} names {name!r}, which is not among the fits.{hint}")
        if isinstance(amount, bool) or not (isinstance(amount, Real) and isfinite(amount)):
            raise ValueError(f"The {option} of {name!r} must be a finite number, not {amount!r}.")
        if float(amount) < 0:
            raise ValueError(
                f"The {option} of {name!r} cannot be negative. Its fit's goal says which way is "
                "better."
            )
    return {name: float(given[name]) for name in names if name in given}


def tradeoff(
    fits: Mapping[str, Results],
    worth: Mapping[str, float],
    limit: Mapping[str, float] | None = None,
) -> Tradeoff:
    """Weigh the outcomes of one study against each other.

    The net benefit is the sum of the outcomes, each times its worth and the sign of its goal.
    Each outcome keeps its own model, and nothing is fitted again.

    Parameters
    ----------
    fits : dict of Results
        By name, a fit for each outcome. They may differ in their kind of outcome, covariates and
        method, but not in their study, treatment or design. Each needs a goal.
    worth : dict of float
        What a unit of each outcome is worth, as a positive number. An outcome that is only
        limited may be left out.
    limit : dict of float, optional
        For some outcomes, the most by which the rule may worsen them, in their own units, per
        person and against the reference for all. By default there is none.

    Returns
    -------
    Tradeoff
        Results for the net benefit, which also have `Tradeoff.outcomes`.

    Examples
    --------
    >>> import itrstats as itr
    >>> df = itr.datasets.load("nsw").assign(idle=lambda d: d.re78 == 0)
    >>> pay = itr.fit("re78 ~ age + educ | treat", df)
    >>> idle = itr.fit("idle ~ age + educ | treat", df, goal="minimize")
    >>> net = itr.tradeoff({"pay": pay, "idle": idle}, worth={"pay": 1}, limit={"idle": 0})
    >>> len(net.recommend())
    445
    """
    if not (isinstance(fits, Mapping) and all(isinstance(name, str) for name in fits)):
        raise TypeError("fits must be a dict by name, as in {'stroke': first, 'bleed': second}.")
    if not 2 <= len(fits) <= _MOST_OUTCOMES:
        raise ValueError(f"A tradeoff takes 2 to {_MOST_OUTCOMES} fits, not {len(fits)}.")
    parts: dict[str, Analysis] = {name: as_rule(one) for name, one in fits.items()}
    for name, one in fits.items():
        if type(one) is not Results:
            raise TypeError(
                f"{name!r} must be the fit of one outcome and one decision, not a "
                f"{type(one).__name__}."
            )
    names = list(fits)
    worth, limit = _amounts("worth", worth, names), _amounts("limit", limit or {}, names)
    if idle := [name for name in names if not worth.get(name) and name not in limit]:
        raise ValueError(f"Give {idle[0]!r} a positive worth or a limit, or leave its fit out.")
    if not any(worth.values()):
        raise ValueError("worth must be positive for at least one outcome.")
    return Tradeoff(NetAnalysis.of(parts, {name: worth.get(name, 0.0) for name in names}, limit))
