"""The scores and their averages, against formulas written out and against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import itrstats as itr
from itrstats.answers.heterogeneity.regression import projected_params
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import log_mean_ratios, treatment_means


def study_of(**options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 2)), columns=["x1", "x2"])
    data = data.assign(a=rng.integers(3, size=300), w=rng.uniform(0.5, 3, 300))
    data = data.assign(y=5 + data.a * data.x1 + rng.normal(size=300), site=np.arange(300) // 6)
    return itr.fit("y ~ x1 + x2 | a", data, **options)._analysis.study


def scores_of(study):
    x = study.sample.x
    return Evaluation.of(study, 5 + x[:, 1], x * [1.0, -2.0])


@pytest.fixture(scope="module")
def plain():
    return scores_of(study_of(propensity="~ x1 + x2"))


def test_scores_are_augmented_inverse_propensity_weighting(plain):
    sample, chances = plain.study.sample, plain.study.propensity.probabilities
    x = sample.x
    for arm, shift in enumerate([0, x[:, 0], -2 * x[:, 1]]):
        model = 5 + x[:, 1] + shift
        expected = model + (sample.assigned == arm) / chances[:, arm] * (sample.outcome - model)
        assert_allclose(plain.under(arm), expected)


def test_a_groups_mean_has_the_textbook_standard_error(plain):
    within = plain.study.sample.x[:, :1] > 1
    values = plain.effects[within[:, 0], 0]
    mean = plain.mean(plain.effects[:, :1], within)
    assert_allclose(mean.values, values.mean())
    assert_allclose(mean.se, values.std(ddof=1) / np.sqrt(len(values)))


def test_weighted_clustered_means_match_statsmodels():
    scores = scores_of(study_of(weights="w", cluster="site"))
    sample = scores.sample
    oracle = sm.WLS(scores.effects[:, 0], np.ones(300), sample.weights).fit(
        cov_type="cluster", cov_kwds={"groups": sample.units}, use_t=True
    )
    mean = scores.mean(scores.effects[:, :1])
    assert_allclose(mean.se, oracle.bse)
    assert_allclose(np.ravel(mean.interval(0.9)), oracle.conf_int(0.1)[0])
    assert_allclose(mean.pvalues, oracle.pvalues)


def test_the_projection_is_least_squares_with_hc3_errors(plain):
    x = plain.study.sample.x
    line = projected_params(plain, np.eye(2), x)
    fits = [sm.OLS(y, sm.add_constant(x)).fit(cov_type="HC3") for y in plain.effects.T]
    assert_allclose(line.values, np.concatenate([fit.params for fit in fits]))
    assert_allclose(line.se, np.concatenate([fit.bse for fit in fits]), rtol=0.005)


def test_a_log_ratios_error_agrees_with_the_jackknife(plain):
    treated, control = plain.under(1), plain.under(0)
    left_out = np.log((treated.sum() - treated) / (control.sum() - control))
    ratios = log_mean_ratios(plain, np.eye(2), odds=False)
    means = treatment_means(plain, np.eye(2)).values
    assert_allclose(np.exp(ratios.values), means[1:] / means[0])
    assert_allclose(ratios.se[0], np.sqrt(299 * left_out.var()), rtol=0.01)


@pytest.mark.parametrize("level", [0, 1, 95, "0.95", np.nan])
def test_a_level_must_be_a_probability(level):
    with pytest.raises(ValueError, match="between 0 and 1"):
        Estimates(np.ones(1), np.eye(1), 10.0).interval(level)
