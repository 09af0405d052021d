"""Against the frozen output of r/grf.R. The nuisance models differ, so the agreement is rough."""

from pathlib import Path

import pandas as pd
import pytest

import itrstats as itr

R = Path(__file__).with_name("r")


def test_a_gain_and_a_qini_area_are_those_of_grfs_scores():
    trial, theirs = pd.read_csv(R / "trial.csv"), pd.read_csv(R / "grf.csv", index_col=0)
    res = itr.ensemble("y ~ x1 + x2 + x3 | a", trial, propensity=0.5, members=["linear"])
    ours = {
        "gain": res.value(rule=1 * (trial.x1 > 0), against=1 * (trial.x3 > 0)).loc["gain"],
        "area": res.qini(score=trial.x1 + trial.x3).area.iloc[0],
    }
    for name, (estimate, se) in theirs.iterrows():
        assert ours[name]["estimate"] == pytest.approx(estimate, abs=se / 2)
        assert ours[name]["se"] == pytest.approx(se, rel=0.1)
