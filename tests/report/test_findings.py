"""One finding, in words that agree with each other, with the tables and with the rule."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstats as itr

QUICK = {"members": ["constant", "ratio", "linear"]}


def words(res):
    return " ".join(str(res.summary()).split())


def trial(n, effect, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 5))).add_prefix("x").assign(a=rng.integers(2, size=n))
    return data.assign(y=data.x1 + data.a * effect(data) + rng.normal(size=n))


def random_study(seed):
    """Of any kind, size and pattern of effects."""
    rng = np.random.default_rng(seed)
    n, arms = rng.choice([40, 300, 1500]), rng.choice([2, 2, 3])
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"]).assign(
        a=rng.integers(arms, size=n)
    )
    data["g"], data["site"] = rng.choice(list("pqr"), n), np.arange(n) % 20
    kind, options = seed % 7, {"goal": rng.choice(["maximize", "minimize"]), "propensity": 1 / arms}
    if kind == 5:
        data["a"], options["cluster"] = data.site % arms, "site"
    if kind == 6:
        data["a"], options["propensity"] = rng.uniform(0, 2, n), None
    level, slope = rng.choice([0, 0.3, 1]), rng.choice([0, 0.3, 1])
    mean = data.z + np.minimum(data.a, 1) * (
        level + slope * rng.choice([data.x, 2 * (data.g == "p") - 1])
    )
    noisy, time = mean + rng.logistic(size=n) / 1.5, rng.exponential(np.exp(mean))
    data = data.assign(
        y=noisy, time=np.minimum(time, 3), died=time < 3, count=rng.poisson(np.exp(mean / 2))
    )
    outcome, more = {
        1: ("I(y > 0)", {}),
        2: ("Surv(time, died)", {"horizon": 2}),
        3: ("count", {"exposure": np.ones(n)}),
        4: ("ordered(1 * (y > 0) + (y > 1))", {}),
    }.get(kind, ("y", {}))
    return f"{outcome} ~ x + z + g | a", data, options | more


@pytest.mark.parametrize(
    "seed", [*range(7), *(pytest.param(k, marks=pytest.mark.slow) for k in range(7, 63))]
)
def test_no_sentence_contradicts_another_a_table_or_the_rule(seed):
    formula, data, options = random_study(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", itr.DataWarning)
        res = itr.ensemble(formula, data, **options, members=["constant", "linear"])
        said, per = words(res), {"per": "site"} if "cluster" in options else {}
        chosen, gain = res.recommend(**per), res.value(**per).loc["gain"]
    conclusion, differs = said.split("---")[0], res.test_heterogeneity().pvalue < 0.05
    assert "describes the data" not in said
    if favoured := re.search(r"favour a = (\S+) on average(?=[^.]*gives it to all)", conclusion):
        assert np.allclose(chosen, float(favoured[1]), rtol=0.01, atol=0.001)
        assert "different treatments" not in conclusion
    for arm, share in re.findall(r"a = (\d) for (\d+)%", conclusion):
        assert abs((chosen == int(arm)).mean() - int(share) / 100) < 0.006
    if "no evidence" in conclusion or "too small to tell" in conclusion:
        assert not differs and not gain["lower"] > 0 and " shows " not in conclusion
    if (
        re.search(r"differs between people \(p [=<]", conclusion)
        and "no evidence" not in conclusion
        and "too small" not in conclusion
    ):
        assert differs
    assert ("and gains" in conclusion) == (gain["lower"] > 0 and chosen.nunique() > 1)
    if "different treatments" in conclusion:
        assert chosen.nunique() > 1
    for sentence in re.findall(r"[^.]*differs between people", conclusion):
        assert "absolute scale" in sentence or "risk difference" in sentence


def test_harm_is_named_in_the_variables_own_units():
    res = itr.fit("y ~ . | a", trial(800, lambda d: 0.2 + 0.6 * d.x2), propensity=0.5)
    said = words(res)
    assert "different people need different treatments" in said and "gives it to all" not in said
    assert re.search(r"harm for \d+% \(x2 from -\S+ to -", said)
    assert len(str(res.summary()).splitlines()) <= 45
    panel = res.plot()
    assert panel.get_xlabel() == "x2" and "Different people" in panel.get_title()


@pytest.mark.slow
def test_a_box_is_described_by_its_two_variables_and_not_by_an_unused_index():
    said = words(
        itr.fit("y ~ . | a", trial(2000, lambda d: 1.6 * ((d.x2 > 0) & (d.x3 < 0.5)) - 0.6))
    )
    region = re.search(r"benefit for \d+% of participants \(mostly those with ([^)]*)\)", said)[1]
    assert "x2 > " in region and "x3 <= " in region
    assert "Cross-validated blend" in said and "Bandwidth" not in said and "Index" not in said


def test_a_band_along_a_factor_shows_its_levels():
    data = trial(900, lambda d: np.where(d.x0 > 0, 1, -1)).assign(
        sex=lambda d: np.where(d.x0 > 0, "F", "M")
    )
    res = itr.ensemble("y ~ x1 + sex | a", data, members=["linear"])
    assert "(sex = F)" in words(res) and "(sex = M)" in words(res)
    assert [label.get_text() for label in res.plot().get_xticklabels()] == ["F", "M"]


@pytest.fixture(scope="module")
def one_odds_ratio():
    data = trial(8000, lambda d: 0)
    data["died"] = 1 * (
        np.random.default_rng(1).random(8000) < expit(-2.2 + 1.1 * data.x1 - 0.7 * data.a)
    )
    data.loc[:9, "x0"] = np.nan
    with pytest.warns(itr.DataWarning, match="dropped"):
        return data.dropna(), itr.ensemble(
            "died ~ x0 + x1 | a", data, goal="minimize", propensity=0.5, missing="drop", **QUICK
        )


def test_benefit_follows_risk(one_odds_ratio):
    data, res = one_odds_ratio
    quarters = res.subgroups("risk")
    assert (
        quarters["baseline"].is_monotonic_increasing
        and quarters["estimate"].iloc[-1] < 3 * quarters["estimate"].iloc[0]
    )
    assert "the absolute effect follows baseline risk" in words(res)
    counts = np.array(re.findall(r"Q\d (\d+)/(\d+) (\d+)/(\d+)", words(res)), int).sum(axis=0)
    assert list(counts) == list(data.groupby("a")["died"].agg(["sum", "size"]).to_numpy().ravel())
    pd.testing.assert_frame_equal(res.subgroups("effect"), res.subgroups())
    assert "risk" in [
        label.get_text() for label in res.plot("forest", by=["risk", "effect"]).get_yticklabels()
    ]


def test_a_trials_report_suits_a_trial(one_odds_ratio):
    data, res = one_odds_ratio
    file = io.StringIO()
    res.report(file)
    page = file.getvalue()
    assert "E-value" not in page and "The propensity score in each arm" not in page
    assert (
        "not an analysis by intention to treat" in page
        and "Baseline characteristics by arm" in page
    )
    assert f"{data.x1[data.a == 1].std():.3g})" in page
    assert page.index("<svg") < page.index("percentage points lower") < page.index('id="overlap"')


def test_a_column_named_risk_wins():
    data = trial(300, lambda d: d.x2).assign(risk=lambda d: d.x2 > 0)
    assert list(itr.ensemble("y ~ x2 | a", data, members=["linear"]).subgroups("risk").index) == [
        False,
        True,
    ]


def test_only_true_extrapolation_is_warned_of():
    def people(n, seed):
        return trial(n, lambda d: d.x2, seed).assign(x3=lambda d: np.exp(d.x3))

    res = itr.ensemble("y ~ . | a", people(300, 1), members=["linear"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert res.predict_interval(people(2000, 2))["se"].notna().all()
    for far in (people(20, 3).head(1).assign(x0=7), people(2000, 3).assign(x0=lambda d: d.x0 + 3)):
        with pytest.warns(itr.DataWarning, match="outside the fitted range of x0"):
            res.predict(far)
