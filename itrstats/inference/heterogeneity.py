"""Whether the effect differs between people, and how well the fit ranks them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.inference.evaluation import require_overlap
from itrstats.inference.score_tests import deviate
from itrstats.inference.source import UNSEEN, Part, Query, Source
from itrstats.learners.base import splits

#: The share of the level for the held-out prediction, which finds what no one variable shows.
_PREDICTION = 0.1


@dataclass(frozen=True)
class HeterogeneityTest:
    """A test of the null hypothesis that the treatment effect is the same for everyone.

    `Results.test_heterogeneity` returns this object. A large p-value does not show that the effect
    is constant.

    Attributes
    ----------
    statistic : float
        The absolute normal deviate whose two-sided p-value is ``pvalue``, so that 1.96 goes with
        0.05.
    pvalue : float
        The p-value, which allows for the several tests that it combines.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> test = res.test_heterogeneity()
    >>> test.statistic > 0, test.pvalue < 0.05
    (True, True)
    """

    statistic: float
    pvalue: float


def heterogeneity_test(modifiers: float, prediction: float) -> HeterogeneityTest:
    """Combine the p-values of the score tests and of the held-out prediction, by Bonferroni."""
    pvalue = min(modifiers / (1 - _PREDICTION), prediction / _PREDICTION, 1.0)
    return HeterogeneityTest(float(deviate(pvalue)), pvalue)


@dataclass(frozen=True, eq=False)
class _Departures:
    """How one model's predictions, and the outcome, are cleared of a constant effect."""

    origin: Floats
    #: Terms x 2.
    slopes: Floats
    size: float

    @classmethod
    def of(
        cls, treatment: Floats, centred: Floats, effects: Floats, weights: Floats
    ) -> _Departures:
        raw = cls(effects[0], np.zeros((effects.shape[1], 2)), np.inf)
        # Each fold has the same say, so mere rounding in a constant prediction must get none.
        if np.ptp(effects, axis=0).max() <= 1e-10 * np.abs(effects).max():
            return raw
        both = raw.both(treatment, centred, effects)
        slopes = linalg.least_squares(treatment, both, weights)
        # Every fold gets the same say, however wild or timid its refit.
        size = np.sqrt(linalg.mean((both - treatment @ slopes)[:, 0] ** 2, weights))
        return cls(effects[0], slopes, max(float(size), 1e-300))

    def both(self, treatment: Floats, centred: Floats, effects: Floats) -> Floats:
        signal = linalg.row_dot(treatment, effects - self.origin)
        return np.column_stack([signal, centred]) - treatment @ self.slopes


def _ingredients(part: Part) -> tuple[Floats, Floats, Floats]:
    treatment, scores = part.study.treatment_residual, part.scores
    return (
        treatment,
        scores.residual + linalg.row_dot(treatment, scores.fitted[:, 1:]),
        part.effects,
    )


def prediction_query(source: Source) -> Query:
    """Each row's held-out departure from a constant effect, times what that effect leaves."""
    cross = source.cross
    own = (*_ingredients(source), cross.study.sample.weights)
    models = {
        fold: _Departures.of(*(one[rows] for one in own))
        for fold, (_, rows) in enumerate(splits(cross.folds))
    }
    if source.partitioned:
        models[UNSEEN] = _Departures.of(*own[:2], cross.model.effects(cross.study.sample.x), own[3])

    def read(part: Part) -> tuple[None, Floats]:
        ingredients, found = _ingredients(part), np.empty(len(part.folds))
        for fold, model in models.items():
            rows = np.flatnonzero(part.folds == fold)
            signal, left = model.both(*(one[rows] for one in ingredients)).T
            found[rows] = signal / model.size * left
        return None, found

    return Query("prediction test", read, 1)


def prediction_pvalue(source: Source) -> float:
    """Regress what a constant effect leaves on the held-out predictions' departures from it."""
    from scipy.special import stdtr

    require_overlap(source.cross.study)
    scores, _, (values,) = source.grouped(prediction_query(source))
    sample = scores.sample
    products = sample.weights * values
    variance = sample.sandwich(products[:, None])[0, 0]
    if variance == 0:
        return 1.0
    # Under the hypothesis the predictions are pure noise, which doubles the variance of the rows
    # that helped to make them.
    statistic = float(products.sum() / np.sqrt((1 + source.training_share) * variance))
    return float(stdtr(sample.freedom(), -statistic))
