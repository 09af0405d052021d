"""What following a rule would bring, from the scores."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.rules.knapsack import untargeted
from itrstats.rules.policy import Policy, best_treatment
from itrstats.sample import Arms
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.decisions import Decisions, held_out_decisions
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, Statistic, require_overlap
from itrstats.scores.means import side_by_side
from itrstats.scores.offer import as_treated


def value_table(scores: Evaluation, columns: Statistic | Floats, allowance: float) -> Estimates:
    """The means of: the rule, what was observed, each fixed choice, and the gain over the best."""
    table = scores.mean(columns)
    gain = (columns(scores) if callable(columns) else columns)[:, -1:]
    # Learning the rule from the same rows adds as much to the variance of its value as of its gain.
    learning = np.zeros(len(table.values))
    learning[[0, -1]] = (allowance - 1) * scores.mean(gain).covariance[0, 0]
    return table.with_variance(learning)


def best_single(scores: Evaluation, policy: Policy) -> float:
    """The one treatment with the best estimate, net of its cost."""
    gains = linalg.mean(policy.sign * scores.effects - policy.cost, scores.weights)
    return float(best_treatment(policy.treatment, gains[None])[0])


def lottery(scores: Evaluation, policy: Policy) -> list[tuple[float, float]]:
    """The best that can be done without a rule: some treatments, and the share who get each."""
    if policy.price is None or policy.spend is None:
        share = 1.0 if policy.budget is None else policy.budget
        return [(best_single(scores, policy), share), (policy.reference, 1 - share)]
    gains = linalg.mean(policy.sign * scores.effects - policy.cost, scores.weights)
    prices = linalg.mean(policy.price, scores.weights) if policy.price.ndim == 2 else policy.price
    return list(enumerate(untargeted(gains, prices, policy.spend)))


def net(scores: Evaluation, policy: Policy, assigned: Floats | float) -> Floats:
    """Scores of the outcome under this treatment, less its cost."""
    return scores.under(assigned) - _charge(scores, policy, assigned)


def _charge(scores: Evaluation, policy: Policy, assigned: Floats | float) -> Floats:
    terms = policy.treatment.terms(np.broadcast_to(assigned, len(scores.residual)))
    return policy.sign * linalg.row_dot(terms, np.broadcast_to(policy.cost, terms.shape))


def rule_value(
    decisions: Decisions, policy: Policy, choices: Floats, against: Decisions | None = None
) -> Estimates:
    """`value_table` for one decision, net of the policy's costs. ``against`` gets a row too."""
    scores, sample = decisions.scores, decisions.scores.sample
    require_overlap(scores.study)
    seen = sample.outcome - _charge(scores, policy, sample.assigned)
    observed, shares = (
        as_treated(scores, partial(net, scores, policy), seen),
        lottery(scores, policy),
    )

    def following(one: Evaluation, made: Decisions) -> Floats:
        own = net(one, policy, made.chosen)
        return own if made.share == 1 else made.share * own + (1 - made.share) * one.baseline

    def columns(one: Evaluation) -> Floats:
        rule, fixed = following(one, decisions), [net(one, policy, choice) for choice in choices]
        if against is None:
            other = sum(share * net(one, policy, choice) for choice, share in shares if share)
        else:
            fixed.append(other := following(one, against))
        return np.column_stack([rule, observed, *fixed, policy.sign * (rule - other)])

    return value_table(
        scores, columns, max(decisions.allowance, against.allowance if against else 1)
    )


def spending_curve(
    cross: CrossFit, policy: Policy, points: int
) -> tuple[Floats, Estimates, Floats]:
    """Amounts to spend; the rule's gain over the cheapest arms at each; and the lottery's."""
    scores, weights = cross.scores, cross.scores.weights
    assert policy.price is not None
    require_overlap(scores.study)
    prices = np.broadcast_to(policy.price, (len(weights), scores.effects.shape[1] + 1))
    ends = linalg.mean(prices.min(axis=1), weights), linalg.mean(prices, weights).max()
    amounts, parts, untargeted_gains = np.linspace(*ends, points), [], []
    start = held_out_decisions(cross, replace(policy, spend=amounts[0] * (1 + 1e-12))).chosen
    for amount in amounts:
        own = replace(policy, spend=amount * (1 + 1e-12))
        made = held_out_decisions(cross, own)

        def gain(one: Evaluation, chosen: Floats | float = made.chosen) -> Floats:
            return policy.sign * (net(one, policy, chosen) - net(one, policy, start))[:, None]

        found = scores.mean(gain)
        parts.append(replace(found, covariance=found.covariance * made.allowance))
        mixed = np.sum([share * gain(scores, arm) for arm, share in lottery(scores, own)], axis=0)
        untargeted_gains.append(linalg.mean(mixed, weights).item())
    return amounts, side_by_side(parts, np.ones(points, bool)), np.array(untargeted_gains)


def gains_by_recommendation(decisions: Decisions, arms: Arms) -> Estimates:
    """For those recommended each arm: how much better it is than the mean of the other arms."""
    scores = decisions.scores
    require_overlap(scores.study)

    def leads(one: Evaluation) -> Floats:
        outcomes = np.column_stack([one.under(arm) for arm in range(arms.count)])
        others = (outcomes.sum(axis=1, keepdims=True) - outcomes) / (arms.count - 1)
        return one.study.settings.required_sign * (outcomes - others)

    gains = scores.mean(leads, decisions.chosen[:, None] == np.arange(arms.count))
    return Estimates(gains.values, gains.covariance * decisions.allowance, gains.df)
