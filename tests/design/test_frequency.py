"""Rows that count people, against the frame with a row for each."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.design import build_design
from itrstats.nuisance.folds import assign_folds

QUICK = {"method": "ensemble", "members": ["linear"], "goal": "maximize"}
FORMULA = "y ~ age + region | a"


def people(n=20_000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(0, 4, n), "region": rng.choice(list("nes"), n)})
    data["a"] = 1 * (rng.random(n) < 0.35 + 0.1 * data.age)
    return data.assign(y=1 * (rng.random(n) < 0.1 + 0.05 * data.age + 0.015 * data.a * data.age))


def cells(data):
    return data.value_counts().sort_index().rename("n").reset_index()


@cache
def fits():
    short = itr.fit(FORMULA, cells(people()), frequency="n", **QUICK)
    return short, itr.fit(FORMULA, people(), **QUICK)


@pytest.mark.parametrize(
    "ask",
    [
        lambda r: r.ate(),
        lambda r: r.ate("odds_ratio"),
        lambda r: r.ate(target="treated"),
        lambda r: r.arm_means(),
        lambda r: r.subgroups("region"),
        lambda r: r.projection("age"),
        lambda r: r.value().iloc[1:-1],
    ],
)
def test_estimates_are_those_of_the_expanded_frame(ask):
    short, long = map(ask, fits())
    assert (abs(short["estimate"] - long["estimate"]) < 0.25 * long["se"]).all()
    np.testing.assert_allclose(short["se"], long["se"], rtol=0.04)


def test_tests_bands_and_counts_are_those_of_the_expanded_frame():
    short, long = fits()
    logs = [np.log10(one.interactions()["pvalue"]) for one in fits()]
    np.testing.assert_allclose(*logs, rtol=0.2, atol=0.15)
    widths = [one.band(along="age").frame.eval("upper - lower") for one in fits()]
    np.testing.assert_allclose(*widths, rtol=0.08)
    assert short.nobs == 20_000 and len(short.predict()) == len(short.scores()) == 48
    assert short.subgroups("region")["n"].equals(long.subgroups("region")["n"])
    assert short.agreement().sum(axis=1).equals(long.agreement().sum(axis=1))


def test_the_rows_scores_average_to_the_arms_means():
    res = fits()[0]
    means = np.average(res.scores(), axis=0, weights=cells(people())["n"])
    np.testing.assert_allclose(means, res.arm_means()["estimate"])


def test_a_short_table_is_expanded_exactly():
    data = people(600)
    short = itr.fit(FORMULA, cells(data), frequency="n", **QUICK).ate().iloc[0]
    long = itr.fit(FORMULA, data, **QUICK).ate().iloc[0]
    assert abs(short["estimate"] - long["estimate"]) < 0.3 * long["se"]
    assert short["se"] == pytest.approx(long["se"], rel=0.05)


def test_a_saved_file_keeps_the_counts():
    file = io.BytesIO()
    fits()[0].save(file, data=True)
    file.seek(0)
    pd.testing.assert_frame_equal(itr.load(file).subgroups("age"), fits()[0].subgroups("age"))


@pytest.mark.parametrize("count", [1.5, -1])
def test_a_count_is_a_whole_number(count):
    with pytest.raises(itr.DataError, match="whole number"):
        itr.fit(FORMULA, cells(people()).assign(n=count), frequency="n")


def test_weights_that_look_like_counts_are_refused():
    table = cells(people())
    with pytest.raises(itr.DataError, match=r"pass frequency=.* by their mean"):
        itr.fit(FORMULA, table, weights="n", **QUICK)
    assert itr.fit(FORMULA, table, weights=table.n / table.n.mean(), **QUICK).nobs == len(table)


@pytest.mark.parametrize("count", [4, 20, 40, 1000])
def test_a_cells_people_fall_into_folds_as_if_by_chance(count):
    grid = pd.MultiIndex.from_product([range(60), [0, 1], [0, 1]], names=["x", "a", "y"])
    table = grid.to_frame(index=False).assign(n=count)
    design = build_design("y ~ x | a", table, namespace={}, frequency="n")
    sample = design.sample
    sizes = np.bincount(5 * design.places + assign_folds(sample, 0), sample.people, 5 * 240)
    assert sizes.var() == pytest.approx(count * 0.2 * 0.8, rel=0.2)


def test_a_large_table_predicts_its_cells_effects_and_a_target_keeps_its_counts():
    table = pd.DataFrame({"older": [0] * 4 + [1] * 4, "a": [0, 0, 1, 1] * 2, "ill": [0, 1] * 4})
    table["n"] = [48_000, 2_000, 49_000, 1_000, 27_000, 3_000, 29_000, 1_000]
    res = itr.fit("ill ~ older | a", table, frequency="n")
    np.testing.assert_allclose(res.predict({"older": [0, 1]}), [-0.02, -1 / 15], atol=0.003)
    target = pd.DataFrame({"older": [0, 1, 1], "n": [900, 100, 0]})
    short, long = (
        res.ate(target=one) for one in (target, target.older.repeat(target.n).to_frame())
    )
    np.testing.assert_allclose(short, long)
    assert short["estimate"].item() == pytest.approx(-0.9 * 0.02 - 0.1 / 15, abs=5e-4)


@pytest.mark.parametrize("scale", ["difference", "odds_ratio"])
def test_the_degrees_of_freedom_count_people_and_not_cells(scale):
    data = people(4000).assign(north=lambda frame: frame.region == "n")[["north", "a", "y"]]
    short = itr.fit("y ~ 1 | a", cells(data), frequency="n")
    long = itr.fit("y ~ 1 | a", data)
    for ask in (
        lambda res: res.projection("north", scale=scale),
        lambda res: res.band(along="north", scale=scale).frame,
    ):
        found, expected = (ask(res)[["lower", "upper"]] for res in (short, long))
        np.testing.assert_allclose(found, expected, rtol=0.005)


def test_a_two_by_two_table_needs_no_covariates():
    data = people(4000)[["a", "y"]]
    short = itr.fit("y ~ 1 | a", cells(data), frequency="n").ate().iloc[0]
    arms = data.groupby("a")["y"]
    assert short["estimate"] == pytest.approx(arms.mean()[1] - arms.mean()[0])
    assert short["se"] == pytest.approx(np.hypot(*arms.sem()), rel=0.01)
