"""The compiled terms, against the same terms written out in NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from itrstats.learners.features import Features


@pytest.fixture(scope="module")
def learned():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=(300, 3)), rng.integers(2, size=300), np.ones(300)])
    new = np.asfortranarray(x[:50] * [3, 1, 1, 1, 1])
    new[0, 1] = 1e6
    return Features.learn(x, np.ones(300), x[:, :1]), new


def test_the_terms_are_lines_products_and_splines(learned):
    features, x = learned
    scaled = (x - features.centre) / features.scale
    held = scaled.clip(features.low, features.high)
    scaled[0, 1] = features.high[1]
    left, right = features.pairs
    parts = [scaled, held[:, left] * held[:, right], features.splines(held[:, features.smooth])]
    assert_allclose(features(x), np.column_stack([np.ones(50), *parts]), atol=1e-10)


@pytest.mark.parametrize("curved", [False, True])
def test_each_row_gets_its_folds_prediction(learned, curved):
    (features, x), rng = learned, np.random.default_rng(1)
    terms, folds = features(x), rng.integers(3, size=50)
    coefficients = rng.normal(size=(3, terms.shape[1], 2))
    coefficients[:, 6:] *= curved
    expected = np.einsum("nt,ntr->nr", terms, coefficients[folds])
    assert_allclose(features.by_fold(x, coefficients, folds), expected, atol=1e-9)


def test_an_index_out_of_range_is_refused(learned):
    features, x = learned
    with pytest.raises(ValueError, match="damaged"):
        replace(features, pairs=features.pairs + 3)(x)
    with pytest.raises(ValueError, match="lack a column"):
        features(x[:, :2])


def test_group_totals_are_those_of_the_terms(learned):
    (features, x), rng = learned, np.random.default_rng(2)
    weights, groups = rng.normal(size=50), rng.integers(4, size=50)
    expected = (np.eye(5)[groups].T * weights) @ features(x)
    assert_allclose(features.totals(x, weights, groups, 5), expected, atol=1e-8)
