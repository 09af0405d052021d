"""Rubin's rules, against the frozen output of R's mice."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.pooling.rubin import pooled_pvalues, rubin

QUICK = {"members": ["linear"], "goal": "maximize"}
FORMULA = "y ~ x + z | a"


def frames():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 2)), columns=["x", "z"])
    data["a"] = 1 * (rng.logistic(size=500) < 0.5 * data.z)
    data["y"] = 1 * (rng.logistic(size=500) < data.z + data.a * (0.3 + 1.5 * data.x))
    return [data.assign(z=data.z + (data.index % 4 == 0) * rng.normal(size=500)) for _ in range(3)]


@cache
def fits():
    return [itr.ensemble(FORMULA, frame, **QUICK) for frame in frames()]


def test_the_rules_are_those_of_mice():
    # mice::pool.scalar(c(1.1, 0.8, 1.4, 0.9), c(0.3, 0.35, 0.28, 0.31)^2, n = 60, k = 1)
    found, missing = rubin(
        np.array([[1.1, 0.8, 1.4, 0.9]]).T, np.array([[0.3, 0.35, 0.28, 0.31]]).T, 59
    )
    np.testing.assert_allclose(
        np.r_[found.values, found.se**2, found.df, missing],
        [1.05, 0.18425, 9.214052, 0.5608815],
        rtol=1e-7,
    )


def test_equal_tests_pool_to_themselves_and_unequal_ones_lose_power():
    same, apart = pooled_pvalues(np.array([[0.01, 0.0005], [0.01, 0.01], [0.01, 0.2]]))
    assert same == pytest.approx(0.01, rel=1e-3) and apart > 0.05


@pytest.mark.parametrize("scale", ["difference", "odds_ratio"])
def test_effects_are_pooled_on_their_own_scale(scale):
    rows, pooled = pd.concat(one.ate(scale) for one in fits()), itr.pool(fits()).ate(scale).iloc[0]
    ratio = scale != "difference"
    values, se = (
        (np.log(rows.estimate), rows.se / rows.estimate) if ratio else (rows.estimate, rows.se)
    )
    expected = np.exp(values.mean()) if ratio else values.mean()
    assert pooled["estimate"] == pytest.approx(expected)
    assert pooled["se"] == pytest.approx(
        np.sqrt((se**2).mean() + 4 / 3 * values.var()) * (expected if ratio else 1)
    )
    assert 0 < pooled["fmi"] < 0.5


def test_the_rule_follows_the_averaged_predictions():
    pooled, new = itr.pool(fits()), frames()[0].head(200)
    mean = sum(one.predict(new) for one in fits()) / 3
    pd.testing.assert_series_equal(pooled.predict(new), mean)
    assert (pooled.recommend(new) == (mean > 0)).all()
    assert pooled.value().loc["gain", "estimate"] > 0 and pooled.test_heterogeneity().pvalue < 0.001
    assert "There is evidence" in str(pooled.summary())
    assert pooled.subgroups(["x", "z"]).loc["x", "interaction"].max() < 0.001


@pytest.mark.parametrize(
    ("formula", "rows", "options", "message"),
    [
        ("y ~ x | a", 500, {}, "differ in their formula"),
        (FORMULA, 500, {"goal": "minimize"}, "differ in their goal: .maximize. and .minimize"),
        (FORMULA, 490, {}, "differ in their rows: they have 500 and 490"),
    ],
)
def test_fits_that_differ_are_refused(formula, rows, options, message):
    with pytest.raises(itr.DataError, match=message):
        itr.pool([fits()[0], itr.ensemble(formula, frames()[1][:rows], **QUICK | options)])


def test_options_are_compared_by_their_meaning():
    data = frames()[0]
    first = itr.spas("y ~ x | a", data, adjust="z")
    pooled = itr.pool([first, itr.spas("y~x|a", data, adjust=["z"])])
    np.testing.assert_allclose(pooled.ate()["estimate"], first.ate()["estimate"])
    with pytest.raises(itr.DataError, match="differ in their adjust"):
        itr.pool([first, itr.spas("y ~ x | a", data, adjust="exp(z)")])


def test_a_small_subgroup_keeps_its_own_degrees_of_freedom():
    rng, cluster = np.random.default_rng(0), np.arange(400) // 10
    data = pd.DataFrame({"x": rng.normal(size=400), "c": cluster, "a": cluster % 2})
    data = data.assign(few=cluster < 4, y=rng.normal(size=40)[cluster] + rng.normal(size=400))
    res = itr.ensemble("y ~ x | a", data, cluster="c", propensity=0.5, **QUICK)
    # mice::pool.scalar(c(1, 1), c(1, 1), n = 4, k = 2)$df, and with n = 36
    np.testing.assert_allclose(itr.pool([res, res]).subgroups("few")["df"], [32.16, 1.2], rtol=1e-3)
    assert "df" not in res.subgroups("few")


@pytest.mark.filterwarnings("ignore:.*(weak|compliance)")
def test_a_weak_instrument_keeps_its_valid_interval():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=1000), "offer": rng.integers(2, size=1000)})
    hidden = rng.normal(size=1000)
    data["a"] = 1 * (hidden + 0.3 * data.offer > 0)
    data["y"] = data.a + 2 * hidden + rng.normal(size=1000)
    res = itr.ensemble("y ~ x | a", data, instrument="offer", propensity=0.5, **QUICK)
    one, pooled = res.ate(), itr.pool([res, res]).ate()
    assert abs(one.upper + one.lower - 2 * one.estimate).item() > 0.5 * one.se.item()
    np.testing.assert_allclose(pooled[one.columns], one, rtol=1e-3)
    assert np.isinf(itr.pool([res, res]).ate(level=1 - 1e-9)["upper"].item())


def test_trimmed_fits_pool_over_those_that_kept_each_row():
    trimmed = [itr.ensemble(FORMULA, frame, trim=0.35, **QUICK) for frame in frames()]
    pooled, each = itr.pool(trimmed), pd.concat([one.predict() for one in trimmed], axis=1)
    assert each.isna().any(axis=None)
    mean = each.mean(axis=1).sort_index()
    pd.testing.assert_series_equal(pooled.predict(), mean, check_names=False)
    assert (pooled.recommend() == (mean > 0)).all()
    assert (pooled.recommend(cost=np.full(500, 0.1)) == (mean > 0.1)).all()
    values = [one.value().loc["rule", "estimate"] for one in (pooled, *trimmed)]
    assert values[0] == pytest.approx(np.mean(values[1:]), abs=0.02)
    with pytest.raises(itr.DataError, match="differ in their rows"):
        itr.pool([trimmed[0], itr.ensemble(FORMULA, frames()[1][::-1], trim=0.35, **QUICK)])
