"""What following a rule would bring, from the scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.answers.decisions.comparator import Comparator, comparator
from itrstats.rules.policy import Policy
from itrstats.sample import Arms
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.decisions import Decisions, held_out_decisions
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, Statistic, require_overlap
from itrstats.scores.means import side_by_side
from itrstats.scores.offer import as_treated
from itrstats.scores.totals import overall


def value_table(
    scores: Evaluation,
    columns: Statistic | Floats,
    allowance: float,
    unsettled: float,
    influence: Floats | float = 0.0,
) -> Estimates:
    """The means of: the rule, what was observed, each fixed choice, and the gain over the best.

    ``unsettled`` is the `Comparator`'s variance, and ``influence`` its part in the last column.
    """
    table = scores.mean(columns)
    gain = (columns(scores) if callable(columns) else columns)[:, -1:] + np.c_[influence]
    # Learning the rule from the same rows adds as much to the variance of its value as of its gain.
    learning, own = np.zeros(len(table.values)), scores.mean(gain).covariance[0, 0]
    learning[[0, -1]] = (allowance - 1) * own, max((allowance - 1) * own, min(unsettled, own))
    return table.with_variance(learning)


def net(scores: Evaluation, policy: Policy, terms: Floats) -> Floats:
    """Scores of the outcome less the cost, under these terms for each row or for all."""
    terms = np.broadcast_to(terms, scores.effects.shape)
    return scores.at(terms) - _charge(policy, terms)


def _charge(policy: Policy, terms: Floats) -> Floats:
    return policy.sign * linalg.row_dot(terms, np.broadcast_to(policy.cost, terms.shape))


def rule_value(
    decisions: Decisions, policy: Policy, choices: Floats, against: Decisions | None = None
) -> Estimates:
    """`value_table` for one decision, net of the policy's costs. ``against`` gets a row too."""
    scores, sample = overall(decisions.scores), decisions.scores.sample
    require_overlap(scores.study)
    seen = scores.observed - _charge(policy, sample.terms)
    observed = as_treated(scores, lambda terms: scores.at(terms) - _charge(policy, terms), seen)
    own, fixed = decisions.terms, list(policy.treatment.terms(choices))
    if against is None:
        other = comparator(scores, policy, decisions.chosen)
    else:
        other = Comparator(against.terms)
        fixed.append(other.shares)

    def columns(one: Evaluation) -> Floats:
        rule, rest = net(one, policy, own), [net(one, policy, terms) for terms in fixed]
        gain = policy.sign * (rule - net(one, policy, other.shares)) - other.influence
        return np.column_stack([rule, observed, *rest, gain])

    allowance = max(decisions.allowance, against.allowance if against else 1)
    table = value_table(scores, columns, allowance, other.variance, other.influence)
    return table.with_variance(other.remainder * np.eye(len(table.values))[-1])


def spending_curve(
    cross: CrossFit, price: Floats, policy_at: Callable[[float], Policy], points: int
) -> tuple[Floats, Estimates, Floats]:
    """Amounts to spend; the rule's gain over the cheapest arms at each; and the lottery's."""
    scores, weights = overall(cross.scores), cross.scores.weights
    require_overlap(scores.study)
    prices = np.broadcast_to(price, (len(weights), scores.effects.shape[1] + 1))
    ends = linalg.mean(prices.min(axis=1), weights), linalg.mean(prices, weights).max()
    amounts, parts, untargeted_gains = np.linspace(*ends, points), [], []
    policy = policy_at(amounts[0] * (1 + 1e-12))
    start = held_out_decisions(cross, policy).terms
    for amount in amounts:
        own = policy_at(amount * (1 + 1e-12))
        made = held_out_decisions(cross, own)

        def gain(one: Evaluation, terms: Floats = made.terms) -> Floats:
            return policy.sign * (net(one, policy, terms) - net(one, policy, start))[:, None]

        found = scores.mean(gain)
        parts.append(replace(found, covariance=found.covariance * made.allowance))
        mixed = gain(scores, comparator(scores, own, made.chosen).shares)
        untargeted_gains.append(linalg.mean(mixed, weights).item())
    return amounts, side_by_side(parts, np.ones(points, bool)), np.array(untargeted_gains)


def gains_by_recommendation(decisions: Decisions, arms: Arms) -> Estimates:
    """For those recommended each arm: how much better it is than the mean of the other arms."""
    scores = overall(decisions.scores)
    require_overlap(scores.study)

    def leads(one: Evaluation) -> Floats:
        outcomes = np.column_stack([one.under(arm) for arm in range(arms.count)])
        others = (outcomes.sum(axis=1, keepdims=True) - outcomes) / (arms.count - 1)
        return one.study.settings.required_sign * (outcomes - others)

    gains = scores.mean(leads, decisions.chosen[:, None] == np.arange(arms.count))
    return Estimates(gains.values, gains.covariance * decisions.allowance, gains.df)
