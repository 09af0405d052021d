"""What following the rule would bring, on the fitted rows or on new ones."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats._utils.checks import check_level
from itrstats._utils.text import number, text
from itrstats.answers.decisions.comparator import best_single
from itrstats.answers.decisions.given_rules import decisions_of_rules
from itrstats.answers.decisions.policy_value import (
    gains_by_recommendation,
    rule_value,
    spending_curve,
)
from itrstats.design.new_rows import encode_rows
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Pooling, answer, has_dose
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.labels import clip_estimates, estimate_table
from itrstats.fitted.requirements import Requirement
from itrstats.models.base import EffectModel
from itrstats.outcomes.base import Outcome
from itrstats.partitions.decisions import decisions_for_all, decisions_query
from itrstats.partitions.source import on_partitions
from itrstats.rules.limits import Limits
from itrstats.rules.policy import Policy
from itrstats.sample import Arms, Sample
from itrstats.scores.estimates import Estimates
from itrstats.scores.source import Query

_OF_ARMS = Requirement(
    "`gains()`, `agreement()`",
    "This table",
    without="dose",
    reasons={"dose": "compares arms, and this is a dose. See value()."},
)


@answer("single_dose", when=has_dose, saves=True)
def single_dose(analysis: Analysis) -> float:
    """The dose that the usual table's gain is measured against."""
    return best_single(analysis.evaluation, analysis.policy)


def value_estimates(
    judged: EvaluatedRows, limits: Limits, rule: Any = None, against: Any = None
) -> tuple[Estimates, list[str]]:
    """The table's numbers, and the names of any rows that it has beyond the usual."""
    analysis, policy = judged.analysis, judged.policy(limits)
    rules = {"rule": rule} | ({} if against is None else {"against": against})
    made, *other = decisions_of_rules(judged, rules, policy, limits)
    listed, names = _listed(analysis), []
    choices = np.arange(len(listed)) if analysis.naming.arms else np.array(listed)
    if (
        not (analysis.naming.arms or other)
        and (best := best_single(made.scores, policy)) not in choices
    ):
        choices, names = np.r_[choices, best], [_dose_row(best, listed)]
    return rule_value(made, policy, choices, *other), names + ["against"] * len(other)


def _listed(analysis: Analysis) -> list[Any]:
    contrasts = analysis.naming.contrasts()
    return [contrasts.reference, *contrasts.choices]


def _dose_row(dose: float, listed: list[Any]) -> str:
    short = number(dose, 3)
    return f"all {dose:.10g}" if float(short) in listed else f"all {short}"


def labelled_values(
    analysis: Analysis, found: Estimates, more: list[str], level: float, bounded: bool
) -> pd.DataFrame:
    """A value that is net of a cost need not be ``bounded`` as the outcome is."""
    names = ["rule", "observed", *(f"all {text(label)}" for label in _listed(analysis)), *more]
    table = estimate_table(found, [*names, "gain"], level)
    return within_bounds(table, analysis.roles.outcome) if bounded else table


def within_bounds(table: pd.DataFrame, outcome: Outcome) -> pd.DataFrame:
    """The last row is a difference, and the others are means."""
    return pd.concat(
        [
            clip_estimates(table[:-1], *outcome.bounds),
            clip_estimates(table[-1:], *outcome.differences),
        ]
    )


def _queries(analysis: Analysis) -> Iterator[Query]:
    if analysis.has_goal and not analysis.lacks_overlap:
        yield decisions_query(analysis.source.cross, analysis.policy)


@answer(saves="value", asks=_queries, pools=Pooling.VALUE)
def value(
    analysis: Analysis,
    data: Any = None,
    level: float = 0.95,
    *,
    cost: Any = None,
    budget: Any = None,
    propensity: Any = None,
    rule: Any = None,
    against: Any = None,
    price: Any = None,
    spend: float | None = None,
    per: Any = None,
    within: Any = None,
) -> pd.DataFrame:
    """Estimate the value of a rule: the mean outcome if everyone followed it.

    The value is compared with the observed mean outcome, and with the mean outcome had everyone
    received each arm.

    Parameters
    ----------
    data : DataFrame, optional
        Held-out observations on which to evaluate the fit. By default the estimate is
        cross-fitted: each fitted row is evaluated by a refit that excluded it.
    level : float, default 0.95
        The confidence level, between 0 and 1.
    cost : float, dict or array-like, optional
        The cost of treatment, as in `recommend`. Values are then net of cost. By default there
        is no cost.
    budget : float or dict, optional
        The largest proportion of participants who may be treated, or get each arm, as in
        `recommend`. The comparator is then the best allocation by lot within the same budget. By
        default there is no limit.
    propensity : float, dict, str or array-like, optional
        The known propensity score of ``data``: a number, a dict by arm, the name of a column,
        or values for each row. It can be given only with ``data``. By default it is specified
        as in the fit, and any propensity model is estimated afresh on ``data``.
    rule : str, Series, callable, Results or Rule, optional
        Any rule: a column of treatments, a value for each row, a function of the frame, or one
        treatment for all. By default it is the fitted rule. A `Results` or a `Rule` that was
        learned from the same rows is judged by its cross-fitted choices. A fixed rule that
        exceeds ``budget``, ``spend`` or a tradeoff's ``limit`` is followed for as many people as
        those allow, by lot.
    against : str, Series, callable, Results or Rule, optional
        Another rule, which gets the row ``"against"``, and from which the gain is measured with
        a paired standard error. By default the gain is over the best single arm.
    price, spend, per, within : optional
        As in `recommend`. With ``spend``, the comparator is the best use of the same money
        without targeting.

    Returns
    -------
    DataFrame
        The rows ``"rule"``, ``"observed"``, ``"all <arm>"`` for each arm, and ``"gain"``, with
        the columns ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``. The gain is the
        improvement of the rule over the best single arm, and a positive gain favours the rule
        whatever the ``goal``. That arm is chosen without the rows on which it is judged, so among
        close arms the gain exceeds the difference between the rows. Only its p-value tests a
        comparison.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> bool(res.value().loc["gain", "estimate"] > 0)
    True
    """
    check_level(level)
    limits = Limits(cost, budget, price, spend, per, within)
    if limits.usual and all(one is None for one in (data, propensity, rule, against)):
        found = analysis.cache.get(
            "value", lambda: value_estimates(EvaluatedRows.of(analysis), limits)[0]
        )
        longer = len(found.values) > len(_listed(analysis)) + 3
        more = [_dose_row(single_dose(analysis), _listed(analysis))] if longer else []
    else:
        found, more = value_estimates(
            EvaluatedRows.of(analysis, data, propensity), limits, rule, against
        )
    return labelled_values(analysis, found, more, level, limits.cost is None)


def spending_table(
    analysis: Analysis, price: Any, level: float, data: Any = None, **options: Any
) -> pd.DataFrame:
    """By the amount spent on a person: the rule's gain, and that of a lottery."""
    judged = EvaluatedRows.of(analysis, data)

    def policy_at(spend: float) -> Policy:
        return judged.policy(Limits(price=price, spend=spend, **options))

    prices = policy_at(np.inf).price
    assert prices is not None
    amounts, gains, lottery = spending_curve(judged.source.cross, prices, policy_at, 26)
    return estimate_table(gains, pd.Index(amounts, name="spend"), level).assign(lottery=lottery)


def _cross_table(model: EffectModel, policy: Policy, sample: Sample) -> Ints:
    count = sample.treatment.n_terms + 1
    chosen = policy.decide(model.stakes(sample.x)).astype(int)
    return np.bincount(sample.taken * count + chosen, sample.people, count**2).astype(np.intp)


def agreement_query(analysis: Analysis) -> Query:
    table = partial(_cross_table, analysis.model, analysis.policy)
    return Query("agreement", lambda part: table(part.study.sample))


@on_partitions(lambda analysis: analysis.source.total(agreement_query(analysis)))
def _fitted_table(analysis: Analysis) -> Ints:
    return _cross_table(analysis.model, analysis.policy, analysis.fitted.sample)


@answer(
    needs=_OF_ARMS, when=lambda one: one.has_goal, asks_later=lambda one: [agreement_query(one)]
)
def agreement(analysis: Analysis, data: Any = None) -> pd.DataFrame:
    """Cross-tabulate the arm received against the arm that the rule recommends.

    The table is not available for a continuous treatment.

    Parameters
    ----------
    data : DataFrame, optional
        The observations to tabulate, with the columns that the fit used. By default the fitted
        rows are used.

    Returns
    -------
    DataFrame
        Counts, with a row for each arm received and a column for each arm recommended.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> int(res.agreement().to_numpy().sum())
    200
    """
    count, arms = len(analysis.naming.arms), analysis.naming.arms
    if data is None:
        counts = _fitted_table(analysis)
    else:
        counts = _cross_table(
            analysis.model, analysis.policy, encode_rows(analysis.roles, data).sample
        )
    received, recommended = (pd.Index(arms, name=name) for name in ("received", "recommended"))
    return pd.DataFrame(counts.reshape(count, count), received, recommended)


@answer("recommended", needs=_OF_ARMS, saves=True)
def recommended_counts(analysis: Analysis) -> Ints:
    """For each arm, the number of fitted rows for which the rule recommends it."""
    return agreement(analysis).to_numpy().sum(axis=0)


@answer(needs=_OF_ARMS)
def gains(
    analysis: Analysis, data: Any = None, level: float = 0.95, *, propensity: Any = None
) -> pd.DataFrame:
    """Estimate the advantage of each arm among the participants for whom it is recommended.

    These are the gains of Liang and Yu. With more than two arms, the recommended arm is
    compared with the mean of the others. The estimates are cross-fitted, as in `value`. They
    are not available for a continuous treatment.

    Parameters
    ----------
    data : DataFrame, optional
        Held-out observations on which to evaluate the fit. By default the estimate is
        cross-fitted: each fitted row is evaluated by a refit that excluded it.
    level : float, default 0.95
        The confidence level, between 0 and 1.
    propensity : float, dict, str or array-like, optional
        The known propensity score of ``data``: a number, a dict by arm, the name of a column,
        or values for each row. It can be given only with ``data``. By default it is specified
        as in the fit, and any propensity model is estimated afresh on ``data``.

    Returns
    -------
    DataFrame
        One row for each recommended arm, with the number of participants ``n`` and the columns
        ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> res.gains().index.tolist()
    [0, 1]
    """
    arms = Arms(len(analysis.naming.arms))
    made = decisions_for_all(EvaluatedRows.of(analysis, data, propensity).source, analysis.policy)
    labels = pd.Index(analysis.naming.arms, name="recommended")
    table = estimate_table(gains_by_recommendation(made, arms), labels, level)
    return table.assign(n=made.scores.sizes(made.chosen.astype(int), arms.count))
