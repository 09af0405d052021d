"""No rows get an answer with no rows, and no average."""

import dask.dataframe as dd
import pandas as pd
import pytest

import itrstats as itr

ANSWERS = [
    *((name, {}) for name in ("predict", "predict_interval", "predict_outcome", "supported")),
    ("index", {}),
    ("recommend", {}),
    ("recommend", {"budget": 0.3}),
    ("recommend", {"price": 1, "spend": 0.3}),
]
STUDY = itr.simulate.ghosh(3, n=150, seed=1)
ROWS = STUDY.data


@pytest.fixture(scope="module")
def res():
    return itr.single_index(STUDY.formula, ROWS)


def _assert_empty_like(found, whole):
    """It has the name or the columns of an answer for some rows."""
    assert found.empty
    assert type(found) is type(whole)
    assert list(pd.DataFrame(found).columns) == list(pd.DataFrame(whole).columns)


@pytest.mark.parametrize(("name", "options"), ANSWERS, ids=str)
def test_no_rows_get_an_empty_answer(res, name, options):
    answer = getattr(res, name)
    whole, lazy = answer(ROWS, **options), dd.from_pandas(ROWS, npartitions=2).query("x1 > 99")
    _assert_empty_like(answer(ROWS[:0], **options), whole)
    _assert_empty_like(answer(pd.DataFrame(columns=ROWS.columns), **options), whole)
    _assert_empty_like(answer(lazy, **options).compute(scheduler="sync"), whole)


def test_no_rows_are_in_no_groups(res):
    assert res.recommend(ROWS[:0], per="treat").empty


def test_other_kinds_of_fit_answer_for_no_rows(res):
    rows = ROWS.assign(later=ROWS.index % 2, seen=ROWS.y.mask(ROWS.x2 > 1))
    pooled = itr.pool([res, itr.single_index(STUDY.formula, ROWS.assign(x1=ROWS.x1.round(1)))])
    staged, curve = itr.spas(["y ~ x1 | treat", "y ~ x2 | later"], rows), itr.mrkee("y ~ x1", rows)
    for answer in (
        pooled.predict,
        pooled.recommend,
        staged.recommend,
        curve.predict,
        curve.predict_interval,
    ):
        _assert_empty_like(answer(rows[:0]), answer(rows))
    model = itr.EffectRegressor("spas").fit(rows[["x1"]], rows.y, treatment=rows.treat)
    assert model.predict(rows[["x1"]][:0]).shape == (0,)


@pytest.mark.parametrize(
    ("name", "option"),
    [("value", "data"), ("validate", "data"), ("qini", "data"), ("ate", "target")],
)
def test_no_rows_have_no_average(res, name, option):
    with pytest.raises(itr.DataError, match=r"Too few rows: 0|holds no complete row"):
        getattr(res, name)(**{option: ROWS[:0]})


def test_a_trial_cannot_be_planned_for_nobody():
    with pytest.raises(itr.DataError, match="covariates has no rows"):
        itr.power(ROWS[["x1"]][:0], 0.3, n=100)
