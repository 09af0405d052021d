"""Tests of the hypothesis that is printed, and answers that could be true."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstats as itr

QUICK = {"members": ["linear"]}


def confounded(n=10_000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["m", "c"])
    data["a"] = rng.binomial(1, expit(0.8 * (data.m + data.c)))
    return data.assign(y=data.c + data.a * (1 + data.m) + rng.normal(size=n))


def test_a_pure_confounder_is_not_named():
    adjusted = itr.ensemble("y ~ m + c | a", confounded(), **QUICK).interactions()["adjusted"]
    assert adjusted["m"] < 1e-10 and adjusted["c"] > 0.05


def test_a_modifier_in_adjust_is_no_heterogeneity_in_the_rule():
    assert (
        itr.ensemble("y ~ c | a", confounded(), adjust="m", **QUICK).test_heterogeneity().pvalue
        > 0.05
    )


def test_an_ordered_covariate_gets_a_trend_test():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"window": rng.integers(0, 6, 2000), "a": rng.integers(0, 2, 2000)})
    data["y"] = data.a * (0.5 - 0.07 * data.window) + rng.normal(size=2000)
    number, ordered, plain = (
        itr.ensemble(f"y ~ {term} | a", data, **QUICK).interactions()["pvalue"].item()
        for term in ("window", "ordered(window)", "factor(window)")
    )
    assert ordered < 2 * number < plain / 3


def test_being_missing_is_no_part_of_an_interaction():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"x": rng.normal(size=2000), "g": rng.choice(["p", "q"], 2000), "a": np.arange(2000) % 2}
    )
    gap = rng.random(2000) < 0.3
    data["y"] = data.a * 2 * gap + rng.normal(size=2000)
    data.loc[gap, ["x", "g"]] = np.nan
    with pytest.warns(itr.DataWarning, match="collinear"):
        res = itr.ensemble("y ~ x + g | a", data, missing="keep", **QUICK)
    assert res.interactions()["pvalue"].min() > 0.05
    assert res.subgroups(["x", "g"])["interaction"].min() > 0.05


def test_an_interval_for_a_factor_is_near_that_of_its_subgroup():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"g": rng.choice(list("pqr"), 1500), "a": np.arange(1500) % 2})
    data["y"] = data.a * data.g.map({"p": 0, "q": 1, "r": 2}) + rng.normal(size=1500)
    res = itr.fit("y ~ g | a", data)
    ratios = (
        res.predict_interval(pd.DataFrame({"g": list("pqr")}))["se"].to_numpy()
        / res.subgroups("g")["se"]
    )
    assert ratios.between(0.7, 1.35).all()


def test_risks_stay_between_0_and_1_under_a_dose():
    data = confounded(1000).assign(mg=lambda d: d.m + 0.5 * d.c)
    data["cured"] = np.random.default_rng(1).random(1000) < expit(1.5 * data.c + 1.2 * data.mg)
    res = itr.ensemble("cured ~ c | mg", data, **QUICK)
    for values in (res.predict_outcome(), res.arm_means()[["lower", "upper"]], res.predict().abs()):
        assert values.min(axis=None) >= 0 and values.max(axis=None) <= 1


def test_a_dose_is_not_recommended_from_a_thin_tail():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"x": rng.normal(size=600), "mg": rng.lognormal(2.5, 0.6, 600)})
    data["y"] = 0.05 * data.mg + rng.normal(size=600)
    chosen = itr.ensemble("y ~ x | Dose(mg, degree=1)", data, **QUICK).recommend()
    assert chosen.between(*data.mg.quantile([0.85, 0.99])).all()


@pytest.mark.slow
def test_a_hazard_ratio_does_not_hang_on_the_seed():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.lognormal(size=(300, 6))).add_prefix("x").assign(a=np.arange(300) % 2)
    event, end = rng.exponential(1 / np.sqrt(data.x0)), rng.exponential(3 / np.sqrt(data.x1))
    data = data.assign(time=np.minimum(event, end), died=event < end)
    options = {"horizon": 1.5, "propensity": 0.5, **QUICK}
    rows = pd.concat(
        itr.ensemble("Surv(time, died) ~ . | a", data, seed=k, **options).ate("hazard_ratio")
        for k in range(6)
    )
    assert rows["estimate"].std() < 0.15 * rows["se"].mean()


def test_products_among_many_columns_are_found():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1000, 60))).add_prefix("x").assign(a=np.arange(1000) % 2)
    effect = data.x40 * data.x50
    res = itr.ensemble(
        "y ~ . | a", data.assign(y=data.a * effect + rng.normal(size=1000)), members=["smooth"]
    )
    assert np.std(res.predict() - effect) < 0.3


def test_a_row_of_units_is_quoted():
    header, rows = confounded(100).round(3).to_csv(index=False).split("\n", 1)
    with pytest.raises(itr.DataError, match="because of 'kg'"):
        itr.fit("y ~ c | a", pd.read_csv(io.StringIO(f"{header}\n,,,kg\n{rows}")))


@pytest.mark.parametrize(
    "terms",
    ["*".join(f"v{k}" for k in range(30)), "+".join(["I(v0)"] * 50_001)],
    ids=["product", "calls"],
)
def test_a_huge_formula_is_refused_before_it_is_expanded(terms):
    data = pd.DataFrame(np.eye(32)).add_prefix("v")
    with pytest.raises(ValueError, match=r"Crossing over 29 factors|Too many computed terms"):
        itr.fit(f"v30 ~ {terms} | v31", data)
