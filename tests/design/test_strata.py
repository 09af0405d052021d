"""Strata, pairs and sites, against least squares with a term for each block."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import itrstats as itr

QUICK = {"method": "ensemble", "members": ["linear"]}


def blocked(count, size, seed=0, even=False):
    """A block's level sets both its outcome and how many it treats. The effect is 1."""
    rng = np.random.default_rng(seed)
    block, n = np.repeat(np.arange(count), size), count * size
    level = rng.normal(size=count)[block]
    rank = pd.Series(rng.random(n)).groupby(block).rank().to_numpy()
    a = 1 * (rank <= np.round(size * (0.5 if even else 0.2 + 0.6 * expit(2 * level))))
    x = rng.normal(size=n)
    y = a + x + 2 * level + rng.normal(size=n)
    return pd.DataFrame({"block": block, "x": x, "a": a, "y": y, "level": level})


def agrees(row, data, slack=0.6):
    plain = smf.ols("y ~ a + x + C(block)", data).fit()
    assert abs(row["estimate"] - plain.params["a"]) < slack * plain.bse["a"]
    assert 0.7 < row["se"] / plain.bse["a"] < 1.4


@pytest.mark.parametrize(("count", "size"), [(150, 2), (60, 6), (30, 40), (4, 80)])
def test_the_effect_is_that_within_blocks(count, size):
    data = blocked(count, size, even=size == 2)
    res = itr.fit("y ~ x | a", data, strata="block", **QUICK)
    agrees(res.ate().iloc[0], data, 1)
    assert res.predict(data[["x"]]).mean() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("cluster", [None, "block"])
@pytest.mark.parametrize(("more", "adjust"), [("", "C(block)"), (" + C(block)", None)])
@pytest.mark.slow
def test_a_factor_with_many_levels_is_taken_for_strata(more, adjust, cluster):
    data = blocked(30, 20)
    res = itr.fit(f"y ~ x{more} | a", data, adjust=adjust, cluster=cluster, **QUICK)
    agrees(res.ate().iloc[0], data, 1)


def test_a_factor_in_adjust_gives_the_answer_of_the_option():
    data = blocked(100, 2, even=True)
    given, found = (
        itr.fit("y ~ x | a", data, **options, **QUICK).ate()
        for options in ({"strata": "block"}, {"adjust": "C(block)"})
    )
    pd.testing.assert_frame_equal(given, found)


def test_several_columns_are_crossed():
    data = blocked(12, 30).assign(north=lambda d: d.block // 4, ward=lambda d: d.block % 4)
    one, two = (
        itr.fit("y ~ x | a", data, strata=strata, **QUICK).ate()
        for strata in ("block", ["north", "ward"])
    )
    pd.testing.assert_frame_equal(one, two)


def test_blocks_with_one_arm_are_counted_and_left_out():
    data = blocked(30, 10)
    data.loc[data.block < 3, ["a", "y"]] = 1, 50.0 + data.x[data.block < 3].mean()
    data["y"] += 1e-3 * np.arange(len(data))
    with pytest.warns(UserWarning, match=r"3 of the 30 blocks \(block\) lack an arm.* 30 of 300"):
        res = itr.fit("y ~ x | a", data, strata="block", **QUICK)
    agrees(res.ate().iloc[0], data[data.block >= 3], 1)
    assert res.predict().notna().all() and res.scores().isna().any(axis=1).sum() == 30


def test_strata_that_decide_the_treatment_are_refused():
    data = blocked(20, 10).assign(a=lambda d: d.block % 2)
    with pytest.raises(itr.DataError, match="pass them as cluster="):
        itr.fit("y ~ x | a", data, strata="block", **QUICK)


def test_a_dose_is_compared_within_blocks():
    data = blocked(40, 15)
    data["mg"] = 5 + data.level + np.random.default_rng(1).normal(size=len(data))
    data["y"] += 0.5 * data.mg - data.a
    row = itr.fit("y ~ x | Dose(mg, degree=1)", data, strata="block", reference=4, **QUICK).ate(
        dose=6
    )
    assert row["estimate"].item() == pytest.approx(1, abs=0.25) and row["se"].item() < 0.15


def test_a_censored_time_is_compared_within_blocks():
    data, rng = blocked(30, 50), np.random.default_rng(2)
    event, end = rng.exponential(np.exp(data.level)), rng.exponential(3 * np.exp(data.level / 2))
    data = data.assign(time=np.minimum(event, end), died=event < end)
    row = (
        itr.fit("Surv(time, died) ~ x | a", data, strata="block", horizon=1, **QUICK).ate().iloc[0]
    )
    assert abs(row["estimate"]) < 2.5 * row["se"] < 0.07


def test_held_out_rows_and_saved_files_keep_their_blocks():
    res = itr.fit("y ~ x | a", blocked(40, 10), strata="block", **QUICK)
    file, other = io.BytesIO(), blocked(40, 10, seed=1)
    res.save(file, data=True)
    file.seek(0)
    loaded = itr.load(file)
    pd.testing.assert_frame_equal(loaded.subgroups("x"), res.subgroups("x"))
    value = loaded.value(other)["estimate"]
    assert value["all 1"] - value["all 0"] == pytest.approx(1, abs=0.35)
    with pytest.raises(itr.DataError, match="lack their strata"):
        res.value(other.drop(columns="block"))
    assert np.isfinite(res.value(other.assign(block=0))["estimate"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "single_index", "imave", "cate_sdr", "strl", "spas"])
def test_every_method_predicts_the_effect_within_blocks(method):
    data = blocked(30, 30).assign(z=lambda d: np.sin(np.arange(len(d))))
    res = itr.fit("y ~ x + z | a", data, method, strata="block")
    assert res.predict().mean() == pytest.approx(1, abs=0.3)
    assert "Strata" in res.summary().as_text()


@pytest.mark.slow
def test_a_binary_outcome_with_the_school_as_covariate_and_cluster():
    data = blocked(20, 40).assign(y=lambda d: d.y > 0.5, block=lambda d: "s" + d.block.astype(str))
    row = itr.fit("y ~ x + block | a", data, cluster="block").ate().iloc[0]
    plain = smf.ols("I(1 * y) ~ a + x + block", data).fit()
    assert abs(row["estimate"] - plain.params["a"]) < plain.bse["a"]
