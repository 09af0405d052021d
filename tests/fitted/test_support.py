"""Levels and regions that lack an arm."""

import warnings

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from benchmarks import ordinary


def study(forced, n=1500, seed=0):
    """The effect is 1, but -5 where everyone is treated."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    data["site"], data["male"] = rng.choice(list("abcdef"), n), rng.integers(2, size=n)
    data["gap"] = data.eval(forced)
    data["t"] = np.where(data["gap"], 1, rng.integers(2, size=n))
    return data.assign(y=data.x + data.t * np.where(data["gap"], -5, 1) + rng.normal(size=n))


def fitted(data, formula="y ~ x + z + site + male | t", **options):
    with pytest.warns(itr.DataWarning, match="never given"):
        return itr.fit(formula, data, **options)


def quietly(call, *arguments):
    with pytest.warns(itr.DataWarning):
        return call(*arguments)


@pytest.mark.parametrize(
    ("forced", "where"),
    [
        ("site == 'a'", r"site = a"),
        ("x > 1", r"x > (0.9|1)\d*"),
        ("0 < z < 0.4", r"\S+ < z < \S+"),
        ("male == 1 and x > 0.5", r"male = 1 and x > 0\.[45]\d*"),
        ("male == 1 and site == 'b'", r"(?=.*site = b).*male = 1.*"),
        ("x > 0.3 and z < -0.2", r"(?=.*x > 0\.[23]).*z < -0\.[12].*"),
    ],
)
@pytest.mark.slow
def test_a_gap_is_named_and_no_estimate_rests_on_it(forced, where):
    data = study(forced)
    res = fitted(data)
    (gap,) = res.diagnostics().gaps.itertuples()
    assert pd.Series(gap.where).str.match(where).item() and gap.lacks == "t = 0"
    assert (res.supported() == data["gap"]).mean() < 0.02
    assert quietly(res.ate).estimate.item() == pytest.approx(1, abs=0.2)
    assert res.value().loc["gain", "lower"] <= 0
    assert "harm" not in set(res.band().regions["verdict"])
    assert len(quietly(res.predict)) == res.nobs == len(data)


@pytest.fixture(scope="module")
def site():
    data = study("site == 'a'")
    return data, fitted(data)


def test_a_gaps_people_get_no_interval_and_no_verdict(site):
    data, res = site
    table = res.subgroups("site")
    assert table.loc["a", ["estimate", "lower", "upper"]].isna().all()
    assert table.drop("a").notna().all(axis=None)
    assert (quietly(res.predict_interval, data)["lower"].isna() == data["gap"]).all()
    assert set(quietly(res.band().classify, data)[data["gap"]]) == {"undecided"}
    assert f"site = a: {data['gap'].sum()} rows, none with t = 0" in " ".join(
        str(res.summary()).split()
    )
    assert res.plot("covariate", by="site").get_xticklabels()[0].get_text() == "a"


def test_values_for_each_row_and_held_out_rows(site):
    data, res = site
    pd.testing.assert_frame_equal(res.value(cost=np.full(len(data), 0.5)), res.value(cost=0.5))
    other = quietly(res.value, study("site == 'a'", seed=1))["estimate"]
    assert other["all 1"] - other["all 0"] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("rows", [False, True])
def test_gaps_are_saved(site, rows, tmp_path):
    data, res = site
    res.save(tmp_path / "rule.itr", data=rows)
    loaded = itr.load(tmp_path / "rule.itr")
    pd.testing.assert_series_equal(loaded.supported(data), res.supported())
    if rows:
        pd.testing.assert_frame_equal(loaded.subgroups("site"), res.subgroups("site"))


@pytest.mark.slow
def test_a_gap_in_adjust_and_one_under_trim():
    data = study("site == 'a'")
    res = fitted(data, "y ~ x + z | t", adjust="site")
    assert (res.supported(data) == ~data["gap"]).all()
    assert res.supported(data[["x", "z"]]).all()
    assert itr.fit("y ~ x + site | t", data, trim=0.01).nobs == (~data["gap"]).sum()


def test_a_later_decision_that_some_never_faced():
    data = study("male == 1")
    data["first"] = np.random.default_rng(1).integers(2, size=len(data))
    res = fitted(data, ["y ~ x | first", "y ~ x + male + first | t"], method="spas")
    value = res.value()["estimate"]
    assert value["all 0, 1"] - value["all 0, 0"] == pytest.approx(0.5, abs=0.15)


def test_outside_the_fitted_range(two_arms):
    new = pd.DataFrame({"x1": [0, 6, 50], "x2": 0.0, "x3": 0.0})
    with pytest.warns(itr.DataWarning, match="2 of these 3 rows.*range of x1"):
        table = two_arms.predict_interval(new)
    assert (
        table["lower"].notna().tolist() == two_arms.supported(new).tolist() == [True, False, False]
    )


@pytest.mark.parametrize("name", list(ordinary.DESIGNS)[:8])
@pytest.mark.slow
def test_ordinary_confounding_raises_no_doubt(name):
    data = ordinary.draw(name, 5)
    with warnings.catch_warnings():
        warnings.simplefilter("error", itr.DataWarning)
        warnings.filterwarnings("ignore", "Some values lie very far")
        res = itr.single_index(data.formula, data.data)
        res.predict(ordinary.draw(name, 6, n=200).data)
    assert res.supported().mean() > 0.98


def test_a_person_with_a_new_level_is_not_supported(site):
    data, res = site
    new = data.head(3).assign(site=["b", "elsewhere", "a"])
    assert res.supported(new).tolist() == [True, False, False]
    with pytest.raises(itr.DataError, match="elsewhere"):
        res.predict(new)


@pytest.mark.slow
def test_a_new_level_of_an_adjust_column_hides_no_gap(site):
    data = site[0]
    res = fitted(data, "y ~ x + z | t", method="single_index", adjust="site")
    new = data.assign(site=data["site"].replace("b", "elsewhere"))
    assert (res.supported(new) != data["gap"]).all()
    assert (quietly(res.predict_interval, new)["lower"].isna() == data["gap"]).all()


def test_only_a_target_with_people_in_a_gap_is_warned_of_it(site):
    res = site[1]
    with pytest.warns(itr.DataWarning, match="leaves out"):
        res.ate(target="treated")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res.ate(target="untreated")


def test_a_mask_is_no_target(site):
    data, res = site
    with pytest.raises(TypeError, match=r"df\[chosen\]"):
        res.ate(target=data["x"] > 0)
