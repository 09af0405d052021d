"""Prices, lotteries and limited trees against linear programs and exhaustive searches."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from itrstats.rules import short
from itrstats.rules.limited_tree import limited_tree
from itrstats.rules.lottery import limited_lottery
from itrstats.rules.policy import Policy
from itrstats.rules.prices import Guardrail, filled, lots
from itrstats.sample import Arms

N = 600
OPTIONS = [{}, {"budget": 0.25}, {"price": np.array([0, 1.0, 3]), "spend": 0.4}]


def program(gains, harms, caps, budget=None, price=None, spend=None):
    """The best mean gain, if rows may be split between arms."""
    rows, arms = gains.shape
    uses, bounds = [one.ravel() / rows for one in harms], list(caps)
    if budget is not None or spend is not None:
        uses.append(np.tile(np.ones(arms) if price is None else price[1:], rows) / rows)
        bounds.append(budget or spend)
    matrix = sparse.vstack([np.array(uses), sparse.kron(sparse.eye(rows), np.ones((1, arms)))])
    return -linprog(-gains.ravel() / rows, matrix, np.r_[bounds, np.ones(rows)]).fun


def priced(gains, harms, caps, **options):
    stakes = np.column_stack([gains, *harms, lots(np.arange(len(gains))[:, None] / 7)])
    rail = Guardrail(caps, caps, 0 * caps, 1.0)
    policy = Policy(Arms(3), 1, guardrail=rail, **options).priced(stakes, np.ones(len(gains)))
    terms = policy.treatment.terms(policy.decide(stakes))
    return (gains * terms).sum() / len(gains), (harms * terms).sum(axis=(1, 2)) / len(gains)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("spread", [0, 1])
@pytest.mark.parametrize("caps", [[0.1], [0.0], [9.0], [0.1, 0.15], [0, 0.05], [0.1, 9, 0.12]])
def test_the_prices_solve_the_linear_program(caps, spread, options):
    rng, caps = np.random.default_rng(0), np.array(caps, float)
    gains = np.array([1, 1.4]) + spread * rng.normal(size=(N, 2))
    means = np.array([[0.3, 1], [0.9, 0.4], [0.5, 0.6]])[: len(caps), None]
    harms = means + spread * 0.6 * rng.normal(size=(len(caps), N, 2))
    gain, used = priced(gains, harms, caps, **options)
    assert (used <= caps + 1e-12).all()
    # Whole rows lose the few that the program splits.
    assert gain >= program(gains, harms, caps, **options) - 4 * len(caps) * gains.max() / N


@pytest.mark.parametrize("options", OPTIONS)
def test_the_lottery_solves_each_row_s_program(options):
    rng, limits = np.random.default_rng(1), np.array([0.1, 0.0])
    gains, harms = rng.normal(1, 1, (12, 2)), rng.normal(0.2, 0.5, (12, 2, 2))
    terms = limited_lottery(Policy(Arms(3), 1, **options), gains, harms, limits)
    best = [program(g[None], h, limits, **options) for g, h in zip(gains, harms, strict=True)]
    np.testing.assert_allclose((terms * gains).sum(axis=1), best, atol=1e-7)


def test_a_smaller_group_takes_the_room_that_a_better_one_would_overfill():
    gains, uses = np.array([[0, 7.0], [0, 2], [0, 1]]), np.array([[[0, 7.0], [0, 3], [0, 1]]])
    assert filled(gains, uses, np.array([0, 0, 1]), np.array([3.5])).tolist() == [0, 1, 0]


@pytest.mark.parametrize("seed", range(4))
def test_a_limited_tree_is_within_its_cap_and_near_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(300, 2))
    yes = np.column_stack([one < cut for one in x.T for cut in (0.2, 0.4, 0.6, 0.8)])
    columns = np.column_stack([x[:, 0] + 0.3 * rng.normal(size=300), 0.3 + x[:, 1]])
    cap = columns[:, 1].sum() * (seed + 1) / 6

    def sums(node):
        return short.follow(node, yes) @ columns

    stumps = [0, 1, *((test, arm, 1 - arm) for test in range(8) for arm in (0, 1))]
    every = np.array([sums(node) for node in product(range(8), stumps, stumps)])
    gain, used = sums(limited_tree(short.pair_totals(yes, columns)[:, None], np.array([cap]), 2))
    assert used <= cap
    assert gain >= 0.9 * every[every[:, 1] <= cap, 0].max()
