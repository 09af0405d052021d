"""What the shared nuisance models add to the baseline, where one index does not describe it.

The treatment enters as 0/1, so whatever the baseline misses would pass for an effect.
"""

from __future__ import annotations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.methods.cste.problem import LogisticProblem, State
from itrstats.nuisance.propensity import PropensityModel

#: The level of the test for lack of fit.
_LEVEL = 0.05
#: The shared model is not a logistic one, and may predict risks beyond 0 and 1.
_LEAST_RISK = 0.02


def _left_by(model: Floats, columns: Floats, weights: Floats) -> Floats:
    return columns - model @ linalg.least_squares(model, columns, weights)


def _scores(problem: LogisticProblem, state: State, columns: Floats) -> Floats:
    """Each row's score for ``columns``, less what the state's own parameters would take up."""
    working, design, hessian, _ = problem.curvature(state)
    crossed = design.T @ (columns * working.information[:, None])
    return (columns - design @ linalg.inverse(hessian) @ crossed) * working.residual[:, None]


def candidates(
    problem: LogisticProblem, state: State, risk: Floats, propensity: PropensityModel, folds: Ints
) -> Floats:
    """Orthonormal columns that the baseline's link cannot express.

    They span the log odds of the shared model's ``risk``, the propensities, and the effect that a
    row could expect. The last separates an effect from a main effect of the same shape.
    """
    risk, links = np.clip(risk, _LEAST_RISK, 1 - _LEAST_RISK), state.links
    odds, chances = np.log(risk / (1 - risk)), propensity.mean
    # A held-out prediction is low in a fold whose own outcomes are high, which is no signal.
    apart, both = np.eye(folds.max() + 1)[folds], np.column_stack([odds, chances])
    both = _left_by(apart, both, problem.weights) + linalg.mean(both, problem.weights)
    expected = linalg.row_dot(both[:, 1:], links.evaluate(0, state.indices[0]))
    own = links.bases[1](state.indices[1])
    columns = _left_by(own, np.column_stack([both, expected]), problem.weights)
    if _scores(problem, state, columns[:, :1]).sum() <= 0:
        # Nor is it a signal if the outcomes run against the shared model.
        columns = columns[:, 1:]
    values, vectors = np.linalg.eigh(linalg.gram(columns, problem.weights / len(columns)))
    # Less than a hundredth on the log odds or the propensity is too little to bias anything.
    kept = values > 1e-4
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def lacks_fit(problem: LogisticProblem, state: State, columns: Floats, units: Ints) -> bool:
    """The robust score test of adding ``columns`` to the baseline."""
    from scipy.special import chdtrc

    if not columns.shape[1]:
        return False
    shares = _scores(problem, state, columns)
    score = shares.sum(axis=0)
    statistic = score @ linalg.inverse(linalg.sandwich(shares, units)) @ score
    return bool(chdtrc(len(score), statistic) < _LEVEL)


def overlap_weights(propensity: PropensityModel, assigned: Ints) -> Floats:
    """Li and Li's, under which the arms are alike. With two equal arms, 1 - P(own arm)."""
    if propensity.constant or np.ptp(propensity.mean, axis=0).max() < 1e-12:
        return np.ones(len(assigned))
    # Stabilized, so that unequal shares alone cost nothing.
    inverse = propensity.probabilities.mean(axis=0) / propensity.probabilities
    return inverse[np.arange(len(assigned)), assigned] / inverse.sum(axis=1)


def absorbed(problem: LogisticProblem, state: State) -> tuple[Floats, Floats]:
    """The baseline's direction once it takes up what it can of the supplement, and what is left.

    New people have no supplement. A variable's coefficient may only offset that variable's part in
    it, and would then misstate their risks.
    """
    links, direction = state.links, state.directions[1].copy()
    added, used = problem.supplement @ links.supplement, np.flatnonzero(direction)
    turns = problem.columns[used].T * links.evaluate(1, state.indices[1], 1)
    step = linalg.least_squares(linalg.with_intercept(turns), added, problem.weights)
    direction[used] += step[1:]
    moved = links.evaluate(1, direction[used] @ problem.columns[used])
    return direction, added + (links.evaluate(1, state.indices[1]) - moved)[:, 0]
