import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import itrstats as itr

ANSWERS = {
    "predict": lambda res, new: res.predict(new),
    "recommend": lambda res, new: res.recommend(new, cost=0.1),
    "classify": lambda res, new: res.band().classify(new),
    "index": lambda res, new: res.index(new),
    "supported": lambda res, new: res.supported(new),
    "outcome": lambda res, new: res.predict_outcome(new),
    "interval": lambda res, new: res.predict_interval(new),
}


def _plain(found):
    return found.astype(object).where(found.notna(), None).to_numpy().tolist()


@pytest.fixture(scope="module")
def loaded(trial, tmp_path_factory):
    path = tmp_path_factory.mktemp("rule") / "rule.itr"
    itr.fit("y_arm ~ x1 + x2 | arm", trial, reference="A").save(path)
    return itr.load(path)


@pytest.mark.parametrize("name", ANSWERS)
@pytest.mark.parametrize("fit", ["two_arms", "loaded"])
@pytest.mark.slow
def test_answers_are_lazy_and_the_same_as_in_memory(request, trial, split, fit, name):
    res, new = request.getfixturevalue(fit), trial[:60].reset_index(drop=True)
    new.loc[:2, "x1"] = np.nan
    found = ANSWERS[name](res, split(new, [3, 3, 40]))
    assert isinstance(found, dd.Series | dd.DataFrame)
    computed, expected = found.compute(), ANSWERS[name](res, new)
    if name == "interval":
        computed = computed.sort_values("contrast", kind="stable")
    assert computed.shape == expected.shape
    for row, other in zip(_plain(computed), _plain(expected), strict=True):
        assert row == pytest.approx(other)


def test_nothing_is_read_until_it_is_computed(two_arms, trial):
    def unreadable(_):
        raise OSError("read")

    found = two_arms.recommend(dd.from_map(unreadable, [0], meta=trial[:0]))
    with pytest.raises(OSError, match="read"):
        found.compute()


def test_the_fitted_rows_of_a_large_frame(large, rows):
    pd.testing.assert_series_equal(large.predict().compute(), large.predict(rows))
    along = large.band(along="region")
    assert _plain(along.classify().compute()) == _plain(along.classify(rows))
    term, column = large.band(along="2 * x1", margin=0.5), large.band(along="x1", margin=0.5)
    assert _plain(term.classify().compute()) == _plain(column.classify(rows))


def test_options_that_need_all_the_rows_at_once_are_refused(two_arms, trial):
    new = dd.from_pandas(trial, 2)
    with pytest.raises(itr.DataError, match="per="):
        two_arms.recommend(new, per="x1")
    with pytest.raises(itr.DataError, match="value for each row"):
        two_arms.recommend(new, cost=trial.x1)
    with pytest.raises(itr.DataError, match="no column 'x3'"):
        two_arms.predict(new.drop(columns="x3"))
