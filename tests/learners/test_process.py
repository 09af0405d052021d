import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from itrstats.learners import process
from itrstats.learners.process import Process
from itrstats.learners.smooth import Smooth
from itrstats.learners.stack import Stack
from itrstats.learners.steps import Steps


def kernel(left, right):
    return 1 / (1 + cdist(left, right, "sqeuclidean") / 2)


def surface(x):
    return np.sin(np.pi * x[:, 0] * x[:, 1])


def fitted(x, y, weights=None, **options):
    y, weights = y.reshape(len(x), -1), np.ones(len(x)) if weights is None else weights
    return Process.tuned(x, y, weights, **options).fitted(x, y, weights)


def test_the_loss_is_a_normal_likelihood_and_has_that_gradient(monkeypatch):
    rng = np.random.default_rng(0)
    x, y, roots = rng.normal(size=(40, 3)), rng.normal(size=(40, 2)), rng.uniform(0.5, 2, 40)

    def loss(values):
        return process._loss(values, process._powers(x, roots), x[:10], y, 40)

    def direct(values):
        z = x * process._PACE * values[1:]
        design = kernel(z, z[:10]) * roots[:, None]
        signal = design @ np.linalg.solve(kernel(z[:10], z[:10]) + 1e-5 * np.eye(10), design.T)
        shape = np.eye(40) + np.exp(values[0]) * signal
        noise = np.vdot(y, np.linalg.solve(shape, y)) / y.size
        return values[0] ** 2 / 18 - multivariate_normal(cov=noise * shape).logpdf(y.T).sum()

    one, other = np.array([0.5, 3, 6, 2]), np.array([-1.0, 5, 1, 4])
    assert_allclose(loss(one)[1], approx_fprime(one, lambda v: loss(v)[0], 1e-6), atol=1e-4)
    monkeypatch.setattr(process, "_SPARSITY", 0)
    assert_allclose(loss(one)[0] - loss(other)[0], direct(one) - direct(other), rtol=1e-6)


def test_it_follows_a_surface_and_drops_the_other_columns():
    rng = np.random.default_rng(1)
    x, new = rng.uniform(size=(2, 600, 6))
    model = fitted(x, surface(x) + 0.3 * rng.normal(size=600))
    reach = np.ptp(model.warps[:, 1], axis=1)
    assert list(model.used[reach > 0.1 * reach.max()]) == [0, 1] and len(model.used) < 6
    assert np.std(model.predict(new)[:, 0] - surface(new)) < 0.07


def test_units_signs_and_the_order_of_columns_change_nothing():
    rng = np.random.default_rng(2)
    x = np.column_stack([rng.lognormal(size=300), rng.normal(size=300), rng.random(300) < 0.1])
    y = np.log(x[:, 0]) * x[:, 1] + x[:, 2] + rng.normal(size=300)
    other = 3 - 20 * x[:, ::-1]
    assert_allclose(fitted(other, 5 - y).predict(other), 5 - fitted(x, y).predict(x), atol=1e-4)


def test_copies_of_the_rows_tell_no_more_than_the_rows():
    rng = np.random.default_rng(3)
    x = rng.uniform(size=(200, 3))
    y = surface(x) + 0.5 * rng.normal(size=200)
    once = fitted(x, y).predict(x)
    told, untold = (
        np.std(fitted(np.tile(x, (9, 1)), np.tile(y, 9), inflation=k).predict(x) - once)
        for k in (9, 1)
    )
    assert told < 0.4 * untold


@pytest.mark.parametrize("constant", ["x", "y"])
def test_with_nothing_to_learn_it_gives_the_mean(constant):
    x, y = np.random.default_rng(4).normal(size=(2, 50, 2))
    x, y = (0 * x, y) if constant == "x" else (x, 0 * y + 2)
    assert_allclose(fitted(x, y).predict(x), np.tile(y.mean(axis=0), (50, 1)), atol=1e-6)


def test_the_stack_learns_a_curved_propensity_that_smooth_terms_miss():
    rng = np.random.default_rng(5)
    x, new = rng.uniform(size=(2, 1500, 5))
    y = np.eye(2)[1 * (rng.random(1500) < surface(x).clip(0.1, 0.9))]
    stack, smooth = (one.fit(x, y, np.ones(1500), 0, True) for one in (Stack(), Smooth()))
    errors = [
        np.std(one.predict(new)[:, 1] - surface(new).clip(0.1, 0.9)) for one in (stack, smooth)
    ]
    assert stack.name.endswith("and kernel") and errors[0] < 0.75 * errors[1]
    chances = stack.predict(10 * new - 5)
    assert chances.min() > 0 and np.allclose(chances.sum(axis=1), 1)


def test_steps_add_up_as_their_indicators_do():
    rng = np.random.default_rng(6)
    x = np.column_stack(
        [rng.normal(size=200), rng.integers(2, size=200), rng.integers(4, size=200)]
    )
    steps = Steps.of(x, np.arange(3))
    heights = rng.normal(size=len(steps))
    assert len(steps) == 15 + 0 + 3
    assert_allclose(steps.total(heights).predict(x), steps.indicators @ heights, atol=1e-12)
