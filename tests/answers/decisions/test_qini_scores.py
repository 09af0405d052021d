"""Other fits as scores, and several scores at once."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itrstats as itr

LINEAR = {"method": "ensemble", "members": ["linear"], "propensity": 0.5}


def study(seed, n=400):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["u", "v", "z"])
    data["a"] = rng.integers(0, 2, n)
    data["y"] = data.a * (data.u + data.v / 2) + rng.normal(size=n)
    return data.assign(harm=data.a * data.z + rng.normal(size=n), loss=-data.y)


DATA, OTHERS = study(1), study(2)


@pytest.fixture(scope="module")
def results():
    return itr.fit("y ~ u + v | a", DATA, **LINEAR)


def test_a_fit_of_the_same_rows_is_cross_fitted(results):
    twin = itr.fit("y ~ u + v | a", DATA.iloc[::-1], **LINEAR)
    pd.testing.assert_frame_equal(results.qini(score=twin).frame, results.qini().frame)


def test_a_fit_that_learned_the_noise_gets_no_credit_for_it(results):
    names = [f"n{j}" for j in range(10)]
    noise = pd.DataFrame(np.random.default_rng(3).normal(size=(len(DATA), 10)), columns=names)
    data = DATA.join(noise)
    judge = itr.fit("y ~ u + v | a", data, **LINEAR)
    other = itr.single_index(f"y ~ {' + '.join(names)} | a", data.head(350), propensity=0.5)
    held_out, seen = (judge.qini(score=one).area.iloc[0] for one in (other, other.predict))
    assert held_out.lower < 0 and held_out.estimate < seen.estimate - seen.se


def test_a_fit_of_other_rows_ranks_by_its_own_goal_and_reference(results):
    other = itr.fit("loss ~ u + z | a", OTHERS, goal="minimize", reference=1, **LINEAR)
    other.save(file := io.BytesIO())
    expected = results.qini(score=other.predict(DATA)).area
    assert expected.lower.iloc[0] > 0
    for one in (other, itr.load(io.BytesIO(file.getvalue()))):
        assert_allclose(results.qini(score=one).area, expected)


def test_a_tradeoff_is_a_score(results):
    harm = itr.fit("harm ~ z | a", DATA, goal="minimize", **LINEAR)
    net = itr.tradeoff({"y": results, "harm": harm}, worth={"y": 1, "harm": 2})
    parts = [one.qini(score=net).area.estimate.iloc[0] for one in (results, harm)]
    assert_allclose(parts[0] + 2 * parts[1], net.qini().area.estimate.iloc[0])


def test_areas_differ_with_a_paired_error(results):
    found = results.qini(score={"u": "u", "sum": DATA.u + DATA.v / 2, "fit": results})
    assert_allclose(found.area.loc["fit"], results.qini().area)
    assert list(found.differences.index.unique("score")) == ["sum - u", "fit - u", "fit - sum"]
    scores = results.scores()[1] - results.scores()[0]
    each = (scores - scores.mean()) * ((DATA.u + DATA.v / 2).rank() - DATA.u.rank()) / len(DATA)
    row = found.differences.loc["sum - u"].iloc[0]
    assert_allclose(row.estimate, each.mean())
    assert_allclose(row.se, each.sem(), rtol=0.05)
    assert row.se < found.area.se.min()
    ax = found.plot()
    curves = [line.get_ydata() for line in ax.lines if line.get_gid() == "estimate"]
    assert_allclose(np.ravel(curves), found.frame.estimate)
    plt.close(ax.figure)


def test_what_cannot_rank_is_refused(results):
    other = itr.fit("y ~ u | b", DATA.assign(b=DATA.a + 5), **LINEAR)
    with pytest.raises(itr.DataError, match="same treatment"):
        results.qini(score=other)
    with pytest.raises(ValueError, match="1 to 12"):
        results.qini(score={})
