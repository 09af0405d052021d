"""Scorecards, against effects that are known."""

import io
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.answers.scorecard import learn
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.rules.card import chosen
from itrstats.rules.card_lines import HANDFUL
from itrstats.rules.card_needs import Market
from itrstats.rules.conditions import recorded
from itrstats.rules.limits import Limits

FORMULA = "y ~ x1 + x2 + x3 + site | a"


def people(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    data["site"] = rng.choice(list("abcd"), n)
    data["effect"] = data.x1 - 0.7 * data.x2 + data.site.isin(["b", "d"]) - 0.5
    return data.assign(a=rng.integers(2, size=n), noise=rng.normal(size=n))


def fit(data, formula=FORMULA, **options):
    return itr.ensemble(formula, data, members=["linear"], **options)


@pytest.fixture(scope="module")
def data():
    return people(1500, 1).eval("y = a * effect + noise")


@pytest.fixture(scope="module")
def res(data):
    return fit(data)


@pytest.fixture(scope="module")
def card(res):
    return res.scorecard()


@pytest.fixture(scope="module")
def three():
    data = people(1500, 2).assign(a=np.resize(["none", "pill", "surgery"], 1500))
    data["y"] = (data.a == "pill") * data.x1 + (data.a == "surgery") * data.x2 + data.noise
    return fit(data, reference="none")


def test_it_finds_the_modifiers_and_keeps_the_gain(res, card):
    new = people(20_000, 3)
    items = {item.column: item for item in card._card.items}
    assert set(items) == {"x1", "x2", "site"}
    assert (np.diff(np.ravel(items["x1"].points[:-1])) > 0).all()
    assert (np.diff(np.ravel(items["x2"].points[:-1])) < 0).all()
    kept, full = ((new.effect * one.recommend(new)).mean() for one in (card, res))
    assert kept > 0.92 * full
    assert "Loss against the full rule" in str(card)


def test_the_table_gives_the_arm_and_the_true_effect(card):
    new, table = people(20_000, 3), card.table
    rows = table.iloc[np.searchsorted(table["to"], card.points(new))]
    assert (rows["arm"].to_numpy() == card.recommend(new)).all()
    truth = new.effect.groupby(rows.index).mean()[table.index]
    assert ((truth - table["effect"]).abs() < 0.75 * (table["upper"] - table["lower"])).all()
    assert table["effect"].is_monotonic_increasing


def test_size_is_the_most_variables(res):
    assert res.scorecard(1)._card.columns == ["x1"]
    assert res.scorecard(0).value().loc["loss", "lower"] > 0
    with pytest.raises(ValueError, match="at most 20"):
        res.scorecard(21)


def test_one_effect_for_all_gives_one_arm(data):
    res = fit(data.eval("y = a + noise"))
    card = res.scorecard()
    assert str(card).startswith("Give a = 1 to everyone.")
    assert card.table["effect"].item() == pytest.approx(res.ate()["estimate"].item())
    assert card.value().loc["gain", "estimate"] == 0


def test_a_smaller_outcome_can_be_the_goal(data, card):
    mirrored = fit(data.assign(y=-data.y), goal="minimize").scorecard()
    assert (mirrored.recommend() == card.recommend()).mean() > 0.95
    assert mirrored.table["effect"].is_monotonic_decreasing


def test_a_folds_card_ignores_the_other_models(res):
    """They, and the fit itself, have seen that fold's outcomes."""
    analysis = res._analysis
    cross = analysis.cross

    def first_card(cross):
        changed = replace(analysis, cache=type(analysis.cache)())
        changed.cache.get("cross_fit", lambda: cross)
        judged = EvaluatedRows.of(changed)
        problem = learn._Problem(judged, Limits(), judged.policy(Limits()))
        return problem.chosen(learn._drafts(problem, None)[0][0])

    others = replace(cross, models=cross.models[:1] * len(cross.models), effects=-cross.effects)
    assert (first_card(others) == first_card(cross)).all()


def test_gaps_have_a_line_and_rare_levels_have_none():
    data = people(1500, 4)
    data["site"] = np.where(data.index < 4, "rare", data.site)
    data["effect"] = np.where(data.index % 5 == 0, 3, data.effect) + 9 * (data.site == "rare")
    data = data.assign(y=data.a * data.effect + data.noise, x1=data.x1.mask(data.index % 5 == 0))
    card = fit(data, missing="keep").scorecard()
    for item in card._card.items:
        counts = np.bincount(item.lines(recorded(data, [item.column])[item.column]))
        assert counts.min() >= HANDFUL
    x1 = next(item for item in card._card.items if item.column == "x1")
    assert x1.points[-1] == max(x1.points)


@pytest.mark.parametrize("size", [1, None])
def test_a_budget_is_kept_and_mostly_used(res, size):
    assert 0.16 < res.scorecard(size, budget=0.2).recommend().mean() <= 0.2


def test_each_group_keeps_the_budget(res, data):
    shares = res.scorecard(budget=0.2, within="site").recommend().groupby(data.site).mean()
    assert shares.between(0.14, 0.2).all()


def test_small_groups_use_their_budget(data):
    wards = data.assign(ward=data.index // 25)
    shares = fit(wards).scorecard(2, budget=0.2, within="ward").recommend().groupby(wards.ward)
    assert shares.mean().max() <= 0.2 and shares.mean().mean() > 0.15


def test_weights_count_in_a_budget(data):
    weights = np.where(data.x1 > 0, 3.0, 1.0)
    card = fit(data, weights=weights, cluster=data.index // 3).scorecard(2, budget=0.3)
    assert 0.24 < np.average(card.recommend(), weights=weights) <= 0.3


def test_three_arms(three):
    card, new = three.scorecard(), people(5000, 5)
    best = np.array(["none", "pill", "surgery"])[np.c_[0 * new.x1, new.x1, new.x2].argmax(axis=1)]
    assert (card.recommend(new) == best).mean() > 0.85
    assert list(card.points(new)) == ["pill", "surgery"]


def test_three_arms_keep_their_limits(three):
    shares = three.scorecard(budget={"pill": 0.1, "surgery": 0.25}).recommend().value_counts(True)
    assert 0.07 < shares["pill"] <= 0.1 and 0.2 < shares["surgery"] <= 0.25
    price = {"none": 1, "pill": 2, "surgery": 5}
    assert 1.6 < three.scorecard(price=price, spend=1.8).recommend().map(price).mean() <= 1.8


def test_a_dose(data):
    dose = np.random.default_rng(6).uniform(0, 2, len(data))
    card = fit(data.assign(a=dose, y=2 * dose * data.x1 + data.noise)).scorecard()
    given = card.recommend()
    assert given[data.x1 > 0.5].min() > given[data.x1 < -0.5].max()


def test_a_limit_on_harm(res, data):
    harm = fit(data.assign(y=data.a + data.noise.to_numpy()[::-1] / 4), goal="minimize")
    both = itr.tradeoff({"good": res, "harm": harm}, {"good": 1, "harm": 0.01}, {"harm": 0.2})
    assert 0.14 < both.scorecard().recommend().mean() < 0.23


def test_larger_points_part_the_many_who_tie_at_a_budget(data):
    effect = 1 + 2 * (data.site < "c") + data.x1 / 20
    card = fit(data.assign(y=data.a * effect + data.noise / 20)).scorecard(budget=0.2)
    assert 0.15 < card.recommend().mean() <= 0.2


def test_a_need_is_the_best_within_the_cap():
    rng = np.random.default_rng(7)
    totals, ones = rng.integers(12, size=(600, 1)), np.ones(600)
    gains = totals - 4 + rng.normal(size=(600, 1))
    market = Market(np.arange(600), gains, ones[None, :, None], np.array([0.4]), ones, ones)
    best = max(range(13), key=lambda need: market.worth(chosen(totals, need)))
    assert market.needs(totals, np.array([2])) == [best]


def test_it_is_saved_and_pickled(card, data):
    file = io.BytesIO()
    card.save(file)
    for copy in (itr.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(card))):
        assert str(copy) == str(card)
        pd.testing.assert_frame_equal(copy.table, card.table)
        pd.testing.assert_series_equal(copy.points(data), card.points())


@pytest.mark.parametrize(
    ("member", "within"),
    [("constant", None), ("constant", "half"), ("linear", None)],
)
def test_a_budget_is_used_though_the_effect_does_not_vary(member, within):
    data = people(400, 3).assign(half=np.arange(400) % 2).eval("y = 0.4 * a + noise")
    res = itr.ensemble(FORMULA, data, members=[member], propensity=0.5)
    treated = res.scorecard(budget=0.2, within=within).recommend()
    assert treated.groupby(data.half * bool(within)).mean().between(0.17, 0.2).all()


@pytest.mark.parametrize("cap", [np.inf, 0.3])
def test_pooling_equal_totals_changes_no_need(cap, monkeypatch):
    rng, n = np.random.default_rng(0), 1500
    totals, weights = rng.integers(-2, 6, (n, 3)), rng.random(n) * (rng.random(n) < 0.9)
    gains = totals - [1, 3, 2] + rng.normal(size=(n, 3))
    market = Market(
        np.arange(n), gains, rng.random((1, n, 3)), np.array([cap]), weights, np.ones(n)
    )
    pooled = market.needs(totals, np.zeros(3, int))
    monkeypatch.setattr("itrstats.rules.card_needs._POOLED_FROM", n + 1)
    assert pooled.any() and pooled.tolist() == market.needs(totals, np.zeros(3, int)).tolist()
