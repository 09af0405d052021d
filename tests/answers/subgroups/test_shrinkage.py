"""Shrunken subgroup effects, against known truths and the plain estimates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itrstats as itr
from itrstats.answers.subgroups.shrinkage import MOST_GROUPS, Overlapping, shrink
from itrstats.errors import DataError
from itrstats.scores.estimates import Estimates

SHRUNKEN = ["estimate", "se", "lower", "upper", "pvalue"]


def quick(formula, data, **options):
    return itr.ensemble(formula, data, members=["linear"], propensity=0.5, **options)


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 1200
    data = pd.DataFrame(rng.integers(4, size=(n, 3)), columns=["u", "v", "w"])
    data = data.assign(a=rng.integers(2, size=n), x=rng.normal(size=n), site=np.arange(n) % 6)
    data = data.assign(twin=data.u, half=data.u // 2, same=1, pair=np.minimum(np.arange(n), 1))
    data["y"] = data.x + data.a * (1 + 2 * (data.u == 3)) + rng.normal(size=n)
    data["event"] = 1 * (rng.logistic(size=n) < 3 * (data.half - 0.5) + data.a)
    return data.assign(time=rng.exponential(2.0**data.a), seen=rng.random(n) < 0.8)


@pytest.fixture(scope="module")
def res(data):
    return quick("y ~ x + u | a", data)


@pytest.mark.parametrize(("odd", "most"), [(0, 0.4), (4, 0.8)])
def test_error_and_coverage_where_the_truth_is_known(odd, most):
    rng, n = np.random.default_rng(1), 400
    members = np.hstack([np.eye(4)[rng.integers(4, size=n)] for _ in range(3)])
    sizes = members.sum(axis=0)
    shares = members / sizes
    overlap = shares.T @ members
    truth = 1 + overlap[:, 0] * odd / np.sqrt(sizes[0])
    plain = truth + rng.normal(size=(40, n)) @ shares
    rest = np.arange(12) // 4, overlap, sizes
    found = [
        shrink(Overlapping(Estimates(one, shares.T @ shares, sizes - 1), *rest), n - 1)
        for one in plain
    ]
    errors = np.array([one.values for one in found]) - truth
    assert np.mean(errors**2) < most * np.mean((plain - truth) ** 2)
    assert np.mean(np.abs(errors) < [1.96 * one.se for one in found]) > 0.92


def test_a_different_subgroup_stands_while_noise_shrinks(res):
    plain, table = (res.subgroups(["u", "v", "w"], shrink=one) for one in (False, True))
    pd.testing.assert_frame_equal(table.drop(columns=SHRUNKEN), plain.drop(columns=SHRUNKEN))
    assert_allclose(table.loc["u", "estimate"], [1, 1, 1, 3], atol=0.25)
    assert table.loc[["v", "w"], "estimate"].std() < plain.loc[["v", "w"], "estimate"].std()
    assert table["se"].mean() < plain["se"].mean()
    for name in "uvw":
        totals = [one.loc[name, "estimate"] @ one.loc[name, "n"] for one in (plain, table)]
        assert_allclose(*totals)


def test_the_order_of_the_variables_does_not_matter(res):
    one, other = res.subgroups(["u", "v"], shrink=True), res.subgroups(["v", "u"], shrink=True)
    assert_allclose(one[SHRUNKEN], other.loc[one.index, SHRUNKEN], atol=1e-6)
    alone, listed = res.subgroups("v", shrink=True), res.subgroups(["v"], shrink=True)
    assert_allclose(alone[SHRUNKEN], listed[SHRUNKEN])


def test_repeated_and_nested_variables_agree(res):
    table = res.subgroups(["u", "twin", "half"], shrink=True)
    assert_allclose(table.loc["u", SHRUNKEN], table.loc["twin", SHRUNKEN], atol=0.005)
    halves = table.loc["u", "estimate"].to_numpy().reshape(2, 2).mean(axis=1)
    assert_allclose(table.loc["half", "estimate"], halves, atol=0.1)


@pytest.mark.parametrize("by", [["same"], ["same", "pair"], ["same", "pair", "v"]])
def test_a_group_with_no_other_to_learn_from_stays_as_it_is(res, by):
    plain, table = res.subgroups(by), res.subgroups(by, shrink=True)
    assert_allclose(table.loc[by[:2], SHRUNKEN], plain.loc[by[:2], SHRUNKEN])


@pytest.mark.parametrize("by", [None, "risk", ["risk", "effect", "v"]])
def test_quantile_groups_are_shrunken(res, by):
    plain, table = res.subgroups(by), res.subgroups(by, shrink=True)
    assert list(table) == list(plain)
    assert 0 < table["estimate"].std() < plain["estimate"].std()


def test_odds_ratios_are_not_drawn_to_the_smaller_marginal_one(data):
    res = quick("event ~ half | a", data, goal="maximize")
    plain, table = (
        np.log(res.subgroups(["half", "v"], scale="odds_ratio", shrink=one)["estimate"])
        for one in (False, True)
    )
    assert plain["half"].min() < table["half"].min() <= table["half"].max() < plain["half"].max()
    assert table["half"].min() > table["v"].max()


def test_hazard_ratios_close_in_on_the_overall_one(data):
    res = quick("Surv(time, seen) ~ x | a", data.head(400), horizon=2)
    plain, table = (
        res.subgroups(["u", "v"], scale="hazard_ratio", shrink=one) for one in (False, True)
    )
    whole = res.ate("hazard_ratio").iloc[0]
    assert table["estimate"].var() < plain["estimate"].var() / 2
    assert_allclose(table["estimate"].mean(), whole["estimate"], rtol=0.05)


def test_an_error_that_few_clusters_share_is_not_shrunk_away(data):
    with pytest.warns(itr.DataWarning, match="only 6 clusters"):
        res = quick("y ~ x | a", data.assign(y=data.y + data.a * data.site), cluster="site")
    table, whole = res.subgroups(["u", "v", "w"], shrink=True), res.ate().iloc[0]
    widths = table["upper"] - table["lower"]
    assert_allclose(widths, whole["upper"] - whole["lower"], rtol=0.25)


def test_imputations_pool_their_shrunken_estimates(res):
    pooled, table = (one.subgroups(["u", "v"], shrink=True) for one in (itr.pool([res, res]), res))
    assert_allclose(pooled[["estimate", "se"]], table[["estimate", "se"]])


def test_too_many_subgroups_are_refused(res, data):
    by = {f"copy {k}": data.u for k in range(MOST_GROUPS // 4 + 1)}
    with pytest.raises(DataError, match="Too many subgroups for shrink=True"):
        res.subgroups(by, shrink=True)
