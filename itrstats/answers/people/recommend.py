"""The best treatment for each person."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Pooling, answer
from itrstats.fitted.headcount import headcount
from itrstats.fitted.people import extrapolated
from itrstats.fitted.policy import make_policy
from itrstats.formula.frame import as_frame
from itrstats.partitions.lazy import rationed_by_row
from itrstats.rules.limits import Limits
from itrstats.rules.too_few import require_one_person


def decide(analysis: Analysis, new: Any, x: Floats | None, **options: Any) -> Floats:
    """The arm's code, or the dose, for rows with these covariates, or else for the fitted rows.

    The options are of `Limits`.
    """
    limits = Limits(**options)
    given = analysis.fitted if new is None else as_frame(new)
    policy = analysis.guarded(make_policy(analysis.naming, analysis.sign, limits, given), limits)
    people, counts = None, analysis.roles.frequency
    if counts and new is None:
        people = np.bincount(analysis.fitted.places, analysis.fitted.sample.people)
    elif isinstance(given, pd.DataFrame) and (policy.limited or limits.per is not None):
        people = headcount(analysis.roles, given)
    design = analysis.fitted
    stakes = analysis.stakes(design.sample.x)[design.position] if x is None else analysis.stakes(x)
    require_one_person(policy, stakes, people)
    return policy.decide(stakes, people)


@answer(lazily=rationed_by_row, pools=Pooling.CHOICES)
def recommend(
    analysis: Analysis,
    new: Any = None,
    *,
    cost: Any = None,
    budget: Any = None,
    price: Any = None,
    spend: float | None = None,
    per: Any = None,
    within: Any = None,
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
    budget : float or dict, optional
        The largest proportion of these rows, from 0 to 1, that may receive anything but the
        reference. Participants with the largest estimated benefit are treated first, and ties
        go to the earlier row. A dict gives each arm its own proportion, and leaves an arm that
        it does not list unlimited. By default there is no limit. A budget or a spend that cannot
        pay for one of these rows is refused: to decide for a few at a time, use `rule`.
    price : dict, optional
        The price of each arm, as a number, a column's name or a Series. The reference is free
        unless it is listed. It needs ``spend``.
    spend : float, optional
        The most to spend on a person, on average over these rows. The money goes where it buys
        the most, and is never overspent.
    per : str or array-like, optional
        Groups, such as schools, that each get one treatment: the best for their members on
        average. ``budget`` and ``spend`` still count people.
    within : str or array-like, optional
        Groups, such as regions, that each keep to ``budget`` or ``spend`` among their own rows.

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
    x, rows = analysis.rows(new)
    chosen = decide(analysis, new, x, **vars(Limits(cost, budget, price, spend, per, within)))
    extrapolated(analysis, new, x, "Their recommendations are extrapolations.")
    return analysis.naming.label(chosen, rows)
