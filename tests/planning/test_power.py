"""Simulated power, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import itrstats as itr
from itrstats.planning.scenario import Scenario, pilot_effects
from itrstats.planning.table import Power
from itrstats.planning.trials import TrialPlan

PEOPLE = pd.DataFrame({"x": norm.ppf((np.arange(500) + 0.5) / 500)})


def closed(effect, se):
    return norm.cdf(effect / se - 1.96)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effect", "options", "column", "expected"),
    [
        (0.25, {"propensity": 0.25}, "average", closed(0.25, np.sqrt(1 / 100 + 1 / 300))),
        (lambda d: 0.25 * d.x, {}, "heterogeneity", closed(0.25, 0.1)),
        (0.3, {"cluster_size": 5, "icc": 0.2}, "average", closed(0.3, 0.1 * np.sqrt(1.8))),
        (0.1, {"baseline": 0.3, "outcome": "binary"}, "average", closed(0.1, np.sqrt(0.45 / 200))),
        (
            0.1,
            {"baseline": 0.3, "outcome": "censored"},
            "average",
            closed(0.1, np.sqrt(0.45 / 200)),
        ),
    ],
)
def test_it_agrees_with_closed_forms(effect, options, column, expected):
    row = itr.power(PEOPLE, effect, 400, reps=120, **options).iloc[0]
    assert abs(row[column] - expected) < 2.5 * row[f"{column}_se"]


@pytest.mark.parametrize(
    ("outcome", "estimand"),
    [("binary", "survival"), ("censored", "survival"), ("censored", "mean")],
)
def test_outcomes_have_the_stated_means(outcome, estimand):
    means = np.tile([0.3, 0.6], (len(PEOPLE), 1))
    scenario = Scenario(PEOPLE, means, outcome, 1, 0.5, 4, 0.1, 1.0, estimand, 0.0)
    drawn = scenario.draw(40_000, np.random.default_rng(0))[1]
    values = ~drawn.event if (outcome, estimand) == ("censored", "survival") else drawn.y
    np.testing.assert_allclose(values.groupby(drawn.arm).mean(), [0.3, 0.6], atol=0.012)


def test_the_needed_size_is_exact_for_a_z_test():
    sizes = np.array([100, 400, 1600])
    table = Power({"average": closed(0.2, 2 / np.sqrt(sizes)), "heterogeneity": 0.05}, sizes)
    assert table.needed()["average"] == 785 and "about 785 people" in repr(table)
    assert "not reached with 1,600" in repr(table)


def test_an_impossible_risk_says_for_whom():
    with pytest.raises(
        itr.DataError, match=r"with treatment .* 79 of the 500 .* row 421 \(x = 1.0"
    ):
        itr.power(PEOPLE, lambda d: 0.3 * (d.x > 1), 100, baseline=0.8, outcome="binary")


def test_a_pilots_noise_is_not_taken_for_heterogeneity():
    rng = np.random.default_rng(0)
    pilot = pd.DataFrame(rng.normal(size=(200, 5)), columns=[*"pqrs", "y"]).assign(
        a=np.arange(200) % 2
    )
    res = itr.single_index("y ~ . | a", pilot)
    assert np.std(pilot_effects(res._analysis, pilot)) < 0.5 * res.predict().std()
    table = itr.power(pilot, res, [100, 200], reps=3)
    assert table.shape == (2, 8) and table.plot().get_xlabel() == "Participants"


def test_an_interrupt_keeps_what_was_done(monkeypatch):
    whole, trial, count = itr.power(PEOPLE, 0.4, 100, reps=3), TrialPlan.trial, iter(range(9))

    def interrupted(*arguments):
        if next(count) == 3:
            raise KeyboardInterrupt
        return trial(*arguments)

    monkeypatch.setattr(TrialPlan, "trial", interrupted)
    with pytest.warns(itr.DataWarning, match="Interrupted"):
        pd.testing.assert_frame_equal(itr.power(PEOPLE, 0.4, 100, reps=9), whole)


@pytest.mark.slow
def test_workers_change_nothing_and_a_method_can_be_named():
    one, two = (itr.power(PEOPLE, lambda d: d.x, 200, reps=4, n_jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert itr.power(PEOPLE, lambda d: d.x, 200, reps=2, method="spas")["heterogeneity"].item() == 1
