"""Studies that were recorded or described in a way that would mislead."""

import numpy as np
import pandas as pd
import pytest

import itrstats as itr

QUICK = {"method": "ensemble", "members": ["linear"]}


def study(n=400):
    rng = np.random.default_rng(7)
    data = pd.DataFrame({"x": rng.normal(size=n), "a": rng.integers(2, size=n)})
    data["b"], data["site"] = rng.integers(2, size=n), np.arange(n) % 20
    event, end = rng.exponential(size=n), rng.uniform(0.5, 3, n)
    noise = rng.normal(size=n)
    return data.assign(
        y=data.a + data.x + noise, time=np.minimum(event, end), died=1 * (event < end)
    )


def test_losing_every_censored_row_is_named():
    data = study().assign(time=lambda d: d.time.where(d.died == 1))
    with pytest.warns(UserWarning) as heard:
        itr.fit("Surv(time, died) ~ x | a", data, horizon=1, **QUICK)
    assert any("with died = 0 were dropped" in str(one.message) for one in heard)


def test_losing_an_arm_is_named():
    data = study().assign(a=lambda d: d.a + d.b, x=lambda d: d.x.where(d.a < 2))
    with pytest.warns(UserWarning) as heard:
        itr.fit("y ~ x | a", data, **QUICK)
    assert any("removing a whole arm" in str(one.message) for one in heard)


def test_a_flag_of_censoring_is_not_quietly_the_event():
    data = study().assign(CNSR=lambda d: 1 - d.died)
    with pytest.warns(UserWarning, match="CNSR looks like a flag of censoring"):
        itr.fit("Surv(time, CNSR) ~ x | a", data, horizon=1, **QUICK)
    itr.fit("Surv(time, CNSR == 0) ~ x | a", data, horizon=1, **QUICK)


def test_a_factorial_trial_is_shown_its_four_arms():
    data = study()
    with pytest.raises(itr.FormulaError, match="each combination its own arm") as raised:
        itr.fit("y ~ x | a*b", data)
    exec(str(raised.value).split("arm: ")[1].split(", and then")[0], {"df": data})
    assert len(itr.fit("y ~ x | arm", data, **QUICK).arm_means()) == 4


@pytest.mark.slow
def test_a_dose_that_the_site_decides_names_the_site():
    data = study().assign(mg=lambda d: np.sqrt(d.site))
    with pytest.warns(UserWarning) as heard:
        res = itr.fit("y ~ x | mg", data, adjust="C(site)", **QUICK)
    assert any("mg does not vary within site" in str(one.message) for one in heard)
    with pytest.raises(itr.DataError, match="no overlap"):
        res.ate()


def test_a_long_tailed_dose_has_overlap():
    data = study(1000)
    data["mg"] = np.exp(0.5 * data.x + 1.2 * np.random.default_rng(1).normal(size=1000))
    data["y"] += 0.5 * data.mg - data.a
    row = itr.fit("y ~ x | mg", data, reference=0.5, **QUICK).ate(dose=2).iloc[0]
    assert abs(row["estimate"] - 0.75) < 3 * row["se"] < 0.6


def test_a_series_in_another_order_is_warned_of():
    data, model = study(), itr.EffectRegressor("spas")
    with pytest.warns(UserWarning, match="index of treatment has the labels of X in another order"):
        model.fit(data[["x"]], data.y, data.a.iloc[::-1])


def test_an_offer_that_lowers_uptake_in_one_group():
    data = study(3000)
    u = np.random.default_rng(3).random(3000)
    data["took"] = 1 * (u < np.where(data.site < 14, 0.2 + 0.6 * data.a, 0.7 - 0.5 * data.a))
    data = data.assign(y=data.y - data.a + data.took + 2 * u, late=data.site >= 14)
    with pytest.warns(UserWarning, match="Monotonicity fails"):
        res = itr.fit("y ~ x + late | took", data, instrument="a", **QUICK)
    groups = res.subgroups("late")
    assert (abs(groups["estimate"] - 1) < 3 * groups["se"]).all() and groups["se"].max() < 0.4


@pytest.mark.slow
def test_balancing_fades_with_the_number_of_columns():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(1500, 41))).add_prefix("x")
    data["a"] = 1 * (rng.logistic(size=1500) < 0.3 * data.iloc[:, :10].sum(axis=1))
    data["y"] = data.a + data.x0 + rng.normal(size=1500)
    wide, narrow = (itr.fit("y ~ . | a", one, **QUICK) for one in (data, data.drop(columns="x40")))
    worst = [one.diagnostics().balance["after"].abs().max() for one in (wide, narrow)]
    assert worst[0] < 1.5 * worst[1] + 0.005
    assert "partly calibrated (41 columns)" in wide.summary().as_text()
