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
