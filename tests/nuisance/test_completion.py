from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

import itrstats as itr
from benchmarks.incomplete import missing
from benchmarks.survival import one_decision
from itrstats.design import build_design
from itrstats.learners.cox import Hazard, _RiskSets
from itrstats.nuisance.completion import _blended_scores, calibrated_censoring

censored = partial(one_decision, "linear", False)
LIVES = censored(600, 0)[0].data.assign(
    time=lambda d: np.ceil(d.time * 10), event=lambda d: d.status == 1
)
SURV = "Surv(time, event) ~ x1 + x2 + x3 | treat"


def completed(formula, data, **options):
    design = build_design(formula, data, namespace={}, **options)
    return pd.Series(
        design.sample.incomplete.complete(design.sample, 0).outcome[design.position], design.rows
    )


def test_cox_and_kaplan_meier_agree_with_statsmodels_under_ties():
    time, event, x = LIVES.time.to_numpy(), LIVES.event.to_numpy(), LIVES[["x1", "x3"]].to_numpy()
    sets = _RiskSets(time, event, np.ones(600), np.zeros(600, bool))
    assert_allclose(sets.cox(x, np.zeros(2)), PHReg(time, x, event).fit().params, atol=1e-4)
    assert_allclose(
        np.exp(-sets.cumulative(np.ones(600))), SurvfuncRight(time, event).surv_prob, atol=1e-6
    )


def test_without_censoring_the_outcome_is_left_as_it_is():
    data = LIVES.assign(event=True)
    assert_allclose(completed(SURV, data, horizon=8), np.minimum(data.time, 8))
    assert_allclose(completed(SURV, data, horizon=8, estimand="survival"), data.time > 8)


@pytest.mark.parametrize("make", [missing, censored])
@pytest.mark.slow
def test_completed_outcomes_have_the_true_conditional_means(make):
    study, options = make(20_000, 1)
    errors = completed(study.formula, study.data, **options) - study.mean(study.data.treat)
    groups = errors.groupby([study.data.treat, study.data.x1 > 0])
    assert (groups.mean().abs() < 3.5 * groups.sem()).all()


@pytest.mark.parametrize(
    "models",
    [
        {"selection": ["x5", "x1 + x2 * treat"], "outcome": ["x5"]},
        {"selection": "x5", "outcome": ["x4", "x1 + I(x2**2) + x2 + x3 * x4 + np.sin(x5)"]},
    ],
)
def test_one_right_working_model_is_enough(models):
    study, options = missing(20_000, 2)
    truth = study.mean(study.data.treat).mean()
    assert completed(study.formula, study.data, **options, **models).mean() == pytest.approx(
        truth, abs=0.04
    )
    wrong = completed(study.formula, study.data, **options, selection="x5", outcome="x5")
    assert wrong.mean() > truth + 0.15


def test_events_may_be_coded_in_any_usual_way():
    expected = completed(SURV, LIVES, horizon=10)
    for event in (LIVES.event * 1, LIVES.event + 1.0):
        assert_allclose(completed(SURV, LIVES.assign(event=event), horizon=10), expected)
    labels = LIVES.assign(event=LIVES.event.map({True: "dead", False: "alive"}))
    assert completed(SURV, labels, horizon=10, event="dead").mean() == pytest.approx(
        expected.mean(), rel=0.02
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {}, "needs horizon="),
        ({}, {"horizon": 1e4}, "past the end of follow-up"),
        ({"time": LIVES.time - 5}, {"horizon": 5}, "negative"),
        ({"event": np.arange(600) % 3}, {"horizon": 5}, "coded 0, 1, 2"),
        ({"time": pd.to_timedelta(LIVES.time, "D")}, {"horizon": 5}, "dt.days"),
        ({"event": 0}, {"horizon": 5}, "No event"),
        ({}, {"horizon": 5, "selection": "x1"}, "missing='keep'"),
    ],
)
def test_bad_follow_up_is_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        itr.fit(SURV, LIVES.assign(**change), **options)


@pytest.mark.parametrize("method", ["single_index", "imave", "cate_sdr", "cste", "strl", "spas"])
@pytest.mark.slow
def test_every_method_takes_censored_and_missing_outcomes(method):
    study, options = censored(400, 3)
    res = itr.fit(SURV, study.data.eval("event = status"), method, **options, estimand="survival")
    assert 0 < res.predict().mean() < 0.35 and res.nobs == 400
    data = missing(400, 3)[0].data
    data = data.assign(y=(data.y > 0.5).where(data.y.notna()), x3=data.x3.mask(data.x4 > 1))
    res = itr.fit("y ~ x1 + x2 + x3 | treat", data, method, missing="keep", goal="maximize")
    assert res.nobs == 400 and res.predict(data).notna().all()


@pytest.mark.slow
def test_filling_is_learned_once_and_flagged():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=600),
            "g": rng.choice(["u", "u", "v"], 600),
            "a": rng.random(600) < 0.5,
        }
    )
    gap = rng.random(600) < 0.3
    data = data.assign(
        y=3 * data.a * gap + rng.normal(size=600), x=data.x.mask(gap), g=data.g.mask(data.x > 1.5)
    )
    res = itr.fit("y ~ x + g | a", data.assign(y=data.y.mask(data.index < 30)), missing="keep")
    assert list(res.params.index[1:]) == ["x", "g[T.v]", "x (missing)", "g (missing)"]
    assert res.modifiers == ["x"] and res.importance().index[0] == "x"
    assert res.predict({"x": None, "g": "u"}).item() == pytest.approx(3, abs=0.5)
    assert_allclose(res.predict(data.convert_dtypes()[:50]), res.predict()[:50])
    text = " ".join(str(res.summary()).split())
    assert "30 of 600 outcomes are missing" in text and f"x: {gap.sum()}" in text
    assert res.value(data).loc["rule", "estimate"] == pytest.approx(0.9, abs=0.3)
    assert res.bootstrap(3, progress=False).failed == 0


@pytest.mark.slow
def test_people_who_cannot_be_followed_to_the_horizon_are_warned_of():
    rng = np.random.default_rng(0)
    x, entry, a = rng.normal(size=1000), rng.uniform(0, 5, 1000), rng.integers(2, size=1000)
    life, end = rng.exponential(5, 1000), 6 - entry
    data = pd.DataFrame({"t": np.minimum(life, end), "d": life <= end, "x": x, "a": a, "e": entry})
    with pytest.warns(itr.DataWarning, match="chance of being followed to the horizon"):
        res = itr.fit("Surv(t, d) ~ x + e | a", data, horizon=3, estimand="survival")
    assert res.method == "single_index"


@pytest.mark.slow
def test_a_last_outcome_may_be_missing_by_the_interim_response():
    rng = np.random.default_rng(0)
    x, r, noise = rng.normal(size=(3, 2000))
    a1, a2 = rng.integers(2, size=(2, 2000))
    y = x + 2 * r + a1 + a2 * r + noise
    seen = rng.random(2000) < np.where(r > 0, 0.95, 0.4)
    data = pd.DataFrame({"x": x, "r": r, "a1": a1, "a2": a2, "y": np.where(seen, y, np.nan)})
    stages = ["y ~ x | a1", "y ~ x + a1 + r | a2"]
    res = itr.fit(stages, data.iloc[:1000], "spas", missing="keep")
    for table, rows in ((res.value(), y[:1000]), (res.value(data.iloc[1000:]), y[1000:])):
        assert table.estimate["observed"] == pytest.approx(rows.mean(), abs=0.15)
        assert table.estimate["rule"] == pytest.approx(1.4, abs=0.4)


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_boolean_covariates_fit_when_incomplete_rows_are_kept(dtype):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400), "a": rng.integers(2, size=400)})
    flag, gap = pd.Series(rng.random(400) < 0.3), rng.random(400) < 0.15
    data = data.assign(y=3 * data.a * flag + rng.normal(size=400), x=data.x.mask(data.index < 20))
    data["b"] = flag if dtype is bool else flag.astype(dtype).mask(gap)
    res = itr.single_index("y ~ x + b | a", data, missing="keep")
    assert res.nobs == 400 and res.predict(data).notna().all()
    effects = res.predict({"x": [0, 0], "b": [False, True]})
    assert_allclose(effects, [0, 3], atol=0.6)


def test_a_lost_row_weighs_no_more_than_the_heaviest_known_one():
    time, lost = np.array([1.0, 2, 3, 3, 3, 3]), np.array([1, 1, 0, 0, 0, 0], bool)
    risk = np.array([1.0, 40, 1, 1, 1, 2])
    hazard = Hazard(np.arange(6), risk, np.array([1.0, 2]), np.array([0.1, 0.2]))
    [calibrated] = calibrated_censoring([hazard], time, lost, np.zeros(6, bool), np.ones(6))
    assert calibrated.cumulative(time) == pytest.approx([0.1, 0.4, 0.2, 0.2, 0.2, 0.4])


def test_each_known_outcome_is_scored_by_the_regression_without_it():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.linspace(-1, 1, 40), "a": np.arange(40) % 2})
    data["y"] = (data.x + rng.normal(size=40)).mask(data.index % 5 == 0)
    part = build_design("y ~ x | a", data, namespace={}, missing="keep").sample
    fits, y = np.column_stack([np.ones(40), part.x]), part.recorded
    seen = ~np.isnan(y)
    factors, expected = seen / seen.mean(), np.empty(40)
    for row in range(40):
        others = seen & (np.arange(40) != row)
        guess = fits[row] @ np.linalg.lstsq(fits[others], y[others], None)[0]
        expected[row] = guess + factors[row] * np.nan_to_num(y[row] - guess)
    scores = _blended_scores(part, fits, factors)
    assert_allclose(scores - scores.mean(), expected - expected.mean(), atol=1e-10)
    assert_allclose(scores.mean(), fits.mean(0) @ np.linalg.lstsq(fits[seen], y[seen], None)[0])


@pytest.mark.parametrize("propensity", [0.5, None])
def test_an_earlier_visit_explains_dropout_and_enters_nothing_else(propensity):
    rng = np.random.default_rng(1)
    x, hidden, noise = rng.normal(size=(3, 4000))
    data = pd.DataFrame({"x": x, "a": rng.integers(2, size=4000)})
    data["first"] = 0.5 * x + data.a + hidden
    data["y"] = (data["first"] + 0.4 * noise).where(rng.logistic(size=4000) < 1.5 * data["first"])
    data["first"] = data["first"].mask(data.index % 100 == 0)
    models = {"selection": ["x + first"], "outcome": ["x + first"], "missing": "keep"}
    res = itr.ensemble("y ~ x | a", data, propensity=propensity, members=["linear"], **models)
    # Adjusting for the visit would give 0, and the complete cases give 0.7.
    assert res.ate()["estimate"].item() == pytest.approx(1, abs=0.1)
    assert_allclose(res.predict({"x": [-1, 1]}), 1, atol=0.2)
    assert res._as_rule().sample.confounders.shape[1] == 1
