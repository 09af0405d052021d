import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import itrstats as itr
from itrstats.design import build_design
from itrstats.methods.cste import path
from itrstats.methods.cste.links import Basis
from itrstats.methods.cste.problem import LogisticProblem

STUDY = itr.simulate.guo_zhou_ma(1, 1500, seed=0)
SITES = STUDY.data.assign(site=pd.cut(STUDY.data.x3, 3, labels=["a", "b", "c"]))


@pytest.fixture(scope="module")
def res():
    return itr.fit(STUDY.formula, STUDY.data, blend=False, goal="maximize")


def test_selects_and_estimates(res):
    assert res.method == "cste" and res.converged
    assert res.modifiers[:3] == ["x1", "x2", "x3"] and {"x1", "x2"} <= set(res.prognostic)
    assert res.params.iloc[3:].abs().max() < 0.2 * res.params.iloc[:3].abs().min()
    assert np.mean((res.predict() - STUDY.effect()) ** 2) < 0.005
    u = STUDY.data[list(STUDY.covariates)] @ STUDY.basis[0]
    assert np.mean((res.predict(scale="log_odds") - u * (1 - u))[abs(u) < 1.5] ** 2) < 0.15
    assert len(res.path) == 30 and res.path["modifiers"].iloc[0] == ()
    assert res.path.loc[res.path["chosen"], "bic"].item() == pytest.approx(
        res.path["bic"].min(), abs=0.01
    )
    assert res.pvalues.drop(res.modifiers).isna().all() and len(res.plot("path").axes) == 2


@pytest.mark.parametrize("method", ["honest", "paper"])
@pytest.mark.slow
def test_bands_on_both_scales_hold_the_truth(res, method):
    u = STUDY.data[list(STUDY.covariates)] @ STUDY.basis[0]
    for scale, truth in (("difference", STUDY.effect()), ("log_odds", u * (1 - u))):
        band = res.band(method=method, scale=scale)
        frame = band.frame
        curve = itr.smoothing.local_polynomial(res.index(), truth, at=frame["index"], bandwidth=0.4)
        assert ((frame["lower"] < curve) & (curve < frame["upper"])).all()
        assert truth[band.classify() == "harm"].mean() < 0
    intervals = res.predict_interval(scale="log_odds")
    assert truth.between(intervals["lower"], intervals["upper"]).mean() > 0.8


def test_linear_links_without_a_penalty_are_logistic_regression():
    res = itr.cste("y ~ x1 + x2 + site | treat", SITES, penalty=None, link="linear", anchor="x1")
    logit = smf.logit("y ~ (x1 + x2 + site) * treat", SITES).fit(disp=0, cov_type="HC2")
    risks = [logit.predict(SITES.assign(treat=arm)) for arm in (0, 1)]
    assert_allclose(res.predict(), risks[1] - risks[0], atol=1e-4)
    names = ["x1:treat", "x2:treat"]
    first, second = logit.params[names]
    gradient = np.array([-second / first**2, 1 / first])
    assert res.params["x2"] == pytest.approx(second / first, abs=1e-3)
    se = np.sqrt(gradient @ logit.cov_params().loc[names, names] @ gradient)
    assert res.bse["x2"] == pytest.approx(se, rel=0.03)


@pytest.mark.parametrize("penalty", ["scad", "mcp", "lasso"])
def test_solutions_meet_the_optimality_conditions(penalty):
    sample = build_design("y ~ . - x3 | treat", SITES, namespace={}).sample
    problem, level = LogisticProblem(sample, penalty, False, ()), 0.04
    state = problem.solve(path.first_state(problem, level)[0], level, 15, 1e-3)
    working, levels = problem.working(state), problem.levels(level)
    found, change = problem.descend(working, levels, 1e-10)
    gradient = problem.gradient(working, working.residual - working.information * change)
    sizes = problem.group_norms(found)
    slope = {
        "lasso": levels,
        "mcp": np.maximum(levels - sizes / 3, 0),
        "scad": np.minimum(levels, np.maximum(3.7 * levels - sizes, 0) / 2.7),
    }[penalty]
    assert (sizes == 0).any() and (problem.group_norms(gradient) <= levels + 1e-8).all()
    active = found != 0
    pull = (slope / np.maximum(sizes, 1e-300))[:, problem.groups] * found
    assert_allclose(gradient[active], pull[active], atol=1e-7)
    # The state is a fixed point: its own approximation's minimum has the same directions.
    for new, old in zip(found, state.directions, strict=True):
        assert new @ old / np.linalg.norm(new) / np.linalg.norm(old) > 0.999


@pytest.mark.slow
def test_order_units_and_labels_change_nothing(res):
    data = STUDY.data.iloc[::-1, ::-1].assign(x2=lambda d: 3 - 50 * d.x2)
    data["y"] = data.y.map({0: "well", 1: "ill"})
    other = itr.cste("y ~ . | treat", data, event="ill", goal="minimize")
    assert_allclose(other.predict().sort_index(), res.predict(), atol=1e-4)
    assert (other.recommend().sort_index() != res.recommend()).all()
    assert "Event: ill" in " ".join(str(other.summary()).split())
    with pytest.raises(itr.DataError, match="event="):
        itr.cste("y ~ . | treat", data)
    with pytest.raises(itr.DataError, match="two labels"):
        itr.cste("y ~ . | treat", data, event="dead")


@pytest.mark.slow
def test_groups_exemptions_adjustment_and_cross_validation():
    res = itr.cste(
        "y ~ x1 + x4 + x5 + site | treat", SITES, exempt="x5", adjust="x2", criterion="cv"
    )
    assert (res.params[["site[T.b]", "site[T.c]", "x5"]] != 0).all()
    assert "x2" in res.prognostic and "x2" not in res.modifiers
    assert res.path["cv"].idxmin() == res.path["chosen"].idxmax()
    assert res.predict(SITES.drop(columns="x2")).mean() == pytest.approx(
        STUDY.effect().mean(), abs=0.04
    )


@pytest.mark.slow
def test_an_even_link_with_more_columns_than_rows():
    study = itr.simulate.guo_zhou_ma(2, 1000, p=1200, seed=1)
    assert itr.cste(study.formula, study.data).predict().corr(study.effect()) > 0.6


def test_three_arms_and_one_covariate():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=2000), "a": rng.choice(list("abc"), 2000)})
    truth = data.x * data.a.map({"a": 0, "b": 1.5, "c": -1.5})
    res = itr.cste("y ~ x | a", data.assign(y=rng.logistic(size=2000) < truth))
    ratios = res.predict(pd.DataFrame({"x": [-1, 1]}), scale="log_odds")
    assert_allclose(ratios, [[-1.5, 1.5], [1.5, -1.5]], atol=0.5)
    assert set(res.band(method="paper").regions["contrast"]) == {"b - a", "c - a"}


@pytest.mark.slow
def test_hard_outcomes_give_a_finite_answer_or_a_cause():
    data, rng = STUDY.data[:400], np.random.default_rng(1)
    empty = itr.cste(STUDY.formula, data.assign(y=rng.random(400) < 0.4))
    assert empty.modifiers == [] and "Conclusion: no sign that the effect varies" in " ".join(
        str(empty.summary()).split()
    )
    assert len(empty.band(method="paper", scale="log_odds").frame) == 1
    with pytest.warns(itr.DataWarning, match="separation"):
        separated = itr.cste(STUDY.formula, data.assign(y=(data.x1 > 0) & (data.treat == 1)))
    assert separated.predict().corr(data.x1 > 0) > 0.9
    rare = itr.cste(STUDY.formula, data.assign(y=np.arange(400) < 6))
    assert rare.predict().abs().max() < 0.2 and np.isfinite(rare.ate()).all(axis=None)
    with pytest.raises(itr.DataError, match="only 2 row"):
        itr.cste(STUDY.formula, data.assign(y=np.arange(400) < 2))
    with pytest.raises(itr.DataError, match="binary outcome"):
        itr.cste("x1 ~ x2 | treat", data)


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_the_links_basis_is_scipys(derivative):
    places = np.linspace(0, 1, 23)
    expected = BSpline(np.arange(-3, 9) / 5, np.eye(8), 3)(places, derivative)
    np.testing.assert_allclose(Basis(8)(places, derivative), expected, atol=1e-10)
