import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import itrstats as itr

FORMULA = "y ~ x1 + x2 + x3 | a"


def near(table, truth):
    return (np.abs(table["estimate"] - truth) < 3.5 * table["se"]).all()


def test_the_average_effect_agrees_with_regression(two_arms, trial):
    oracle = smf.ols("y ~ a + x1 + x2 + x3", trial).fit(cov_type="HC3")
    ate = two_arms.ate().loc["1 - 0"]
    assert abs(ate["estimate"] - oracle.params["a"]) < 0.5 * oracle.bse["a"]
    assert_allclose(ate["se"], oracle.bse["a"], rtol=0.1)


def test_three_arms(three_arms, trial):
    ate, means = three_arms.ate(), three_arms.arm_means()["estimate"]
    assert list(ate.index) == ["B - A", "C - A"]
    assert near(ate, trial.effect.mean() * np.array([1, -1]))
    assert_allclose(ate["estimate"], means[["B", "C"]] - means["A"])
    verdicts = three_arms.band().classify(pd.DataFrame({"x1": [1.0], "x2": [0.0]}))
    assert verdicts.iloc[0].to_dict() == {"B": "benefit", "C": "harm"}


def test_a_dose(dosed, trial):
    doses = np.array([2, 5, 9])
    assert near(dosed.ate(dose=list(doses)), doses * (1 + 0.3 * trial.x1.mean()) - 0.1 * doses**2)


def test_ratios_agree_with_generalized_linear_models(binary, two_arms, trial):
    for scale, model in [("odds_ratio", smf.logit), ("risk_ratio", smf.poisson)]:
        oracle = model("event ~ a", trial).fit(disp=0, cov_type="HC1")
        ends = binary.ate(scale)[["lower", "upper"]].iloc[0]
        assert_allclose(ends, np.exp(oracle.conf_int().loc["a"]), rtol=0.06)
    with pytest.raises(itr.DataError, match="binary"):
        two_arms.ate("odds_ratio")


def test_an_arm_without_events_has_no_ratio(trial):
    res = itr.fit("event ~ x1 | a", trial.assign(event=trial.event * trial.a))
    with pytest.raises(itr.DataError, match="every outcome is 0"):
        res.ate("risk_ratio")
    row = res.sensitivity().iloc[0]
    assert np.isnan(row["e_value"]) and 0 < row["robustness"] < 1


def test_order_units_labels_zero_weights_and_jobs_change_nothing(two_arms, trial):
    junk = trial.head(30).assign(y=1e3, w=0.0).set_axis(-1 - np.arange(30))
    other = pd.concat([trial.assign(w=2.0), junk]).sample(frac=1, random_state=0)
    other = other.assign(x1=1000 * other.x1, y=10 * other.y, a=other.a.map({0: "no", 1: "yes"}))
    res = itr.fit(FORMULA, other, propensity=0.5, weights="w", n_jobs=2)
    for member in ("ate", "value", "subgroups"):
        ours, theirs = (getattr(r, member)()[["estimate", "se"]] for r in (res, two_arms))
        assert_allclose(ours, 10 * theirs, rtol=1e-3)
    assert_allclose(res.band().frame["lower"], 10 * two_arms.band().frame["lower"], atol=0.02)


def test_weights_choose_the_population(trial):
    weights = np.where(trial.x1 > 0, 5.0, 1.0)
    res = itr.fit(FORMULA, trial, weights=weights)
    assert near(res.ate(), np.average(trial.effect, weights=weights))
    assert not near(res.ate(), trial.effect.mean())
    ends = res.subgroups("x1")["n"].cumsum().to_numpy() - 1
    shares = np.cumsum(weights[np.argsort(trial.x1.to_numpy())]) / weights.sum()
    assert_allclose(shares[ends], [0.25, 0.5, 0.75, 1], atol=0.005)


@pytest.mark.slow
def test_copies_within_a_cluster_add_no_information(two_arms, trial):
    copies = pd.concat([trial] * 3).reset_index(names="person")
    res = itr.fit(FORMULA, copies, cluster="person", propensity=0.5)
    assert_allclose(res.ate()["se"], two_arms.ate()["se"], rtol=0.1)


def test_subgroups_find_each_groups_truth_and_add_up(two_arms, trial):
    side = (trial.x1 > 0).iloc[::-1]
    table = two_arms.subgroups(side)
    assert near(table, trial.effect.groupby(side).mean())
    total = np.average(table["estimate"], weights=table["n"])
    assert_allclose(total, two_arms.ate()["estimate"])
    assert two_arms.subgroups()["estimate"].is_monotonic_increasing


def test_a_common_value_is_a_group_of_its_own(two_arms):
    earnings = np.r_[np.zeros(500), np.arange(1, 96), np.inf, [np.nan] * 4]
    sizes = two_arms.subgroups(earnings)["n"].to_dict()
    assert sizes == {"0": 500, "1 to inf": 96, "(missing)": 4}
    assert list(two_arms.subgroups(-earnings)["n"]) == [96, 500, 4]


@pytest.mark.parametrize("by", [3, np.ones((600, 2)), "x9", [1, 2]])
def test_unusable_groups_are_refused(two_arms, by):
    with pytest.raises(itr.DataError, match="by "):
        two_arms.subgroups(by)


def test_the_band_follows_the_truth(two_arms, minimized, trial):
    verdicts = two_arms.band().classify()
    assert (trial.effect[verdicts == "benefit"] > 0).all()
    assert (trial.effect[verdicts == "harm"] < 0).all()
    shares = two_arms.band().regions.groupby("verdict")["share"].sum()
    for verdict in ("benefit", "harm"):
        assert 0.05 < shares[verdict] == pytest.approx((verdicts == verdict).mean())
    swapped = verdicts.replace({"benefit": "harm", "harm": "benefit"})
    assert minimized.band().classify().equals(swapped)
    with pytest.warns(itr.DataWarning, match="range of x1"):
        assert two_arms.band().classify(trial.head(1).assign(x1=50.0)).item() == "undecided"


def test_heterogeneity_is_found_only_where_it_is(two_arms, binary):
    assert two_arms.test_heterogeneity().pvalue < 0.001
    assert two_arms.importance()["x1"] > 0.9
    assert binary.test_heterogeneity().pvalue > 0.05


def test_pointwise_intervals_surround_predictions_and_the_truth(two_arms, trial):
    table = two_arms.predict_interval(level=0.99)
    assert_allclose(table["estimate"], two_arms.predict())
    assert trial.effect.between(table["lower"], table["upper"]).mean() > 0.9


def test_discrete_covariates(trial):
    data = trial.assign(u=trial.x1 > 0, v=trial.x3 > 0)
    data["y"] = data.x2 + data.a * np.where(data.u, 2, -2)
    res = itr.fit("y ~ u + v | a", data)
    assert (res.band().classify() == np.where(data.u, "benefit", "harm")).all()
    assert near(res.subgroups("u"), np.array([-2, 2]))


@pytest.mark.parametrize("name", ["two_arms", "three_arms", "dosed"])
def test_the_scores_average_to_the_arm_means(name, request, trial):
    results = request.getfixturevalue(name)
    scores, means = results.scores(), results.arm_means()
    assert scores.index.equals(trial.index) and scores.columns.equals(means.index)
    np.testing.assert_allclose(scores.mean(), means["estimate"])


def test_a_groups_scores_average_to_its_effect(two_arms, trial):
    scores, high = two_arms.scores(), trial.x1 > 0
    effects = (scores[1] - scores[0]).groupby(high).mean()
    np.testing.assert_allclose(effects, two_arms.subgroups(high)["estimate"])
