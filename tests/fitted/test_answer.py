"""All that the package does with an answer follows from its declaration."""

import inspect
import io
import json
import zipfile

import dask.dataframe as dd
import pytest
from pandas.testing import assert_frame_equal

import itrstats as itr
from itrstats.fitted import answer as declarations
from itrstats.fitted.answer import Pooling, answer
from itrstats.fitted.labels import estimate_table
from itrstats.partitions.lazy import by_row
from itrstats.pooling.imputations import Imputations
from itrstats.results.binding import bind
from itrstats.scores.source import Query
from tests.released.kinds import quietly, study

FORMULA = "y ~ x1 + x2 | a"


@pytest.fixture(autouse=True)
def _forget_new_answers():
    known = set(declarations.DECLARED)
    yield
    for function in set(declarations.DECLARED) - known:
        del declarations.DECLARED[function]


def test_a_bound_answer_has_its_functions_signature_and_help():
    parameters = inspect.signature(itr.Results.ate).parameters
    assert list(parameters) == ["self", "scale", "level", "dose", "target"]
    assert parameters["dose"].kind is inspect.Parameter.KEYWORD_ONLY
    assert itr.Results.ate.__doc__.startswith("Estimate the average treatment effect")
    assert itr.Results.basis.__doc__.startswith("The coefficients of the fitted indices")


def test_an_unknown_option_names_the_call(two_arms):
    with pytest.raises(TypeError, match=r"ate\(\) got an unexpected keyword argument 'sclae'"):
        two_arms.ate(sclae="ratio")


def test_a_new_answer_is_saved_if_it_applies(two_arms):
    @answer("oldest", saves=True)
    def oldest(analysis):
        return float(analysis.sample.x.max())

    answer("never", when=lambda analysis: False, saves=True)(lambda analysis: 1)
    two_arms.save(file := io.BytesIO())
    assert "never" not in json.loads(zipfile.ZipFile(file).read("rule.json"))["content"]["answers"]
    assert bind(oldest)(itr.load(io.BytesIO(file.getvalue()))) == bind(oldest)(two_arms) > 2


def test_a_new_answer_pools():
    @answer(pools=Pooling.ESTIMATES)
    def difference(analysis, level=0.95):
        return estimate_table(analysis.evaluation.mean(lambda one: one.effects), ["1 - 0"], level)

    fits = [itr.spas(FORMULA, study(), seed=seed) for seed in (0, 1)]
    found = Imputations(tuple(one._analysis for one in fits)).answer(difference, level=0.9)
    assert_frame_equal(found, itr.pool(fits).ate(level=0.9), check_names=False)


def test_a_new_answer_is_prefetched_and_lazy_on_a_dask_frame():
    readings = []
    rows = Query("rows", lambda part: readings.append(1) or len(part.study.sample))

    @answer(asks=lambda analysis: [rows])
    def count(analysis):
        return analysis.source.total(rows)

    @answer(lazily=by_row)
    def doubled(analysis, new=None):
        return 2 * new["x1"]

    with quietly():
        res = itr.spas(FORMULA, dd.from_pandas(study(1500), npartitions=2))
    readings.clear()
    assert (bind(count)(res), readings) == (1500, [])
    assert bind(doubled)(res).compute().equals(2 * study(1500)["x1"])
