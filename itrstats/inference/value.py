"""What following a rule would bring."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.inference.compliers import as_treated
from itrstats.inference.crossfit import CrossFit
from itrstats.inference.estimates import Estimates
from itrstats.inference.evaluation import Evaluation, Statistic, require_overlap
from itrstats.inference.policy import Policy, best_treatment
from itrstats.inference.source import Part, Query, Source
from itrstats.sample import Arms

_BUDGET_BINS = 100


@dataclass(frozen=True, eq=False)
class Decisions:
    """A rule's choices for rows that did not shape them, with those rows' scores."""

    scores: Evaluation
    chosen: Floats
    #: The factor on the variance of the rule's gain: see `Axis.allowance`.
    allowance: float = 1.0


def held_out_decisions(cross: CrossFit, policy: Policy) -> Decisions:
    sample = cross.study.sample
    chosen = policy.decide(cross.effects, sample.weights)
    final = policy.decide(cross.model.effects(sample.x), sample.weights)
    # One treatment for all has that treatment's value, whatever the refits would have chosen.
    if np.ptp(final) == 0:
        return Decisions(cross.scores, final)
    terms, fitted = sample.treatment.terms(chosen), sample.treatment.terms(final)
    # How far the refits' decisions stray from the fit's, against how much decisions vary at all.
    strayed = linalg.mean((terms - fitted) ** 2, sample.weights).sum()
    varied = (linalg.spread(terms, sample.weights) ** 2).sum()
    return Decisions(cross.scores, chosen, 1 + min(strayed / max(varied, 1e-300), 1.0))


def decisions_query(cross: CrossFit, policy: Policy) -> Query:
    """Groups the rows by their best arm. A budget ranks them by what they gain, so by that too."""
    free, count = replace(policy, budget=None), cross.effects.shape[1] + 1
    shares = np.linspace(0, 1, 2 if policy.budget is None else _BUDGET_BINS + 1)[1:-1]
    edges = np.quantile(free.worth(cross.effects), shares)

    def read(part: Part) -> tuple[Any, ...]:
        bins = np.searchsorted(edges, free.worth(part.effects)) if len(edges) else 0
        return bins * count + free.decide(part.effects).astype(np.intp), part.effects

    return Query(("decisions", len(edges), *np.ravel(policy.cost)), read, count * (len(edges) + 1))


def decisions_for_all(source: Source, policy: Policy) -> Decisions:
    """`held_out_decisions`, for all the rows."""
    own = held_out_decisions(source.cross, policy)
    if not source.partitioned:
        return own
    if np.ptp(own.chosen) == 0:
        scores = source.evaluation
        return Decisions(scores, np.full(len(scores.residual), own.chosen[0]))
    groups = source.grouped(decisions_query(source.cross, policy))
    chosen = policy.decide(groups.group_means(groups.carried[0]), groups.scores.weights)
    return Decisions(groups.scores, chosen, 1 + source.training_share * (own.allowance - 1))


def value_table(scores: Evaluation, columns: Statistic | Floats, allowance: float) -> Estimates:
    """The means of: the rule, what was observed, each fixed choice, and the gain over the best."""
    table = scores.mean(columns)
    gain = (columns(scores) if callable(columns) else columns)[:, -1:]
    # Learning the rule from the same rows adds as much to the variance of its value as of its gain.
    learning = np.zeros(len(table.values))
    learning[[0, -1]] = (allowance - 1) * scores.mean(gain).covariance[0, 0]
    return table.with_variance(learning)


def rule_value(decisions: Decisions, policy: Policy, choices: Floats) -> Estimates:
    """`value_table` for one decision, net of the policy's costs."""
    scores, sample = decisions.scores, decisions.scores.sample
    require_overlap(scores.study)
    cost = np.broadcast_to(policy.cost, scores.effects.shape)

    def charge(assigned: Floats | float) -> Floats:
        terms = sample.treatment.terms(np.broadcast_to(assigned, len(sample)))
        return policy.sign * linalg.row_dot(terms, cost)

    def net(one: Evaluation, assigned: Floats | float) -> Floats:
        return one.under(assigned) - charge(assigned)

    gains = linalg.mean(policy.sign * scores.effects - cost, sample.weights)
    single = best_treatment(sample.treatment, gains[None])[0]
    # The best that a budget allows without a rule is that treatment, given out at random.
    share = 1.0 if policy.budget is None else policy.budget
    forgone = (1 - share) * (net(scores, single) - scores.baseline)
    observed = as_treated(scores, partial(net, scores), sample.outcome - charge(sample.assigned))

    def columns(one: Evaluation) -> Floats:
        rule = net(one, decisions.chosen)
        gain = policy.sign * (rule - net(one, single) + forgone)
        return np.column_stack([rule, observed, *(net(one, choice) for choice in choices), gain])

    return value_table(scores, columns, decisions.allowance)


def gains_by_recommendation(decisions: Decisions, arms: Arms) -> Estimates:
    """For those recommended each arm: how much better it is than the mean of the other arms."""
    scores = decisions.scores
    require_overlap(scores.study)

    def leads(one: Evaluation) -> Floats:
        outcomes = np.column_stack([one.under(arm) for arm in range(arms.count)])
        others = (outcomes.sum(axis=1, keepdims=True) - outcomes) / (arms.count - 1)
        return one.study.settings.sign * (outcomes - others)

    gains = scores.mean(leads, decisions.chosen[:, None] == np.arange(arms.count))
    return Estimates(gains.values, gains.covariance * decisions.allowance, gains.df)
