"""Weights that let the people whose outcomes vary least count most in a test of heterogeneity.

If the effect is the same for all, it is the same under any weights that depend on the covariates
alone. So the weights can only cost or gain power, whatever the treatment does to the spread.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.sample import Sample
from itrstats.scores.score_tests import Residuals

#: In standard deviations. A value further out counts as this far, so that it cannot steer all.
FURTHEST = 2.5
#: No row counts more than about ten typical ones, or a few could carry the test.
_FLOOR = 0.1
#: A variance is the square of a size, whose slopes the lasso may have halved.
_MOST_POWER = 4.0
_STEPS = 60
#: A few parameters need no more than this many values.
_CELLS = 1 << 20


def _terms(z: Floats) -> Floats:
    z = np.clip(z, -FURTHEST, FURTHEST)
    return np.hstack([z, z**2])


@dataclass(frozen=True, eq=False)
class Precision:
    """The scores' mean absolute size over their variance.

    The best weight is the effect to be expected over the variance, and effects tend to grow with
    the size. That makes it the inverse standard deviation of an amount such as wealth, and constant
    for an event, whose size and variance both follow its risk.

    Its logarithm is a sum of one parabola for each column. So it leaves independent variables
    independent, and does not lend a modifier's interaction to a bystander.
    """

    columns: Ints
    centre: Floats
    scale: Floats
    slopes: Floats
    level: float

    @classmethod
    def of(cls, sample: Sample, residuals: Residuals) -> Precision:
        rows = slice(max(_CELLS // max(sample.x.shape[1], 1), 1000))
        x, weights, sizes = sample.x[rows], sample.weights[rows], residuals.sizes[rows]
        centre, scale = linalg.standardize(x, weights)
        terms = _terms((x - centre) / scale)
        means = linalg.mean(terms, weights)
        terms -= means
        slopes = _log_slopes(
            terms, sizes, weights, np.broadcast_to(sample.copies, len(sample))[rows]
        )
        if slopes.any():
            size, variance = (
                _best_power(terms @ slopes, one, weights) for one in (sizes, sizes**2)
            )
            # The variance grows no slower than the size, and no faster than its square.
            slopes *= np.clip(variance - size, 0, size)
        used = np.flatnonzero(slopes.reshape(2, -1).any(axis=0))
        kept = slopes.reshape(2, -1)[:, used].ravel()
        return cls(used, centre[used], scale[used], kept, float(means @ slopes))

    def __call__(self, x: Floats) -> Floats:
        logs = _terms((x[:, self.columns] - self.centre) / self.scale) @ self.slopes - self.level
        return (1 + _FLOOR) / (np.exp(logs) + _FLOOR)


def _log_slopes(terms: Floats, sizes: Floats, weights: Floats, copies: Floats) -> Floats:
    """Of the mean absolute score, which long tails disturb less than the mean square.

    This is a lasso by greedy steps, at the universal threshold. Each term is judged by its own
    robust standard error, so neither chance nor one outlier gives it a slope.
    """
    slopes, logs, squares = np.zeros(terms.shape[1]), np.zeros(len(terms)), terms**2
    if not sizes.any() or not len(slopes):
        return slopes
    curvature = np.maximum(weights @ squares, 1e-9 * weights.sum())
    threshold = np.sqrt(2 * np.log(2 * len(slopes)))
    for _ in range(_STEPS):
        ratios = sizes * np.exp(-logs)
        pulls = weights * (ratios / linalg.mean(ratios, weights) - 1)
        free = slopes + pulls @ terms / curvature
        doubt = threshold * np.sqrt((pulls**2 / copies) @ squares) / curvature
        steps = np.sign(free) * np.maximum(np.abs(free) - doubt, 0) - slopes
        best = np.argmax(steps**2 * curvature)
        if steps[best] ** 2 * curvature[best] < 1e-5 * weights.sum():
            break
        # A rare level with large scores would make a whole step overshoot.
        step = steps[best] / max(abs(steps[best]) * np.abs(terms[:, best]).max(), 1)
        slopes[best] += step
        logs += step * terms[:, best]
    return slopes


def _best_power(logs: Floats, values: Floats, weights: Floats) -> float:
    """The multiple of centred ``logs`` that best gives the values' log mean: a gamma regression."""
    from scipy.optimize import minimize_scalar

    def loss(power: float) -> float:
        return float(np.log(weights @ (values * np.exp(-power * logs))))

    return float(minimize_scalar(loss, bounds=(0, _MOST_POWER), method="bounded").x)
