import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from itrstats import DataError
from itrstats.nuisance.calibration import calibrate


def draw(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 2))
    chance = expit(0.4 + 0.7 * x[:, 0])
    return np.column_stack([chance, x[:, 1]]), rng.random(n) < chance, rng.uniform(0.5, 2, n)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
def test_agrees_with_a_general_optimizer():
    columns, observed, weights = draw(40)
    full = np.column_stack([np.ones(40), columns]) * weights[:, None]
    best = minimize(
        lambda f: -weights[observed] @ np.log(f),
        np.full(observed.sum(), 1.5),
        method="SLSQP",
        bounds=[(1e-3, None)] * observed.sum(),
        constraints={"type": "eq", "fun": lambda f: f @ full[observed] - full.sum(axis=0)},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    factors = calibrate(columns, observed, weights)
    np.testing.assert_allclose(factors[observed], best.x, rtol=1e-3)
    np.testing.assert_allclose(factors @ full, full.sum(axis=0), rtol=1e-10)
    assert not factors[~observed].any()


def test_factors_approach_inverse_chances():
    columns, observed, weights = draw(50_000)
    factors = calibrate(columns, observed, weights)
    np.testing.assert_allclose(1 / factors[observed], columns[observed, 0], atol=0.03)


def test_units_copies_and_constants_change_nothing():
    columns, observed, weights = draw(300)
    more = np.column_stack([columns * [1e-8, 1e8], columns.sum(axis=1), np.full(300, 0.1)])
    np.testing.assert_allclose(
        calibrate(more, observed, weights), calibrate(columns, observed, weights), rtol=1e-8
    )


def test_a_zero_weight_is_a_dropped_row():
    columns, observed, weights = draw(300)
    weights[:50] = 0
    np.testing.assert_allclose(
        calibrate(columns, observed, weights)[50:],
        calibrate(columns[50:], observed[50:], weights[50:]),
    )


def test_nothing_missing_and_nothing_to_match():
    columns, observed, weights = draw(100)
    assert (calibrate(columns, np.ones(100, bool), weights) == 1).all()
    factors = calibrate(columns[:, :0], observed, weights)
    np.testing.assert_allclose(factors[observed], weights.sum() / weights[observed].sum())


def test_constraints_out_of_reach_are_explained():
    columns, observed, weights = draw(200)
    with pytest.raises(DataError, match="one side"):
        calibrate(columns, columns[:, 1] > 0.5, weights)
    with pytest.raises(DataError, match="one side"):
        calibrate(observed[:, None] * 1.0, observed, weights)
    both = np.random.default_rng(1).normal(size=(200, 2))
    with pytest.raises(DataError, match="at once"):
        calibrate(both, both.sum(axis=1) > 0.5, weights)
    with pytest.raises(DataError, match="No row"):
        calibrate(columns, np.zeros(200, bool), weights)
