"""A tradeoff's summary and report, against direct computations."""

import html
import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.tradeoff.balance import by_quarter, worth_ranges


@pytest.fixture(scope="module")
def data():
    """Everyone gains pay, by u, and risks quitting, by v."""
    rng, n = np.random.default_rng(0), 1200
    d = pd.DataFrame({"a": rng.integers(2, size=n), "u": rng.random(n), "v": rng.random(n)})
    d["pay"] = d["a"] * (1 + 2 * d["u"]) + rng.normal(size=n)
    d["quit"] = rng.random(n) < 0.1 + d["a"] * (0.1 + 0.5 * d["v"])
    d["time"] = rng.uniform(0.5, 2, n)
    d["calls"] = rng.poisson(d["time"] * (1 + d["a"]))
    return d


@pytest.fixture(scope="module")
def fits(data):
    return {
        "pay": itr.fit("pay ~ u + v | a", data, propensity=0.5),
        "quit": itr.fit("quit ~ v | a", data, propensity=0.5, goal="minimize"),
    }


@pytest.fixture(scope="module")
def net(fits):
    return itr.tradeoff(fits, {"pay": 1, "quit": 6})


@pytest.fixture(scope="module")
def limited(fits):
    return itr.tradeoff(fits, {"pay": 1}, {"quit": 0.1})


def said(results, *options):
    return " ".join(results.summary(*options).as_text().split())


def page(results, **options):
    file = io.StringIO()
    results.report(file, **options)
    text = re.sub(r"<svg.*?</svg>|<style.*?</style>", "", file.getvalue(), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", text)).split())


def numbers(pattern, text):
    found = re.search(pattern.replace("#", r"(-?\d+\.?\d*)"), text)
    return np.array(found.groups(), float)


def test_each_outcome_is_worded_with_its_worth_and_units(net, fits):
    text = said(net, 0.9)
    assert text.startswith("Net benefit of pay and quit")
    assert "pay: higher is better, and its worth is 1 for each unit." in text
    assert "quit: lower is better, and its worth is 6, or 0.06 for each percentage point." in text
    estimate, ends = r"by # percentage points \(90% CI # to #\)", ["estimate", "lower", "upper"]
    arm, rule = fits["quit"].ate(level=0.9).iloc[0], net.outcomes(level=0.9).loc["quit", "rule"]
    assert numbers(f"{estimate} with a = 1", text) == pytest.approx(100 * arm[ends], abs=0.06)
    assert numbers(f"{estimate} with the fitted", text) == pytest.approx(100 * rule[ends], abs=0.06)


def test_the_range_of_a_worth_is_a_quantile_of_the_break_even_worths(net, fits):
    even = np.ravel(fits["pay"].predict()) / np.ravel(fits["quit"].predict())
    found = numbers("a = 1 is best for all below # and a = 0 above #", said(net))
    assert found == pytest.approx(np.quantile(even, [0.05, 0.95]), rel=0.01)


def test_with_three_arms_and_outcomes_one_arm_is_best_just_within_each_range():
    rng, n = np.random.default_rng(1), 600
    d = pd.DataFrame({"a": rng.integers(3, size=n), "u": rng.random(n)})
    effects = {"gain": [0, 4, 6], "pain": [0, 1, 4], "cost": [0, 1, 1.5]}
    for name, own in effects.items():
        d[name] = np.take(own, d["a"]) * (1 + 0.5 * d["u"]) + rng.normal(size=n) / 4
    fits = {
        name: itr.fit(f"{name} ~ u | a", d, goal="maximize" if name == "gain" else "minimize")
        for name in effects
    }
    worth = {"gain": 1, "pain": 1, "cost": 0.5}
    net = itr.tradeoff(fits, worth)
    ranges = worth_ranges(net._analysis, "pain")
    assert [one.arm for one in ranges] == [2, 1, 0]
    for arm, low, high in ranges:
        for end, inward in ((low, 1e-9), (high, -1e-9)):
            if 0 < end < np.inf:
                inside, outside = (
                    (itr.tradeoff(fits, worth | {"pain": end + step}).recommend() == arm).mean()
                    for step in (inward, -inward)
                )
                assert inside >= 0.95 > outside
    assert said(net).count("If the worth of") == 3
    assert max(map(len, net.summary().as_text().splitlines())) <= 80


def test_the_quarters_split_each_outcome_and_add_up_to_the_net_effect(net, fits):
    pay, quit_, both = (one["estimate"] for one in by_quarter(net._analysis, np.ones(1), 0.95))
    assert both.to_numpy() == pytest.approx(pay - 6 * quit_)
    assert pay.mean() == pytest.approx(fits["pay"].ate()["estimate"].iloc[0], rel=0.01)
    assert pay["Q4"] > pay["Q1"] and quit_["Q4"] < quit_["Q1"]
    shown = numbers(r"Q4 # \(.*?\) # \(.*?\) #", said(net))
    assert shown == pytest.approx([pay["Q4"], 100 * quit_["Q4"], both["Q4"]], rel=0.03)


def test_a_binding_limit_gives_the_harm_and_advises_no_arm_for_all(limited):
    text, row = said(limited), limited.outcomes().loc["quit", "rule"]
    assert "held back by the limit on quit" in text and "at most 10 percentage points" in text
    harm = numbers(r"harm is # percentage points \(95% CI # to #\), so the true harm may", text)
    assert harm == pytest.approx(100 * row[["estimate", "lower", "upper"]], abs=0.06)
    assert "favour" not in text and "different treatments" not in text


def test_a_limit_that_is_far_off_does_not_bind(fits):
    text = said(itr.tradeoff(fits, {"pay": 1}, {"quit": 0.9}))
    assert "the limit does not bind" in text and "which is within the limit" in text


def test_a_limit_on_an_outcome_to_raise_counts_its_fall_as_harm(fits):
    net = itr.tradeoff(fits, {"quit": 1}, {"pay": 0.5})
    assert "This limit does not bind, and the rule does no harm." in said(net)


def test_the_cautions_of_the_fits_are_kept(data, fits):
    calls = itr.fit("calls ~ u | a", data, exposure="time", propensity=0.5, goal="minimize")
    own = fits["pay"]._analysis
    stuck = type(calls)(replace(own, reason=None, fit=replace(own.fit, converged=False)))
    text = said(itr.tradeoff({"pay": stuck, "calls": calls}, {"pay": 1, "calls": 1}))
    assert "For pay: Its fit did not converge" in text


@pytest.mark.filterwarnings("ignore:40 of 400 rows")
def test_rows_that_lack_one_outcome_are_accounted_for(data):
    gaps = data[:400].assign(pay=data["pay"].where(data.index >= 40))
    own = {name: itr.fit(f"{name} ~ u | a", gaps, goal="maximize") for name in ("pay", "quit")}
    text = said(itr.tradeoff(own, {"pay": 1, "quit": 1}))
    assert "No. observations: 400" in text and "For pay: 40 of 400" in text
    assert "For pay: Rows that lack only this outcome" in text


def test_a_file_without_rows_gives_the_same_summary_and_a_report(limited):
    file = io.BytesIO()
    limited.save(file)
    loaded = itr.load(io.BytesIO(file.getvalue()))
    assert said(loaded) == said(limited)
    assert "This limit binds." in page(loaded)


def test_the_report_speaks_of_each_outcomes_own_fit(limited, data):
    text = page(limited, subgroups=["u"], labels={"pay": "Pay (dollars)", ("a", 1): "Bonus"})
    assert "Benefit against harm" in text and "Prespecified subgroups" in text
    assert "not available" not in text
    assert "its worth is 1 for each dollar" in text and "with Bonus" in text
    assert "No model of the effect was fitted to it" in text
    assert "itr.tradeoff(fits, worth={'pay': 1.0, 'quit': 0.0}, limit={'quit': 0.1})" in text
    assert (
        text.count("with and without adjustment") == text.count("in its own fit. The effect") == 2
    )
    events = numbers("Events # #", text)
    assert list(events) == list(data.groupby("a")["quit"].sum())
