import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itrstats as itr
from benchmarks.survival import one_decision
from itrstats.answers.survival.competing import other_causes
from itrstats.design import build_design
from itrstats.learners.cox import _RiskSets
from itrstats.nuisance import completion

FROM_R = Path(__file__).parent / "r"
DATA = pd.read_csv(FROM_R / "competing.csv")
CURVES = pd.read_csv(FROM_R / "aalen_johansen.csv")
CURVES = CURVES.set_index(["weighted", "cause", "arm"]).sort_index()
FORMULA = "Surv(time, status) ~ x | arm"
LABELS = DATA.status.map({0: "alive", 1: "relapse", 2: "death", 3: "transplant"})


def completed(formula, data, **options):
    design = build_design(formula, data, namespace={}, **options)
    sample = completion.complete_censored(design.sample, 0)
    return sample.outcome[design.position], sample.incomplete.factors[design.position]


def words(res):
    return " ".join(str(res.summary()).split())


@pytest.fixture(scope="module")
def res():
    return itr.single_index(FORMULA, DATA, horizon=12, event=1, propensity=0.5)


@pytest.mark.parametrize("estimand", ["incidence", "time_lost"])
@pytest.mark.parametrize("cause", [1, 2, 3])
@pytest.mark.parametrize("weighted", [0, 1])
def test_without_folds_the_scores_average_to_aalen_and_johansens_estimate(
    monkeypatch, estimand, cause, weighted
):
    monkeypatch.setattr(completion, "assign_folds", lambda sample, _: np.zeros(len(sample), int))
    data = DATA.assign(w=DATA.w**weighted)
    scores = completed(FORMULA, data, horizon=12, event=cause, estimand=estimand, weights="w")[0]
    means = (data.w * scores).groupby(data.arm).sum() / data.w.groupby(data.arm).sum()
    assert_allclose(means, CURVES.xs((weighted, cause))[estimand], rtol=1e-6)


@pytest.mark.slow
def test_a_fit_agrees_with_r_on_every_cause(res):
    curves = CURVES.loc[0]
    assert_allclose(res.arm_means().estimate, curves.loc[1].incidence, atol=0.01)
    assert_allclose(res.arm_means().se, curves.loc[1].se, rtol=0.1)
    table = other_causes(res._analysis, 0.95).table
    effects = curves.incidence.xs(1, level="arm") - curves.incidence.xs(0, level="arm")
    assert_allclose(table.estimate, [effects[2], effects[3], effects.sum()], atol=0.015)
    assert table.se.iloc[0] == pytest.approx(np.hypot(*curves.loc[2].se), rel=0.1)
    assert table.estimate.iloc[-1] == pytest.approx(
        res.ate().estimate.item() + table.estimate.iloc[:-1].sum()
    )


def test_cox_with_late_entry_agrees_with_r():
    columns = (DATA.time, DATA.status == 1, DATA.w, DATA.time < 0, DATA.start)
    sets = _RiskSets(*(column.to_numpy() for column in columns))
    expected = pd.read_csv(FROM_R / "late_entry.csv").coefficient
    assert_allclose(sets.cox(DATA[["x", "arm"]].to_numpy(), np.zeros(2)), expected, atol=1e-4)


def test_scores_have_the_true_incidence_under_dependent_censoring():
    study, options = one_decision("linear", True, 6000, 1)
    errors = completed(study.formula, study.data, **options)[0] - study.mean(study.data.treat)
    groups = pd.Series(errors).groupby([study.data.treat, study.data.x1 > 0])
    assert (groups.mean().abs() < 3.5 * groups.sem()).all()


def test_the_known_outcomes_of_a_small_arm_stand_for_no_more_than_the_arm():
    for seed in range(3):
        study, options = one_decision("linear", True, 200, seed)
        factors = completed(study.formula, study.data, **options)[1]
        assert pd.Series(factors).groupby(study.data.treat).mean().between(0.85, 1 + 1e-9).all()


def test_less_of_the_event_is_better_unless_the_goal_says_otherwise(res):
    assert res.ate().upper.item() < 0 and res.recommend().mean() > 0.5
    other = itr.single_index(FORMULA, DATA, horizon=12, event=1, propensity=0.5, goal="maximize")
    assert (other.recommend() != res.recommend()).all()


@pytest.mark.slow
def test_the_summary_of_a_loaded_rule_shows_the_other_causes(res):
    assert "raises the incidence of cause 2 by 12" in words(res)
    assert "any cause: 1 - 0" in words(res)
    file = io.BytesIO()
    res.save(file)
    assert words(itr.load(io.BytesIO(file.getvalue()))) == words(res)


def test_labels_mean_the_same_as_codes():
    expected = completed(FORMULA, DATA, horizon=12, event=1)[0]
    left = LABELS.mask((LABELS == "alive") & (DATA.x > 0), "moved")
    for status, censored in ((LABELS.astype("category"), "alive"), (left, ["alive", "moved"])):
        data = DATA.assign(status=status)
        found = completed(FORMULA, data, horizon=12, event="relapse", censored=censored)[0]
        assert found.mean() == pytest.approx(expected.mean(), abs=0.005)


@pytest.mark.parametrize("method", ["imave", "cate_sdr", "cste", "spas"])
@pytest.mark.slow
def test_other_methods_take_weights_and_clusters(method):
    data = DATA.assign(site=DATA.index // 4)
    res = itr.fit(FORMULA, data, method, horizon=12, event=1, weights="w", cluster="site")
    assert_allclose(res.arm_means().estimate, CURVES.xs((1, 1)).incidence, atol=0.025)


def test_the_bootstrap_completes_each_draw_afresh(res):
    assert res.bootstrap(3, progress=False).failed == 0


@pytest.mark.slow
def test_with_an_instrument_every_cause_is_among_compliers():
    rng = np.random.default_rng(0)
    x, (offer, complies) = rng.normal(size=4000), rng.integers(2, size=(2, 4000))
    took = offer * complies
    # Those who never take the treatment are frailer, which confounds it with both causes.
    rates = [np.full(4000, 0.3), 1 - 0.4 * complies - 0.4 * took, 0.9 - 0.7 * complies + 0.6 * took]
    waits = rng.exponential(1 / np.array(rates))
    data = pd.DataFrame({"x": x, "z": offer, "arm": took})
    data = data.assign(time=waits.min(axis=0), status=waits.argmin(axis=0))
    res = itr.single_index(FORMULA, data, horizon=1, event=1, instrument="z")
    truth = np.array([0.2, 0.8]) * -np.expm1(-1) - np.array([0.6, 0.2]) / 0.8 * -np.expm1(-0.8)
    table = pd.concat([res.ate(), other_causes(res._analysis, 0.95).table])
    assert (np.abs(table.estimate - [*truth, truth.sum()]) < 3 * table.se).all()
    assert table.se.max() < 0.05


@pytest.mark.parametrize(
    ("status", "options", "message"),
    [
        (DATA.status, {}, "Name the cause of interest with event="),
        (DATA.status, {"event": 4}, "not among the codes"),
        (DATA.status, {"event": [1, 2]}, "names one cause"),
        (DATA.status, {"event": 1, "censored": 1}, "both the event and censored"),
        (DATA.status, {"event": 1, "estimand": "survival"}, "cannot be used with competing"),
        (DATA.status + 1, {"event": 2}, "Say which marks censoring"),
        (LABELS, {"event": "death"}, "Say which marks censoring"),
        (LABELS, {"event": "death", "censored": "Alive"}, "not among the codes"),
        (DATA.status.clip(1, 2), {"event": 2, "estimand": "incidence"}, "Say which marks"),
        (DATA.index, {"event": 1}, "the limit is 12"),
    ],
)
def test_doubtful_codes_are_refused(status, options, message):
    with pytest.raises(ValueError, match=message):
        itr.fit(FORMULA, DATA.assign(status=status), horizon=12, **options)


def test_with_nobody_censored_the_outcome_is_the_causes_indicator():
    data = DATA.assign(status=DATA.status.clip(1, 2))
    scores = completed(FORMULA, data, horizon=12, event=2, censored=0)[0]
    assert_allclose(scores, (data.status == 2) & (data.time <= 12))


def test_the_suggested_horizon_leaves_a_fifth_under_observation():
    with pytest.raises(itr.FormulaError, match=r"try horizon=\d+,") as caught:
        itr.fit(FORMULA, DATA, event=1)
    horizon = int(str(caught.value).split("try horizon=")[1].split(",")[0])
    assert (DATA.time > horizon).mean() <= 0.2 <= (DATA.time >= horizon).mean()
