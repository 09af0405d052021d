import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

import itrstats as itr
from itrstats.methods.imave.prescreen import distance_scores

TWO = itr.simulate.liang_yu("two_indices", 500, seed=0)


@pytest.fixture(scope="module")
def two():
    return itr.imave(TWO.formula, TWO.data)


@pytest.mark.slow
def test_two_indices_are_chosen_and_found(two):
    assert two.dimension == 2 == two.dimension_scores["score"].iloc[:3].idxmin()
    assert subspace_angles(two.basis, TWO.basis).max() < 0.25
    assert_allclose(two.index().std(), 1)
    assert ((two.basis == 0).sum() == 1).all()
    assert two.test_heterogeneity().pvalue < 0.001
    assert two.plot("contour").get_xlabel() == "Index 1"


def test_order_and_units_change_nothing(two):
    data = TWO.data.iloc[::-1, ::-1].assign(x3=lambda d: 5 - 100 * d.x3)
    res = itr.imave("y ~ . | treat", data, dimension=2)
    assert_allclose(res.predict().sort_index(), two.predict(), atol=1e-5)
    assert_allclose(res.index().sort_index(), two.index(), atol=1e-5)


@pytest.mark.slow
def test_anchors_and_the_bootstrap_agree_with_the_standard_errors():
    res = itr.imave(TWO.formula, TWO.data, anchor=["x1", "x2"])
    assert_allclose(res.basis.iloc[:2], np.eye(2))
    truth = np.r_[np.tile([1, 0], 5), np.tile([0, 1], 5)]
    assert (abs(res.params - truth) <= 4 * res.bse).all()
    assert 0.5 < res.bootstrap(6, progress=False).bse.mean() / res.bse.mean() < 3


@pytest.mark.parametrize("main_effect", ["baseline", "kernel", "weighted_kernel", 0.0])
def test_each_main_effect_finds_the_index(main_effect):
    study = itr.simulate.liang_yu("linear", confounded=True, seed=1)
    res = itr.imave(study.formula, study.data, anchor="x1", main_effect=main_effect)
    assert (abs(res.params - 1) <= 4 * res.bse).all()
    limits = {"baseline": (0, 0.012), 0.0: (0.05, 0.2)}.get(main_effect, (0.012, 0.08))
    assert limits[0] < res.bse["x2"] < limits[1]


@pytest.mark.slow
def test_three_arms():
    study = itr.simulate.ghosh(5, seed=0)
    res = itr.imave(study.formula, study.data)
    assert res.dimension == 1
    assert res.predict()[1].corr(study.effect(treatment=1)) > 0.98


@pytest.mark.slow
def test_dimension_zero_answers_every_call():
    study = itr.simulate.liang_yu("constant", 400, seed=0)
    res = itr.imave(study.formula, study.data)
    assert res.dimension == 0 and res.modifiers == [] and res.basis.shape == (10, 0)
    assert res.predict().nunique() == 1 and (res.recommend() == 1).all()
    assert res.params["Intercept"] == pytest.approx(res.ate()["estimate"].item())
    assert (res.band().classify() == "benefit").all()
    assert res.test_heterogeneity().pvalue > 0.05 and not res.importance().any()
    assert len(res.subgroups()) == 1 and res.value().loc["gain", "estimate"] == 0
    assert res.predict_interval()["se"].between(0.03, 0.3).all()
    assert res.bootstrap(3, progress=False).draws.shape == (3, 1)
    assert "no sign that the effect varies" in " ".join(str(res.summary()).split())
    for kind in ("curve", "coefficients", "covariate", "importance", "qini", "calibration"):
        assert res.plot(kind) is not None


@pytest.mark.parametrize("screen", ["auto", "distance"])
@pytest.mark.slow
def test_screening_copes_with_more_columns_than_rows(screen):
    study = itr.simulate.ghosh(3, 200, p=400, seed=0)
    res = itr.imave(study.formula, study.data, screen=screen, keep=4, dimension=1)
    assert {"x1", "x2"} <= set(res.modifiers) and len(res.modifiers) <= 4
    assert len({tuple(model.active) for model in res._analysis.cross.models}) > 1
    with pytest.raises(itr.DataError, match="too many"):
        itr.imave(study.formula, study.data, screen=None)


def test_distance_scores_follow_distance_correlation():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 5))
    y = x[:, 0] + 0.8 * x[:, 1] ** 2 + 0.5 * x[:, 2] + rng.normal(size=300)

    def centred(values):
        d = abs(values[:, None] - values)
        return d - d.mean(0) - d.mean(1)[:, None] + d.mean()

    direct = [(centred(c) * centred(y)).mean() / np.sqrt((centred(c) ** 2).mean()) for c in x.T]
    assert_allclose(2 * distance_scores(x, y[:, None], np.ones(300)), direct, rtol=0.15)


def test_what_it_cannot_do_is_said():
    doses = itr.simulate.ghosh(6, 100)
    with pytest.raises(itr.DataError, match="single_index"):
        itr.imave(doses.formula, doses.data)
    with pytest.raises(itr.DataError, match="needs as many covariates"):
        itr.imave("y ~ x1 | treat", TWO.data, dimension=2)
    assert isinstance(itr.imave("y ~ x1 + x2 | treat", TWO.data, dimension=2).index(), pd.DataFrame)


def test_the_screen_keeps_a_modifier_with_an_even_link():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 60))).add_prefix("x")
    data["treat"] = rng.integers(2, size=400)
    data["y"] = data["x0"] + data["treat"] * (data["x7"] ** 2 - 1) + rng.normal(size=400)
    res = itr.imave("y ~ . | treat", data)
    assert "x7" in res.modifiers and res.predict().corr(data["x7"] ** 2) > 0.8


def test_dimension_zero_does_not_hide_heterogeneity_from_the_test():
    study = itr.simulate.liang_yu("linear", 400, seed=0)
    assert itr.imave(study.formula, study.data, dimension=0).test_heterogeneity().pvalue < 0.001
