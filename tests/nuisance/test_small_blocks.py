"""Pairs and matched sets with weights or a dose, in memory and in a Dask frame."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import itrstats as itr


@pytest.fixture(params=["pandas", "dask"])
def average(request):
    def average(data, at=None, **options):
        frame = data if request.param == "pandas" else dd.from_pandas(data, npartitions=2)
        with dask.config.set({"itrstats.rows": 1000}):
            res = itr.ensemble("y ~ x | a", frame, members=["linear"], **options)
            return res.ate(dose=at).iloc[0]

    return average


def _sets(sizes):
    rng, block = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    data = pd.DataFrame({"block": block, "x": rng.normal(size=len(block))})
    data["a"] = 1 * ~data.block.duplicated()
    return data.assign(y=0.3 * rng.normal(size=len(block))), rng


def test_a_pairs_members_keep_their_own_weights(average):
    """Half of the sample gains 1, and stands for nine tenths of the population."""
    data, rng = _sets([2] * 600)
    gains = rng.integers(2, size=1200)
    data = data.assign(y=data.y + data.a * gains, w=0.5 + 4 * gains)
    assert average(data, strata="block", weights="w").estimate == pytest.approx(0.9, abs=0.08)


def test_a_matchings_weights_still_cancel_each_sets_level(average):
    data, _ = _sets([2, 5] * 180)
    size = data.groupby("block").a.transform("size")
    data = data.assign(y=data.y + data.a + size, w=np.where(data.a, 1, 1 / (size - 1)))
    assert average(data, strata="block", weights="w").estimate == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("propensity", [None, "~ 1"])
def test_a_dose_in_pairs_has_the_precision_of_the_differences(average, propensity):
    """Two uniform doses differ with a variance of 1/6, and their outcomes with one of 2 x 0.3^2."""
    data, rng = _sets([2] * 600)
    data["a"] = rng.random(1200)
    data["y"] += data.a
    found = average(data, 0.8, strata="block", reference=0.2, propensity=propensity)
    se = 0.6 * np.sqrt(2 * 0.3**2 * 6 / 600)
    assert found.estimate == pytest.approx(0.6, abs=4 * se)
    assert 0.8 < found.se / se < 1.5


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pairs_that_lost_a_member_are_no_identifier():
    data, _ = _sets([2] * 60 + [1] * 5)
    res = itr.ensemble("y ~ x + C(block) | a", data.assign(y=data.y + data.a), members=["linear"])
    assert res.ate().estimate.item() == pytest.approx(1, abs=0.2)
