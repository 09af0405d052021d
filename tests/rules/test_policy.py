import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from itrstats.answers.band.simultaneous import ContrastBand
from itrstats.design import build_design
from itrstats.rules.policy import Policy, best_treatment

DATA = pd.DataFrame({"x": np.sin(np.arange(60)), "mg": np.linspace(10, 50, 60)}).assign(
    y=np.cos(np.arange(60)), a=np.arange(60) % 3
)


def treatment(spelling):
    return build_design(f"y ~ x | {spelling}", DATA, namespace={}).sample.treatment


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_no_dose_on_a_grid_beats_the_best(degree):
    dose = treatment(f"Dose(mg, degree={degree})")
    gains = np.random.default_rng(0).normal(size=(200, degree))
    best = best_treatment(dose, gains)
    on_grid = (gains @ dose.terms(np.linspace(10, 50, 501)).T).max(axis=1)
    assert ((best >= 10) & (best <= 50)).all()
    assert ((dose.terms(best) * gains).sum(axis=1) >= on_grid - 1e-12).all()


def test_a_budget_goes_to_those_who_gain_most_net_of_cost():
    effects = np.array([[1, 0], [0, 9], [4, 5], [-1, -1], [np.nan, np.nan]])
    policy = Policy(treatment("a"), 1, np.array([0.0, 2.0]), 0.5)
    assert_array_equal(policy.decide(effects), [0, 2, 1, 0, np.nan])
    assert_array_equal(policy.decide(effects, np.array([1, 3, 1, 1, 1.0])), [0, 2, 0, 0, np.nan])


def test_regions_end_where_the_limits_cross_zero():
    grid = np.array([-4.0, 4.0])
    part = ContrastBand(grid, grid, grid - 1, grid + 2, discrete=False)
    positions = np.array([-5, -3, 0, 2, 3.0])
    assert_array_equal(part.verdicts(positions), [0, -1, 0, 1, 1])
    expected = [(-4, -2, -1, 0.2), (-2, 1, 0, 0.2), (1, 4, 1, 0.4)]
    assert part.regions(positions, np.ones(5)) == expected
