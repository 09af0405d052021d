import numpy as np
import pytest
from numpy.testing import assert_allclose

import itrstats as itr


def test_overlap_and_balance_by_hand(trial):
    chance = np.where(trial.x1 > 0, 0.6, 0.3)
    found = itr.fit("y ~ x1 | a", trial, propensity=chance, adjust="x2").diagnostics()
    data = trial.assign(w=1 / np.where(trial.a == 1, chance, 1 - chance))
    arms = [data[data.a == arm] for arm in (0, 1)]
    assert_allclose(found.overlap["effective_n"], [a.w.sum() ** 2 / (a.w**2).sum() for a in arms])
    assert_allclose(found.overlap[["lowest", "highest"]], [[0.4, 0.7], [0.3, 0.6]])
    for name in ("x1", "x2"):
        pooled = np.sqrt(np.mean([a[name].var() for a in arms]))
        means = np.array([[a[name].mean(), np.average(a[name], weights=a.w)] for a in arms])
        row = found.balance.loc[name]
        assert_allclose([row["before"], row["after"]], (means[1] - means[0]) / pooled)


def test_a_doses_balance_is_a_correlation(dosed, trial):
    assert_allclose(dosed.diagnostics().balance["before"], trial[["x1", "x2"]].corrwith(trial.mg))


def test_bounded_propensities_are_counted_and_warned_of(trial):
    chance = 1 / (1 + np.exp(-2.5 * trial.x1))
    data = trial.assign(a=np.random.default_rng(2).random(600) < chance)
    with pytest.warns(itr.DataWarning, match="bounded") as caught:
        found = itr.fit("x3 ~ x1 | a", data, propensity="~ x1").diagnostics()
    assert found.has_overlap
    assert str(caught[0].message).startswith(f"{found.overlap['bounded'].sum()} of 600")


@pytest.mark.parametrize(
    "member",
    [
        "ate",
        "arm_means",
        "subgroups",
        "value",
        "gains",
        "qini",
        "band",
        "sensitivity",
        "predict_interval",
        "test_heterogeneity",
        "interactions",
        "projection",
    ],
)
def test_without_overlap_weighting_gives_no_number(separated, member):
    with pytest.raises(itr.DataError, match="no overlap"):
        getattr(separated, member)()


def test_without_overlap_diagnostics_say_so(separated):
    found = separated.diagnostics()
    assert not found.has_overlap and found.balance.loc["x1", "before"] > 2
    assert found.balance["after"].isna().all() and found.overlap["effective_n"].isna().all()


def test_the_e_value_explains_the_risk_ratio_away(binary):
    values = binary.sensitivity()[["e_value", "e_value_interval"]]
    assert_allclose(values**2 / (2 * values - 1), binary.ate("risk_ratio")[["estimate", "lower"]])


def test_robustness_agrees_with_a_linear_models(binary, trial):
    correlation = trial.event.corr(trial.a)
    share = binary.sensitivity()["robustness"].item()
    assert_allclose(share**2 / (1 - share), correlation**2 / (1 - correlation**2), rtol=0.1)


def test_the_reference_dose_needs_no_confounder(dosed):
    assert_allclose(dosed.sensitivity(dose=0), [[0, 0, 0, 1, 1]])


def test_the_e_value_of_a_rate_explains_its_ratio_away(trial):
    rng = np.random.default_rng(3)
    data = trial.assign(years=rng.uniform(0.5, 1.5, len(trial)))
    data["falls"] = rng.poisson(0.1 * data.years * 3.0**data.a)
    res = itr.spas("falls ~ x1 | a", data, exposure="years", propensity=0.5)
    values = res.sensitivity()[["e_value", "e_value_interval"]]
    assert_allclose(values**2 / (2 * values - 1), res.ate("ratio")[["estimate", "lower"]])
