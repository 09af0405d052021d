"""Every kind of study on a Dask frame, against the same fit in memory."""

import io
from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstats as itr

QUICK = {"method": "ensemble", "members": ["linear"]}
RIGHT = " ~ x1 + x2 | "
KINDS = {
    "censored": ("Surv(time, cause > 0)", "a", {"horizon": 1.5}),
    "competing": ("Surv(time, cause)", "a", {"horizon": 1.5, "event": 1}),
    "rate": ("visits", "a", {"exposure": "years", "goal": "maximize"}),
    "missing": ("seen", "a", {"missing": "keep"}),
    "ordered": ("ordered(grade)", "a", {}),
    "dose": ("y_mg", "Dose(mg, degree=2)", {"reference": 0}),
    "instrument": ("y_took", "took", {"instrument": "a"}),
    "sites": ("y_site", "a_site", {"strata": "site"}),
    "pairs": ("y_pair", "a_pair", {"strata": "pair"}),
    "frequency": ("y", "a", {"frequency": "n"}),
}


@cache
def study(n=16_000):
    rng = np.random.default_rng(9)
    x1, x2, noise = rng.normal(size=(3, n))
    a, site, pair = (
        1 * (rng.random(n) < expit(0.5 * x2)),
        rng.integers(40, size=n),
        np.arange(n) // 2,
    )
    effect, quality, frail = 0.4 + 0.4 * x1, rng.normal(size=40)[site], rng.normal(size=n)
    times = rng.exponential([4 * np.exp(0.5 * x2), np.exp(0.5 * x2 + a * effect), np.full(n, 5)])
    years, mg = rng.gamma(3, np.exp(0.3 * x2) / 3), 0.5 * x2 + rng.normal(size=n)
    took, y = a * (frail + 0.5 * x2 > -0.7), x2 + a * effect + noise
    a_site, a_pair = (
        1 * (rng.random(n) < expit(quality)),
        (rng.integers(2, size=n)[pair] + np.arange(n)) % 2,
    )
    columns = {
        "time": times.min(axis=0),
        "cause": times.argmin(axis=0),
        "visits": rng.poisson(years * np.exp(0.3 * x2 + 0.5 * a * effect)),
        "seen": np.where(rng.random(n) < expit(1 + x2 * a), y, np.nan),
        "grade": np.digitize(y, [0, 1]),
        "y_mg": x2 + mg * effect - 0.2 * mg**2 + noise,
        "y_took": x2 + took * effect + frail + noise,
        "y_site": 2 * quality + a_site * effect + noise,
        "y_pair": 2 * frail[pair] + a_pair * effect + noise,
        "n": rng.integers(0, 30, n),
    }
    named = {"x1": x1, "x2": x2, "a": a, "y": y, "years": years, "mg": mg, "took": took}
    blocks = {"site": site, "pair": pair, "a_site": a_site, "a_pair": a_pair}
    return pd.DataFrame(columns | named | blocks)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_it_agrees_with_the_fit_in_memory(kind):
    outcome, treatment, options = KINDS[kind]
    data = study().sort_values(["cause", "a"])
    large, whole = (
        itr.fit(outcome + RIGHT + treatment, frame, **options, **QUICK)
        for frame in (dd.from_pandas(data.reset_index(drop=True), npartitions=4), data)
    )
    dose = {"dose": 1} if kind == "dose" else {}
    for ask in (
        lambda r: r.ate(**dose),
        lambda r: r.arm_means(**dose),
        lambda r: r.projection("x1", **dose),
    ):
        found, expected = ask(large), ask(whole)
        # Counts make the standard error small beside the luck of the models' folds.
        assert (
            abs(found["estimate"] - expected["estimate"])
            < (1.5 + 2 * (kind == "frequency")) * expected["se"]
        ).all()
        np.testing.assert_allclose(found["se"], expected["se"], rtol=0.35)
    value, expected = large.value().loc["rule"], whole.value().loc["rule"]
    assert abs(value["estimate"] - expected["estimate"]) < 3 * expected["se"] + 0.02
    assert large.nobs == whole.nobs and large.test_heterogeneity().pvalue < 0.001
    large.report(io.StringIO())
    large.save(io.BytesIO())


def test_scores_are_lazy_and_average_to_the_arms_means(large):
    scores = large.scores()
    assert isinstance(scores, dd.DataFrame)
    np.testing.assert_allclose(scores.mean().compute(), large.arm_means()["estimate"])


def test_any_rule_is_valued_on_all_the_rows(large, rows):
    table = large.value(rule=lambda frame: 1 * (frame.x1 > 0), against=0)
    gain = (large.scores().compute().diff(axis=1)[1].to_numpy() * (rows.x1 > 0)).mean()
    assert table.loc["gain", "estimate"] == pytest.approx(gain)
    with pytest.raises(itr.DataError, match="24000 row"):
        large.value(rule="site")


def test_spending_is_shared_out_over_all_the_partitions(large, rows):
    options = {"price": {1: "chance"}, "spend": 0.1}
    lazy, exact = large.recommend(**options).compute(), large.recommend(rows, **options)
    assert 0.0995 < (lazy * rows.chance).mean() <= 0.1
    assert (lazy != exact).mean() < 0.001


def test_the_other_rows_improve_the_rule(large, rows):
    sampled = itr.fit("y ~ x1 + x2 + x3 + site | a", rows.sample(2000, random_state=0))
    errors = [np.std(one.predict(rows) - rows.effect) for one in (large, sampled)]
    assert errors[0] < 0.7 * errors[1]
