import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itrstats as itr


def near(row, truth):
    return abs(row["estimate"] - truth) < 3.5 * row["se"]


def test_the_value_is_near_the_truth(two_arms, trial):
    value = two_arms.value()
    assert near(value.loc["gain"], (-trial.effect).clip(lower=0).mean())
    assert value.loc["gain", "lower"] > 0
    assert_allclose(value.loc["observed", ["estimate", "se"]], [trial.y.mean(), trial.y.sem()])
    assert_allclose(value.loc[["all 0", "all 1"]], two_arms.arm_means())


def test_a_gain_is_positive_when_minimizing(minimized):
    value = minimized.value()["estimate"]
    assert 0 < value["gain"] == pytest.approx(value["all 0"] - value["rule"])


def test_three_arms_and_a_dose(three_arms, dosed, trial):
    assert near(three_arms.value().loc["rule"], (trial.x2 + trial.effect.abs()).mean())
    assert near(dosed.value().loc["rule"], (trial.x2 + 2.5 * (1 + 0.3 * trial.x1) ** 2).mean())
    best = (5 * (0.6 + 0.3 * trial.x1)).clip(0, 10)
    assert (dosed.recommend(cost=0.4) - best).abs().mean() < 0.5


@pytest.mark.filterwarnings("error")
def test_held_out_value(two_arms, later_trial):
    value = two_arms.value(later_trial, propensity=0.5)
    truth = later_trial.x2 + two_arms.recommend(later_trial) * later_trial.effect
    assert near(value.loc["rule"], truth.mean())
    assert_allclose(value.loc["observed", "estimate"], later_trial.y.mean())
    with pytest.warns(itr.DataWarning), pytest.raises(itr.DataError, match="every arm"):
        two_arms.value(later_trial[later_trial.a == 1])


def test_fitted_rows_are_not_another_study(two_arms, trial, later_trial):
    for data in (trial.head(200), pd.concat([later_trial.head(50), trial])):
        with pytest.raises(itr.DataError, match="were fitted"):
            two_arms.validate(data)


def test_costs_are_charged_against_the_goal(two_arms, minimized):
    for res, sign in [(two_arms, 1), (minimized, -1)]:
        change = (res.value(cost=0.7) - res.value())["estimate"]
        assert_allclose(change[["all 0", "all 1"]], [0, -0.7 * sign], atol=1e-12)
        assert (res.recommend(cost=0.7) == (sign * res.predict() > 0.7)).all()


def test_a_cost_for_each_row_follows_its_label(two_arms, trial):
    cost = 100.0 * (trial.x1 > 0)
    value = two_arms.value(cost=cost.iloc[::-1])
    assert near(value.loc["rule"], (trial.x2 + trial.effect.clip(lower=0) * (cost == 0)).mean())
    with pytest.raises(itr.DataError, match="one value for each row"):
        two_arms.value(cost=np.ones((600, 2)))


def test_a_budget_is_compared_with_a_lottery(two_arms, trial):
    value = two_arms.value(budget=0.2)["estimate"]
    assert_allclose(value["gain"], value["rule"] - 0.2 * value["all 1"] - 0.8 * value["all 0"])
    treated = trial.index[two_arms.recommend(budget=0.2) == 1]
    assert set(treated) == set(two_arms.predict().nlargest(120).index)
    assert_allclose(two_arms.value(budget=0).loc["rule", "estimate"], value["all 0"])


def test_agreement_is_a_cross_tabulation(three_arms, trial):
    expected = pd.crosstab(trial.arm, three_arms.recommend())
    assert_allclose(three_arms.agreement(), expected.reindex(columns=list("ABC"), fill_value=0))


def test_gains_add_up_to_the_value(two_arms):
    gains, value = two_arms.gains(), two_arms.value()["estimate"]
    parts = gains["estimate"] * gains["n"] / 600
    assert_allclose(parts, [value["rule"] - value["all 1"], value["rule"] - value["all 0"]])


def test_the_qini_area(two_arms):
    qini = two_arms.qini()
    # For a normal effect, the curve is its standard deviation times a normal density.
    assert near(qini.area.iloc[0], 1.5 / (2 * np.sqrt(np.pi)))
    curve = qini.frame["estimate"].to_numpy()
    assert_allclose(curve[[0, -1]], 0, atol=1e-10)
    assert_allclose(curve.sum() / (len(curve) - 1), qini.area["estimate"], rtol=0.02)


def test_the_gain_of_one_arm_for_all_is_the_average_effect():
    res = itr.fit("re78 ~ age + educ + re75 | treat", itr.datasets.load("nsw"))
    assert res.recommend().eq(1).all()
    assert res.gains().se[1] == pytest.approx(res.ate().se.item())
