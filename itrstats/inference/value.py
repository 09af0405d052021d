"""What following a rule would bring."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.inference.averages import side_by_side
from itrstats.inference.compliers import as_treated
from itrstats.inference.crossfit import CrossFit
from itrstats.inference.estimates import Estimates
from itrstats.inference.evaluation import Evaluation, Statistic, require_overlap
from itrstats.inference.source import Part, Query, Source
from itrstats.rules.knapsack import untargeted
from itrstats.rules.policy import Policy, best_treatment
from itrstats.sample import Arms, Dose

_BUDGET_BINS = _DOSE_BINS = 100


@dataclass(frozen=True, eq=False)
class Decisions:
    """A rule's choices for rows that did not shape them, with those rows' scores."""

    scores: Evaluation
    chosen: Floats
    #: The factor on the variance of the rule's gain: see `Axis.allowance`.
    allowance: float = 1.0
    #: The share of the rows in which they are followed. The others, by lot, get the reference.
    share: float = 1.0


def held_out_decisions(cross: CrossFit, policy: Policy) -> Decisions:
    sample = cross.study.sample
    if policy.groups is None:
        chosen = policy.decide(cross.effects, sample.weights)
    else:
        # The other folds' models have seen this row, so they may not speak for its group.
        made = [policy.decide(model.effects(sample.x), sample.weights) for model in cross.models]
        chosen = np.choose(cross.folds, made)
    return learned(
        cross.scores, chosen, policy.decide(cross.model.effects(sample.x), sample.weights)
    )


def learned(scores: Evaluation, chosen: Floats, final: Floats) -> Decisions:
    """From the choices of refits that did not see each row, and those of the fit to every row."""
    sample = scores.sample
    # One treatment for all has that treatment's value, whatever the refits would have chosen.
    if np.ptp(final) == 0:
        return Decisions(scores, final)
    terms, fitted = sample.treatment.terms(chosen), sample.treatment.terms(final)
    # How far the refits' decisions stray from the fit's, against how much decisions vary at all.
    strayed = linalg.mean((terms - fitted) ** 2, sample.weights).sum()
    varied = (linalg.spread(terms, sample.weights) ** 2).sum()
    return Decisions(scores, chosen, 1 + min(strayed / max(varied, 1e-300), 1.0))


def decisions_query(cross: CrossFit, policy: Policy) -> Query:
    """Groups the rows by their best arm. A budget ranks them by what they gain, so by that too."""
    free, count, doses = replace(policy, budget=None), cross.effects.shape[1] + 1, None
    shares = np.linspace(0, 1, 2 if policy.budget is None else _BUDGET_BINS + 1)[1:-1]
    edges = np.quantile(free.worth(cross.effects), shares)
    if not isinstance(policy.treatment, Arms):
        doses = dose_edges(
            policy.treatment, _DOSE_BINS if policy.budget is None else _DOSE_BINS // 10
        )
        count = len(doses) + 1

    def read(part: Part) -> tuple[Any, ...]:
        bins = np.searchsorted(edges, free.worth(part.effects)) if len(edges) else 0
        chosen = free.decide(part.effects)
        own = chosen.astype(np.intp) if doses is None else np.searchsorted(doses, chosen)
        return bins * count + own, part.effects

    return Query(("decisions", len(edges), *np.ravel(policy.cost)), read, count * (len(edges) + 1))


def dose_edges(dose: Dose, count: int = _DOSE_BINS) -> Floats:
    """Between narrow bins, in each of which the rows of a Dask frame get one dose."""
    return np.linspace(dose.low, dose.high, count + 1)[1:-1]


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
    return Decisions(groups.scores, chosen, 1 + source.reused_share * (own.allowance - 1))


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
