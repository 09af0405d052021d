"""Ordered outcomes, against the Mann-Whitney statistic and an ordinal regression."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import mannwhitneyu
from statsmodels.miscmodels.ordinal_model import OrderedModel

import itrstats as itr
from itrstats.answers.grades.grades import distributions

GRADES = ["none", "slight", "moderate", "severe", "dead"]
QUICK = {"method": "ensemble", "members": ["linear"]}


def trial(n=1500, confounding=0.0):
    rng = np.random.default_rng(4)
    x = rng.normal(size=n)
    a = 1 * (rng.random(n) < expit(confounding * x))
    codes = np.searchsorted([-1.5, -0.3, 0.8, 2], 0.8 * x - 0.6 * a + rng.logistic(size=n))
    return pd.DataFrame({"x": x, "a": a, "y": pd.Categorical.from_codes(codes, GRADES, True)})


@cache
def fitted():
    return itr.fit("y ~ x | a", trial(), goal="minimize", **QUICK)


def test_win_odds_agree_with_mann_and_whitney():
    data, row = trial(), fitted().ate("win_odds").iloc[0]
    control, treated = (data.y.cat.codes[data.a == arm] for arm in (0, 1))
    test = mannwhitneyu(control, treated)
    wins = test.statistic / len(control) / len(treated)
    assert abs(row["estimate"] - wins / (1 - wins)) < row["se"]
    plain = np.sqrt((1 / len(control) + 1 / len(treated)) / 12) / (wins * (1 - wins))
    assert 0.8 < row["se"] / row["estimate"] / plain < 1


def test_the_distributions_agree_with_an_ordinal_regression_under_confounding():
    data = trial(4000, confounding=0.8)
    model = OrderedModel(data.y, data[["x", "a"]], distr="logit").fit(method="bfgs", disp=False)
    panel = itr.fit("y ~ x | a", data, **QUICK).plot("shift")
    drawn = np.array([[bar.get_width() for bar in bars] for bars in panel.containers]).T
    expected = [model.predict(data[["x"]].assign(a=arm)).mean() for arm in (0, 1)]
    np.testing.assert_allclose(drawn, expected, atol=0.02)


def test_utility_is_the_outcome_that_is_averaged():
    worth, data = dict(zip(GRADES, [1, 0.9, 0.6, 0, 0], strict=True)), trial()
    res = itr.fit("y ~ x | a", data, utility=worth, **QUICK)
    plain = itr.fit("u ~ x | a", data.assign(u=data.y.astype(str).map(worth)), **QUICK)
    pd.testing.assert_frame_equal(res.ate(), plain.ate())
    odds = [one.ate("win_odds")["estimate"].item() for one in (res, fitted())]
    assert odds[0] == pytest.approx(odds[1], rel=0.02)
    far = res.predict_outcome(pd.DataFrame({"x": np.linspace(-3, 3, 50)})).to_numpy()
    assert far.min() >= 0 and far.max() <= 1


def test_missing_grades_can_be_kept():
    data = trial()
    data.loc[(data.x > 0) & (np.arange(len(data)) % 3 == 0), "y"] = np.nan
    row = itr.fit("y ~ x | a", data, goal="minimize", missing="keep", **QUICK).ate("win_odds")
    assert abs(row["estimate"] - fitted().ate("win_odds")["estimate"]).item() < row["se"].item()


def test_a_saved_rule_keeps_its_win_odds():
    file = io.BytesIO()
    fitted().save(file)
    file.seek(0)
    pd.testing.assert_frame_equal(itr.load(file).ate("win_odds"), fitted().ate("win_odds"))
    assert "Win odds" in fitted().summary().as_text()


def test_a_grade_without_a_utility_is_named():
    with pytest.raises(itr.DataError, match="Give each of them a worth"):
        itr.fit("y ~ x | a", trial(), utility={"none": 1, "dead": 0})


@pytest.mark.parametrize("lost", [0, 0.4])
def test_many_grades_need_few_models_and_none_is_merged(lost):
    rng, n = np.random.default_rng(2), 4000
    x, cuts = rng.normal(size=n), np.linspace(-4, 4, 29)
    a = 1 * (rng.random(n) < expit(0.8 * x))
    codes = np.searchsorted(cuts, x + 0.6 * a + rng.logistic(size=n))
    # No interpolation could find a grade that only one arm has.
    codes[(codes == 14) & (a == 1)] = 15
    codes[rng.random(n) < lost * expit(x)] = -1
    data = pd.DataFrame({"x": x, "a": a, "y": pd.Categorical.from_codes(codes, range(30), True)})
    found = distributions(itr.fit("y ~ x | a", data, missing="keep", **QUICK)._analysis)
    under = np.array([expit(cuts - x[:, None] - 0.6 * arm).mean(axis=0) for arm in (0, 1)])
    under[1, 14] = under[1, 13]
    shares = found.values.reshape(2, 30)
    np.testing.assert_allclose(shares.cumsum(axis=1)[:, :-1], under, atol=0.035)
    assert abs(shares[1, 14]) < 0.01 < 0.04 < shares[0, 14]
