import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

import itrstats as itr
from itrstats.design import build_design
from itrstats.learners.base import splits
from itrstats.learners.screening import forward_select
from itrstats.nuisance.crossfit import Learners
from itrstats.nuisance.folds import assign_folds, thin
from itrstats.nuisance.propensity import fit_propensity


def sample_of(design, n=600, **options):
    study = itr.simulate.ghosh(design, n, seed=0)
    return build_design(study.formula, study.data, namespace={}, **options).sample


def test_folds_keep_clusters_whole_and_spread_arms():
    clustered = sample_of(3, cluster=np.arange(600) // 6)
    assert (pd.Series(assign_folds(clustered, 0)).groupby(clustered.units).nunique() == 1).all()
    sample = sample_of(5)
    counts = pd.crosstab(sample.assigned, assign_folds(sample, 0))
    assert (counts.max(axis=1) - counts.min(axis=1) <= 1).all()


def test_thinning_keeps_the_arms_shares():
    sample = sample_of(5)
    rows, weights = thin(sample, 150)
    assert len(rows) == 150
    assert_allclose(
        np.bincount(sample.assigned[rows], weights) / 150, np.bincount(sample.assigned) / 600
    )


def test_formulas_are_cross_fitted_weighted_least_squares_and_multinomial_logit():
    weights = np.random.default_rng(0).uniform(0.5, 2, 600)
    sample = sample_of(5, baseline="~ x1 + x2", weights=weights)
    learners, x = Learners(sample, 0), sm.add_constant(sample.working["baseline"])
    fitted = learners.regress("baseline", sample.outcome[:, None]).held_out[:, 0]
    for train, test in splits(learners.folds):
        oracle = sm.WLS(sample.outcome[train], x[train], sample.weights[train]).fit()
        assert_allclose(fitted[test], oracle.predict(x[test]), atol=1e-7)
    sample = sample_of(5, propensity="~ x1 + x2")
    learners, x = Learners(sample, 0), sm.add_constant(sample.working["propensity"])
    chances = fit_propensity(learners).probabilities
    for train, test in splits(learners.folds):
        oracle = sm.MNLogit(sample.assigned[train], x[train]).fit(disp=0)
        assert_allclose(chances[test], oracle.predict(x[test]), atol=1e-3)


@pytest.mark.parametrize(
    ("shape", "name"),
    [(lambda x: x[:, 0] * x[:, 1], "quadratic"), (lambda x: np.sin(2 * x[:, 0]), "spline")],
)
def test_the_default_finds_the_baselines_shape(shape, name):
    sample = sample_of(3)
    truth = shape(sample.x)
    noisy = truth + np.random.default_rng(0).normal(0, 0.3, 600)
    fitted = Learners(sample, 0).regress("baseline", noisy[:, None])
    assert name in fitted.name
    assert np.mean((fitted.held_out[:, 0] - truth) ** 2) < 0.03


def test_the_default_finds_a_curved_propensity():
    sample = sample_of(3, 3000)
    truth = 1 / (1 + np.exp(1 - sample.x[:, 0] ** 2))
    arms = (np.random.default_rng(0).random(3000) < truth).astype(int)
    fitted = Learners(sample, 0).classify("propensity", arms, 2)
    assert np.mean(abs(fitted.held_out[:, 1] - truth)) < 0.03


def test_a_randomized_doses_moments():
    assignment = fit_propensity(Learners(sample_of(6, 5000), 0))
    assert_allclose(assignment.mean.mean(0), [1 / 2, 1 / 3], atol=0.02)
    assert_allclose(assignment.covariance.mean(0), [[1 / 12, 1 / 12], [1 / 12, 4 / 45]], atol=0.005)


def test_screening_finds_a_line_and_a_parabola_among_many():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 1000))
    y = x[:, 5] + x[:, 70] ** 2 + rng.normal(size=300)
    assert set(forward_select(x, y[:, None], np.ones(300), 20)[:2]) == {5, 70}


@pytest.mark.slow
def test_the_users_models_are_used_and_left_unfitted():
    study = itr.simulate.ghosh(4, 400, seed=0)
    models = {"propensity": LogisticRegression(), "baseline": LinearRegression()}
    res = itr.fit(study.formula, study.data, **models)
    assert "LogisticRegression" in str(res.summary()) and "LinearRegression" in str(res.summary())
    assert not hasattr(models["baseline"], "coef_")
    assert res.params.equals(itr.fit(study.formula, study.data, n_jobs=2, **models).params)
    with pytest.raises(itr.DataError, match="cannot take weights"):
        itr.fit(study.formula, study.data, baseline=KNeighborsRegressor(), weights=study.data.x1**2)


@pytest.mark.slow
def test_one_far_out_value_spoils_no_other_row():
    rng = np.random.default_rng(0)
    age, x = rng.normal(50, 10, 1000), rng.normal(size=1000)
    a = 1 * (rng.random(1000) < 1 / (1 + np.exp((50 - age) / 10)))
    data = pd.DataFrame({"age": age, "x": x, "a": a, "y": age / 5 + a + rng.normal(size=1000)})
    clean = itr.fit("y ~ x | a", data, adjust="age").ate().iloc[0]
    data.loc[0, "age"] = 999
    spoiled = itr.fit("y ~ x | a", data, adjust="I(age)").ate().iloc[0]
    assert spoiled["estimate"] == pytest.approx(clean["estimate"], abs=0.2)
    assert spoiled["se"] < 0.2
