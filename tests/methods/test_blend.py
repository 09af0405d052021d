import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itrstats as itr
from benchmarks import kinds, ordinary
from benchmarks.accuracy import error
from benchmarks.designs import design
from itrstats.models.regression import noisy_contrasts
from itrstats.models.sparse import Candidate, average_effects
from itrstats.sample import Sample
from itrstats.sample.link import OutcomeLink
from itrstats.sample.sampling import SamplingDesign


def errors(study, new):
    res = itr.fit(study.formula, study.data)
    alone = itr.fit(study.formula, study.data, blend=False)
    return res, *(error(fit.predict(new.data), new.effect()) for fit in (res, alone))


@pytest.mark.slow
def test_it_explains_with_the_method_and_shrinks_to_one_effect():
    study, new = ordinary.draw("constant effect", 1), ordinary.draw("constant effect", 2)
    res, blended, alone = errors(study, new)
    named = itr.single_index(study.formula, study.data)
    assert_allclose(res.basis, named.basis)
    assert_allclose(res.index(), named.index())
    assert blended < 0.5 * alone and res.recommend().all()
    assert res.members.sum() == pytest.approx(1) and res.members["single_index"] < 0.3
    assert res.predict_interval(new.data).eval("lower < 0.3 < upper").mean() > 0.95


def test_benefit_follows_risk_under_one_odds_ratio():
    study, new = ordinary.draw("one odds ratio", 5), ordinary.draw("one odds ratio", 2)
    res = itr.fit(study.formula, study.data, "single_index", blend=True)
    assert error(res.predict(new.data), new.effect()) < 0.6 * new.effect().std()
    assert res.members["ratio"] > res.members["constant"]


@pytest.mark.slow
def test_other_shapes_step_in_and_the_intervals_allow_for_them():
    study, new = design("box", 800, 1), design("box", 500, 2)
    res, blended, alone = errors(study, new)
    assert blended < 0.6 * alone
    limits = res.predict_interval(new.data).dropna()
    assert new.effect()[limits.index].between(limits["lower"], limits["upper"]).mean() > 0.9


def test_little_is_lost_where_the_method_is_right():
    _, blended, alone = errors(design("wave", 800, 1), design("wave", 500, 2))
    assert blended < 1.15 * alone


def test_the_sum_of_single_effects_finds_clear_terms_and_no_others():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2000, 20))
    y = x[:, 3] - 0.5 * x[:, 7] + rng.standard_normal(2000)
    candidates = [Candidate(np.array([j]), 1 / 20) for j in range(20)]
    found, chance = average_effects(
        x,
        y,
        np.ones(2000),
        SamplingDesign(weights=np.ones(2000), units=np.arange(2000)),
        candidates,
    )
    assert_allclose(found[[3, 7]], np.linalg.lstsq(x[:, [3, 7]], y, rcond=None)[0], atol=0.005)
    assert np.abs(np.delete(found, [3, 7])).max() < 0.02 and chance > 0.999


@pytest.mark.slow
def test_order_and_units_change_nothing():
    study = design("tree", 500, 1, p=5)
    res = itr.fit(study.formula, study.data)
    data = study.data.iloc[::-1, ::-1].assign(x1=lambda d: 7 - 30 * d.x1, y=lambda d: 10 * d.y)
    other = itr.fit("y ~ x5 + x4 + x3 + x2 + x1 | treat", data)
    assert_allclose(other.predict().sort_index(), 10 * res.predict(), atol=1e-3)


def test_a_contrast_of_several_arms_is_scored_as_in_a_trial_of_those_two():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=300), "a": rng.choice(3, 300, p=[0.5, 0.3, 0.2])})
    data["y"] = rng.normal(data.a * data.x)
    chances = {0: 0.5, 1: 0.3, 2: 0.2}
    study = itr.single_index("y ~ x | a", data, propensity=chances)._analysis.study
    sample, left = study.sample, study.sample.outcome
    constant = np.linalg.lstsq(study.treatment_residual, left, rcond=None)[0]
    for arm, (rows, scores, _) in enumerate(noisy_contrasts(study, left, np.ones(300)), 1):
        assert set(sample.assigned[rows]) == {0, arm}
        chance = chances[arm] / (chances[arm] + chances[0])
        weights = np.where(sample.assigned[rows] == arm, 1 / chance, -1 / (1 - chance))
        residuals = (left - study.treatment_residual @ constant)[rows]
        np.testing.assert_allclose(scores, constant[arm - 1] + weights * residuals)


@pytest.mark.parametrize("arms", [2, 3])
def test_a_step_is_found_where_it_is(arms):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(900, 4))).add_prefix("x").assign(a=np.arange(900) % arms)
    data["y"] = rng.normal(2 * (data.a == 1) * (data.x2 > 0.7), 0.5)
    res = itr.ensemble("y ~ . | a", data, members=["constant", "linear", "steps"])
    effects = pd.DataFrame(res.predict()).to_numpy()
    assert res.members["steps"] > 0.99
    assert np.median(np.abs(effects[:, 0] - 2 * (data.x2 > 0.7))) < 0.1
    assert np.abs(effects[:, 1:]).sum() < 0.1 * 900


def test_steps_get_no_share_of_a_blend_that_is_too_large_for_them(monkeypatch):
    study = design("box", 400, 1, p=5)
    assert "steps" in itr.fit(study.formula, study.data).members
    monkeypatch.setattr("itrstats.methods.ensemble.simple._STEPPED_VALUES", 399)
    assert "steps" not in itr.fit(study.formula, study.data).members


def test_a_process_follows_a_smooth_interaction_and_is_saved(tmp_path):
    study, new = design("two indices", 1000, 1, p=5), design("two indices", 500, 2, p=5)
    res, blended, alone = errors(study, new)
    assert res.members["process"] > 0.3 and blended < 0.65 * alone
    res.save(tmp_path / "rule.itr")
    rule = itr.load(tmp_path / "rule.itr")
    pd.testing.assert_frame_equal(rule.predict_interval(new.data), res.predict_interval(new.data))


@pytest.mark.parametrize("name", ["count", "censored time", "three arms", "instrument"])
def test_modifiers_are_sought_on_the_outcomes_link(name, monkeypatch, tmp_path):
    study, new = kinds.draw(name, 1, n=4000), kinds.draw(name, 2, n=500)

    def fitted():
        return itr.ensemble(study.formula, study.data, members=["steps"], **study.options)

    def missed(res):
        return error(pd.DataFrame(res.predict(new.data)).iloc[:, -1], new.effect())

    linked = missed(res := fitted())
    if name == "count":
        res.save(tmp_path / "rule.itr")
        assert missed(itr.load(tmp_path / "rule.itr")) == linked
    monkeypatch.setattr(Sample, "link", None)
    assert linked < 0.9 * missed(fitted())


def test_an_additive_effect_on_a_count_stays_a_difference():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=2000), "z": rng.uniform(size=2000)})
    data["a"] = rng.integers(2, size=2000)
    data["y"] = rng.poisson(np.exp(data.x) + data.a * (1 + data.z))
    res = itr.ensemble("y ~ x + z | a", data, members=["linear"])
    assert error(res.predict(), 1 + data.z) < 0.2


@pytest.mark.parametrize("of_time", [False, True])
@pytest.mark.parametrize("adverse", [False, True])
def test_a_links_slope_is_the_derivative_in_the_log_hazard(of_time, adverse):
    ceiling, hazards = 3.0 if of_time else 1.0, np.geomspace(0.01, 3, 9)

    def mean(hazards):
        times = (np.arange(4000) + 0.5) / 4000 if of_time else np.ones(1)
        free = np.exp(-np.outer(hazards, times)).mean(axis=1)
        return ceiling * (1 - free if adverse else free)

    change = np.abs(mean(hazards * np.exp(1e-5)) - mean(hazards)) / 1e-5 / ceiling
    assert_allclose(OutcomeLink(ceiling, True, of_time, adverse).slope(mean(hazards)), change, 1e-3)
