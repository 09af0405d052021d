"""Money and groups, against SciPy's linear program."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import itrstats as itr
from itrstats.rules.policy import Policy
from itrstats.sample import Arms


@given(st.integers(0, 10_000), st.integers(2, 5), st.floats(0, 3), st.booleans())
def test_the_knapsack_is_within_one_person_of_the_linear_program(seed, arms, spend, ties):
    rng, n = np.random.default_rng(seed), 25
    gains = np.column_stack([np.zeros(n), rng.normal(0.5, 1, (n, arms - 1))])
    prices = np.column_stack([np.zeros(n), rng.uniform(0, 4, (n, arms - 1))])
    gains, prices = (gains.round(), prices.round()) if ties else (gains, prices)
    chosen = Policy(Arms(arms), 1, price=prices, spend=spend).decide(gains[:, 1:]).astype(int)
    one_each = np.kron(np.eye(n), np.ones(arms))
    best = -linprog(-gains.ravel(), [prices.ravel()], [spend * n], one_each, np.ones(n)).fun
    assert prices[np.arange(n), chosen].mean() <= spend + 1e-9
    assert (
        best - np.ptp(gains, axis=1).max() - 1e-6
        <= gains[np.arange(n), chosen].sum()
        <= best + 1e-6
    )


def test_prices_by_arm_and_person_are_never_overspent(fitted, trial):
    data = trial()
    chosen = fitted.recommend(price={"A": "fee", "B": 4}, spend=0.5)
    spent = ((chosen == "A") * data.fee + (chosen == "B") * 4).mean()
    assert 0.5 - 4 / len(data) < spent <= 0.5
    assert fitted.recommend(price={"A": 1, "B": 1}, spend=9).equals(fitted.recommend())


def test_one_price_is_a_budget(fitted):
    assert fitted.recommend(price={"A": 2, "B": 2}, spend=0.4).equals(fitted.recommend(budget=0.2))
    priced, shared = fitted.value(price={"A": 2, "B": 2}, spend=0.4), fitted.value(budget=0.2)
    np.testing.assert_allclose(priced["estimate"], shared["estimate"], atol=1e-9)


def test_the_plot_ends_at_the_rules_gain(fitted):
    panel = fitted.plot("spend", price={"A": 1, "B": 1})
    rule, lottery = (line.get_ydata() for line in panel.lines)
    value = fitted.value()["estimate"]
    assert rule[0] == lottery[0] == 0 and rule[-1] == pytest.approx(
        value["rule"] - value["all control"]
    )
    assert (rule[1:] > lottery[1:]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"price": {"A": 1, "B": 1}}, "go together"),
        ({"price": {"A": 1}, "spend": 1}, "lacks the arm 'B'"),
        ({"price": {"A": 1, "B": -1}, "spend": 1}, "negative"),
        ({"price": {"A": 1, "B": 1, "control": 2}, "spend": 0.5}, "cheapest arm"),
    ],
)
def test_bad_money_is_refused(fitted, options, message):
    with pytest.raises(ValueError, match=message):
        fitted.recommend(**options)


@pytest.mark.parametrize("limit", [{}, {"budget": 0.3}, {"price": {"A": 1, "B": 1}, "spend": 0.3}])
def test_each_group_gets_one_arm(fitted, trial, limit):
    clinic, chosen = trial().clinic, fitted.recommend(per="clinic", **limit)
    assert (chosen.groupby(clinic).nunique() == 1).all()
    if limit:
        assert 0.25 < (chosen != "control").mean() <= 0.3
    else:
        means = fitted.predict().groupby(clinic).mean().assign(control=0.0)
        assert (chosen.groupby(clinic).first() == means.idxmax(axis=1)).all()


def test_a_cluster_trials_summary_has_the_rule_by_cluster(trial):
    data = trial().assign(a=lambda d: d.clinic % 2, size=lambda d: np.sin(d.clinic))
    data["y"] += data.a * (2 * data["size"] + data.x1)
    res = itr.ensemble("y ~ x1 + size | a", data, cluster="clinic", members=["linear"])
    words = " ".join(str(res.summary()).split())
    assert "gives each one arm" in words
    assert f"a = 1 for {res.recommend(per='clinic').mean():.0%}" in words
    assert f"{res.value(per='clinic').loc['gain', 'estimate']:.3g}" in words
