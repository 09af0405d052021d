"""Whether the effect differs between people at all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.answers.heterogeneity.interactions import tests_of_ratios, tests_of_variables
from itrstats.answers.heterogeneity.relative import is_relative
from itrstats.answers.subgroups.risk import trend_pvalue, usual_quarters
from itrstats.answers.trials.between import FURTHER, between_blocks, between_pvalues
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Pooling, answer
from itrstats.scores.evaluation import require_overlap
from itrstats.scores.score_tests import deviate
from itrstats.scores.source import Part, Query, Source
from itrstats.scores.within import Within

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


def _combined(main: float, other: float, share: float) -> float:
    """By Simes's rule with weights, which holds for tests that tend to reject together."""
    return min(main / (1 - share), other / share, max(main, other))


def heterogeneity_test(modifiers: float, prediction: float) -> HeterogeneityTest:
    """Combine the p-values of the score tests and of the held-out prediction."""
    pvalue = _combined(modifiers, prediction, _PREDICTION)
    return HeterogeneityTest(float(deviate(pvalue)), pvalue)


def prediction_query(source: Source) -> Query:
    """Each row's held-out departure from a constant effect, times its score's departure."""
    cross = source.cross
    sample, scores = cross.study.sample, source.scores
    typical = linalg.mean(cross.study.propensity.covariance, sample.weights)
    average = linalg.mean(scores.effects, sample.weights)
    # For each fold: its mean prediction, and a factor that gives it the same say as the others,
    # however wild or timid its refit. Mere rounding in a constant prediction gets none.
    centres, factors = (
        np.zeros((len(cross.models) + 1, len(average))),
        np.zeros(len(cross.models) + 1),
    )
    for fold, (effects, weights) in enumerate(source.predictions_by_fold()):
        centres[fold] = linalg.mean(effects, weights)
        if np.ptp(effects, axis=0).max() > 1e-10 * np.abs(effects).max():
            apart = effects - centres[fold]
            factors[fold] = linalg.mean(linalg.row_dot(apart @ typical, apart), weights) ** -0.5

    def predicted(part: Part) -> tuple[Floats, Bools]:
        signal = (part.effects - centres[part.folds]) * factors[part.folds, None]
        return signal, np.ones(len(signal), bool)

    [centring] = source.centrings({"prediction test": predicted})

    def read(part: Part) -> tuple[None, Floats]:
        # What a prediction says only of the blocks is left to the tests of their traits.
        signal = centring.departures(part, predicted(part)[0])
        return None, linalg.row_dot(signal @ typical, part.scores.effects - average)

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
    statistic = float(products.sum() / np.sqrt((1 + source.reused_share) * variance))
    return float(stdtr(sample.freedom(), -statistic))


def with_further_test(analysis: Analysis, pvalue: float) -> float:
    """Share the level with the test of differences between blocks, or else of a trend with risk."""
    if len(between := between_blocks(analysis)):
        # By Holm's step: blocks that clearly differ give their share back.
        return min(pvalue / (1 - FURTHER), max(pvalue, float(between_pvalues(between).min())), 1.0)
    # Risk differs between blocks, so its trend is no comparison within them.
    if Within.of(analysis.study.sample).codes is None and usual_quarters(analysis) is not None:
        return _combined(pvalue, trend_pvalue(analysis), FURTHER)
    return pvalue


def _queries(analysis: Analysis) -> list[Query]:
    return [] if analysis.lacks_overlap else [prediction_query(analysis.source)]


@answer("heterogeneity", saves=True, asks=_queries)
def _test_of_differences(analysis: Analysis) -> HeterogeneityTest:
    own = heterogeneity_test(
        tests_of_variables(analysis).pvalue, prediction_pvalue(analysis.source)
    )
    pvalue = with_further_test(analysis, own.pvalue)
    return HeterogeneityTest(float(deviate(pvalue)), pvalue)


@answer(pools=Pooling.TEST)
def test_heterogeneity(analysis: Analysis, scale: str = "difference") -> HeterogeneityTest:
    """Test the null hypothesis that the treatment effect is the same for everyone.

    The test combines three others: the largest of the score tests in `interactions`, which
    finds one modifier; their sum, which finds many small ones; and a test along the held-out
    prediction, which finds other shapes. For an event or a rate it adds a trend with baseline
    risk. It is valid whatever the method selected, and the summary says that the effect varies
    between people only if it rejects. A large p-value does not show that the effect is constant.
    With ``strata``, people are compared within blocks, and the test shares its level with the
    summary's test of whether the blocks differ.

    Parameters
    ----------
    scale : {"difference", "ratio", "risk_ratio", "odds_ratio", "hazard_ratio"}
        The scale on which the effect is the same under the null hypothesis. The default is the
        difference. A ratio is that among people with the same covariates, as in a Poisson,
        logistic or Cox regression that includes them. Its test leaves out the prediction, which
        is of the difference.

    Returns
    -------
    HeterogeneityTest
        The test's ``statistic`` and ``pvalue``.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> res.test_heterogeneity().pvalue < 0.05
    True
    """
    if is_relative(scale):
        pvalue = tests_of_ratios(analysis, scale).pvalue
        return HeterogeneityTest(float(deviate(pvalue)), pvalue)
    return _test_of_differences(analysis)
