"""A trial keeps everyone whom it randomized."""

import numpy as np
import pandas as pd
import pytest

import itrstats as itr

pytestmark = pytest.mark.filterwarnings("error::itrstats.DataWarning")
FORMULA = "y ~ x + z | a"


@pytest.fixture(scope="module")
def trial():
    """The effect is 2 in the frail, who often lack x or y, and 0 in the others."""
    rng, n = np.random.default_rng(5), 1200
    df = pd.DataFrame({"z": rng.integers(2, size=n), "a": rng.integers(2, size=n), "p": 0.5})
    x = rng.normal(size=n)
    y = x / 2 + 2 * df.a * df.z + rng.normal(0, 0.5, n)
    lacks = rng.random((2, n)) < 0.5 * df.z.to_numpy()
    return df.assign(x=np.where(lacks[0], np.nan, x), y=y.mask(lacks[1]))


@pytest.fixture(scope="module")
def res(trial):
    return itr.spas(FORMULA, trial, propensity=0.5)


def test_the_effect_is_that_in_all_who_were_randomized(trial, res):
    assert res.nobs == len(trial)
    assert res.ate().estimate.item() == pytest.approx(2 * trial.z.mean(), abs=0.1)
    assert "assumes nothing" in " ".join(str(res.summary()).split())
    with pytest.warns(itr.DataWarning, match="dropped"):
        complete = itr.spas(FORMULA, trial, propensity=0.5, missing="drop")
    # A quarter of the frail are complete, so they are a fifth of the complete cases.
    assert complete.ate().estimate.item() == pytest.approx(0.4, abs=0.15)


def test_every_known_propensity_marks_a_trial(trial):
    df = trial.head(150)
    for known in ("p", {0: 0.5, 1: 0.5}, df.p.to_numpy()):
        assert itr.spas(FORMULA, df, propensity=known).nobs == len(df)
    with pytest.warns(itr.DataWarning, match="dropped"):
        assert itr.spas(FORMULA, df, propensity="~ z").nobs == len(df.dropna())


def test_a_new_gap_is_filled_only_where_participants_had_one(trial, res):
    new = pd.DataFrame({"x": [np.nan, 0], "z": [1, np.nan]})
    np.testing.assert_allclose(res.predict(new), [2, np.nan], atol=0.25)
    asked = itr.spas(FORMULA, trial.head(150), propensity=0.5, missing="keep")
    assert asked.predict(new).notna().all()


def test_small_trials_with_missing_outcomes_are_not_refused():
    """In some of these, the folds' noise leaves no calibration weights."""
    gaps = []
    for seed in range(24):
        rng = np.random.default_rng([seed, 40])
        x, z, a = rng.normal(size=40), rng.normal(size=40), rng.permutation(40) % 2
        y = a + seed % 2 * x + rng.normal(size=40)
        y, x = (np.where(rng.random(40) > p, v, np.nan) for p, v in ((0.1, y), (0.05, x)))
        df = pd.DataFrame({"x": x, "z": z, "a": a, "y": y})
        means = itr.spas(FORMULA, df, propensity=0.5).ate()
        gaps.append(means.estimate.item() - df.groupby("a").y.mean().diff()[1])
    assert abs(np.mean(gaps)) < 0.1 and np.abs(gaps).max() < 1


def test_a_gap_in_one_row_survives_the_folds_that_lack_it():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.normal(size=200), "z": rng.normal(size=200), "a": [0, 1] * 100})
    df["y"] = 1 * (df.x + df.a + rng.normal(size=200) > 0)
    whole = itr.cste(FORMULA, df, propensity=0.5).ate().iloc[0]
    patchy = df.assign(z=df.z.mask(df.index == 0))
    for options, flagged in (({"propensity": 0.5}, False), ({"missing": "keep"}, True)):
        res = itr.cste(FORMULA, patchy, **options)
        assert ("z (missing)" in res.basis.index) == flagged
        assert res.ate().estimate.item() == pytest.approx(whole.estimate, abs=whole.se / 2)
        assert res.predict(patchy).notna().all()


def test_a_change_from_a_missing_baseline_is_a_missing_outcome():
    rng = np.random.default_rng(1)
    df = pd.DataFrame({"x": rng.normal(size=400), "z": rng.normal(size=400), "a": [0, 1] * 200})
    df = df.assign(y=df.x / 2 + df.a + rng.normal(size=400), x=df.x.mask(df.index < 100))
    res = itr.spas("I(y - x) ~ x + z | a", df, propensity=0.5)
    assert res.nobs == 400 and res.ate().estimate.item() == pytest.approx(1, abs=0.25)
    assert res.ate().se.item() == pytest.approx(2 / np.sqrt(300), rel=0.15)


@pytest.mark.parametrize("complete", [True, False])
def test_an_arm_in_one_cluster_is_refused(trial, complete):
    df = (trial.dropna() if complete else trial).head(300)
    with pytest.raises(itr.DataError, match="one cluster"):
        itr.spas(FORMULA, df, propensity=0.5, cluster=np.where(df.a, -1, df.index % 30))
