"""`simple_rule`: a small tree as a `Rule`."""

from __future__ import annotations

from typing import Any

from itrstats.answers.decisions.short_rule import learn_tree
from itrstats.fitted.analysis import Analysis
from itrstats.results.rule import Rule, rule_of
from itrstats.rules.limits import Limits


def simple_rule(
    analysis: Analysis,
    depth: int = 2,
    *,
    cost: Any = None,
    budget: Any = None,
    price: Any = None,
    spend: float | None = None,
    within: Any = None,
) -> Rule:
    """Find the best small decision tree on the doubly robust scores.

    Parameters
    ----------
    depth : int, default 2
        The most questions that anyone is asked, from 1 to 5. Up to 2 the search is exhaustive
        over the candidate questions: a number has up to 32 rounded cut-offs (every one, up to
        300 rows), and twice as many questions if it has missing values. At 3 it is exhaustive for
        up to about 600 questions on 30 variables, or 400 with three arms. Beyond that it is not,
        as only some are tried as the first question. Nor is it at 4 or 5, where it looks three
        levels ahead, or under a limit.
    cost : float, dict or array-like, optional
        The cost of treatment, as in `recommend`.
    budget, price, spend, within : optional
        As in `recommend`, for a ``depth`` of 1 or 2. The tree never passes them on the fitted
        people, in any group. It cannot divide a leaf, so it may fall short of them.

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
    return rule_of(*learn_tree(analysis, depth, Limits(cost, budget, price, spend, within=within)))
