from dataclasses import replace

import numpy as np
import pytest

from itrstats.smoothing.product import ProductSmoother

KINDS = [(0, 2), (0, 4), (1, 2)]


def rows(dimension, count=60):
    rng = np.random.default_rng(dimension)
    x = rng.uniform(-1, 1, (count, dimension))
    x[:10] = x[10:20]
    y = np.column_stack([np.sin(2 * x.sum(axis=1)), x[:, 0] ** 2]) + rng.normal(0, 0.1, (count, 2))
    return x, y, rng.uniform(0.5, 2, count), np.arange(count) // 3


@pytest.mark.parametrize("dimension", [1, 2, 4])
@pytest.mark.parametrize(("degree", "order"), KINDS)
def test_criterion_is_the_direct_formula(dimension, degree, order):
    x, y, weights, units = rows(dimension)
    errors = []
    for i in range(len(x)):
        u = (x - x[i]) / 0.9
        factors = np.exp(-(u**2) / 2) * ((3 - u**2) / 2 if order == 4 else 1)
        kernel = factors.prod(axis=1) * weights / weights.mean() * (units != units[i])
        z = np.column_stack([np.ones(len(x)), x - x[i]])[:, : 1 + degree * dimension]
        penalty = np.diag([0] + [0.01] * (z.shape[1] - 1))
        fitted = np.linalg.solve((z.T * kernel) @ z + penalty, (z.T * kernel) @ y)[0]
        errors.append(((y[i] - fitted) ** 2).sum())
    value = ProductSmoother(0.9, degree, order, 0.01).criterion(x, y, weights, units)[0]
    assert value == pytest.approx(np.average(errors, weights=weights), rel=1e-8)


@pytest.mark.parametrize("dimension", [1, 3])
@pytest.mark.parametrize(("degree", "order"), KINDS)
def test_gradient_is_the_finite_difference(dimension, degree, order):
    # Enough rows to be weighed in several blocks.
    x, *rest = rows(dimension, 60 if dimension == 1 else 400)
    smoother, step = ProductSmoother(0.55, degree, order), 1e-6
    _, by_x, by_width = smoother.criterion(x, *rest)
    move = np.random.default_rng(0).standard_normal(x.shape)
    up, down = (smoother.criterion(x + s * move, *rest)[0] for s in (step, -step))
    assert np.vdot(by_x, move) == pytest.approx((up - down) / (2 * step), rel=1e-4)
    widths = (replace(smoother, bandwidth=0.55 * np.exp(s)) for s in (step, -step))
    up, down = (other.criterion(x, *rest)[0] for other in widths)
    assert by_width == pytest.approx((up - down) / (2 * step), rel=1e-4)


def test_fourth_order_kernel_has_no_bias_on_a_parabola():
    x = np.linspace(-3, 3, 601)[:, None]
    second, fourth = (
        ProductSmoother(0.3, 0, order).predict(x, x**2, np.ones(601), np.zeros((1, 1))).item()
        for order in (2, 4)
    )
    assert second == pytest.approx(0.09, abs=1e-5)
    assert fourth == pytest.approx(0, abs=1e-5)


def test_cells_stand_for_many_rows():
    x = np.random.default_rng(0).uniform(-1.7, 1.7, (20_000, 2))
    y = x[:, :1] * x[:, 1:]
    fitted = ProductSmoother(0.15).predict(x, y, np.ones(len(x)), x)
    assert np.sqrt(np.mean((fitted - y) ** 2)) < 0.01


def test_a_far_point_takes_the_nearest_rows_value():
    x = np.arange(5.0)[:, None]
    fitted = ProductSmoother(0.1).predict(x, x, np.ones(5), np.array([[500.0]]))
    assert fitted.item() == pytest.approx(4)
