"""The best that can be done without a rule, against which a rule's gain is measured."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.nuisance.folds import assign_folds
from itrstats.rules.knapsack import untargeted
from itrstats.rules.lottery import filled_in_turn, limited_lottery
from itrstats.rules.policy import Policy, best_treatment
from itrstats.sample.treatment import Arms
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.totals import overall

#: The redrawn studies in which a choice is made again, and the pools of units that they reweight.
#: Each leaves an error of about a tenth in a part of a variance.
_DRAWS = _POOLS = 200


class Comparator(NamedTuple):
    #: For each row, the share of each of the columns that were chosen among.
    shares: Floats
    #: What the choice adds to the variance of a mean under it.
    variance: float = 0.0
    #: With a guardrail, the allocation's value also errs as the estimated harms do: each row's
    #: influence on it, and the variance of the part that is not linear in those errors.
    influence: Floats | float = 0.0
    remainder: float = 0.0


def best_single(scores: Evaluation, policy: Policy) -> float:
    """The one treatment with the best estimate, net of its cost."""
    gains = linalg.mean(policy.sign * overall(scores).effects - policy.cost, scores.weights)
    return float(best_treatment(policy.treatment, gains[None])[0])


def comparator(scores: Evaluation, policy: Policy, chosen: Floats) -> Comparator:
    """The terms of the best allocation by lot, for a rule that makes these choices."""
    treatment, price, spend = policy.treatment, policy.price, policy.spend
    if price is not None and price.ndim == 2:
        price = linalg.mean(price, scores.weights)

    def lottery(gains: Floats) -> Floats:
        if price is not None and spend is not None:
            return np.array([untargeted(one, price, spend)[1:] for one in gains])
        if isinstance(policy.budget, np.ndarray):
            return filled_in_turn(gains, policy.budget)
        share = 1.0 if policy.budget is None else policy.budget
        return share * treatment.terms(best_treatment(treatment, gains))

    gains = policy.sign * overall(scores).effects - policy.cost
    # A dose's few smooth terms leave little to choose by luck, and its table shows the best.
    personal = isinstance(treatment, Arms) and np.ptp(chosen) > 0
    if policy.guardrail is None:
        if policy.regions is not None and policy.price is not None and policy.price.ndim == 2:
            return _best_at_local_prices(scores, policy, gains, personal)
        return best_of(scores, gains, lottery, personal)
    best = _best_within(scores, replace(policy, price=price), gains, lottery, personal)
    # A rule that is the allocation itself gains exactly nothing.
    return Comparator(best.shares) if (best.shares == treatment.terms(chosen)).all() else best


def _best_at_local_prices(
    scores: Evaluation, policy: Policy, gains: Floats, personal: bool
) -> Comparator:
    """Each region's lottery buys what the same money can at that region's mean prices."""
    regions, spend = policy.regions, policy.spend
    assert regions is not None and spend is not None
    people = np.maximum(np.bincount(regions, scores.weights), 1e-300)
    prices = linalg.summing(regions, len(people), scores.weights / people[regions]) @ policy.price

    def local(means: Floats) -> Floats:
        return np.array([untargeted(one, prices, spend)[:, 1:] for one in means])

    return best_of(
        scores,
        gains,
        lambda means: people @ local(means) / people.sum(),
        personal,
        lambda means, folds: local(means)[folds, regions],
    )


def _best_within(
    scores: Evaluation,
    policy: Policy,
    gains: Floats,
    free: Callable[[Floats], Floats],
    personal: bool,
) -> Comparator:
    """``free`` chooses without regard to the guardrail's limits."""
    assert policy.guardrail is not None and scores.harms is not None
    limits, width = policy.guardrail.limits, gains.shape[1]
    columns = np.hstack([gains, *scores.harms])

    def choose(means: Floats) -> Floats:
        own, harms = means[:, :width], means[:, width:].reshape(len(means), -1, width)
        terms = np.array(free(own))
        if (over := ((harms * terms[:, None]).sum(axis=2) > limits).any(axis=1)).any():
            terms[over] = limited_lottery(policy, own[over], harms[over], limits)
        return np.pad(terms, ((0, 0), (0, means.shape[1] - width)))

    best = best_of(scores, columns, choose, personal)
    # The best value has kinks where a limit starts to bind, so its slope in the harms is taken
    # over redrawn studies, and not at the estimate.
    means = linalg.mean(columns, scores.weights)
    apart = (columns - means) * (np.arange(len(means)) >= width)
    draws = _redrawn(scores, apart)[1]
    values = choose(means + draws) @ means
    slope = np.linalg.lstsq(draws, values - values.mean())[0]
    remainder = float(np.var(values - draws @ slope))
    return Comparator(best.shares[:, :width], best.variance, apart @ slope, remainder)


def _redrawn(scores: Evaluation, apart: Floats) -> tuple[Floats, Floats]:
    """For centred columns: each pool's part in their means' errors, and draws of those errors."""
    pools = np.unique(scores.sample.units, return_inverse=True)[1] % _POOLS
    errors = linalg.summing(pools, _POOLS, scores.weights / scores.weights.sum()) @ apart
    random = np.random.default_rng(scores.study.settings.seed)
    half = random.standard_normal((_DRAWS // 2, _POOLS)) @ errors
    return errors, np.vstack([half, -half])


def best_of(
    scores: Evaluation,
    gains: Floats,
    choose: Callable[[Floats], Floats],
    personal: bool,
    by_row: Callable[[Floats, Ints], Floats] | None = None,
) -> Comparator:
    """``choose`` takes rows of means of the columns of ``gains``, and gives shares of them.

    The best of several estimates is too high in the rows that chose it, so each fold's is chosen
    from the others. The folds are those of the rule's own refits, and a rule that only picks the
    best arm gains nothing. One that is not ``personal`` cannot beat the best, so it is held
    against the best of all the rows. If shares differ between rows, ``by_row`` gives them from
    the folds' means and each row's fold, and ``choose`` gives their mean.
    """
    by_row = by_row or (lambda means, folds: choose(means)[folds])
    weights, seed = scores.weights, scores.study.settings.seed
    means, folds = linalg.mean(gains, weights), assign_folds(scores.sample, seed)
    if not personal or np.ptp(folds) == 0:
        return Comparator(by_row(means[None], 0 * folds))
    others = [linalg.mean(gains, weights * (folds != k)) for k in range(folds.max() + 1)]
    # Each fold helps to choose for the others, so the part of the variance that comes from an
    # unsettled choice counts twice. Redrawn studies show that part even if the folds agree.
    errors, draws = _redrawn(scores, gains - means)
    again = choose(means + draws)
    unsettled = (((again - again.mean(axis=0)) @ errors.T) ** 2).sum(axis=1).mean()
    return Comparator(by_row(np.array(others), folds), float(unsettled))
