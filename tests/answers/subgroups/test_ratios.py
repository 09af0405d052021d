"""Ratios within subgroups, against the formulas for a two-by-two table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itrstats as itr


@pytest.mark.parametrize("scale", ["ratio", "risk_ratio", "odds_ratio"])
def test_subgroups_agree_with_their_two_by_two_tables(binary, trial, scale):
    cells = trial.groupby([trial.x2 > 0, "a"])["event"]
    risk, events = cells.mean().unstack(), cells.sum().unstack()
    rest = 1 - risk if scale == "odds_ratio" else 1
    logs, se = np.log(risk / rest), np.sqrt(((1 - risk) / events / rest**2).sum(axis=1))
    table = binary.subgroups(trial.x2 > 0, scale=scale)
    assert_allclose(np.log(table["estimate"]), logs[1] - logs[0], atol=0.03)
    assert_allclose(table["se"] / table["estimate"], se, rtol=0.04)
    whole = binary.subgroups(np.zeros(len(trial)), scale=scale)
    assert_allclose(whole.loc[:, "estimate":"pvalue"], binary.ate(scale))


def test_a_group_without_events_in_an_arm_has_no_ratio(binary, trial):
    spared = (trial.x2 > 1) & (trial.a * trial.event == 0)
    assert list(binary.subgroups(spared, scale="ratio")["estimate"].isna()) == [False, True]


def test_one_rate_ratio_is_no_interaction_though_the_differences_differ():
    rng, n = np.random.default_rng(0), 2000
    data = pd.DataFrame({"ill": rng.integers(2, size=n), "x": rng.normal(size=n)})
    data["a"], data["years"] = rng.integers(2, size=n), rng.uniform(0.2, 2, n)
    data["count"] = rng.poisson(data.years * 4.0**data.ill * 0.5**data.a)
    res = itr.single_index("count ~ ill + x | a", data, exposure="years")
    table = res.subgroups(["ill"], level=0.99, scale="ratio")
    assert ((table["lower"] < 0.5) & (table["upper"] > 0.5)).all()
    assert table["interaction"].iloc[0] > 0.01 > res.subgroups(["ill"])["interaction"].iloc[0]
    assert res.plot("forest", scale="ratio").get_xlabel().startswith("Rate ratio")
