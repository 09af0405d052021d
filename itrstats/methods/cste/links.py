"""Given both indices, the links: a logistic regression on B-splines."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.methods.cste import _splines
from itrstats.smoothing.logistic import deviance, expit, logistic_newton

#: Cubic B-splines in a link. A few, in place of the paper's many knots, keep it finite.
_FUNCTIONS = 8
#: Powers x the four cubic B-splines that overlap between two knots.
_PIECES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_DERIVATIVES = [polynomial.polyder(_PIECES, order, _FUNCTIONS - 3) for order in range(3)]
#: Log odds past which a risk is as good as 0 or 1.
CERTAIN = 6.0


@cache
def _roughness(count: int) -> Floats:
    """Bends cost a little and wiggles more. The slightest ridge keeps separated data finite."""
    if count <= 2:
        return 1e-4 * np.eye(count)
    differences = [np.diff(np.eye(count), order, axis=0) for order in range(4)]
    return np.sum(
        [price * d.T @ d for price, d in zip((1e-4, 0.005, 0.02, 4), differences, strict=True)],
        axis=0,
    )


@cache
def _penalty(terms: int, effect: int, baseline: int, supplement: int) -> Floats:
    from scipy.linalg import block_diag

    return block_diag(*[_roughness(effect)] * terms, _roughness(baseline), np.eye(supplement))


def quasi_deviance(log_odds: Floats, outcome: Floats, weights: Floats) -> float:
    """An earlier stage's outcome can leave [0, 1]. It gains nothing from odds beyond certainty."""
    excess = outcome - np.clip(outcome, 0, 1)
    beyond = log_odds - np.clip(log_odds, -CERTAIN, CERTAIN)
    return deviance(log_odds, outcome, weights) + float(2 * weights @ (excess * beyond))


@dataclass(frozen=True)
class Basis:
    """A constant, a line, or cubic B-splines between two ends and flat beyond them."""

    count: int
    low: float = 0.0
    high: float = 1.0

    @classmethod
    def over(cls, index: Floats, linear: bool) -> Basis:
        ordered = np.sort(index)
        if ordered[0] == ordered[-1]:
            return cls(1)
        skip = len(index) // 400
        low, high = ordered[skip], ordered[-1 - skip]
        if linear or np.count_nonzero(np.diff(ordered) > 1e-9) < 3 or high - low < 1e-9:
            return cls(2)
        return cls(_FUNCTIONS, low, high)

    def __call__(self, index: Floats, derivative: int = 0) -> Floats:
        if self.count <= 2:
            line = [np.ones(len(index)), index, *np.zeros((2, len(index)))]
            shown = (
                [line[0], line[1]]
                if derivative == 0
                else [line[2], line[0 if derivative == 1 else 2]]
            )
            return np.column_stack(shown[: self.count])
        pieces = _DERIVATIVES[derivative] / (self.high - self.low) ** derivative
        return _splines.cardinal(np.asarray(index, float), self.low, self.high, pieces, _FUNCTIONS)


@dataclass(frozen=True, eq=False)
class Links:
    """The effect's links (one for each arm but the reference) and the baseline's, fitted."""

    bases: tuple[Basis, Basis]
    #: The effect's, terms x functions; and the baseline's, 1 x functions.
    coefficients: tuple[Floats, Floats]
    #: Of the columns that supplement the baseline.
    supplement: Floats
    #: The regression's columns and the penalty on them.
    columns: Floats
    penalty: Floats
    log_odds: Floats
    deviance: float
    #: Effective degrees of freedom.
    freedom: float

    def evaluate(self, part: int, index: Floats, derivative: int = 0) -> Floats:
        """The effect's links (part 0) or the baseline's (part 1)."""
        return self.bases[part](index, derivative) @ self.coefficients[part].T


def fit_links(
    indices: Floats,
    terms: Floats,
    supplement: Floats,
    outcome: Floats,
    weights: Floats,
    linear: bool,
    start: Floats | None,
) -> Links:
    """``indices`` is 2 x n, the effect's first. ``start`` is log odds to start from."""
    bases = Basis.over(indices[0], linear), Basis.over(indices[1], linear)
    effects = (terms.T[:, None] * bases[0](indices[0]).T).reshape(-1, len(terms))
    # Column by column in memory, in which order they are weighted and multiplied much faster.
    columns = np.vstack([effects, bases[1](indices[1]).T, supplement.T]).T
    split, end = len(effects), len(effects) + bases[1].count
    penalty = _penalty(terms.shape[1], bases[0].count, bases[1].count, supplement.shape[1])
    first = np.zeros(columns.shape[1])
    if start is not None:
        chances = expit(start)
        information = weights * chances * (1 - chances)
        system = linalg.gram(columns, information) + penalty
        # Newton's first step, which needs only log odds to start from and no coefficients.
        pulls = information * start + weights * (outcome - chances)
        first = np.linalg.solve(system, columns.T @ pulls)
    values, hessian = logistic_newton(columns, outcome, weights, penalty, first)
    log_odds = columns @ values
    return Links(
        bases,
        (values[:split].reshape(terms.shape[1], -1), values[None, split:end]),
        values[end:],
        columns,
        penalty,
        log_odds,
        quasi_deviance(log_odds, outcome, weights),
        len(values) - float(np.trace(np.linalg.solve(hessian, penalty))),
    )
