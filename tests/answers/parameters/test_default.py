"""The default fit's parameters, modifiers and band describe the effect and what predicts it."""

import io
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import itrstats as itr

COLUMNS = ["estimate", "se", "lower", "upper", "pvalue"]


def trial(n, effect, arms=2, width=3, seed=0):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(n, width))).add_prefix("x")
    df["a"] = rng.integers(arms, size=n)
    return df.assign(y=df.x1 + df.a * effect(df) + rng.normal(size=n))


def reloaded(res, **options):
    res.save(file := io.BytesIO(), **options)
    return itr.load(io.BytesIO(file.getvalue()))


@pytest.fixture(scope="module")
def three_arms():
    df = trial(450, lambda df: 1 + 2 * df.x0, arms=3)
    return df, itr.fit("y ~ x0 + x1 + x2 | a", df, propensity=1 / 3)


@pytest.fixture(scope="module")
def noise():
    return trial(300, lambda df: 1.0)


def test_params_are_the_regression_of_the_scores_with_its_joint_covariance(three_arms):
    df, res = three_arms
    scores, x = res.scores().to_numpy(), sm.add_constant(df[["x0", "x1", "x2"]])
    first, second, apart = (
        sm.OLS(scores[:, arm] - scores[:, other], x).fit(cov_type="HC3")
        for arm, other in ((1, 0), (2, 0), (2, 1))
    )
    np.testing.assert_allclose(res.params, np.r_[first.params, second.params])
    np.testing.assert_allclose(res.tidy(), res.projection()[COLUMNS])
    difference = np.hstack([-np.eye(4), np.eye(4)])
    spread = np.sqrt(np.diag(difference @ res.cov_params().to_numpy() @ difference.T))
    np.testing.assert_allclose(spread, apart.bse, rtol=0.1)
    assert (abs(res.params - [1, 2, 0, 0, 2, 4, 0, 0]) < 3.5 * res.bse).all()


def test_the_modifiers_and_the_band_are_those_of_the_predictions(three_arms):
    res = three_arms[1]
    for one in (res, reloaded(res)):
        assert one.modifiers == ["x0"]
        assert one.band().along == "x0"
        assert one.band(along="index").along == "index"
        assert "single_index" not in repr(one)
        assert one.method == "single_index"
        pd.testing.assert_frame_equal(one.tidy(0.9), res.tidy(0.9))
    # A third of the 5% goes to the variables, and there are three.
    pd.testing.assert_frame_equal(res.band().frame, res.band(1 - 0.05 / 3, along="x0").frame)
    figure = res.plot("curve").figure
    assert "x0" in [figure.get_supxlabel(), *(one.get_xlabel() for one in figure.axes)]
    plt.close(figure)


def test_the_bootstrap_is_of_the_projection(three_arms):
    res = three_arms[1]
    boot = res.bootstrap(25)
    assert (abs(boot.draws.mean() - res.params) < res.bse).all()
    assert 0.75 < (boot.bse / res.bse).mean() < 1.3


@pytest.mark.slow
def test_the_bootstrap_selects_the_blends_modifiers(three_arms):
    assert three_arms[1].bootstrap(2).selected.to_dict() == {"x0": 1, "x1": 0, "x2": 0}


def test_one_effect_for_all_has_no_modifiers(noise):
    res = itr.fit("y ~ . | a", noise, propensity=0.5)
    assert res.modifiers == []
    assert len(res.band().frame) > 1
    res.report(page := io.StringIO())
    assert "chose single_index" not in page.getvalue()


def test_an_index_is_tested_only_if_the_effect_is_shown_to_vary(noise):
    res = itr.single_index("y ~ . | a", noise, propensity=0.5)
    assert res.bse.notna().all()
    assert res.test_heterogeneity().pvalue > 0.05
    for pvalues in (res.pvalues, reloaded(res).pvalues, res.bootstrap(3).tidy()["pvalue"]):
        assert pvalues.isna().all()
    varied = noise.assign(y=noise.y + noise.a * (noise.x0 + noise.x2))
    assert itr.single_index("y ~ . | a", varied, propensity=0.5).pvalues["x2"] < 0.001


def test_too_many_columns_leave_the_modifiers_untested():
    res = itr.fit("y ~ . | a", trial(100, lambda df: 4 * df.x0, width=60), propensity=0.5)
    assert list(res.params.index) == ["Intercept", *res.modifiers]
    assert abs(res.params["x0"] - 4) < 3.5 * res.bse["x0"]
    assert res.pvalues.isna().all()


def test_slopes_are_within_strata():
    df = trial(400, lambda df: 1.0).assign(site=np.arange(400) % 8)
    df = df.assign(x0=df.x0 + df.site, x2=df.site % 3, y=df.y + df.a * df.site)
    res = itr.fit("y ~ x0 + x1 + x2 | a", df, strata="site")
    np.testing.assert_allclose(res.tidy(), res.projection()[COLUMNS])
    assert abs(res.params["x0"]) < 3 * res.bse["x0"]
    assert np.linalg.eigvalsh(res.cov_params()).min() > 0


def test_an_older_file_keeps_its_methods_parameters():
    loaded = itr.load(Path(__file__).parents[2] / "storage/saved/default-rows-v3.itr")
    for one in (loaded, reloaded(loaded, data=True)):
        np.testing.assert_allclose(one.params, one.basis.iloc[:, 0])
        assert one.pvalues.notna().all()
        pd.testing.assert_frame_equal(one.band().frame, one.band(along="index").frame)


def test_a_level_that_was_not_compared_is_not_the_reference():
    df = trial(400, lambda df: 1.0).assign(g=np.tile(list("uvwz"), 100))
    df = df.assign(a=df.a.where(df.g != "u", 0), y=df.y + 3 * df.a * (df.g == "z"))
    with pytest.warns(itr.DataWarning, match="never given"):
        res = itr.fit("y ~ x1 + g | a", df)
    assert list(res.params.index) == ["Intercept", "x1", "g[T.w]", "g[T.z]"]
    assert (abs(res.params - [1, 0, 0, 3]) < 3.5 * res.bse).all()


@pytest.mark.parametrize(
    ("label", "unknown"),
    [("w", ["g[T.w]"]), ("b", ["Intercept", "g[T.u]", "g[T.v]"])],
)
def test_a_small_level_with_one_arm_has_no_interval(label, unknown):
    df = trial(200, lambda df: 1.0).assign(g=np.tile(list("uv"), 100))
    treated = df.index[df.a == 1][:5]
    df.loc[treated, "g"] = label
    df.loc[treated, "y"] += 3  # prognosis, which nothing can tell from an effect
    res = itr.fit("y ~ x1 + g | a", df, propensity=0.5)
    with pytest.warns(UserWarning, match="cannot be compared"):
        projected = res.projection()
    for table in (res.tidy(), reloaded(res).tidy(), res.bootstrap(3).tidy(), projected):
        for column in COLUMNS[1:]:
            assert list(table.index[table[column].isna()]) == unknown
