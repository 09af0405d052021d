"""The hierarchical model's posterior, against direct integration of its prior."""

from itertools import combinations
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from itrstats.scores.hierarchy import LARGE, MOST_LARGE, SMALL, posterior

RNG = np.random.default_rng(0)
LOADINGS = np.column_stack([np.eye(3), RNG.normal(size=(3, 2))])
NOISE = np.array([[1, 0.3, -0.2], [0.3, 2, 0.4], [-0.2, 0.4, 0.7]])
SPREAD = LOADINGS @ LOADINGS.T


def integrated(values):
    """By the midpoint rule in both scales' quantiles, over every set of large coefficients."""
    unit = np.median(np.diag(LOADINGS.T @ np.linalg.solve(NOISE, LOADINGS))) ** -0.5
    shares = (np.arange(60) + 0.5) / 60
    small = stats.halfcauchy.ppf(shares, scale=SMALL * unit)[:, None, None, None] ** 2
    large = (LARGE * unit) ** 2 / stats.chi2.ppf(shares, 1)[:, None, None]
    total, first, second = 0, 0, 0
    for size in range(MOST_LARGE + 1):
        for chosen in map(list, combinations(range(5), size)):
            prior = small * SPREAD + large * (LOADINGS[:, chosen] @ LOADINGS[:, chosen].T)
            prior = prior.reshape(-1, 3, 3)
            inverse = np.linalg.inv(prior + NOISE)
            weights = np.sqrt(np.linalg.det(inverse)) * np.exp(-inverse @ values @ values / 2)
            weights /= comb(5, size)
            means = prior @ inverse @ values
            squares = prior @ inverse @ NOISE + means[:, :, None] * means[:, None]
            total, first = total + weights.sum(), first + weights @ means
            second = second + np.tensordot(weights, squares, 1)
    return first / total, second / total - np.outer(first, first) / total**2


@pytest.mark.parametrize("values", [(0.3, -1, 0.5), (3, 0, 1), (7, -1, 0), (4, -6, 5)])
def test_the_posterior_is_that_of_the_stated_prior(values):
    values = np.array(values, float)
    found, expected = posterior(values, NOISE, SPREAD, LOADINGS), integrated(values)
    assert_allclose(found[0], expected[0], atol=0.02)
    assert_allclose(found[1], expected[1], atol=0.02)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    values = np.array([3.0, 0, 1])
    mean, covariance = posterior(values * unit, NOISE * unit**2, SPREAD, LOADINGS)
    expected = posterior(values, NOISE, SPREAD, LOADINGS)
    assert_allclose(mean / unit, expected[0])
    assert_allclose(covariance / unit**2, expected[1])


def test_differences_beyond_doubt_stay_as_they_are():
    values = np.array([3e3, -1e3, 7e3])
    mean, covariance = posterior(values, NOISE, SPREAD, LOADINGS)
    assert_allclose(mean, values, atol=0.01)
    assert_allclose(covariance, NOISE, atol=0.01)
