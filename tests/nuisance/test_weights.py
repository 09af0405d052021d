import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import itrstats as itr
from benchmarks import ordinary
from itrstats.nuisance.propensity import PropensityModel, arm_moments
from itrstats.nuisance.weights import arm_factors, best_cap, tilt


def test_the_tilt_is_the_optimum_that_a_general_optimizer_finds():
    rng = np.random.default_rng(0)
    x, w, goal = rng.normal(size=(200, 2)), rng.uniform(1, 4, 200), np.array([0.5, -0.2])
    shares = w / w.sum()
    ridge = 5 * shares @ shares
    best = minimize(lambda b: np.log(shares @ np.exp((x - goal) @ b)) + ridge * b @ b / 2, [0, 0]).x
    expected = np.exp(x @ best)
    assert_allclose(tilt(x, w, goal), expected / (w @ expected), rtol=1e-3)


def test_the_cap_is_the_best_by_a_direct_search():
    rng = np.random.default_rng(1)
    inverse, own = 1 + rng.lognormal(size=300), 1.0 * (rng.random(300) < 0.4)

    def loss(cap):
        return own @ np.minimum(inverse, cap) ** 2 - 2 * np.minimum(inverse, cap).sum()

    assert best_cap(inverse, own, np.ones(300)) == min(inverse[own > 0], key=loss)


@pytest.mark.slow
def test_a_protocol_with_cut_offs_is_adjusted_for():
    study = ordinary.draw("thresholds", 0, n=6000)
    res = itr.single_index(study.formula, study.data)
    assert abs(res.ate()["estimate"].item()) < 0.08
    assert str(res.summary()).count("trees") == 2
    assert res.diagnostics().balance["after"].abs().max() < 0.01


@pytest.mark.slow
def test_small_data_are_split_several_times_and_the_seed_hardly_matters():
    study = ordinary.draw("skewed confounders", 0, n=400)
    fits = [itr.spas(study.formula, study.data, seed=seed) for seed in range(4)]
    tables = np.array([res.ate().iloc[0] for res in fits])
    assert tables[:, 0].std() < tables[:, 1].mean() / 3
    assert "5 folds, 5 times" in str(fits[0].summary())
    scores = fits[0]._analysis.cross.scores
    spread = scores.repeats[..., 1].mean(axis=1).var(ddof=1) / 5
    assert scores.hidden_variance(
        lambda one: one.effects, loadings=np.zeros((400, 1))
    ) == pytest.approx(spread)


def test_the_folds_noise_in_a_flat_propensity_does_not_steer_the_weights(trial, build):
    sample = build("y ~ x1 + x2 | a", trial).sample
    # A held-out probability leans a little against the row's own arm.
    leaning = 0.5 + 0.002 * (np.random.default_rng(0).normal(size=len(sample)) - sample.assigned)
    moments = arm_moments(np.column_stack([1 - leaning, leaning]))
    propensity = PropensityModel(*moments, np.zeros(len(sample), bool), "", balanced=True)
    assert arm_factors(sample, propensity).std() < 0.2
