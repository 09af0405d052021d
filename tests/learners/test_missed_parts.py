"""The parts of an outcome that smooth terms and boosted trees both miss."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import itrstats as itr
from itrstats.learners._boxes import BoxSearch
from itrstats.learners.base import Training
from itrstats.learners.boxes import fold_boxes
from itrstats.learners.features import Features
from itrstats.learners.screening import strong_triples
from itrstats.learners.stack import Stack


def protocol(x):
    return (x[:, 3] > 1) | ((x[:, 1] > 0.3) & (x[:, 2] < 0.2))


def boxes_of(x, y, weights=None):
    weights = np.ones(len(x)) if weights is None else weights
    rows = Training(x, weights, np.arange(len(x)) % 5, 0)
    return fold_boxes(rows, y, Features.learn(x, weights, y[:, None]))


@pytest.fixture(scope="module")
def cut_offs():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1500, 5))
    truth = 0.5 * x[:, 0] + 2 * protocol(x)
    return x, truth + rng.standard_normal(len(x)), truth


def test_a_split_is_the_best_of_all_within_the_box():
    rng = np.random.default_rng(1)
    codes, y = rng.integers(6, size=(200, 3), dtype=np.uint8), rng.standard_normal(200)
    weights, box = rng.uniform(0.5, 1.5, 200), np.array([[1, -1, -1], [255, 255, 4]], np.intc)
    inside, search = (codes[:, 0] > 1) & (codes[:, 2] <= 4), BoxSearch(codes, weights)
    own, gains = weights * inside, {}
    for column, place in product(range(3), range(5)):
        part = own * (codes[:, column] > place)
        size = part.sum() * (1 - part.sum() / own.sum()) + 1
        gains[column, place] = (part @ (y - np.average(y, weights=own))) ** 2 / size
    best = max(gains, key=gains.get)
    assert_allclose(search.members(box), inside)
    assert_allclose(search.split(box, y), (gains[best], *best))


def test_boxes_fit_a_protocol_closely_in_new_rows(cut_offs):
    x, y, _ = cut_offs
    new = np.random.default_rng(2).standard_normal((5000, 5))
    truth = 0.5 * new[:, 0] + 2 * protocol(new)
    assert np.mean((boxes_of(x, y).predict(new) - truth) ** 2) < 0.03


def test_boxes_ignore_units_signs_and_the_order_of_columns(cut_offs):
    x, y, _ = cut_offs
    other = 3 - 40 * x[:, ::-1]
    again = (boxes_of(other, 7e5 - 1000 * y).predict(other) - 7e5) / -1000
    assert_allclose(again, boxes_of(x, y).predict(x), atol=1e-5)


def test_rows_without_weight_move_no_box(cut_offs):
    x, y, truth = cut_offs
    wrong = np.arange(len(y)) % 7 == 0
    model = boxes_of(x, y + 9 * wrong * (x[:, 4] > 0), 1.0 * ~wrong)
    assert np.mean((model.predict(x) - truth) ** 2) < 0.03


def test_the_stack_takes_boxes_for_sharp_edges(cut_offs):
    x, y, truth = cut_offs
    model = Stack().fit(x, y[:, None], np.ones(len(y)), 0)
    assert model.name.endswith("boxes")
    assert np.mean((model.predict(x)[:, 0] - truth) ** 2) < 0.03


def test_a_product_of_three_is_found_and_noise_gives_none():
    rng = np.random.default_rng(3)
    x, noise, ones = rng.standard_normal((1000, 60)), rng.standard_normal(1000), np.ones(1000)
    left = noise + 0.5 * x[:, [4, 31, 59]].prod(axis=1)
    assert strong_triples(x, left, ones, ones).tolist() == [[4, 31, 59]]
    assert not len(strong_triples(x, noise * np.exp(x[:, 0]), ones, ones))


def test_a_product_of_three_does_not_confound_the_average():
    rng = np.random.default_rng(4)
    x = rng.standard_normal((1200, 30))
    driver = np.tanh(x[:, :3].prod(axis=1))
    data = pd.DataFrame(x).add_prefix("x")
    formula = f"y ~ {' + '.join(data)} | treat"
    data["treat"] = 1 * (rng.random(len(x)) < expit(1.5 * driver))
    data["y"] = x[:, 3] + 2 * driver + rng.standard_normal(len(x))
    # There is no effect. Models that miss the product give about 0.7, with an error of 0.07.
    assert abs(itr.fit(formula, data).ate()["estimate"].item()) < 0.25
