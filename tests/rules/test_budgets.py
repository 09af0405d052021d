"""A budget for each arm, and limits within groups."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import itrstats as itr
from itrstats.rules.lottery import filled_in_turn
from itrstats.rules.policy import Policy
from itrstats.sample import Arms

BUDGET = {"A": 0.1, "B": 0.3}
PRICE = {"A": "fee", "B": 2}


@given(st.integers(0, 10_000), st.integers(1, 4), st.booleans(), st.booleans())
def test_places_by_arm_agree_with_the_linear_program(seed, terms, ties, weighted):
    rng, n = np.random.default_rng(seed), 40
    gains = rng.normal(0.5, 1, (n, 1)) + rng.choice([0, 0.01, 1]) * rng.normal(size=(n, terms))
    gains = gains.round() if ties else gains
    weights, regions = rng.uniform(0.5, 2, n) if weighted else np.ones(n), np.arange(n) % 2
    budget = rng.choice([0, 0.1, 0.33, 1], terms)
    policy = Policy(Arms(terms + 1), 1, budget=budget, regions=regions)
    used = policy.uses(policy.decide(gains, weights))
    members = (regions == np.arange(2)[:, None]) * weights
    room = members.sum(axis=1)[:, None] * budget
    room = room if weighted else np.floor(room)
    limits = np.vstack([np.kron(members, np.eye(terms)), np.kron(np.eye(n), np.ones(terms))])
    best = -linprog(-(gains.T * weights).T.ravel(), limits, np.r_[room.ravel(), np.ones(n)]).fun
    split = weighted * room.size * weights.max() * np.abs(gains).max()
    assert (members @ used <= room + 1e-9).all()
    assert best - split - 1e-6 <= weights @ (used * gains).sum(axis=1) <= best + 1e-6


def test_tied_places_go_to_the_earlier_rows():
    policy = Policy(Arms(3), 1, budget=np.array([0.2, 0.4]))
    assert policy.decide(np.tile([1.0, 2.0], (5, 1))).tolist() == [2, 2, 1, 0, 0]


@pytest.mark.parametrize(
    "limits", [{"budget": 0.2}, {"budget": BUDGET, "cost": 0.1}, {"price": PRICE, "spend": 0.5}]
)
def test_within_is_each_group_by_itself(fitted, trial, limits):
    apart = [fitted.recommend(rows, **limits) for _, rows in trial().groupby("area")]
    assert fitted.recommend(within="area", **limits).equals(pd.concat(apart).sort_index())


def test_an_arm_that_is_not_listed_is_unlimited(fitted):
    chosen, free = fitted.recommend(budget={"A": 0.1}), fitted.recommend()
    assert (chosen == "A").sum() == 120
    assert (chosen[free == "B"] == "B").all()


def test_groups_that_share_a_treatment_keep_the_budgets(fitted, trial):
    data = trial().assign(half=lambda d: d.clinic % 2)
    chosen = fitted.recommend(data, budget={"A": 0.1, "B": 0.1}, per="clinic", within="half")
    assert chosen.groupby(data.clinic).nunique().max() == 1
    assert pd.crosstab(data.half, chosen).filter(["A", "B"]).to_numpy().max() == 60


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"within": "area"}, "Give budget= or spend="),
        ({"budget": {"A": 10}}, "from 0 to 1"),
        ({"budget": {"C": 0.1}}, "not an arm"),
        ({"budget": {"control": 0.5}}, "the reference"),
        ({"budget": 0.2, "within": "area", "per": "clinic"}, "must lie in one group"),
        ({"budget": 0.2, "within": [None, *[1] * 1199]}, "missing in 1 rows"),
    ],
)
def test_limits_that_make_no_sense_are_refused(fitted, limits, words):
    with pytest.raises(ValueError, match=words):
        fitted.recommend(**limits)


def test_a_dask_frame_is_refused(fitted, trial):
    frame = pytest.importorskip("dask.dataframe").from_pandas(trial(), npartitions=2)
    with pytest.raises(itr.DataError, match="compute"):
        fitted.recommend(frame, budget=BUDGET)


def test_the_lottery_fills_the_better_arms_first():
    shares = filled_in_turn(np.array([[1, 2, -1], [3, 2, 1.0]]), np.array([0.7, 0.5, 1]))
    np.testing.assert_allclose(shares, [[0.5, 0.5, 0], [0.7, 0.3, 0]])


def test_a_given_rule_draws_lots_for_the_arm_that_is_short(fitted, trial):
    north = trial().area == "north"
    rule = pd.Series(np.where(north, "B", "A"))

    def added(rule, **limits):
        table = fitted.value(rule=rule, **limits).estimate
        return table["rule"] - table["all control"]

    a, b = added(rule.where(~north, "control")), added(rule.where(north, "control"))
    assert added(rule, budget={"A": 0.1}) == pytest.approx(b + a * 0.1 / (~north).mean())
    assert added(rule, budget=0.25, within="area") == pytest.approx((a + b) / 4)


def test_prices_that_are_the_same_by_row_give_the_same_value(fitted):
    limits = {"spend": 0.5, "within": "area"}
    by_row = fitted.value(price={"A": np.full(1200, 1.0), "B": 2}, **limits)
    pd.testing.assert_frame_equal(by_row, fitted.value(price={"A": 1, "B": 2}, **limits))


@pytest.mark.parametrize("within", [None, "area", "clinic"])
def test_the_value_is_near_the_truth(fitted, trial, within):
    new = trial(20_000, 1)
    chosen = fitted.recommend(new, budget=BUDGET, within=within)
    truth = (
        (chosen == "A") * new.x1 + (chosen == "B") * (1.5 * (new.area == "north") - 0.5)
    ).mean()
    row = fitted.value(budget=BUDGET, within=within).loc["rule"]
    assert row.lower < truth < row.upper


def test_a_fold_with_high_predictions_gets_only_its_share():
    folds = np.arange(50) % 5
    policy = Policy(Arms(2), 1, budget=0.26)
    chosen = policy.decide_apart(1.0 + folds[:, None], np.ones(50), folds)
    assert np.bincount(folds, chosen).tolist() == [2, 3, 2, 3, 3]


@pytest.mark.parametrize("within", [None, "area", "clinic"])
def test_a_short_rule_never_passes_a_budget(fitted, trial, within):
    rule, data = fitted.simple_rule(1, budget={"A": 0.4, "B": 0.2}, within=within), trial()
    groups = data[within] if within else np.zeros(len(data))
    shares = pd.crosstab(groups, rule.recommend(), normalize="index").max()
    assert 0 < shares["A"] <= 0.4
    assert shares.get("B", 0) <= 0.2


def test_a_short_rule_never_passes_a_spend(fitted, trial):
    rule, data = fitted.simple_rule(price=PRICE, spend=0.6), trial()
    chosen = rule.recommend()
    assert 0.3 < ((chosen == "A") * data.fee + (chosen == "B") * 2).mean() <= 0.6
    assert rule.value().loc["gain", "lower"] > 0


def test_a_short_rule_keeps_a_budget_beside_a_limit_on_harm(fitted, trial):
    data = trial().assign(harm=lambda d: (d.arm != "control") + d.x2 * d.fee)
    options = {"reference": "control", "propensity": 1 / 3, "members": ["linear"]}
    harm = itr.ensemble("harm ~ x1 + x2 + area | arm", data, goal="minimize", **options)
    net = itr.tradeoff({"y": fitted, "harm": harm}, {"y": 1, "harm": 0}, limit={"harm": 0.5})
    assert 0 < (net.simple_rule(1, budget=0.2).recommend() != "control").mean() <= 0.2
