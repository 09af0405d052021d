"""Inverse propensity weights, calibrated so that each arm resembles the target population."""

from __future__ import annotations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.nuisance.propensity import PropensityModel, riesz_weights
from itrstats.sample import Arms, Sample, Target

#: Past this many confounders, balancing them all exactly would cost more variance than it saves
#: bias. The pull towards the weights as they were then grows with the cube of their number.
MOST_BALANCED = 40
#: By this many, that pull leaves little to gain, and only the least balanced are used.
_MOST_USED = 160
#: Effective rows' worth of pull towards the weights as they were.
_SHRINKAGE = 5.0
#: In standard deviations. A value further out counts as this far, so that it cannot steer all.
_FURTHEST = 4.0
#: The standard deviation from which a propensity's log odds count as much as any confounder.
_EVIDENT_SPREAD = 0.5


def scaled_columns(x: Floats, like: Floats, weights: Floats) -> Floats:
    """Standardized as the rows ``like`` would be."""
    centre, scale = linalg.standardize(like, weights)
    scaled = x - centre
    scaled /= scale
    return np.clip(scaled, -_FURTHEST, _FURTHEST, out=scaled)


def tilt(columns: Floats, weights: Floats, goal: Floats) -> Floats:
    """Factors ``exp(columns @ b)`` that bring the columns' weighted means near the goal.

    This is entropy balancing with a ridge on ``b``, so it exists when the goal is out of reach.
    The factors leave the weights summing to 1.
    """
    shares, columns = weights / weights.sum(), columns - goal
    ridge = _SHRINKAGE * (shares @ shares) * max(columns.shape[1] / (MOST_BALANCED + 1), 1) ** 3

    def evaluate(values: Floats) -> tuple[float, Floats]:
        scores = columns @ values
        factors = np.exp(scores - scores.max())
        total = shares @ factors
        return np.log(total) + scores.max() + ridge * (values @ values) / 2, factors / total

    values = np.zeros(columns.shape[1])
    loss, factors = evaluate(values)
    for _ in range(30):
        differences = (shares * factors) @ columns
        hessian = linalg.gram(columns, shares * factors) - np.outer(differences, differences)
        gradient = differences + ridge * values
        step = np.linalg.solve(hessian + ridge * np.eye(len(values)), gradient)
        if step @ gradient < 1e-14:
            break
        while (trial := evaluate(values - step))[0] > loss and step @ gradient > 1e-14:
            step /= 2
        values, (loss, factors) = values - step, trial
    return factors / weights.sum()


def best_cap(inverse: Floats, own: Floats, goal: Floats) -> float:
    """The limit on an arm's weights that leaves them nearest to the true ones in mean square.

    ``inverse`` is the weight that each row would get in the arm, ``own`` its sampling weight if it
    is in the arm, and ``goal`` that in the target. But for a constant, the squared error is
    ``own @ capped**2 - 2 * goal @ capped``, which needs no knowledge of the truth.
    """
    order = np.argsort(inverse)
    caps, own, goal = inverse[order], own[order], goal[order]
    below = np.cumsum(own * caps**2 - 2 * goal * caps)
    above = (own.sum() - np.cumsum(own)) * caps**2 - 2 * (goal.sum() - np.cumsum(goal)) * caps
    return float(caps[np.argmin(np.where(own > 0, below + above, np.inf))])


def arm_factors(
    sample: Sample,
    propensity: PropensityModel,
    target: Target | None = None,
) -> Floats:
    """What each row's inverse propensity is multiplied by, to stand for the target, or for all."""
    factors = np.ones(len(sample)) if target is None else target.density.copy()
    if not propensity.balanced:
        return factors
    density = factors.copy()
    goal = sample.weights if target is None else sample.weights * target.members
    x = sample.confounders
    if x.shape[1] > _MOST_USED:
        pull = sample.weights[:, None] * riesz_weights(propensity, sample.terms)
        centre, scale = linalg.standardize(x, sample.weights)
        apart = np.abs(pull.T @ x - np.outer(pull.sum(axis=0), centre)).max(axis=0) / scale
        x = x[:, np.argsort(-apart)[:_MOST_USED]]
    x = scaled_columns(x, x, sample.weights)
    middle = linalg.mean(x, goal)
    for arm, chances in enumerate(propensity.probabilities.T):
        rows = np.flatnonzero(sample.assigned == arm)
        if len(rows):
            odds = np.log(chances / (1 - chances))[:, None]
            # Log odds that hardly vary are mostly the folds' noise, which must not be magnified.
            size = min(float(linalg.spread(odds[:, 0], sample.weights)) / _EVIDENT_SPREAD, 1.0)
            odds = size * scaled_columns(odds, odds, sample.weights)
            means = np.r_[middle, linalg.mean(odds, goal)]
            inverse = density / chances
            cap = best_cap(inverse, sample.weights * (sample.assigned == arm), goal)
            factors[rows] = np.minimum(inverse[rows], cap) * chances[rows]
            weights = (sample.weights * factors / chances)[rows]
            factors[rows] *= goal.sum() * tilt(np.hstack([x[rows], odds[rows]]), weights, means)
    return factors


def residual_weights(
    sample: Sample,
    propensity: PropensityModel,
    target: Target | None = None,
) -> Floats:
    """n x (1 + terms): the Riesz representers of the mean baseline and the mean effects."""
    effects = riesz_weights(propensity, sample.terms)
    weights = np.column_stack([1 - linalg.row_dot(propensity.mean, effects), effects])
    if isinstance(sample.treatment, Arms):
        return weights * arm_factors(sample, propensity, target)[:, None]
    weights *= 1 if target is None else target.density[:, None]
    if not propensity.balanced:
        return weights
    # A dose's weights are made to give back any dose response that all rows share.
    total = sample.weights.sum() if target is None else sample.weights @ target.members
    found = (linalg.with_intercept(sample.terms).T * sample.weights) @ weights / total
    return weights @ np.linalg.pinv(found)
