"""What is worked out once must be what would be worked out again."""

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats._utils import linalg
from itrstats.answers.people.pointwise import _orthonormal


@pytest.fixture(scope="module")
def res():
    study = itr.simulate.ghosh(3, n=200, seed=1)
    return itr.ensemble(study.formula, study.data, members=["linear"])


def test_the_samples_kept_effects_are_those_of_the_same_rows_given_anew(res):
    analysis = res._analysis
    analysis.effects(analysis.sample.x)[:] = 0
    expected = analysis.effects(analysis.sample.x.copy())
    assert np.ptp(expected) > 0
    np.testing.assert_array_equal(analysis.effects(analysis.sample.x), expected)


def test_a_kept_qini_curve_is_the_callers_own_and_follows_the_level(res):
    first = res.qini()
    expected = first.frame.copy()
    first.frame["estimate"] = 0.0
    pd.testing.assert_frame_equal(res.qini().frame, expected)
    pd.testing.assert_frame_equal(res.qini(score=res).frame, expected)
    assert res.qini(0.5).area["lower"].item() > first.area["lower"].item()


def test_kept_groups_follow_the_quantiles_and_are_the_callers_own(res):
    res.subgroups("x1").index.name = "changed"
    assert res.subgroups("x1").index.name == "x1"
    assert [len(res.subgroups("x1", quantiles=count)) for count in (2, 4)] == [2, 4]


def test_a_gram_matrix_of_several_blocks_is_the_plain_product():
    rng = np.random.default_rng(0)
    columns, weights = rng.normal(size=(5001, 40)), rng.random(5001)
    expected = columns.T @ (columns * weights[:, None])
    np.testing.assert_allclose(linalg.gram(columns, weights), expected, atol=1e-9)


def test_a_redundant_column_takes_nothing_from_the_later_ones():
    x = np.random.default_rng(0).normal(size=(50, 4))
    columns = np.column_stack([x[:, :2], x[:, 0] - x[:, 1], np.zeros(50), x[:, 2:]])
    kept, mixing = _orthonormal(columns.T @ columns)
    basis, triangle = np.linalg.qr(x)
    assert list(kept) == [0, 1, 4, 5]
    np.testing.assert_allclose(columns @ mixing, basis * np.sign(np.diagonal(triangle)), atol=1e-10)
