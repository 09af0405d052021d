"""Tests of interaction, the projection, subgroups of several variables, and their forest."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import itrstats as itr
from itrstats.answers.heterogeneity.spread import spread_bound

FORMULA = "y ~ x1 + x2 + g | a"


def draw(n=360):
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(n, 3)), 3 * np.arange(n, 0, -1), ["x1", "x2", "other"])
    data["a"], data["g"] = rng.integers(2, size=n), rng.choice(list("uvw"), n)
    data["w"], data["site"] = rng.uniform(0.5, 2, n), rng.integers(24, size=n)
    data["flag"], data["code"] = rng.random(n) < 0.5, rng.integers(3, size=n)
    return data.assign(y=data.x2 + data.a * (0.5 + data.x1) + rng.uniform(-1.7, 1.7, n))


DATA = draw()


@pytest.fixture(scope="module")
def plain():
    return itr.single_index(FORMULA, DATA, propensity=0.5)


@pytest.fixture(scope="module")
def clustered():
    return itr.single_index(FORMULA, DATA, propensity=0.5, weights="w", cluster="site")


def scored(res):
    """The data with each row's doubly robust score."""
    analysis = res._analysis
    return DATA.assign(score=analysis.cross.scores.effects[analysis.design.position, 0])


def once(res):
    """The results without the repeated splits, whose variance statsmodels knows nothing of."""
    analysis = res._analysis
    cross = replace(analysis.cross, scores=replace(analysis.cross.scores, repeats=None))
    return itr.Results(replace(analysis, cache=type(analysis.cache)({"cross_fit": cross})))


def test_the_projection_is_least_squares_with_hc3(plain):
    terms = "x1 * g + np.abs(other)"
    theirs = smf.ols(f"score ~ {terms}", scored(plain)).fit(cov_type="HC3")
    ours = once(plain).projection(terms).loc[theirs.params.index]
    assert_allclose(ours["estimate"], theirs.params)
    assert_allclose(ours["se"], theirs.bse, rtol=0.01)
    assert (plain.projection(terms).loc[ours.index, "se"] > ours["se"]).all()


@pytest.mark.slow
def test_the_clustered_projection_is_the_jackknife(clustered):
    data = scored(clustered)

    def line(rows):
        return smf.wls("score ~ x1 + other", rows, weights=rows.w).fit().params

    shifts = np.array([line(data[data.site != site]) - line(data) for site in range(24)])
    ours = once(clustered).projection("x1 + other")
    assert_allclose(ours["estimate"], line(data))
    assert_allclose(ours["se"], np.sqrt((shifts**2).sum(axis=0)), rtol=0.01)
    assert clustered.projection("C(site)")["se"].isna().all()


@pytest.mark.slow
def test_the_projection_agrees_with_the_averages(plain, three_arms, dosed):
    groups = plain.subgroups("g")["estimate"].to_numpy()
    assert_allclose(plain.projection(["g"])["estimate"], [groups[0], *(groups[1:] - groups[0])])
    for res in (three_arms, dosed):
        columns = ["estimate", "se"]
        assert_allclose(res.projection("1")[columns], res.ate()[columns], rtol=0.01)
    slopes = three_arms.projection("x1").loc["x1"].set_index("contrast")
    assert (abs(slopes["estimate"] - [1.5, -1.5]) < 3 * slopes["se"]).all()
    slope = dosed.projection("x1", dose=5).loc["x1"]
    assert abs(slope["estimate"] - 1.5) < 3 * slope["se"]


def test_the_default_terms_keep_the_formulas_factors_and_gaps_are_counted():
    data = DATA.assign(other=DATA.other.where(DATA.x2 > -1))
    res = itr.single_index("y ~ x1 + C(code) | a", data, propensity=0.5)
    assert list(res.projection().index) == ["Intercept", "x1", "C(code)[T.1]", "C(code)[T.2]"]
    with pytest.warns(itr.DataWarning, match=f"leaves out {data.other.isna().sum()} of 360"):
        ours = res.projection("other")
    theirs = smf.ols("score ~ other", scored(res)[data.other.notna()]).fit()
    assert_allclose(ours["estimate"], theirs.params)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x1 + a", "is the treatment"),
        ("np.abs(y)", "is the outcome"),
        ("x1 + I(2 * x1)", "collinear with x1"),
        ("0 + g", "keeps its intercept"),
        ("y ~ x1", "only the terms"),
        ("othre", "Did you mean 'other'"),
        (3, "must be terms"),
    ],
)
def test_unusable_terms_are_refused(plain, terms, message):
    with pytest.raises(ValueError, match=message):
        plain.projection(terms)


def test_several_variables_stack_the_single_tables(plain):
    table = plain.subgroups(["flag", "code", "x1"])
    for name in ("flag", "code", "x1"):
        own, alone = table.loc[name], plain.subgroups(name)
        assert list(own.index) == list(map(str, alone.index))
        pd.testing.assert_frame_equal(own.reset_index(drop=True), alone.reset_index(drop=True))
    assert table.loc["x1", "interaction"].max() < 1e-4
    # A list with a label for each row is still one grouping.
    assert_allclose(plain.subgroups(list(DATA.g))["estimate"], plain.subgroups("g")["estimate"])
    with pytest.raises(itr.DataError, match="not a column"):
        plain.subgroups(["g", "sex"])


@pytest.mark.parametrize("name", ["g", "x2 > 0"])
def test_the_subgroups_test_is_the_robust_score_test(clustered, name):
    data = scored(clustered).assign(**{"x2 > 0": DATA.x2 > 0})
    columns = pd.get_dummies(data[name], drop_first=True, dtype=float)
    columns -= np.average(columns, axis=0, weights=data.w)
    left = data.w * (data.score - np.average(data.score, weights=data.w))
    totals = columns.mul(left, axis=0).groupby(data.site).sum().to_numpy()
    statistic = totals.sum(axis=0) @ np.linalg.solve(totals.T @ totals, totals.sum(axis=0))
    df = columns.shape[1]
    expected = stats.beta.sf(statistic / 24, df / 2, (24 - df) / 2)
    assert clustered.subgroups([name])["interaction"].iloc[0] == pytest.approx(expected, abs=0.03)


def test_interactions_agree_with_a_regression(plain):
    table = plain.interactions()
    assert list(table.index[table["adjusted"] < 0.05]) == ["x1"]
    assert table["adjusted"].between(table["pvalue"], 3.3 * table["pvalue"]).all()
    assert_allclose(2 * stats.norm.sf(table["statistic"]), table["pvalue"])
    data = DATA.assign(t=DATA.a - 0.5)
    theirs = smf.ols("y ~ x1 + x2 + g * t", data).fit(cov_type="HC1").wald_test_terms(scalar=True)
    assert table.loc["g", "pvalue"] == pytest.approx(theirs.table.loc["g:t", "pvalue"], abs=0.1)


def test_interactions_ignore_the_method_the_units_and_the_order(plain):
    data = DATA.assign(x1=5 + 100 * DATA.x1, y=3 * DATA.y).iloc[::-1]
    other = itr.spas(FORMULA, data, propensity=0.5).interactions()
    assert_allclose(other, plain.interactions(), atol=2e-3)


def test_a_modifier_is_found_though_the_method_has_none():
    res = itr.imave(FORMULA, DATA, dimension=0, propensity=0.5)
    assert res.modifiers == [] and res.test_heterogeneity().pvalue < 0.001


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("seen ~ x1 + x2 | a", {"missing": "keep"}),
        ("Surv(time, died) ~ x1 + x2 | a", {"horizon": 3}),
        ("y ~ x1 + x2 | a", {"weights": "w", "cluster": "site"}),
        ("by_arm ~ x1 + x2 | code", {}),
        ("by_dose ~ x1 + x2 | Dose(other)", {}),
    ],
)
@pytest.mark.slow
def test_the_modifier_is_named_in_every_kind_of_study(formula, options):
    rng = np.random.default_rng(0)
    noise, end = DATA.x2 + rng.normal(size=360), rng.exponential(12, 360)
    time = np.exp(0.3 * rng.normal(size=360) + DATA.a * DATA.x1)
    data = DATA.assign(
        seen=DATA.y.where(rng.random(360) < 0.8),
        time=np.minimum(time, end),
        died=time <= end,
        by_arm=noise + (DATA.code == 2) * DATA.x1,
        by_dose=noise + DATA.other * DATA.x1,
    )
    adjusted = itr.single_index(formula, data, **options).interactions()["adjusted"]
    assert adjusted["x1"] < 0.01 < adjusted["x2"]


def test_the_bound_lies_above_the_true_spread_and_grows_with_the_level(plain):
    low, high = (spread_bound(plain._analysis, level).item() for level in (0.8, 0.99))
    fitted = smf.ols("score ~ x1 + x2 + g", scored(plain)).fit().fittedvalues.std()
    assert fitted < low < high < 1.6 and high > 1


def test_a_rule_without_rows_keeps_its_tests_and_explains_the_rest(plain, tmp_path):
    plain.save(tmp_path / "rule.itr")
    loaded = itr.load(tmp_path / "rule.itr")
    pd.testing.assert_frame_equal(loaded.interactions(), plain.interactions())
    assert loaded.test_heterogeneity() == plain.test_heterogeneity()
    for ask in (loaded.projection, lambda: loaded.subgroups(["g"]), lambda: loaded.plot("forest")):
        with pytest.raises(itr.DataError, match="data=True"):
            ask()
    plain.save(tmp_path / "rows.itr", data=True)
    pd.testing.assert_frame_equal(itr.load(tmp_path / "rows.itr").projection(), plain.projection())


@pytest.mark.slow
def test_each_stage_has_its_own_modifier():
    data = DATA.assign(b=DATA.flag.astype(int).where(DATA.code > 0))
    data["y"] += (data.b * 2 * data.other).fillna(0)
    res = itr.single_index(["y ~ x1 + x2 | a", "y ~ x1 + x2 + other + a | b"], data)
    for stage, name in zip(res.stages, ["x1", "other"], strict=True):
        assert stage.interactions()["pvalue"].idxmin() == name
        assert stage.projection(name).loc[name, "lower"] > 0
        assert stage.subgroups([name])["n"].sum() == stage.nobs


def test_the_forest_draws_the_table(plain):
    ax, table = plain.plot("forest", by=["g", "x1"]), plain.subgroups(["g", "x1"])
    (points,) = (line.get_xdata() for line in ax.lines if line.get_gid() == "estimate")
    assert_allclose(points[~np.isnan(points)], [*plain.ate()["estimate"], *table["estimate"]])
    texts = [text.get_text() for text in ax.texts]
    assert texts[-2:] == [f"{table.loc['g', 'interaction'].iloc[0]:.3f}", "<0.001"]
    ax = plain.plot("forest", top=1)
    assert ax.get_yticklabels()[1].get_text() == "x1" and "1 of 3 variables" in ax.get_title()


def test_a_few_rows_beside_a_common_value_join_it(two_arms):
    nodes = np.r_[0, 0, np.ones(238), 2 + np.arange(360) % 12]
    assert two_arms.subgroups(nodes).n.to_dict()["0 to 1"] == 240
