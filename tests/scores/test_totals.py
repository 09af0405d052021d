"""Averages of rates, against each arm's totals and against known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import itrstats as itr


def fit(data, formula="revenue ~ light + z | a", **options):
    return itr.single_index(formula, data, exposure="visits", goal="maximize", **options)


@pytest.fixture(scope="module")
def shop():
    """Nobody's own rate changes, but the treatment brings light spenders back: 2 falls to 11/7."""
    rng, n = np.random.default_rng(0), 1200
    data = pd.DataFrame(rng.integers(2, size=(n, 3)), columns=["a", "light", "new"])
    data["z"], data["visits"] = rng.normal(size=n), rng.poisson(3 + 4.5 * data.a * data.light)
    return data.assign(revenue=data.visits * (3 - 2 * data.light) * rng.gamma(9, 1 / 9, n))


@pytest.fixture(scope="module")
def res(shop):
    return fit(shop, propensity=0.5)


def near(table, truth):
    return (np.abs(table["estimate"] - truth) < 3 * table["se"]).all()


def test_with_an_idle_covariate_it_is_poisson_regression_with_an_offset(shop):
    data = shop[shop.visits > 0].assign(store=lambda d: np.arange(len(d)) // 10)
    found = itr.fit("revenue ~ new | a", data, exposure="visits", cluster="store")
    model = smf.poisson("revenue ~ a", data, exposure=data.visits).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": data.store}
    )
    ratio = found.ate("ratio").iloc[0]
    assert np.log(ratio.estimate) == pytest.approx(model.params.a, abs=0.002)
    assert ratio.se / ratio.estimate == pytest.approx(model.bse.a, rel=0.05)
    for arm, rows in data.groupby("a"):
        rate = rows.revenue.sum() / rows.visits.sum()
        errors = (rows.revenue - rate * rows.visits).groupby(rows.store).sum() / rows.visits.sum()
        assert found.arm_means().se[arm] == pytest.approx(np.linalg.norm(errors), rel=0.05)


def test_every_average_sees_the_change_in_the_denominator(shop, res):
    assert near(res.arm_means(), [2, 11 / 7]) and near(res.ate("ratio"), 11 / 14)
    np.testing.assert_allclose(res.scores().mean(), res.arm_means().estimate)
    assert near(res.ate(target="treated"), -3 / 7)
    assert near(res.subgroups("new"), -3 / 7) and near(res.subgroups("light"), 0)
    assert near(res.subgroups("new", scale="ratio"), 11 / 14)
    # With three light spenders in four, the rates are 1.5 and 21/17.
    lighter = pd.concat([shop, shop[shop.light == 1], shop[shop.light == 1]])
    assert near(res.ate(target=lighter[["light", "z"]]), 21 / 17 - 1.5)


def test_a_policy_has_its_own_totals(shop, res):
    values = res.value(rule=1 - shop.light.to_numpy(), against=1)
    assert near(values.loc[["rule", "gain"]], [2, 3 / 7])
    assert values.estimate["observed"] == pytest.approx(shop.revenue.sum() / shop.visits.sum())
    assert near(res.value(rule=shop.light.to_numpy()).loc[["rule"]], 11 / 7)


def test_the_summary_reconciles_the_average_with_peoples_own_rates(res):
    text = " ".join(str(res.summary()).split())
    assert "each person's own rate" in text and "does not suit" not in text


def test_the_sign_does_not_depend_on_the_covariates():
    """The treatment helps most people, and harms the few who bring most of the views."""
    rng, n = np.random.default_rng(3), 3000
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["past", "z"])
    data["a"], heavy = rng.integers(2, size=n), data.past > 1
    data["visits"] = 1 + rng.poisson(np.where(heavy, 60, 4))
    data["revenue"] = rng.binomial(data.visits, 0.1 + data.a * np.where(heavy, -0.04, 0.04))
    truth = 0.04 * (5 * 0.8413 - 61 * 0.1587) / (5 * 0.8413 + 61 * 0.1587)
    for terms in ("z", "past + z"):
        average = fit(data, f"revenue ~ {terms} | a", propensity=0.5).ate()
        assert near(average, truth) and average.upper.item() < 0


def test_a_band_over_groups_is_their_averages(res):
    band = res.band(along="light").frame
    np.testing.assert_allclose(band["estimate"], res.subgroups("light")["estimate"])


def test_missing_counts_are_allowed_for(shop):
    lost = np.random.default_rng(1).random(len(shop)) < 0.5 * shop.light
    data = shop.assign(revenue=shop.revenue.mask(lost))
    assert near(fit(data, propensity=0.5).arm_means(), [2, 11 / 7])


def test_compliers_have_their_own_totals():
    rng, n = np.random.default_rng(2), 1500
    data = pd.DataFrame(rng.integers(2, size=(n, 2)), columns=["offer", "light"])
    data["z"], complies = rng.normal(size=n), rng.random(n) < 0.7
    data["a"] = data.offer * complies
    data["visits"] = rng.poisson(np.where(complies, 3 + 4.5 * data.a * data.light, 1))
    data["revenue"] = data.visits * (3 - 2 * data.light + ~complies) * rng.gamma(9, 1 / 9, n)
    found = fit(data, instrument="offer", propensity=0.5)
    assert near(found.arm_means(), [2, 11 / 7]) and found.ate().se.item() < 0.08
    np.testing.assert_allclose(found.scores().mean(), found.arm_means().estimate)
    assert found.value().estimate["all 1"] == pytest.approx(found.arm_means().estimate[1])
