"""Bandwidth rules against refitting, theory and changes of units."""

import numpy as np
import pytest

from itrstats.smoothing.bandwidth import cv_bandwidth, loo_error, plugin_bandwidth
from itrstats.smoothing.local import local_fit

every_rule = pytest.mark.parametrize("rule", [cv_bandwidth, plugin_bandwidth])


def sample(n):
    rng = np.random.default_rng(0)
    x = rng.uniform(-3, 3, n)
    return x, np.sin(2 * x) + 0.3 * rng.normal(size=n), rng.uniform(0.5, 2, n)


def test_loo_error_equals_refitting_without_each_row():
    x, y, w = sample(80)
    t = np.column_stack([np.ones(80), np.arange(80) % 2])
    squares = []
    for i in range(80):
        others = w * (np.arange(80) != i)
        fit = local_fit(x, y, at=x[[i]], bandwidth=2, weights=others, regressors=t)
        squares.append((y[i] - t[i] @ fit.value[0, :, 0]) ** 2)
    error = loo_error(x, y, bandwidth=2, weights=w, regressors=t)
    assert error == pytest.approx(np.average(squares, weights=w), rel=1e-9)


def test_interpolation_does_not_pass_for_a_perfect_fit():
    x, y, _ = sample(50)
    assert loo_error(x, y, bandwidth=1e-9, degree=0, min_points=1) == pytest.approx(y.var())


@every_rule
@pytest.mark.parametrize("kernel", ["epanechnikov", "quartic", "gaussian"])
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_rules_recover_a_curve(rule, degree, kernel):
    x, y, _ = sample(400)
    options = {"degree": degree, "kernel": kernel}
    fit = local_fit(x, y, bandwidth=rule(x, y, **options), **options)
    assert np.sqrt(np.mean((fit.value.ravel() - np.sin(2 * x)) ** 2)) < 0.1


@every_rule
def test_rules_follow_the_units_and_ignore_rows_of_zero_weight(rule):
    x, y, w = sample(300)
    padded = np.append(1e3 * x + 7, 1e8), np.append(5 - 20 * y, 1e8)
    assert rule(*padded, weights=np.append(3 * w, 0)) == pytest.approx(1e3 * rule(x, y, weights=w))


def test_plugin_is_near_the_asymptotic_optimum():
    x, y, _ = sample(20_000)
    roughness = np.mean(16 * np.sin(2 * x) ** 2)
    optimum = (15 * 0.3**2 * 6 / (len(x) * roughness)) ** 0.2
    assert plugin_bandwidth(x, y) == pytest.approx(optimum, rel=0.1)
