from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from itrstats.learners.base import Training, by_fold
from itrstats.learners.boosting.model import Boosted, Loss, grow
from itrstats.learners.cox import fit_hazards
from itrstats.learners.smooth import Smooth
from itrstats.learners.stack import Stack


def rows_of(x, weights=None):
    return Training(x, np.ones(len(x)) if weights is None else weights, np.arange(len(x)) % 5, 0)


def box(x):
    return 1.0 * ((x[:, 0] > 0.3) & (x[:, 1] < 0.2))


@pytest.fixture
def x():
    return np.random.default_rng(0).normal(size=(2000, 4))


def test_the_first_split_is_the_best_by_a_direct_search():
    rng = np.random.default_rng(1)
    x, w = rng.integers(12, size=(400, 3)).astype(float), rng.uniform(0.5, 2, 400)
    y = 1.0 * (x[:, 1] > 6) + 0.3 * rng.normal(size=400)
    rows = rows_of(x, w)
    first = grow(rows, y, np.zeros((5, 400)), Loss.SQUARED)[0]
    w = w / w.mean() * (rows.folds != 0)

    def gain(side):
        return sum((w @ (y * part)) ** 2 / (w @ part + 10) for part in (side, ~side))

    best = max(gain(x[:, column] > cut) for column in range(3) for cut in range(11))
    root = first.columns[0, 0]
    side = x[:, first.used[root]] * first.signs[root] > first.thresholds[0, 0]
    assert gain(side) == pytest.approx(best)


@pytest.mark.parametrize("loss", [Loss.LOGISTIC, Loss.POISSON])
def test_every_leaf_is_a_newton_step_among_a_factors_indicators(loss):
    rng = np.random.default_rng(3)
    level, z = rng.integers(12, size=1500), rng.normal(size=1500)
    x, w = np.column_stack([z, np.eye(12)[level]]), rng.uniform(0.5, 2, 1500)
    y = 1.0 * (rng.random(1500) < expit(z + 2 * (level % 3 - 1)))
    rows, scores = rows_of(x, w), np.zeros(1500)
    model = grow(rows, y, np.zeros((5, 1500)), loss)[0]
    w, ridge = w / w.mean() * (rows.folds != 0), 10 * loss.variance(loss.mean(scores))[0]
    assert len(model.leaves) > 5 and len(model.split_on) > 5
    for columns, cuts, leaves in zip(model.columns, model.thresholds, model.leaves, strict=True):
        tree = replace(model, columns=columns[None], thresholds=cuts[None])
        leaf = replace(tree, leaves=np.arange(8.0)[None]).predict(x).astype(int)
        means = loss.mean(scores)
        pull, mass = (np.bincount(leaf, w * one, 8) for one in (y - means, loss.variance(means)))
        assert_allclose(leaves, 0.2 * pull / (mass + ridge), atol=1e-10)
        scores += leaves[leaf]


def test_predictions_are_a_walk_down_each_tree(x):
    model = grow(rows_of(x), box(x) + x[:, 2], np.zeros((5, len(x))), Loss.SQUARED)[0]
    for row, found in zip(x[:20, model.used] * model.signs, model.predict(x[:20]), strict=True):
        total = 0
        for columns, cuts, leaves in zip(
            model.columns, model.thresholds, model.leaves, strict=True
        ):
            node = 0
            while node < len(columns):
                node = 2 * node + 1 + (row[columns[node]] > cuts[node])
            total += leaves[node - len(columns)]
        assert found == pytest.approx(total)


def test_damaged_trees_are_refused():
    model = Boosted(
        0.0, np.arange(1), np.ones(1), np.array([[5]]), np.zeros((1, 1)), np.ones((1, 2))
    )
    with pytest.raises(ValueError, match="damaged"):
        model.predict(np.zeros((2, 1)))


def test_a_rows_own_outcome_has_no_part_in_its_first_tree(x):
    rows, y = rows_of(x), box(x)
    other = np.where(rows.folds == 0, y + 0.01 * x[:, 3], y)
    first, second = (grow(rows, one, np.zeros((5, len(x))), Loss.SQUARED)[0] for one in (y, other))
    assert_allclose(first.leaves[0], second.leaves[0], atol=1e-12)


def test_units_signs_and_column_order_do_not_matter(x):
    y = box(x) + np.random.default_rng(1).normal(0, 0.3, len(x))
    found = []
    for columns, factor in ((x, 1), (3 - 40 * x[:, ::-1], 1000)):
        rows = rows_of(columns)
        models = grow(rows, factor * y, np.zeros((5, len(x))), Loss.SQUARED)
        found.append(by_fold(models, columns, rows.folds) / factor)
    assert_allclose(*found, atol=1e-9)


@pytest.mark.parametrize("classes", [False, True])
def test_the_stack_finds_a_step_that_smooth_terms_blur(x, classes):
    rng, rows = np.random.default_rng(2), rows_of(x)
    truth = expit(3 * box(x) - 1) if classes else 2 * box(x) + 0.3 * x[:, 2]
    y = truth[:, None] + rng.normal(size=(len(x), 1))
    if classes:
        y = np.eye(2)[1 * (rng.random(len(x)) < truth)]
    stack, smooth = (one.cross_fit(rows, y, classes) for one in (Stack(), Smooth()))
    errors = [np.mean((one.held_out(x, rows.folds)[:, -1] - truth) ** 2) for one in (stack, smooth)]
    assert stack.rough and "trees" in stack.name
    assert errors[0] < 0.35 * errors[1]
    assert np.mean((stack.predict(x)[:, -1] - truth) ** 2) < 0.35 * errors[1]


def test_the_stack_pays_for_no_trees_where_a_line_is_right(x):
    y = x[:, :1] + np.random.default_rng(3).normal(size=(len(x), 1))
    assert not Stack().cross_fit(rows_of(x), y).rough


def test_hazards_get_trees_for_a_step(x):
    rate = np.exp(2 * box(x))
    time = np.random.default_rng(4).exponential(1 / rate)
    folds, event = np.arange(len(x)) % 5, time < 1.5
    hazards, name = fit_hazards(
        x, np.minimum(time, 1.5), event, event & False, np.ones(len(x)), folds
    )
    errors = [np.exp(-one.cumulative(0.3)) - np.exp(-0.3 * rate[one.rows]) for one in hazards]
    assert "trees" in name
    assert np.abs(np.concatenate(errors)).mean() < 0.04
