"""Nothing is judged by outcomes that it has seen."""

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.design import build_design
from itrstats.fitted.shared_rows import fitted_places

pytestmark = pytest.mark.filterwarnings("error::itrstats.DataWarning")


def noise(seed, n=200):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(n, 9)), columns=["y", *"bcdefghi"])
    return df.assign(a=rng.integers(2, size=n))


@pytest.fixture(scope="module")
def res():
    """There is no effect, and the fit finds one in its own rows."""
    return itr.single_index("y ~ . | a", noise(4), propensity=0.5)


def test_fitted_rows_are_judged_by_their_refits(res):
    again = noise(4).sample(frac=1, random_state=0).reset_index(drop=True)
    for ask in (lambda **data: res.value(**data), lambda **data: res.qini(**data).area):
        np.testing.assert_allclose(ask(data=again).estimate, ask().estimate, atol=0.02)


def test_a_mixture_of_fitted_and_new_rows_has_the_mean_of_their_values(res):
    own, new = noise(4), noise(5)
    parts = [res.value(one).estimate["rule"] for one in (own, new, pd.concat([own, new]))]
    assert parts[2] == pytest.approx(np.mean(parts[:2]), abs=0.02)
    with pytest.raises(itr.DataError, match="50 of these were fitted"):
        res.validate(pd.concat([new, own.head(50)], ignore_index=True))


def test_discrete_rows_that_coincide_are_not_taken_for_copies():
    first, second = ((noise(seed, 400) > 0).astype(int) for seed in (1, 2))
    design = build_design("y ~ . | a", first, namespace={})
    assert (fitted_places(design, second) == -1).all()
    assert (fitted_places(design, first.assign(y=second.y)) == -1).all()
    np.testing.assert_array_equal(fitted_places(design, first[300:]), np.arange(300, 400))


def test_copies_of_the_fits_own_answers_are_cross_fitted(res):
    pd.testing.assert_frame_equal(res.value(rule=res.recommend()), res.value())
    pd.testing.assert_frame_equal(res.qini(score=res.predict()).area, res.qini().area)


def test_the_outcome_is_neither_a_score_nor_a_rule(res):
    y = noise(4).y
    for call in (
        lambda: res.qini(score="y"),
        lambda: res.calibration(score=-np.exp(y)),
        lambda: res.qini(score="y", data=noise(5)),
        lambda: res.value(rule=lambda df: 1 * (df.y > 0)),
        lambda: res.value(against=1 * (y > 0)),
    ):
        with pytest.raises(itr.DataError, match="is the outcome"):
            call()
