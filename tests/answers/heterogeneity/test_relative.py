"""Heterogeneity on the ratio scales, against regressions and known truths."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

import itrstats as itr

SCALES = ["odds_ratio", "risk_ratio", "ratio", "hazard_ratio"]
OUTCOMES = {
    "odds_ratio": ("cured", {"goal": "maximize"}),
    "risk_ratio": ("died", {"goal": "minimize"}),
    "ratio": ("visits", {"exposure": "years"}),
    "hazard_ratio": ("Surv(time, ended)", {"horizon": 3}),
}


def study(slope=0.0, n=3000, arms=2, seed=0):
    """Confounded by a strong risk factor, x1. Arm 1's log ratio is ``-0.9 + slope * x2``."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1.5, 1.5, (n, 3)), columns=["x1", "x2", "x3"])
    data["arm"] = rng.binomial(arms - 1, expit(0.5 * data.x1))
    effect = (data.arm == 1) * (-0.9 + slope * data.x2)
    predictor = data.x1 + 0.5 * data.x3 + effect
    data["cured"] = rng.binomial(1, expit(predictor - 1))
    data["died"] = rng.binomial(1, np.exp(0.8 * data.x1 + effect - 1.3))
    data["years"] = rng.uniform(0.2, 2, n) * np.exp(0.4 * data.arm * data.x3)
    data["visits"] = rng.poisson(data.years * np.exp(predictor))
    time, lost = rng.exponential(2 * np.exp(-predictor)), rng.exponential(5 * np.exp(data.x3 / 2))
    return data.assign(time=np.minimum(time, lost), ended=1 * (time < lost))


def fit(scale, data, terms="x1 + x2 + x3", **more):
    outcome, options = OUTCOMES[scale]
    return itr.ensemble(f"{outcome} ~ {terms} | arm", data, members=["linear"], **options, **more)


@cache
def fitted(scale, slope):
    return fit(scale, study(slope))


def regression(scale, data):
    """The coefficients of each arm and of its product with x2, and their standard errors."""
    terms = "x1 + x3 + C(arm) * x2"
    if scale == "hazard_ratio":
        events, data = data.ended * (data.time <= 3), data.assign(time=data.time.clip(upper=3))
        model = smf.phreg(f"time ~ {terms}", data, status=events, ties="efron")
        found = model.fit()
    else:
        family = sm.families.Binomial() if scale == "odds_ratio" else sm.families.Poisson()
        offset = np.log(data.years) * (scale == "ratio")
        model = smf.glm(f"{OUTCOMES[scale][0]} ~ {terms}", data, family=family, offset=offset)
        found = model.fit(cov_type="HC0")
    table = pd.DataFrame({"log": np.array(found.params), "se": np.array(found.bse)})
    return table.set_axis(model.exog_names).filter(like="arm", axis=0).sort_index().T.to_numpy()


def assert_as_regression(table, scale, data):
    logs, se = regression(scale, data)
    # If one's standard error is a tenth above the efficient one, they differ by 0.46 of that.
    assert (np.abs(np.log(table["estimate"]) - logs) < 2 * 0.46 * se).all()
    np.testing.assert_allclose(table["se"] / table["estimate"], se, rtol=0.1)


@pytest.mark.parametrize("scale", SCALES)
def test_the_projection_gives_a_correct_regressions_ratios(scale):
    assert_as_regression(fitted(scale, 0.5).projection("x2", scale=scale), scale, study(0.5))


def test_so_it_does_with_three_arms():
    data = study(0.5, arms=3)
    table = fit("odds_ratio", data).projection("x2", scale="odds_ratio")
    assert_as_regression(table, "odds_ratio", data)


def test_and_with_tied_times():
    data = study(0.5).assign(time=lambda rows: np.ceil(2 * rows.time) / 2)
    table = fit("hazard_ratio", data).projection("x2", scale="hazard_ratio")
    assert_as_regression(table, "hazard_ratio", data)


@pytest.mark.parametrize("scale", SCALES)
def test_one_ratio_for_all_is_heterogeneity_only_as_a_difference(scale):
    results = fitted(scale, 0.0)
    assert results.test_heterogeneity().pvalue < 0.05
    assert results.test_heterogeneity(scale=scale).pvalue > 0.05


@pytest.mark.parametrize("scale", SCALES)
def test_the_modifier_is_named_and_not_the_risk_factor(scale):
    results = fitted(scale, 0.5)
    assert (results.interactions(scale=scale)["adjusted"] < 0.05).tolist() == [False, True, False]
    assert results.test_heterogeneity(scale=scale).pvalue < 0.01


def test_marginal_odds_ratios_may_differ_where_the_conditional_one_does_not():
    rng, n = np.random.default_rng(0), 6000
    data = pd.DataFrame({"x1": rng.integers(2, size=n), "arm": rng.integers(2, size=n)})
    data["x2"] = data.x1 * rng.uniform(-4, 4, n)
    data["cured"] = rng.binomial(1, expit(data.x2 + 1.5 * data.arm - 0.75))
    results = fit("odds_ratio", data, "x1 + x2")
    assert results.subgroups(["x1"], scale="odds_ratio")["interaction"].iloc[0] < 1e-4
    assert results.test_heterogeneity(scale="odds_ratio").pvalue > 0.05


@pytest.mark.parametrize("scale", SCALES[:3])
def test_the_band_holds_the_log_ratio(scale):
    band = fitted(scale, 0.5).band(along="x2", scale=scale)
    frame, truth = band.frame, -0.9 + 0.5 * band.frame["index"]
    assert ((frame["lower"] < truth) & (truth < frame["upper"])).all()
    verdict = {"odds_ratio": "harm", "risk_ratio": "benefit", "ratio": "lower"}[scale]
    assert band.regions["verdict"].iloc[0] == verdict


def test_a_level_without_events_in_an_arm_has_no_interval():
    data = study(n=600).assign(site=np.resize(list("aaabbbc"), 600))
    data.loc[(data.site == "c") & (data.arm == 1), "cured"] = 0
    results = fit("odds_ratio", data)
    assert results.projection("site", scale="odds_ratio")["se"].isna().tolist() == [0, 0, 1]
    band = results.band(along="site", scale="odds_ratio")
    assert band.frame["estimate"].isna().tolist() == [0, 0, 1]
    assert band.regions["verdict"].iloc[-1] == "undecided"


def test_the_unit_of_time_and_the_reference_change_nothing():
    data = study(0.5, n=600)
    one = fit("ratio", data).projection("x2", scale="ratio")
    other = fit("ratio", data.assign(years=365 * data.years), reference=1)
    other = other.projection("x2", scale="ratio")
    np.testing.assert_allclose(one["estimate"], 1 / other["estimate"], rtol=0.01)


def test_a_cluster_of_copies_is_as_precise_as_one_row():
    data = study(0.5, n=600).assign(person=range(600))
    once = fit("odds_ratio", data).projection("x2", scale="odds_ratio")
    thrice = fit("odds_ratio", pd.concat([data] * 3, ignore_index=True), cluster="person")
    thrice = thrice.projection("x2", scale="odds_ratio")
    np.testing.assert_allclose(*(t["se"] / t["estimate"] for t in (once, thrice)), rtol=0.1)


def test_imputations_are_pooled_on_the_log_scale():
    fits = [fitted("odds_ratio", slope) for slope in (0.0, 0.5)]
    logs = [np.log(one.projection("x2", scale="odds_ratio")["estimate"]) for one in fits]
    pooled = itr.pool(fits).projection("x2", scale="odds_ratio")
    np.testing.assert_allclose(np.log(pooled["estimate"]), np.mean(logs, axis=0))


def test_refusals_name_the_cause():
    data, results = study(n=200), fitted("ratio", 0.0)
    with pytest.raises(ValueError, match="Choose from"):
        results.interactions(scale="log")
    with pytest.raises(itr.DataError, match="needs a binary outcome"):
        results.interactions(scale="odds_ratio")
    with pytest.raises(itr.DataError, match="negative values"):
        itr.single_index("x3 ~ x1 + x2 | arm", data).interactions(scale="ratio")
    spared = fit("risk_ratio", data.assign(died=data.died * data.arm))
    with pytest.raises(itr.DataError, match="0 or infinite"):
        spared.interactions(scale="risk_ratio")
    fit("risk_ratio", data).save(file := io.BytesIO())
    with pytest.raises(itr.DataError, match="data=True"):
        itr.load(io.BytesIO(file.getvalue())).interactions(scale="risk_ratio")
