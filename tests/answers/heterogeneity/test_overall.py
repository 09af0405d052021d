"""The overall test: its weights, its steadiness, and its share of the level."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstats as itr
from itrstats.answers.findings import Finding, Findings
from itrstats.answers.heterogeneity.precision import Precision
from itrstats.answers.subgroups.risk import trend_pvalue
from itrstats.answers.trials.between import between_blocks
from itrstats.scores.score_tests import ModifierScores, Residuals

TRIAL = {"members": ["linear"], "propensity": 0.5}


def people(n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["u", "v", "w"])
    return data.assign(a=rng.integers(2, size=n)), rng


def log_weight_slopes(data):
    analysis = itr.ensemble("y ~ u + v + w | a", data, **TRIAL)._analysis
    x = analysis.sample.x
    logs = np.log(Precision.of(analysis.sample, analysis.source.residuals)(x))
    return np.linalg.lstsq(x, logs - logs.mean(), rcond=None)[0]


def test_an_amount_is_weighted_by_its_inverse_standard_deviation():
    data, rng = people(4000)
    slopes = log_weight_slopes(data.assign(y=np.exp(0.6 * data.u) * rng.normal(size=4000)))
    assert slopes == pytest.approx([-0.6, 0, 0], abs=0.12)


def test_an_event_and_a_lone_outlier_are_not_weighted():
    data, rng = people(4000)
    event = 1 * (rng.random(4000) < expit(data.u - 2))
    assert log_weight_slopes(data.assign(y=event)) == pytest.approx(0, abs=0.1)
    wild = np.r_[500, rng.normal(size=3999)]
    with pytest.warns(itr.DataWarning, match="is 500"):
        slopes = log_weight_slopes(data.assign(y=wild))
    assert slopes == pytest.approx(0, abs=0.05)


def long_tailed(slope):
    """The noise is skewed, its scale follows u, and the treatment triples it where w > 0."""
    data, rng = people(4000, 1)
    noise = (rng.lognormal(size=4000) - np.exp(0.5)) * np.exp(1.2 * data.u)
    y = data.a * (1 + slope * data.v) + noise * (1 + 2 * data.a * (data.w > 0))
    return itr.ensemble("y ~ u + v + w | a", data.assign(y=y), **TRIAL)


def test_a_long_tail_does_not_hide_a_modifier():
    res = long_tailed(0.6)
    adjusted = res.interactions()["adjusted"]
    assert res.test_heterogeneity().pvalue < 0.01 and list(adjusted.index[adjusted < 0.05]) == ["v"]


def test_a_change_of_spread_is_no_heterogeneity():
    assert long_tailed(0).test_heterogeneity().pvalue > 0.05


def test_weights_do_not_turn_a_difference_between_strata_into_one_within():
    data, rng = people(3000, 2)
    site = np.arange(3000) % 2
    data = data.assign(site=site, u=data.u + 2 * site)
    data["y"] = 3 * data.a * site + np.exp(0.6 * data.u) * rng.normal(size=3000)
    res = itr.ensemble("y ~ u + v | a", data, strata="site", **TRIAL)
    assert Findings.of(res._analysis, 0.95).finding is Finding.BETWEEN_BLOCKS


def test_further_splits_take_the_seed_out_of_a_deviate():
    data, rng = people(300)
    data["a"] = 1 * (rng.random(300) < expit(data.u))
    data["y"] = data.u + np.abs(data.w) + 0.3 * data.a * data.v + rng.normal(size=300)
    deviates = []
    for seed in range(6):
        study = itr.ensemble("y ~ . | a", data, members=["linear"], seed=seed)._analysis.study
        sums = (Residuals.of(study, one).sums(study.sample.x[:, 1:2]) for one in (False, True))
        deviates.append([ModifierScores.of(one).test().statistic ** 0.5 for one in sums])
    once, steady = np.std(deviates, axis=0, ddof=1)
    assert steady < min(0.06, 0.7 * once)


def test_a_trend_with_risk_is_part_of_the_test():
    data, rng = people(2000)
    data = data.join(pd.DataFrame(rng.normal(size=(2000, 7))).add_prefix("x"))
    risk = expit(0.6 * data.drop(columns="a").sum(axis=1) - 1) * (1 - 0.4 * data.a)
    res = itr.ensemble("y ~ . | a", data.assign(y=1 * (rng.random(2000) < risk)), **TRIAL)
    assert res.test_heterogeneity().pvalue <= trend_pvalue(res._analysis) / 0.15 < 0.05


def test_strata_get_only_their_share_of_the_level():
    """The sites' effects are 2.3 standard errors apart, which by itself would be significant."""
    data, rng = people(800)
    data["site"], data["a"] = np.arange(800) % 2, np.arange(800) // 2 % 2
    noise = pd.Series(rng.normal(size=800))
    noise -= noise.groupby([data.site, data.a]).transform("mean")
    data["y"] = noise + 2.3 * 4 / np.sqrt(800) * data.a * data.site
    analysis = itr.ensemble("y ~ u | a", data, strata="site", **TRIAL)._analysis
    assert 0.01 < between_blocks(analysis)["pvalue"].item() < 0.05
    assert Findings.of(analysis, 0.95).finding is Finding.NO_SIGN
