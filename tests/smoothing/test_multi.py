import numpy as np
import pytest
from numpy.testing import assert_allclose

from itrstats.smoothing.multi import multi_fit
from itrstats.smoothing.nadaraya import held_out_average


@pytest.mark.parametrize("dimension", [2, 3, 4])
@pytest.mark.parametrize("degree", [0, 1])
def test_agrees_with_weighted_least_squares_at_every_row(dimension, degree):
    rng = np.random.default_rng(dimension)
    x, y = rng.normal(size=(200, dimension)).round(1), rng.normal(size=(200, 2))
    weights, terms = rng.uniform(0.5, 2, 200), rng.normal(size=(200, 2))
    fit = multi_fit(
        x, y, bandwidth=1.2, weights=weights, regressors=terms, degree=degree, min_points=30
    )
    for row, point in enumerate(x):
        distances = np.linalg.norm(x - point, axis=1)
        width = max(1.2, 1.2 * np.sort(distances)[29])
        root = np.sqrt(weights * np.maximum(1 - (distances / width) ** 2, 0))[:, None]
        offsets = (x - point).T[: degree * dimension]
        solver = np.linalg.pinv(root * np.hstack([terms, *(terms * o[:, None] for o in offsets)]))
        coefficients = solver @ (root * y)
        assert_allclose(fit.value[row], coefficients[:2], atol=1e-8)
        assert fit.leverage[row] == pytest.approx(terms[row] @ solver[:2, row] * root[row, 0])
        if degree:
            assert_allclose(
                fit.gradient[row].transpose(1, 0, 2).reshape(-1, 2), coefficients[2:], atol=1e-8
            )


def test_many_rows_take_the_plane_of_their_nearest_anchor():
    rng = np.random.default_rng(1)
    x, y = 1000 + rng.standard_t(3, (2000, 2)), rng.normal(size=2000)
    planes = []
    for point in x[:200]:
        distances = np.linalg.norm(x - point, axis=1)
        width = max(0.5, 1.2 * np.sort(distances)[19])
        root = np.sqrt(np.maximum(1 - (distances / width) ** 2, 0))
        columns = np.column_stack([root, root[:, None] * (x - point)])
        planes.append(np.linalg.lstsq(columns, root * y, rcond=None)[0])
    nearest = np.linalg.norm(x[:, None] - x[:200], axis=2).argmin(axis=1)
    own = np.array(planes)[nearest]
    fit = multi_fit(x, y, bandwidth=0.5, min_points=20, rough=True)
    expected = own[:, 0] + (own[:, 1:] * (x - x[nearest])).sum(axis=1)
    assert_allclose(fit.value.ravel(), expected, atol=1e-7)


def test_anchors_reproduce_a_plane_and_ties_stay_finite():
    x = np.random.default_rng(0).normal(size=(4000, 2))
    assert_allclose(multi_fit(x, x @ [2, -1], bandwidth=0.5).value.ravel(), x @ [2, -1], atol=1e-8)
    corners = (x > 0).astype(float)
    product = corners.prod(axis=1)
    assert_allclose(multi_fit(corners, product, bandwidth=0.5).value.ravel(), product, atol=1e-8)


def test_an_average_never_uses_its_own_unit():
    x = np.random.default_rng(0).normal(size=(300, 2))
    y, units = x[:, 0].copy(), np.arange(300) // 3
    assert np.corrcoef(held_out_average(x, y, np.ones(300), units), y)[0, 1] > 0.95
    y[:3] = 1000
    assert (held_out_average(x, y, np.ones(300), units)[:3] < 5).all()
