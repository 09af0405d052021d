import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.answers.averages.nnt import needed_to_treat


def test_it_is_the_reciprocal_of_the_risk_difference(binary):
    risk, needed = binary.ate().iloc[0], binary.ate("nnt").iloc[0]
    expected = 1 / risk[["estimate", "upper", "lower"]].to_numpy()
    assert needed[["estimate", "lower", "upper"]].to_numpy() == pytest.approx(expected)
    assert needed.pvalue == risk.pvalue
    pd.testing.assert_frame_equal(binary.ate("ratio"), binary.ate("risk_ratio"))


def test_an_interval_over_zero_gives_two_rays():
    risk = pd.DataFrame({"estimate": [-0.1], "se": 0.075, "lower": -0.25, "upper": 0.05})
    row = needed_to_treat(risk, -1).iloc[0]
    assert (row.estimate, row.lower, row.upper) == (10, -np.inf, np.inf)
    assert (row.least_to_benefit, row.least_to_harm) == (4, 20)


@pytest.mark.slow
def test_a_restricted_mean_is_read_at_its_horizon(trial, tmp_path):
    rng = np.random.default_rng(2)
    life, loss = rng.exponential(1 + 2 * trial.a), rng.exponential(4, len(trial))
    data = trial.assign(time=np.minimum(life, loss), died=life < loss)
    formula = "Surv(time, died) ~ x1 + x2 | a"
    res = itr.single_index(formula, data, horizon=1.5)
    risk = itr.single_index(formula, data, horizon=1.5, estimand="survival").ate().iloc[0]
    assert 1 / res.ate("nnt").estimate.item() == pytest.approx(risk.estimate, abs=risk.se / 4)
    assert abs(risk.estimate - (np.exp(-0.5) - np.exp(-1.5))) < 2.5 * risk.se
    res.save(tmp_path / "rule.itr")
    pd.testing.assert_frame_equal(itr.load(tmp_path / "rule.itr").ate("nnt"), res.ate("nnt"))


def test_a_continuous_outcome_has_none(two_arms):
    with pytest.raises(itr.DataError, match="binary or a censored"):
        two_arms.ate("nnt")
