"""The default band: its axis tells people apart, and it allows for the choice of that axis."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import itrstats as itr


def twins(slope):
    """Each person appears under both arms with the same noise, so nothing modifies the effect."""
    rng = np.random.default_rng(3)
    people = pd.DataFrame(rng.standard_normal((150, 3)), columns=["x1", "x2", "noise"])
    both = pd.concat([people.assign(a=arm) for arm in (0, 1)], ignore_index=True)
    return both.assign(y=slope * both.x1 + 0.2 * both.a + 0.5 * both.noise)


def test_one_predicted_effect_gets_a_band_along_risk(tmp_path):
    data = twins(1.0)
    res = itr.fit("y ~ x1 + x2 | a", data, propensity=0.5)
    band, average = res.band(), res.ate().iloc[0]
    assert band.along == "risk"
    pd.testing.assert_frame_equal(band.frame, res.band(along="risk").frame)
    # The average is clear, and yet the data cannot speak for everyone.
    assert average["lower"] > 0 and (band.classify() == "benefit").mean() < 0.9
    said = " ".join(res.summary().as_text().split())
    assert "a = 1 on average" in said and "benefit for" not in said
    res.save(tmp_path / "rule.itr")
    loaded = itr.load(tmp_path / "rule.itr").band()
    assert loaded.frame.equals(band.frame) and loaded.classify(data).equals(band.classify(data))
    assert loaded.plot().get_xlabel() == band.plot().get_xlabel()


def test_without_covariates_the_band_says_that_it_is_the_average():
    res = itr.fit("y ~ 1 | a", twins(0.0), propensity=0.5)
    band = res.band()
    assert "only about the average" in repr(band)
    np.testing.assert_allclose(band.frame["lower"], res.ate()["lower"], atol=0.005)


@pytest.mark.parametrize("stem", ["survival-v3", "survival-rows-v3"])
def test_an_older_file_keeps_its_one_interval(stem, tmp_path):
    loaded = itr.load(Path(__file__).parents[2] / f"storage/saved/{stem}.itr")
    loaded.save(tmp_path / "again.itr")
    for one in (loaded, itr.load(tmp_path / "again.itr")):
        assert one.band().along == "everyone"
        np.testing.assert_allclose(one.band().frame["estimate"], one.ate()["estimate"])
