import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itrstats as itr
from benchmarks import ordinary


@pytest.mark.parametrize(
    ("name", "share"),
    [("weak modifier", 0.35), ("one odds ratio", 0.3), ("spending", 0.45), ("thresholds", 0.45)],
)
@pytest.mark.slow
def test_each_arms_outcome_is_near_the_truth(name, share):
    study, new = ordinary.draw(name, 1), ordinary.draw(name, 2, n=300)
    res = itr.single_index(study.formula, study.data, blend=True)
    table = res.predict_outcome(new.data)
    assert_allclose(table[1] - table[0], res.predict(new.data), atol=1e-9)
    for arm in (0, 1):
        assert np.sqrt(np.mean((table[arm] - new.mean(arm)) ** 2)) < share * new.mean(0).std()
    if name == "one odds ratio":
        assert table.min(axis=None) >= 0 and table.max(axis=None) <= 1


@pytest.mark.slow
def test_arms_doses_gaps_and_a_loaded_rule(three_arms, dosed, trial, tmp_path):
    new = trial.head(3).assign(x1=[0, np.nan, 1])
    table = three_arms.predict_outcome(new)
    assert list(table) == ["A", "B", "C"] and table.isna().all(axis=1).tolist() == [
        False,
        True,
        False,
    ]
    assert list(dosed.predict_outcome(new, dose=[2, 5])) == [0, 2, 5]
    three_arms.save(tmp_path / "rule.itr")
    pd.testing.assert_frame_equal(itr.load(tmp_path / "rule.itr").predict_outcome(new), table)
