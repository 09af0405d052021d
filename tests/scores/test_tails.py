import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import itrstats as itr
from itrstats.design import build_design
from itrstats.nuisance.study import Settings, Study
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import average_effects, treatment_means

ARM = np.repeat([0, 1], [1900, 100])


def scores_of(outcome, arm=ARM, weights=None):
    n, share = len(arm), np.average(arm, weights=weights)
    data = pd.DataFrame({"y": outcome, "a": arm, "x": np.arange(n) % 10})
    design = build_design("y ~ x | a", data, namespace={}, propensity=share, weights=weights)
    baseline = np.full(n, np.average(outcome, weights=weights))
    return Evaluation.of(Study(design.sample, Settings()), baseline, np.zeros((n, 1)))


def with_events(count):
    """4% of the large arm have the event, and ``count`` of the small one."""
    return 1.0 * np.r_[np.arange(1900) < 76, np.arange(100) < count]


def test_a_small_arm_with_few_events_seldom_shows_a_false_effect():
    counts = np.arange(16)
    pvalues = [average_effects(scores_of(with_events(k)), np.eye(1)).pvalues[0] for k in counts]
    assert stats.binom.pmf(counts, 100, 0.04) @ (np.array(pvalues) < 0.05) < 0.05


def test_an_arm_with_no_events_is_not_known_exactly():
    upper = treatment_means(scores_of(with_events(0)), np.eye(1)).interval(0.95)[1][1]
    assert upper == pytest.approx(stats.beta.ppf(0.975, 1, 100), rel=0.15)


def test_normal_noise_gets_no_allowance():
    scores = scores_of(np.random.default_rng(0).normal(size=2000))
    plain = scores.mean(scores.effects)
    assert_allclose(average_effects(scores, np.eye(1)).se, plain.se)


def test_the_band_declares_nothing_where_a_small_arm_just_lacks_events():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": with_events(2), "a": ARM, "x": rng.normal(size=2000)})
    res = itr.single_index("y ~ x | a", data)
    assert set(res.band().regions.verdict) == {"undecided"}
    assert (res.subgroups("x").pvalue > 0.05).all()


@pytest.mark.parametrize("scheme", ["by outcome", "by arm", "lognormal"])
@pytest.mark.slow
def test_the_standard_error_matches_the_spread_under_unequal_weights(scheme):
    rng = np.random.default_rng(0)

    def draw():
        arm, outcome = rng.integers(0, 2, 8000), 1.0 * (rng.random(8000) < 0.04)
        weights = {
            "by outcome": np.where(outcome, 1.0, 30.0),
            "by arm": np.where(arm, 1.0, 4.0),
            "lognormal": 1 + rng.lognormal(0, 0.7, 8000),
        }[scheme]
        kept = rng.random(8000) < 1 / weights
        return outcome[kept], arm[kept], weights[kept]

    draws = [draw() for _ in range(300)]
    differences = [
        np.average(y, weights=w * a) - np.average(y, weights=w * (1 - a)) for y, a, w in draws
    ]
    errors = [average_effects(scores_of(*one), np.eye(1)).se[0] for one in draws[:10]]
    assert np.mean(errors) == pytest.approx(np.std(differences), rel=0.15)
