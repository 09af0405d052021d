"""The net benefit against the weighted sums of its outcomes' own answers."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import itrstats as itr

WORTH = {"gain": 1.0, "bleed": 4.0}


def study(n=700, seed=0):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "w"])
    df["a"], frail = rng.integers(2, size=n), rng.normal(size=n)
    df["gain"] = df.a * (0.6 + df.x) - frail
    df["bleed"] = 1 * (0.4 * df.a * (1 + df.z) + frail > 0.8)
    return df.assign(site=np.arange(n) % 3)


def quick(formula, df, **options):
    return itr.ensemble(formula, df, members=["linear"], **options)


def both(df, other=None, **options):
    return {
        "gain": quick("gain ~ x + w | a", df, **options),
        "bleed": quick(
            "bleed ~ z + w | a", df if other is None else other, goal="minimize", **options
        ),
    }


@pytest.fixture(scope="module")
def fits():
    return both(study(), propensity=0.5)


@pytest.fixture(scope="module")
def net(fits):
    return itr.tradeoff(fits, WORTH)


def test_scores_and_predictions_are_weighted_sums(fits, net):
    new = study(20, 1)
    for ask in (lambda one: one.scores(), lambda one: one.predict(new)):
        assert np.allclose(ask(net), ask(fits["gain"]) - 4 * ask(fits["bleed"]))
    assert net.recommend(new).equals((1 * (net.predict(new) > 0)).rename("a"))


def test_the_error_allows_for_the_outcomes_correlation(fits, net):
    scores = net.scores()
    effect, found = scores.iloc[:, 1] - scores.iloc[:, 0], net.ate().iloc[0]
    assert found["se"] == pytest.approx(effect.sem(), rel=0.03)
    apart = np.hypot(fits["gain"].ate()["se"].item(), 4 * fits["bleed"].ate()["se"].item())
    assert found["se"] > 1.15 * apart


def test_the_outcomes_under_the_rule_add_up_to_its_value(fits, net):
    table, value = net.outcomes()["estimate"], net.value()["estimate"]
    assert table["bleed", "1 - 0"] == pytest.approx(fits["bleed"].ate()["estimate"].item())
    assert table["gain", "rule"] - 4 * table["bleed", "rule"] == pytest.approx(
        value["rule"] - value["all 0"]
    )


def test_it_finds_what_modifies_either_outcome(net):
    assert list(net.interactions().query("adjusted < 0.05").index) == ["x", "z"]


def test_the_order_of_the_rows_and_of_the_fits_changes_no_estimate(fits, net):
    shuffled = both(study(), study().sample(frac=1, random_state=0), propensity=0.5)
    found = itr.tradeoff(dict(reversed(shuffled.items())), WORTH)
    assert np.allclose(found.ate(), net.ate())


def test_rows_that_lack_one_outcome_stay_for_the_other():
    df = study()
    df["bleed"] = df.bleed.where(np.arange(len(df)) % 4 > 0)
    with pytest.warns(itr.DataWarning, match="dropped"):
        fits = both(df)
    found = itr.tradeoff(fits, WORTH)
    table, kept = found.outcomes()["estimate"], both(df, missing="keep")["bleed"].ate().iloc[0]
    assert found.nobs == len(df)
    assert table["gain", "1 - 0"] == pytest.approx(fits["gain"].ate()["estimate"].item())
    assert table["bleed", "1 - 0"] == pytest.approx(kept["estimate"], abs=0.3 * kept["se"])


def test_another_study_and_left_out_sites_confirm_the_gain(net):
    truth = study(50_000, 2)
    harm = norm.cdf(0.4 * (1 + truth.z) - 0.8) - norm.cdf(-0.8)
    effect = 0.6 + truth.x - 4 * harm
    gain = (effect * net.recommend(truth)).mean() - max(effect.mean(), 0)
    for checked in (net.validate(study(2000, 3)), net.validate(by="site")):
        found = checked.value.loc["gain"]
        assert found["estimate"] == pytest.approx(gain, abs=2.5 * found["se"])


@pytest.mark.parametrize("data", [False, True])
def test_a_file_answers_as_the_tradeoff_did(net, data):
    net.save(file := io.BytesIO(), data=data)
    loaded, new = itr.load(io.BytesIO(file.getvalue())), study(20, 1)
    assert loaded.predict_interval(new).equals(net.predict_interval(new))
    assert loaded.outcomes().equals(net.outcomes())
    assert str(loaded.summary()) == str(net.summary())


@pytest.mark.parametrize(
    ("frame", "formula", "options", "named"),
    [
        (study(seed=1), "bleed ~ z | a", {}, "not of one study"),
        (study().query("x > 0"), "bleed ~ z | a", {}, "lacks .* row"),
        (study().assign(b=lambda d: d.a), "bleed ~ z | b", {}, "treatment"),
        (study(), "bleed ~ z | a", {"reference": 1}, "reference"),
        (study().assign(k=np.arange(700) // 7), "bleed ~ z | a", {"cluster": "k"}, "cluster"),
        (study(), "bleed ~ z | a", {"propensity": None}, "propensity"),
        (study(), "bleed ~ z | a", {"goal": None}, "no goal"),
    ],
)
def test_a_difference_is_named(fits, frame, formula, options, named):
    other = quick(formula, frame, **{"propensity": 0.5, "goal": "minimize"} | options)
    with pytest.raises(itr.DataError, match=named):
        itr.tradeoff(fits | {"bleed": other}, WORTH)


@pytest.mark.parametrize(
    ("worth", "message"),
    [
        ({"gain": 1}, "positive worth or a limit"),
        ({"gain": 1, "bleed": -4}, "cannot be negative"),
        ({"gain": 1, "bleeds": 4}, "not among the fits"),
    ],
)
def test_a_wrong_worth_is_refused(fits, worth, message):
    with pytest.raises(ValueError, match=message):
        itr.tradeoff(fits, worth)


def test_a_rate_is_weighed_as_its_own_fit_averages_it(fits):
    df, rng = study(), np.random.default_rng(1)
    df["years"] = np.exp(0.5 * df.z) * rng.uniform(0.5, 1.5, len(df))
    df["visits"] = rng.poisson(df.years * np.exp(0.5 * df.z + 0.5 * df.a))
    rate = quick("visits ~ z + w | a", df, exposure="years", goal="minimize", propensity=0.5)
    net = itr.tradeoff({"gain": fits["gain"], "visits": rate}, {"gain": 1, "visits": 2})
    for ask in (
        lambda one: one.ate(),
        lambda one: one.subgroups("w > 0"),
        lambda one: one.subgroups("site"),
        lambda one: one.value(rule=lambda d: 1 * (d.z > 0)).iloc[:-1],
    ):
        own, first, second = (ask(one)["estimate"] for one in (net, fits["gain"], rate))
        assert np.allclose(own, first - 2 * second)
    assert net.outcomes().loc["visits"].iloc[0].tolist() == pytest.approx(
        rate.ate().iloc[0].tolist()
    )
