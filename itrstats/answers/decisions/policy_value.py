"""What following a rule would bring, from the scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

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
from itrstats.scores.totals import overall

#: A treatment for all or for each row, and its chance. The reference takes what is left.
_Draw = tuple[Floats | float, float]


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
    gains = linalg.mean(policy.sign * overall(scores).effects - policy.cost, scores.weights)
    return float(best_treatment(policy.treatment, gains[None])[0])


def lottery(scores: Evaluation, policy: Policy) -> list[tuple[float, float]]:
    """The best that can be done without a rule: some treatments, and the share who get each."""
    if policy.price is None or policy.spend is None:
        share = 1.0 if policy.budget is None else policy.budget
        return [(best_single(scores, policy), share), (policy.reference, 1 - share)]
    gains = linalg.mean(policy.sign * overall(scores).effects - policy.cost, scores.weights)
    prices = linalg.mean(policy.price, scores.weights) if policy.price.ndim == 2 else policy.price
    return list(enumerate(untargeted(gains, prices, policy.spend)))


def net(scores: Evaluation, policy: Policy, *mix: _Draw) -> Floats:
    """Scores of the outcome less the cost, if these treatments were drawn with these chances."""
    terms = _terms(scores, policy, mix)
    return scores.at(terms) - _charge(policy, terms)


def _terms(scores: Evaluation, policy: Policy, mix: Sequence[_Draw]) -> Floats:
    rows = len(scores.residual)
    each = [share * policy.treatment.terms(np.broadcast_to(one, rows)) for one, share in mix]
    return np.sum(each, axis=0)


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
    shares = lottery(scores, policy)

    def following(one: Evaluation, made: Decisions) -> Floats:
        return net(one, policy, (made.chosen, made.share))

    def columns(one: Evaluation) -> Floats:
        rule, fixed = following(one, decisions), [net(one, policy, (each, 1)) for each in choices]
        if against is None:
            other = net(one, policy, *shares)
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
    scores, weights = overall(cross.scores), cross.scores.weights
    assert policy.price is not None
    require_overlap(scores.study)
    prices = np.broadcast_to(policy.price, (len(weights), scores.effects.shape[1] + 1))
    ends = linalg.mean(prices.min(axis=1), weights), linalg.mean(prices, weights).max()
    amounts, parts, untargeted_gains = np.linspace(*ends, points), [], []
    start = held_out_decisions(cross, replace(policy, spend=amounts[0] * (1 + 1e-12))).chosen
    for amount in amounts:
        own = replace(policy, spend=amount * (1 + 1e-12))
        made = held_out_decisions(cross, own)

        def gain(one: Evaluation, mix: Sequence[_Draw] = ((made.chosen, 1),)) -> Floats:
            return policy.sign * (net(one, policy, *mix) - net(one, policy, (start, 1)))[:, None]

        found = scores.mean(gain)
        parts.append(replace(found, covariance=found.covariance * made.allowance))
        mixed = gain(scores, lottery(scores, own))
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
