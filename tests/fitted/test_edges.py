"""A blend's predictions stop where the data do."""

import io

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats._utils.anonymity import extremes

pytestmark = pytest.mark.filterwarnings("ignore:.*extrapolations")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.uniform(-1, 1, (400, 4)), columns=list("bcde"))
    # The covariates move together, so the corners of their ranges hold nobody.
    df["c"] = df.b + 0.1 * df.c
    df["a"] = rng.integers(2, size=400)
    return df.assign(y=df.a * (df.d + 10 * (df.c - df.b)) + 0.05 * rng.normal(size=400))


@pytest.fixture(scope="module")
def res(data):
    return itr.fit("y ~ b + c + d | a", data, propensity=0.5)


def test_effects_level_off_where_a_covariate_ends(res):
    found = res.predict({"b": 0.0, "c": 0.0, "d": [-1e6, -1.2, -0.5, 0.5, 1.2, 1e6]})
    assert found.tolist() == pytest.approx([-1, -1, -0.5, 0.5, 1, 1], abs=0.1)
    assert found[0] == found[1] and found[4] == found[5]


def test_no_effect_passes_the_outcomes_range(data):
    """The fitted line would give 20 there."""
    res = itr.ensemble("y ~ b + c + d | a", data, members=["linear"], propensity=0.5)
    found = res.predict({"b": [-1.0, 1.0], "c": [1.0, -1.0], "d": 0.0})
    assert found.abs().max() <= np.ptp(data.y)
    assert found.tolist() == pytest.approx([np.ptp(data.y), -np.ptp(data.y)], rel=0.01)


def test_a_loaded_rule_has_the_same_edges(res):
    res.save(file := io.BytesIO())
    file.seek(0)
    new = {"b": [0.0, -9.0], "c": [0.0, 9.0], "d": [50.0, 9.0]}
    pd.testing.assert_series_equal(itr.load(file).predict(new), res.predict(new))


def test_an_extreme_is_kept_only_if_a_crowd_has_it():
    rng = np.random.default_rng(1)
    values = np.column_stack([rng.normal(size=200), rng.integers(2, size=200), np.full(200, 3.0)])
    (low, high), (inner_low, inner_high) = extremes(values), extremes(values, inwards=True)
    assert low[0] < values[:, 0].min() < inner_low[0] < low[0] + 0.01
    assert high[0] > values[:, 0].max() > inner_high[0] > high[0] - 0.01
    assert [low[1:].tolist(), high[1:].tolist()] == [[0, 3], [1, 3]]
    assert extremes(5 - 2 * values) == pytest.approx(5 - 2 * np.array([high, low]))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_outcome_models_predict_in_a_large_gap():
    """A site that treats nobody has a level of its own, which is no effect."""
    rng = np.random.default_rng(3)
    df = pd.DataFrame({"x": rng.normal(size=900), "site": rng.choice(list("pqr"), 900)})
    df["a"] = (df.site != "p") * rng.integers(2, size=900)
    df["y"] = 3 * (df.site == "p") + df.a * (1 + df.x) + 0.3 * rng.normal(size=900)
    res, new = itr.fit("y ~ x + site | a", df), {"x": [-1, 1, 1], "site": ["p", "p", "q"]}
    assert res.predict(new).tolist() == pytest.approx([0, 2, 2], abs=0.15)
    assert "fitted to all the rows (" in " ".join(str(res.summary()).split())
    res.save(file := io.BytesIO())
    file.seek(0)
    pd.testing.assert_series_equal(itr.load(file).predict(new), res.predict(new))
