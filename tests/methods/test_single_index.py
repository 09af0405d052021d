import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import itrstats as itr
from itrstats.models.index_search.profile import Profile, Smoother

STUDY = itr.simulate.ghosh(4, 400, p=3, seed=1)
FIT = itr.fit(STUDY.formula, STUDY.data)


@pytest.mark.parametrize("design", range(1, 7))
def test_recovers_the_index_and_the_effect(design):
    study = itr.simulate.ghosh(design, seed=design)
    res = itr.single_index(study.formula, study.data, anchor="x1")
    assert res.converged
    assert res.params["x1"] == 1 and res.bse["x1"] == 0
    assert (abs(res.params - study.basis[0]) <= 4 * res.bse).all()
    regret = study.mean(study.best()) - study.mean(res.recommend())
    assert regret.mean() < 0.02


@pytest.mark.parametrize("estimator", ["no_link", "uncentered", "least_squares"])
@pytest.mark.parametrize("design", [4, 5])
@pytest.mark.slow
def test_other_estimators_agree_with_the_truth(estimator, design):
    study = itr.simulate.ghosh(design, seed=2)
    if (estimator, design) == ("no_link", 5):
        study = itr.simulate.ghosh(1, seed=2)  # it cannot see design 5's even links
    res = itr.single_index(study.formula, study.data, anchor="x1", estimator=estimator)
    assert abs(res.params["x2"] + 1) < min(4 * res.bse["x2"], 0.25)
    assert res.params["x2"] != itr.single_index(study.formula, study.data, anchor="x1").params["x2"]


@pytest.mark.slow
def test_an_even_link_is_found_among_many_covariates():
    study = itr.simulate.ghosh(5, p=10, seed=3)
    index = itr.fit(study.formula, study.data).index()
    assert abs(index.corr(study.data[list(study.covariates)] @ study.basis[0])) > 0.99


def test_the_direction_minimizes_the_profiled_squares():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(600, 2)), rng.choice([-0.5, 0.5], (600, 1))
    profile = Profile(x, t, t[:, 0] * np.tanh(x @ [2, 1]) + rng.normal(0, 0.05, 600), np.ones(600))
    smoother = Smoother(0.4)

    def squares(angle):
        return np.sum(
            profile.linearize(np.r_[np.cos(angle), np.sin(angle)], smoother).residual ** 2
        )

    found, converged = profile.solve(np.array([1.0, 0.0]), smoother, "efficient", 50, 0.001)
    best = minimize_scalar(squares, bounds=(0, 1), method="bounded").x
    assert converged and np.arctan2(found[1], found[0]) == pytest.approx(best, abs=0.004)


def test_a_linear_link_matches_least_squares_and_its_robust_errors():
    data = itr.simulate.ghosh(3, 3000, seed=4).data
    res = itr.single_index("y ~ x1 + x2 | treat", data, anchor="x1", bandwidth=50, propensity=0.5)
    ols = smf.ols("y ~ (x1 + x2) * treat", data).fit(cov_type="HC1")
    names = ["x1:treat", "x2:treat"]
    first, second = ols.params[names]
    gradient = np.array([-second / first**2, 1 / first])
    se = np.sqrt(gradient @ ols.cov_params().loc[names, names] @ gradient)
    assert res.params["x2"] == pytest.approx(second / first, abs=se / 2)
    assert res.bse["x2"] == pytest.approx(se, rel=0.1)


def test_the_index_has_unit_spread_and_the_effect_rises_along_it():
    assert FIT.index().std() == pytest.approx(1)
    assert FIT.index().corr(FIT.predict()) > 0.9
    flipped = itr.fit(STUDY.formula, STUDY.data, reference=1)
    assert flipped.predict().corr(FIT.predict()) < -0.99
    assert flipped.index().corr(flipped.predict()) > 0.9


@settings(max_examples=5)
@given(st.permutations(["x1", "x2", "x3"]), st.sampled_from([-1e4, 1e-3, 7.0]), st.integers(0, 99))
@pytest.mark.slow
def test_order_and_units_change_nothing(names, factor, seed):
    data = STUDY.data.sample(frac=1, random_state=seed)
    data = data.assign(x2=data.x2 * factor + 100, y=data.y * 10 + 3)
    data["treat"] = data.treat.map({0: "control", 1: "drug"})
    formula = f"y ~ {' + '.join(names)} | treat"
    own, before = itr.single_index(formula, data), itr.single_index(STUDY.formula, STUDY.data)
    assert_allclose(own.predict().sort_index(), 10 * before.predict(), atol=1e-6)
    assert own.params["x2"] * factor == pytest.approx(before.params["x2"], rel=1e-6)
    assert own.bse["x2"] * abs(factor) == pytest.approx(before.bse["x2"], rel=1e-5)
    members = ["constant", "linear", "steps", "smooth", "effect_bart", "arm_indices"]
    assert_allclose(
        itr.ensemble(formula, data, members=members).predict().sort_index(),
        10 * itr.ensemble(STUDY.formula, STUDY.data, members=members).predict(),
        atol=1e-6,
    )
    # The search for the Gaussian process's lengths stops early, and so magnifies rounding.
    res, wanted = itr.fit(formula, data), 10 * FIT.predict()
    assert_allclose(res.predict().sort_index(), wanted, atol=wanted.std() / 500)
    assert res.params["x2"] * factor == pytest.approx(10 * FIT.params["x2"], rel=1e-3)


@pytest.mark.slow
def test_a_zero_weight_is_a_dropped_row_and_the_scale_of_weights_is_free():
    weights = np.random.default_rng(0).integers(0, 4, 400)
    res = itr.fit(STUDY.formula, STUDY.data, weights=weights)
    kept = itr.fit(STUDY.formula, STUDY.data[weights > 0], weights=weights[weights > 0] * 7)
    pd.testing.assert_frame_equal(res.tidy(), kept.tidy(), rtol=1e-6)


def test_copies_within_a_cluster_add_no_information():
    copies = pd.concat([STUDY.data.assign(person=range(400))] * 4)
    clustered = itr.fit(STUDY.formula, copies, cluster="person", bandwidth=0.6)
    once = itr.fit(STUDY.formula, STUDY.data, bandwidth=0.6)
    assert clustered.bse["x3"] == pytest.approx(once.bse["x3"], rel=0.2)


@pytest.mark.slow
def test_adjust_removes_confounding_and_stays_out_of_the_rule():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(2000, 3)), columns=["x1", "x2", "z"])
    data["a"] = rng.random(2000) < 1 / (1 + np.exp(-data.z))
    data["y"] = 3 * data.z + data.a * data.x1 + rng.normal(size=2000)
    res = itr.fit("y ~ x1 + x2 | a", data, adjust="z")
    assert res.modifiers == ["x1"]
    assert abs(res.predict(data[["x1", "x2"]]).mean()) < 0.2
    assert itr.fit("y ~ x1 + x2 | a", data).predict().mean() > 2


def test_a_fit_that_stops_early_says_so():
    with pytest.warns(itr.ConvergenceWarning):
        res = itr.single_index(STUDY.formula, STUDY.data, estimator="no_link", max_iter=1)
    assert not res.converged and "did not converge" in str(res.summary())


def test_one_binary_covariate_gives_the_two_groups_effects():
    data = STUDY.data.assign(group=STUDY.data.x1 > 0)
    res = itr.fit("y ~ group | treat", data, propensity="~ group", blend=False)
    means = data.groupby(["group", "treat"]).y.mean().unstack()
    assert_allclose(res.predict().groupby(data.group).mean(), means[1] - means[0], atol=0.05)


@pytest.mark.slow
def test_the_local_constant_link_is_a_kernel_average_of_the_effect(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (2000, 2)), columns=["x1", "x2"])
    data["treat"] = rng.integers(2, size=2000)
    data["y"] = data["x2"] + data["treat"] * data["x1"] + rng.normal(0, 0.05, 2000)
    formula, x = "y ~ x1 + x2 | treat", data["x1"].to_numpy()
    res = itr.single_index(formula, data, estimator="local_constant", bandwidth=1.5)
    kernel = np.maximum(1 - ((x[:50, None] - x) / (1.5 * x.std())) ** 2, 0)
    assert res.predict()[:50].to_numpy() == pytest.approx(kernel @ x / kernel.sum(1), abs=0.03)
    res = itr.single_index(formula, data, estimator="local_constant")
    assert (res.predict() - x).std() < 0.03
    res.save(tmp_path / "rule.itr")
    assert itr.load(tmp_path / "rule.itr").predict(data).to_numpy() == pytest.approx(res.predict())
