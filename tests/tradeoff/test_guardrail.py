"""Every answer that follows a rule keeps a tradeoff's limits."""

import io

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.answers.decisions.value import spending_table

LIMIT = 0.2


def study(n=900, seed=0, arms=2, few=False, noise=0.3):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (n, 2))
    df = pd.DataFrame(1.0 * (x > [-0.4, 2]) if few else x, columns=["u", "v"])
    df["a"] = rng.permutation(np.arange(n) % arms if arms else np.linspace(0, 1, n))
    df["benefit"], df["harm"] = 0.6 + 0.6 * df.u, 0.5 + 0.4 * df.v
    df["y"] = df.a * df.benefit + noise * rng.normal(size=n)
    df["z"] = df.a * df.harm + noise * rng.normal(size=n)
    return df.assign(site=np.arange(n) % 45)


def fits_of(df, terms="u + v", **options):
    return {
        name: itr.ensemble(f"{name} ~ {terms} | a", df, members=["linear"], goal=goal, **options)
        for name, goal in (("y", "maximize"), ("z", "minimize"))
    }


def guarded(fits, limit=LIMIT):
    return itr.tradeoff(fits, {"y": 1}, {"z": limit})


@pytest.fixture(scope="module")
def fits():
    return fits_of(study(), propensity=0.5)


@pytest.fixture(scope="module")
def net(fits):
    return guarded(fits)


@pytest.fixture(scope="module")
def new():
    return study(4000, 1)


def test_the_true_harm_is_near_the_limit(net, new):
    shown = net.outcomes().loc[("z", "rule")]
    assert shown.estimate <= LIMIT
    assert (net.recommend(new) * new.harm).mean() == pytest.approx(LIMIT, abs=2.5 * shown.se)


@pytest.mark.parametrize("options", [{}, {"budget": 0.25}, {"price": {1: 2}, "spend": 0.5}])
def test_the_gain_is_over_the_best_lottery_within_the_limits(net, options):
    table, effects = net.value(**options).estimate, net.outcomes().estimate.xs("1 - 0", level=1)
    share = min(LIMIT / effects["z"], 0.25 if options else 1)
    lottery = table["all 0"] + share * effects["y"]
    assert table["gain"] == pytest.approx(table["rule"] - lottery, abs=0.003)


def test_the_gain_s_error_includes_that_of_the_lottery_s_share():
    df = study()
    df["z"] += np.random.default_rng(2).normal(size=len(df))
    net = guarded(fits_of(df, propensity=0.5))
    harm, benefit = (net.outcomes().loc[(name, "1 - 0")] for name in "zy")
    by_delta_method = benefit.estimate * LIMIT / harm.estimate**2 * harm.se
    assert net.value().se["gain"] > by_delta_method > net.value(against=1).se["gain"]


def test_a_limit_that_does_not_bind_changes_nothing(fits, new):
    free, loose = (itr.tradeoff(fits, {"y": 1, "z": 1}, limit) for limit in (None, {"z": 9}))
    pd.testing.assert_frame_equal(loose.value(), free.value())
    assert loose.recommend(new).equals(free.recommend(new))
    assert str(loose.simple_rule(1)) == str(free.simple_rule(1))


def test_a_limit_of_zero_treats_almost_nobody_if_all_are_harmed(fits, new):
    net = guarded(fits, 0)
    assert net.recommend(new).mean() < 0.03
    assert abs(net.value().estimate["gain"]) < 0.03


def test_a_kind_of_people_that_fits_is_treated_when_a_better_one_does_not():
    df = study(few=True)
    net = guarded(fits_of(df, "u", propensity=0.5))
    assert (net.recommend() == 1 - df.u).all()
    truth = ((1 - df.u) * df.benefit).mean()
    assert net.outcomes().estimate["y", "rule"] == pytest.approx(truth, abs=0.03)
    net.save(file := io.BytesIO())
    assert itr.load(io.BytesIO(file.getvalue())).recommend(df).equals(net.recommend())


@pytest.mark.parametrize("arms", [3, 0])
def test_several_arms_and_a_dose_keep_the_limit(arms, new):
    net = guarded(fits_of(study(arms=arms), reference=0))
    chosen, shown = net.recommend(new), net.outcomes().loc[("z", "rule")]
    assert (chosen * new.harm).mean() == pytest.approx(LIMIT, abs=2.5 * shown.se)
    gain, truth = net.value().loc["gain"], (chosen * new.benefit).mean() - 0.6 * LIMIT / 0.5
    assert gain.estimate == pytest.approx(truth, abs=3 * gain.se)


def test_a_saved_rule_keeps_its_cut_offs(net, new):
    net.save(file := io.BytesIO())
    loaded, batch = itr.load(io.BytesIO(file.getvalue())), net.recommend(new)
    assert [loaded.recommend(new[k : k + 1]).item() for k in range(15)] == list(batch[:15])
    pd.testing.assert_frame_equal(loaded.value(new), net.value(new))
    pd.testing.assert_frame_equal(net.value(new, rule=loaded), net.value(new))


@pytest.mark.parametrize("depth", [1, 2])
def test_a_short_rule_keeps_the_limit_and_uses_it(net, new, depth):
    rule = net.simple_rule(depth)
    chosen, gain = rule.recommend(new), rule.value().loc["gain"]
    assert 0.75 * LIMIT < (chosen * new.harm).mean() < 1.15 * LIMIT
    truth = (chosen * new.benefit).mean() - 0.6 * LIMIT / 0.5
    assert gain.estimate == pytest.approx(truth, abs=3 * gain.se)


def test_a_deep_rule_is_refused(net):
    with pytest.raises(ValueError, match="depth of 1 or 2"):
        net.simple_rule(3)


def test_a_given_rule_is_followed_as_far_as_the_limit_allows(net):
    assert net.value(rule=1).estimate["gain"] == pytest.approx(0, abs=1e-6)


def test_spending_stops_at_the_limit(net):
    last = spending_table(net._analysis, {1: 1}, 0.95).iloc[-1]
    table = net.value().estimate
    assert last.estimate == pytest.approx(table["rule"] - table["all 0"], abs=1e-6)
    assert last.estimate - last.lottery == pytest.approx(table["gain"], abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}])
def test_groups_that_share_an_arm_keep_the_limit(options):
    df = study()
    net = guarded(fits_of(df, propensity=0.5, **options))
    chosen = net.recommend(per="site")
    assert (chosen.groupby(df.site).nunique() == 1).all()
    assert (chosen * df.harm).mean() == pytest.approx(LIMIT, abs=0.04)
    assert net.outcomes(per="site").estimate["z", "rule"] <= LIMIT


def test_the_groups_of_the_rule_are_its_held_out_choices(net):
    groups, gains = net.subgroups(net.recommend()), net.gains()
    np.testing.assert_allclose(groups.estimate.abs()[:2], gains.estimate.abs())
    assert net.agreement()[1].sum() == net.recommend().sum()


def test_a_rule_that_treats_all_within_the_limit_gains_exactly_nothing():
    df = study().assign(y=lambda d: d.y + 5 * d.a)
    fits = fits_of(df, propensity=0.5)
    gain = guarded(fits, fits["z"].ate().estimate.item() + 0.01).value().loc["gain"]
    assert (gain.estimate, gain.se) == (0, 0)
