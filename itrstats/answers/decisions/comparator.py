"""The best that can be done without a rule, against which a rule's gain is measured."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.nuisance.folds import assign_folds
from itrstats.rules.knapsack import untargeted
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
        share = 1.0 if policy.budget is None else policy.budget
        return share * treatment.terms(best_treatment(treatment, gains))

    gains = policy.sign * overall(scores).effects - policy.cost
    # A dose's few smooth terms leave little to choose by luck, and its table shows the best.
    return best_of(scores, gains, lottery, isinstance(treatment, Arms) and np.ptp(chosen) > 0)


def best_of(
    scores: Evaluation, gains: Floats, choose: Callable[[Floats], Floats], personal: bool
) -> Comparator:
    """``choose`` takes rows of means of the columns of ``gains``, and gives shares of them.

    The best of several estimates is too high in the rows that chose it, so each fold's is chosen
    from the others. The folds are those of the rule's own refits, and a rule that only picks the
    best arm gains nothing. One that is not ``personal`` cannot beat the best, so it is held
    against the best of all the rows.
    """
    weights, seed = scores.weights, scores.study.settings.seed
    means, folds = linalg.mean(gains, weights), assign_folds(scores.sample, seed)
    if not personal or np.ptp(folds) == 0:
        return Comparator(np.broadcast_to(choose(means[None]), gains.shape))
    others = [linalg.mean(gains, weights * (folds != k)) for k in range(folds.max() + 1)]
    # Each fold helps to choose for the others, so the part of the variance that comes from an
    # unsettled choice counts twice. Redrawn studies show that part even if the folds agree.
    pools = np.unique(scores.sample.units, return_inverse=True)[1] % _POOLS
    errors = linalg.summing(pools, _POOLS, weights / weights.sum()) @ (gains - means)
    half = np.random.default_rng(seed).standard_normal((_DRAWS // 2, _POOLS)) @ errors
    again = choose(means + np.vstack([half, -half]))
    unsettled = (((again - again.mean(axis=0)) @ errors.T) ** 2).sum(axis=1).mean()
    return Comparator(choose(np.array(others))[folds], float(unsettled))
