"""What ``by=`` takes, the counts by arm, the adjusted scores, and the fit's own groups."""

from dataclasses import replace

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import stats

import itrstats as itr
from itrstats.answers.subgroups.credibility import prespecified
from itrstats.answers.subgroups.forest import usual_subgroups
from itrstats.answers.subgroups.groups import grouping_variables, subgroupings
from itrstats.scores.adjustment import adjusted_for_groups, welch_freedom
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import group_effects


def draw(n=400):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    data["a"], data["k"] = rng.integers(2, size=n), rng.choice(list("ABC"), n)
    data["g"], data["w"] = 1 * (data.x + rng.normal(size=n) > 0.5), rng.uniform(0.5, 2, n)
    data["age"] = np.r_[[np.nan] * 3, rng.integers(30, 90, n - 3)]
    data["y"] = 10 * data.g + rng.normal(size=n)
    gain = data.a * (data.x + data.z) + (data.k == "B") * data.x + (data.k == "C") * data.z
    data["gain"] = gain + rng.normal(size=n)
    data["sick"], data["count"] = 1 * (data.gain > 0.5), rng.poisson(data.w * (1 + 9 * data.g))
    time = rng.exponential(np.exp(-2 * data.g))
    return data.assign(time=time.clip(max=1), dead=1 * (time < 1))


DATA = draw()


def fit(formula, data=DATA, **options):
    return itr.ensemble(formula, data, members=["linear"], **options)


@pytest.fixture(scope="module")
def plain():
    return fit("y ~ x | a", propensity=0.5)


@pytest.fixture(scope="module")
def varying():
    return fit("gain ~ x + z | a", propensity=0.5)


@pytest.mark.parametrize(
    ("term", "breaks", "labels"),
    [
        ("cut(age, c(0, 50, 65, Inf))", [50, 65], ["50 or less", "over 50 to 65", "over 65"]),
        ("cut(age, c(0, 65, Inf), right = FALSE)", [64], ["under 65", "65 or more"]),
        ("cut(age, c(0, 65, Inf), labels = c('young', 'old'))", [65], ["young", "old"]),
        ("age >= 65", [64], ["under 65", "65 or more"]),
        ("age < 65", [64], ["under 65", "65 or more"]),
        ("age <= 65", [65], ["65 or less", "over 65"]),
    ],
)
def test_a_term_gives_the_groups_of_its_column(plain, term, breaks, labels):
    table, own = plain.subgroups(term), plain.subgroups(pd.cut(DATA.age, [0, *breaks, 100]))
    assert list(table.index) == [*labels, "(missing)"]
    pd.testing.assert_frame_equal(table.reset_index(drop=True), own.reset_index(drop=True))


def test_lists_and_dicts_hold_anything_and_give_the_same_table(plain):
    table = plain.subgroups(["g", DATA.x > 0, DATA.x > 1, DATA.g.to_numpy()])
    assert list(table.index.unique("variable")) == ["g", "x", "x (3)", "variable 4"]
    named = plain.subgroups({"Group": "g", "Risk": "risk"})
    for own in (table.loc["g"], table.loc["variable 4"], named.loc["Group"]):
        pd.testing.assert_frame_equal(own.set_axis([0, 1]), plain.subgroups("g").set_axis([0, 1]))
    assert list(plain.subgroups(["risk"])) == list(plain.subgroups("risk"))


def test_a_variable_knows_its_sources_and_who_cut_it(plain):
    found = grouping_variables(plain._analysis, {"Old": "age > 65", "Age": "age", "G": "g"})
    assert [(one.name, one.sources, one.cut) for one in found] == [
        ("Old", ("age",), "user"),
        ("Age", ("age",), "quantiles"),
        ("G", ("g",), None),
    ]


@pytest.mark.parametrize("by", ["y > 0", "a == 1", DATA.a, DATA.a == 0, {"Arm": DATA.a}])
def test_the_treatment_and_the_outcome_are_refused_in_any_spelling(plain, by):
    with pytest.raises(itr.DataError, match="settled before"):
        plain.subgroups(by)


def assert_counts(table, data, groups):
    totals = data.groupby([groups, "a"]).sick.agg(["size", "sum"]).unstack()
    columns = ["n_reference", "n_treated", "events_reference", "events_treated"]
    assert table[columns].to_numpy().tolist() == totals.to_numpy().tolist()


def test_people_and_events_are_counted_without_weights():
    assert_counts(fit("sick ~ x | a", weights="w").subgroups("g"), DATA, "g")
    cells = DATA.groupby(["k", "g", "a", "sick"]).size().rename("people").reset_index()
    assert_counts(fit("sick ~ k | a", cells, frequency="people").subgroups("g"), DATA, "g")


def test_a_dask_frame_takes_terms_and_counts_all_its_rows():
    data = draw(1500)
    with dask.config.set({"itrstats.rows": 1000, "scheduler": "synchronous"}):
        res = fit("sick ~ x | a", dd.from_pandas(data, npartitions=2), weights="w")
        assert_counts(res.subgroups("z > 0"), data, data.z > 0)


def test_a_saved_table_has_no_counts_of_a_few_people():
    data = DATA.assign(site=np.r_[["rare"] * 3, DATA.k[3:]])
    table = usual_subgroups(fit("sick ~ site | a", data, propensity=0.5)._analysis)[0].loc["site"]
    next_smallest = data.site.value_counts().index[-2]
    assert set(table.index[table["events_treated"].isna()]) == {"rare", next_smallest}


def test_the_totals_do_not_give_away_a_small_groups_events():
    # The next smallest group has no treated people, so it cannot hide the one in "rare".
    data = DATA.assign(site=np.r_[["rare"] * 3, ["controls"] * 6, DATA.k[9:]])
    data["a"] = np.r_[1, [0] * 8, DATA.a[9:]]
    analysis = fit("sick ~ site | a", data, propensity=0.5)._analysis
    expected = {"rare", "controls", data.site.value_counts().index[-3]}
    for table in (usual_subgroups(analysis)[0], *prespecified(analysis, "site").plain.values()):
        assert set(table.loc["site"].index[table["events_treated"].isna()]) == expected


def test_the_margin_of_a_ratio_is_named_as_the_logarithm_that_is_drawn():
    res = fit("sick ~ x | a", DATA, propensity=0.5)
    figure = res.band(along="x", scale="odds_ratio", margin=1.5).plot().figure
    assert "margin of log(1.5)" in [one.get_text() for one in figure.findobj(Text)]


def test_without_a_model_the_adjusted_scores_give_welchs_test(plain):
    study = plain._analysis.study
    scores = Evaluation.of(study, np.zeros(len(DATA)), np.zeros((len(DATA), 1)))
    groups, (y, a) = 1 * (np.arange(len(DATA)) < 15), (study.sample.outcome, study.sample.assigned)
    own = replace(adjusted_for_groups(scores, groups), residual=0 * y)
    found = group_effects(own, np.ones(1), groups, 2)
    treated, control = (y[(groups == 1) & (a == arm)] for arm in (1, 0))
    assert found.values[1] == pytest.approx(treated.mean() - control.mean())
    welch = stats.ttest_ind(treated, control, equal_var=False)
    assert found.values[1] / found.se[1] == pytest.approx(welch.statistic)
    alike = stats.ttest_ind_from_stats(0, 1, len(treated), 1, 1, len(control), equal_var=False)
    df = welch_freedom(scores, np.ones(1), groups, 2)[1]
    assert 2 * stats.t.sf(abs(alike.statistic), df) == pytest.approx(alike.pvalue)


def test_a_group_outside_the_formula_is_as_precise_as_its_own_regression(plain):
    rate = fit("count ~ x | a", exposure="w", propensity=0.5).subgroups("g", scale="ratio")
    course = fit("Surv(time, dead) ~ x | a", horizon=0.9, propensity=0.5)
    hazard, number = course.subgroups("g", scale="hazard_ratio"), plain.subgroups("g")
    for group, own in DATA.groupby("g"):
        x = sm.add_constant(own.a)
        line = sm.OLS(own.y, x).fit(cov_type="HC2")
        counts = sm.GLM(own["count"], x, sm.families.Poisson(), exposure=own.w).fit(cov_type="HC0")
        cox = sm.PHReg(own.time.clip(upper=0.9), own[["a"]], own.time <= 0.9).fit()
        for table, peer in ((number, line), (rate, counts), (hazard, cox)):
            value, se = table.loc[group, ["estimate", "se"]]
            value, se = (value, se) if table is number else (np.log(value), se / value)
            assert se == pytest.approx(np.asarray(peer.bse)[-1], rel=0.1)
            assert value == pytest.approx(np.asarray(peer.params)[-1], abs=0.5 * se)


def test_the_adjustment_keeps_confounding_out():
    rng = np.random.default_rng(0)
    data = draw(1500)
    data["a"] = rng.binomial(1, stats.logistic.cdf(data.z))
    table = fit("y ~ z | a", data.assign(y=data.y + 3 * data.z)).subgroups("g")
    assert (table["se"] < 0.15).all() and (table["estimate"].abs() < 3 * table["se"]).all()


def test_a_group_without_events_is_not_certain():
    table = fit("sick ~ x | a", DATA.assign(sick=DATA.sick * (DATA.k != "A"))).subgroups("k")
    assert table.loc["A", "se"] > 0.01


def test_the_fits_own_groups_are_formed_from_held_out_predictions(varying):
    analysis, chosen = varying._analysis, varying.recommend(cost=0.3)
    [[found]] = subgroupings(analysis, chosen, 4, np.eye(1))
    codes, cross = found.grouping.codes, analysis.cross
    assert np.bincount(codes).tolist() == np.bincount(chosen).tolist() and found.allowance > 1
    for fold in np.unique(cross.folds):
        held = [cross.effects[(cross.folds == fold) & (codes == k), 0] for k in (0, 1)]
        assert held[0].max() <= held[1].min()
    for same in (chosen.to_numpy(), varying.predict() > 0.3):
        assert_allclose(varying.subgroups(same)["se"], varying.subgroups(chosen)["se"])


def test_another_rules_groups_are_taken_as_given(varying):
    table = varying.subgroups((DATA.x > 0).rename("a"))
    assert_allclose(table["estimate"], varying.subgroups("x > 0")["estimate"])


def test_recommendations_among_several_arms_are_held_out_with_their_costs():
    res = fit("gain ~ x + z | k")
    analysis = res._analysis
    [[found]] = subgroupings(analysis, res.recommend(cost={"B": 0.3}), 4, np.eye(2)[:1])
    held = np.pad(analysis.cross.effects - [0.3, 0], ((0, 0), (1, 0))).argmax(axis=1)
    assert found.allowance == 2 and (found.grouping.codes == held).mean() > 0.98
