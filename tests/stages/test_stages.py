import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itrstats as itr

FORMULAS = ["y ~ x + z | a1", "y ~ x + z + a1 + r | a2"]


def smart(n, seed):
    """The first arm looks best by itself, but the second opens a larger gain at the next stage."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)})
    first, second = rng.random((2, n)) < 0.5
    data["r"] = first + rng.normal(size=n)
    reached = data.z < 1
    # The factor makes the mean of |x| 1.
    gain = first * 4 * data.x * 1.2533 * reached * (second - 0.5)
    data["y"] = data.z - 0.5 * first + gain + rng.normal(size=n)
    data["a1"] = np.where(first, "b", "a")
    data["a2"] = pd.Series(np.where(second, "on", "off")).where(reached)
    data["r"] = data["r"].where(reached)
    return data.set_axis(np.arange(n) // 2)


DATA = smart(1500, 0)
REACHED = 0.8413


@pytest.fixture(scope="module")
def res():
    return itr.fit(FORMULAS, DATA, "imave", dimension=2, propensity=0.5)


@pytest.mark.slow
def test_the_first_stage_looks_ahead_and_keeps_those_who_stop(res):
    assert [stage.nobs for stage in res.stages] == [1500, DATA.a2.count()]
    alone = itr.fit(FORMULAS[0], DATA).ate()["estimate"].item()
    assert alone == pytest.approx(-0.5, abs=0.25)
    assert res.stages[0].ate()["estimate"].item() == pytest.approx(2 * REACHED - 0.5, abs=0.3)


def test_recommend_has_a_column_for_each_decision(res):
    advice = res.recommend()
    assert list(advice) == ["a1", "a2"] and advice.index.equals(DATA.index)
    assert advice.a2.isna().equals(DATA.a2.isna())
    pd.testing.assert_frame_equal(res.recommend(DATA), advice)
    with pytest.raises(AttributeError, match=r"stages\[0\].band"):
        res.band()


@pytest.mark.parametrize("data", [None, smart(3000, 1)])
@pytest.mark.slow
def test_the_value_matches_the_truth(res, data):
    value = res.value(data)
    assert list(value.index[2:-1]) == ["all a, off", "all a, on", "all b, off", "all b, on"]
    truth = [1.5 * REACHED, -0.25, 0, 0, -0.5, -0.5, 1.5 * REACHED]
    assert_allclose(value["estimate"], truth, atol=0.35)
    assert value.loc["gain", "lower"] > 0.5


@pytest.mark.slow
def test_the_summary_shows_both_stages(res):
    text = str(res.summary())
    assert "Stage 2: a2" in text and "Following the fitted rule improves" in text
    assert max(map(len, text.splitlines())) <= 80


def test_a_row_that_a_later_stage_drops_leaves_the_earlier_ones():
    data = DATA[:300].copy()
    data.iloc[np.flatnonzero(data.a2.notna())[:7], data.columns.get_loc("r")] = np.nan
    with pytest.warns(itr.DataWarning, match="7 of 300"):
        res = itr.fit(FORMULAS, data, "single_index", reference=["b", "on"])
    assert res.nobs == 293 and res.stages[1].ate().index[0] == "off - on"


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        (["y ~ x + a2 | a1", FORMULAS[1]], "later treatment"),
        (FORMULAS[::-1], "later treatment"),
        (["r ~ x | a1", FORMULAS[1]], "different outcomes"),
        ([FORMULAS[0]] * 2, "two stages"),
    ],
)
def test_formulas_out_of_order_are_errors(formulas, message):
    with pytest.raises(itr.FormulaError, match=message):
        itr.fit(formulas, DATA, "single_index")


def test_what_one_stage_cannot_do(res):
    with pytest.raises(ValueError, match="results of all the stages"):
        res.stages[0].value(smart(200, 1))
    with pytest.raises(itr.DataError, match="binary outcome"):
        itr.cste(FORMULAS, DATA)


@pytest.mark.slow
def test_an_earlier_stage_counts_the_later_fits_error(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=800), "a1": rng.integers(2, size=800)})
    chance = 0.15 + 0.7 * data.a1
    data["a2"] = 1 * (rng.random(800) < chance)
    data["y"] = data.x + 2 * data.a1 + 2 * data.a2 + rng.normal(size=800)
    res = itr.spas(["y ~ x | a1", "y ~ x + a1 | a2"], data, df=1, propensity=[0.5, chance])
    first = res.stages[0].ate().iloc[0]
    # The efficient standard error of E[y(1, 1) - y(0, 1)]. Known regrets would give 0.07.
    assert first["se"] == pytest.approx(np.sqrt((2 / 0.15 + 2 / 0.85) / 800), rel=0.25)
    value = res.value()["estimate"]
    assert first["estimate"] == pytest.approx(value["all 1, 1"] - value["all 0, 1"], abs=0.05)
    res.save(tmp_path / "fit.itr", data=True)
    loaded = itr.load(tmp_path / "fit.itr").stages[0]
    pd.testing.assert_frame_equal(loaded.ate(target="treated"), res.stages[0].ate(target="treated"))
