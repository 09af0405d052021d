"""A trial keeps those whose time or status is missing."""

import numpy as np
import pandas as pd
import pytest

import itrstats as itr

FORMULA = "Surv(t, s) ~ x + z | a"
TRIAL = {"propensity": 0.5, "horizon": 2, "method": "single_index"}


def trial(n, seed=0):
    """Those with a high x live longer, gain more, and more often lack a time or a status."""
    rng = np.random.default_rng(seed)
    x, a = rng.uniform(-1, 1, n), rng.integers(0, 2, n)
    death, end = rng.exponential(np.exp(0.8 * x + a * (0.3 + 0.8 * x))), rng.exponential(4, n)
    gap, in_time = rng.random(n) < np.where(x > 0, 0.45, 0.05), rng.random(n) < 0.5
    t = np.where(gap & in_time, np.nan, np.minimum(death, end))
    s = np.where(gap & ~in_time, np.nan, death < end)
    return pd.DataFrame({"x": x, "z": rng.normal(size=n), "a": a, "t": t, "s": s})


def test_the_means_are_those_of_everyone_randomized():
    df = trial(5000)
    res = itr.fit(FORMULA, df, **TRIAL)
    x = np.linspace(-1, 1, 1001)
    lives = np.exp([0.8 * x, 1.6 * x + 0.3])
    truth = np.mean(lives * (1 - np.exp(-2 / lives)), axis=1)
    means = res.arm_means()
    assert res.nobs == len(df)
    # The complete rows' means are 4 and 8 standard errors too low.
    assert (abs(means.estimate - truth) < 3 * means.se).all()


def test_a_gap_is_censoring_at_once_in_fitted_and_held_out_rows():
    def censored(df):
        gap = df.t.isna() | df.s.isna()
        return df.assign(t=df.t.mask(gap, 0), s=df.s.mask(gap, 0))

    df, new = trial(300), trial(200, 1)
    res, same = (itr.fit(FORMULA, one, **TRIAL) for one in (df, censored(df)))
    pd.testing.assert_frame_equal(res.ate(), same.ate())
    pd.testing.assert_frame_equal(res.value(new), same.value(censored(new)))
    assert f"{(censored(df).t == 0).sum()} of 300 rows lack a time" in str(res.summary())


def test_a_whole_status_cannot_go_without_its_times():
    df = trial(300)
    with pytest.raises(itr.DataError, match="removing a whole status"):
        itr.fit(FORMULA, df.assign(t=df.t.mask(df.s == 0)), **TRIAL)


def test_drop_still_drops_them():
    df = trial(300)
    with pytest.warns(itr.DataWarning, match="dropped"):
        assert itr.fit(FORMULA, df, missing="drop", **TRIAL).nobs == len(df.dropna())


def test_the_status_is_no_rule_though_some_rows_lack_their_time():
    df = trial(300)
    with pytest.raises(itr.DataError, match="is the outcome"):
        itr.fit(FORMULA, df, **TRIAL).value(rule=df.s.fillna(0).astype(int))
