"""Columns with value labels, as ``pd.read_stata`` gives them."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from itrstats.design.new_rows import encode_rows
from itrstats.errors import DataError
from itrstats.formula.labelled import non_answers

N = 156
RATINGS = {1: "poor", 2: "fair", 3: "good"}


def labelled(codes, labels):
    """A study whose ``v`` runs through the codes, which ``code`` holds without their labels."""
    rng, file = np.random.default_rng(0), io.BytesIO()
    v = np.resize(codes, N)
    columns = {"v": v, "code": v, "x": rng.normal(size=N), "t": rng.exponential(size=N)}
    frame = pd.DataFrame(columns).assign(a=rng.integers(2, size=N))
    frame.to_stata(file, write_index=False, version=118, value_labels={"v": labels})
    return pd.read_stata(io.BytesIO(file.getvalue()))


def outcome(design):
    return design.sample.outcome[design.position]


@pytest.mark.parametrize(
    ("codes", "labels"),
    [
        (range(0, 65, 5), {0: "did not work"}),
        (range(0, 65, 5), {99: "a code that nobody has"}),
        ([1, 2, 3, 4, 97], {97: "more"}),
        ([-1, 0, 1, 2], {-1: "at school"}),
    ],
)
def test_a_labelled_number_is_ranked_only_on_request(build, codes, labels):
    data = labelled(codes, labels)
    with pytest.raises(DataError, match=r"convert_categoricals=False.*ordered\(v\)"):
        build("v ~ x | a", data)
    assert_array_equal(outcome(build("ordered(v) ~ x | a", data)), data.v.cat.codes)


@pytest.mark.parametrize(
    "labels",
    [
        {1: "never", 5: "always"},
        {1: "low", 3: "middling", 5: "high"},
        {5: "5 or more"},
        dict(enumerate(["no", "hardly", "not sure", "rather", "yes"], 1)),
    ],
)
def test_a_scale_is_read_as_its_steps(build, labels):
    data = labelled(range(1, 6), labels)
    assert_array_equal(outcome(build("v ~ x | a", data)), data.code - 1)


@pytest.mark.parametrize("label", ["Don\u2019t know", "9. REFUSED", "not applicable", "No opinion"])
@pytest.mark.parametrize("written", ["v", "ordered(v)"])
def test_no_answer_is_not_a_grade(build, label, written):
    data = labelled([1, 2, 3, 9], RATINGS | {9: label})
    with pytest.raises(DataError, match="remove_categories"):
        build(f"{written} ~ x | a", data)
    answered = data[data.code < 9]
    design = build(f"{written} ~ x | a", answered)
    assert design.roles.outcome.levels == tuple(RATINGS.values())
    assert_array_equal(outcome(design), answered.code - 1)
    worth = {"poor": 0, "fair": 1, "good": 2, label: 1}
    assert_array_equal(outcome(build("v ~ x | a", data, utility=worth)), np.resize([0, 1, 2, 1], N))


def test_grades_that_only_sound_like_no_answer():
    assert not non_answers(["none", "not at all", "no pain", "nausea", "missing teeth", "declined"])
    assert not non_answers(["very sure", "fairly sure", "not sure"])


def test_two_labels_are_an_event(build):
    data = labelled([1, 2], {1: "yes", 2: "no"})
    with pytest.raises(DataError, match="event='yes'"):
        build("v ~ x | a", data)
    for design in (
        build("v ~ x | a", data, event="yes"),
        build("v ~ x | a", data.assign(v=pd.Categorical(2 - data.code, [1, 0], ordered=True))),
    ):
        assert design.roles.outcome.kind == "binary"
        assert_array_equal(outcome(design), data.code == 1)


def test_ordered_keeps_the_columns_order_and_text_has_none(build):
    data = labelled([1, 2, 3], RATINGS)
    for column in (data.v, data.v.cat.as_unordered()):
        design = build("ordered(v) ~ x | a", data.assign(v=column))
        assert_array_equal(outcome(design), data.code - 1)
    data = data.astype({"v": str})
    with pytest.raises(DataError, match="only the alphabet"):
        build("ordered(v) ~ x | a", data)
    design = build("ordered(v, c('poor', 'fair', 'good')) ~ x | a", data)
    assert_array_equal(outcome(design), data.code - 1)


def test_grades_of_new_rows_are_cut_where_the_fitted_ones_were(build):
    data = labelled([1, 2, 3], RATINGS)
    design = build("cut(x, 3, ordered_result=TRUE) ~ t | a", data)
    low = (data.x < 0.5).to_numpy()
    assert_array_equal(outcome(encode_rows(design.roles, data[low])), outcome(design)[low])


@pytest.mark.parametrize("formula", ["t ~ v | a", "t ~ x | v", "t ~ x | Dose(v)"])
def test_a_partly_labelled_covariate_or_dose_is_refused(build, formula):
    with pytest.raises(DataError, match="convert_categoricals=False"):
        build(formula, labelled([0, 10, 20, 40], {0: "none"}))


def test_a_labelled_status_is_not_compared_with_its_code(build):
    data = labelled([0, 1], {0: "alive", 1: "dead"})
    with pytest.raises(ValueError, match="label in quotes"):
        build("Surv(t, v != 0) ~ x | a", data, horizon=1)
    design = build("Surv(t, v != 'alive') ~ x | a", data, horizon=1)
    assert_array_equal(design.sample.follow_up.event[design.position], data.code == 1)
