"""The public smoother: its shapes, its edge cases and its errors."""

import doctest

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.nonparametric.kernel_regression import KernelReg

from itrstats.errors import DataError
from itrstats.smoothing import curve, local_polynomial

RNG = np.random.default_rng(0)
X = RNG.normal(size=120)
Y = np.sin(X) + 0.2 * RNG.normal(size=120)


def test_the_docstring_example_runs():
    result = doctest.testmod(curve)
    assert result.attempted and not result.failed


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_agrees_with_statsmodels():
    value, slope = KernelReg(Y, X, "c", bw=[0.5]).fit()
    options = {"bandwidth": 0.5, "kernel": "gaussian"}
    assert_allclose(local_polynomial(X, Y, **options), value, atol=1e-9)
    assert_allclose(local_polynomial(X, Y, derivative=1, **options), slope[:, 0], atol=1e-9)


def test_takes_array_likes_and_keeps_their_shape():
    one = local_polynomial(X, Y, bandwidth=1)
    two = local_polynomial(pd.Series(X), pd.DataFrame({"a": Y, "b": -Y}), bandwidth=1)
    assert_allclose(two, np.column_stack([one, -one]))
    assert_allclose(local_polynomial(list(X), list(Y), at=X[::-2], bandwidth=1), one[::-2])
    assert_allclose(local_polynomial(X, Y, at=X[0], bandwidth=1), one[:1])
    assert local_polynomial(X, Y, at=[], bandwidth=1).shape == (0,)


@pytest.mark.parametrize("bandwidth", [0.1, None, "cv", "plugin"])
def test_a_zero_weight_equals_a_dropped_row(bandwidth):
    kept = np.arange(len(X)) % 4 > 0
    assert_allclose(
        local_polynomial(X, Y, weights=kept, bandwidth=bandwidth),
        local_polynomial(X[kept], Y[kept], at=X, bandwidth=bandwidth),
    )


@pytest.mark.parametrize("bandwidth", [0.1, "cv", "plugin"])
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_degenerate_data(degree, bandwidth):
    options = {"degree": degree, "bandwidth": bandwidth}
    assert_allclose(local_polynomial([1], [3], at=[0, 1], **options), 3)
    assert_allclose(local_polynomial(np.ones(120), Y, at=[1, 9], **options), Y.mean())
    assert_allclose(local_polynomial(X, np.full(120, 2), **options), 2)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"x": [1, np.nan, 3]}, DataError, "x has NaN"),
        ({"y": [1, np.inf, 3]}, DataError, "y has NaN or infinite"),
        ({"at": [np.nan]}, DataError, "at has NaN"),
        ({"x": list("abc")}, DataError, "only numbers"),
        ({"x": np.eye(3)}, DataError, "one column"),
        ({"y": np.ones((3, 1, 1))}, DataError, "shape"),
        ({"y": [1, 2]}, DataError, "same length"),
        ({"x": [], "y": []}, DataError, "empty"),
        ({"weights": [1, 1]}, DataError, "same length"),
        ({"weights": [1, -1, 1]}, DataError, "negative"),
        ({"weights": [0, 0, 0]}, DataError, "all zero"),
        ({"bandwidth": 0}, ValueError, "bandwidth"),
        ({"bandwidth": np.nan}, ValueError, "bandwidth"),
        ({"bandwidth": "auto"}, ValueError, "bandwidth"),
        ({"degree": 3}, ValueError, "degree"),
        ({"derivative": 2}, ValueError, "derivative"),
        ({"kernel": "box"}, ValueError, "quartic"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        local_polynomial(**{"x": [1, 2, 3], "y": [1, 4, 9], **change})
