"""`rule`: the full rule as a `Rule`."""

from __future__ import annotations

from typing import Any

from itrstats.answers.decisions.freezing import freeze
from itrstats.fitted.analysis import Analysis
from itrstats.results.rule import Rule, rule_of
from itrstats.rules.limits import Limits


def rule(
    analysis: Analysis,
    *,
    cost: Any = None,
    budget: Any = None,
    price: Any = None,
    spend: float | None = None,
    within: str | None = None,
) -> Rule:
    """Fix the full rule's cut-offs on the fitted people, so that it decides for one at a time.

    A row gets the same treatment alone or in any batch, and a limit is kept on average among new
    people of the fitted population. Ties go by a lot that is computed from the row's covariates,
    so identical people get one treatment. If they form large groups, the rule stays within the
    limit and may not use all of it. Print the rule for its cut-offs and the share that it treats.

    Parameters
    ----------
    cost : float, str or dict, optional
        The cost of treatment, as in `recommend`. One that differs between people must be the name
        of a column, which new rows then need too.
    budget : float or dict, optional
        The largest share of people who may receive anything but the reference, or a share by arm.
    price : float, str or dict, optional
        The price of each arm, as a number or a column's name. It needs ``spend``.
    spend : float, optional
        The most to spend on a person, on average.
    within : str, optional
        A column of groups, each of which keeps the limit and so gets its own cut-offs. A group that
        the study lacked is refused.

    Returns
    -------
    Rule
        The rule, which can be printed, applied, valued, and saved without the study's rows.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> rule = itr.single_index(study.formula, study.data).rule(budget=0.1)
    >>> int(rule.recommend(study.data).sum())
    20
    >>> len(rule.recommend(study.data.iloc[0]))
    1
    """
    return rule_of(*freeze(analysis, Limits(cost, budget, price, spend, within=within)))
