import datetime as dt
import io
import json
import os
import pickle
import runpy
import zipfile
from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import itrstats as itr
from itrstats.storage import archive, codec, versions

SAVED = Path(__file__).with_name("saved")
MAKE = runpy.run_path(str(SAVED / "make.py"))
CASES, DATA, NEW = MAKE["CASES"], MAKE["study"](), MAKE["new_rows"]()
fitted = cache(MAKE["fit"])
# The fits are cut short, and some of their data is poor on purpose.
pytestmark = pytest.mark.filterwarnings(
    "ignore::itrstats.ConvergenceWarning", "ignore::itrstats.DataWarning"
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rule.itr"


def reloaded(results, path, data=False):
    results.save(path, data=data)
    return itr.load(path)


def same(first, second):
    if isinstance(first, pd.DataFrame):
        pd.testing.assert_frame_equal(first, second, rtol=1e-10)
    elif isinstance(first, pd.Series):
        pd.testing.assert_series_equal(first, second, rtol=1e-10)
    else:
        assert first == second


def without_rows(results):
    yield from (results.summary().as_text(), results.nobs, results.method)
    if not isinstance(results, itr.CurveResults):
        yield from (results.recommend(NEW), results.value(level=0.9))
    for stage in results.stages:
        band = stage.band()
        yield from (stage.predict(NEW), stage.predict_interval(NEW, 0.8), stage.tidy(0.9))
        yield from (stage.cov_params(), band.frame, band.regions, band.classify(NEW))
        if isinstance(stage, itr.Results):
            yield from (stage.index(NEW), stage.importance(), stage.ate(), stage.arm_means(0.9))
            yield from (stage.ate("risk_ratio"), stage.test_heterogeneity().pvalue)
            yield from (stage.sensitivity(), stage.diagnostics().balance)
            for extra in ("rules", "path", "members", "prognostic", "basis", "modifiers"):
                yield getattr(stage, extra, None)


def with_rows(results):
    stage = results.stages[0]
    yield from (stage.predict(), stage.band(0.8).regions, results.summary(0.8).as_text())
    yield stage.bootstrap(2, progress=False).draws
    if isinstance(stage, itr.Results):
        yield from (results.recommend(), stage.subgroups("site"), stage.band(method="paper").frame)


def agree(questions, first, second):
    for pair in zip(questions(first), questions(second), strict=True):
        same(*pair)


def rewrite(path, change):
    with path.open("rb") as file:
        document, arrays = archive.read(file)
    change(document)
    archive.write(path, document, arrays)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_a_loaded_rule_answers_as_before_and_refuses_what_needs_rows(name, path):
    loaded = reloaded(fitted(name), path)
    assert type(loaded) is type(fitted(name))
    agree(without_rows, fitted(name), pickle.loads(pickle.dumps(loaded)))
    stage = loaded.stages[0]
    needy = [stage.predict, stage.bootstrap, stage.band().classify, lambda: stage.band(0.8)]
    needy += [lambda: loaded.summary(0.8), lambda: loaded.save(path, data=True)]
    if isinstance(stage, itr.Results):
        needy += [loaded.recommend, stage.subgroups, stage.qini]
        needy += [lambda: stage.sensitivity(0.8), lambda: stage.value(budget=0.5)]
    for call in needy:
        with pytest.raises(itr.DataError, match="data=True"):
            call()
    same(loaded.summary().as_text(), reloaded(loaded, path).summary().as_text())


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_no_row_is_in_the_file(name, path):
    fitted(name).save(path)
    with path.open("rb") as file:
        document, arrays = archive.read(file)
    assert "patient-" not in json.dumps(document)
    stored = np.concatenate([np.ravel(array).astype(float) for array in arrays.values()])
    assert not any(len(DATA) in array.shape for array in arrays.values())
    stage = fitted(name).stages[0]
    own = stage.index() if isinstance(stage, itr.Results) else stage.predict()
    for column in (DATA["x1"], DATA["y"], own):
        # Extremes and knots are some row's values, but most rows must leave no trace.
        assert np.isin(np.unique(column), stored).sum() < len(DATA) / 5


def test_a_small_studys_link_is_not_tabulated_at_its_rows():
    data = DATA.head(90)
    model = itr.single_index("y ~ x1 | arm", data)._analysis.model
    index = (data[["x1"]].to_numpy() - model.centre) @ model.directions
    assert (np.abs(index - model.link.grid).min(axis=1) < 1e-9).mean() < 0.1


@pytest.mark.parametrize("name", ["cate_sdr", "cste", "strl", "mrkee", "staged"])
@pytest.mark.slow
def test_with_data_everything_works(name, path):
    agree(with_rows, fitted(name), reloaded(fitted(name), path, data=True))


@pytest.mark.parametrize("name", ["single_index", "mrkee"])
def test_the_plot_is_the_same(name, path):
    first, second = (r.plot().lines for r in (fitted(name), reloaded(fitted(name), path)))
    assert len(first) > 1
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one.get_xydata(), other.get_xydata())


@pytest.mark.parametrize("name", ["spas", "staged", "mrkee"])
@pytest.mark.slow
def test_pickle_before_and_after_the_summary(name):
    results = MAKE["fit"](name)
    before = pickle.dumps(results)
    text = results.summary().as_text()
    for frozen in (before, pickle.dumps(results)):
        assert pickle.loads(frozen).summary().as_text() == text


def test_a_loaded_rule_is_judged_on_held_out_rows(path):
    other = MAKE["study"](seed=1)
    same(fitted("spas").value(other), reloaded(fitted("spas"), path).value(other))


@pytest.mark.slow
def test_censoring_gaps_dates_and_options_given_as_values(path):
    rng = np.random.default_rng(1)
    data = DATA.assign(
        time=rng.exponential(3, len(DATA)),
        died=rng.random(len(DATA)) < 0.8,
        x2=DATA["x2"].mask(DATA["x3"] > 1.5),
        start=pd.to_datetime(np.where(DATA["later"], "2020-01-01", "2021-06-01")),
    )
    weights = pd.Series(rng.uniform(1, 2, len(data)), data.index)
    formula = "Surv(time, died) ~ x1 + x2 | C(start)"
    results = itr.spas(formula, data, horizon=2, missing="keep", weights=weights)
    loaded = reloaded(results, path)
    same(results.recommend(data), loaded.recommend(data))
    agree(without_rows, results, loaded)
    agree(with_rows, results, reloaded(results, path, data=True))


def test_the_users_models_are_left_out(path):
    models = {"propensity": LogisticRegression(), "baseline": LinearRegression()}
    results = itr.single_index("y ~ x1 + x2 | arm", DATA, **models)
    agree(without_rows, results, reloaded(results, path))
    loaded = reloaded(results, path, data=True)
    same(results.subgroups("site"), loaded.subgroups("site"))
    for call in (loaded.bootstrap, lambda: loaded.value(MAKE["study"](seed=1))):
        with pytest.raises(itr.DataError, match="scikit-learn"):
            call()


def test_without_overlap_the_refusals_are_kept(path):
    results = itr.spas("y ~ x1 + x2 | arm", DATA.assign(arm=DATA["x2"] > 0))
    loaded = reloaded(results, path)
    same(results.summary().as_text(), loaded.summary().as_text())
    assert "No band" in loaded.plot().get_title(loc="left") + loaded.plot().get_title()
    with pytest.raises(itr.DataError, match="no overlap"):
        loaded.band()


def test_frames_keep_their_types(path):
    moments = pd.to_datetime(["2020-01-01 12:00", None])
    frame = pd.DataFrame(
        {
            "numbers": [np.nan, -np.inf],
            "nullable": pd.array([1, None], dtype="Int64"),
            "text": ["é", None],
            "string": pd.array(["a", None], dtype="string"),
            "bins": pd.cut([1, 5], [0, 2, 9]),
            "naive": moments,
            "zoned": moments.tz_localize("Europe/Paris"),
            "months": moments.to_period("M"),
            "waits": moments - moments[0],
            "mixed": [dt.date(2020, 1, 2), Decimal("1.5")],
            3: [(1, float("inf")), np.float32(2)],
        }
    ).set_axis(pd.MultiIndex.from_tuples([("a", 1), ("a", 1)], names=["k", None]))
    writer = codec.Writer(data=True)
    archive.write(path, writer.write(frame), writer.arrays)
    with path.open("rb") as file:
        same(frame, codec.read(*archive.read(file)))


def test_known_transforms_and_constants_are_saved(path):
    from numpy import tanh  # noqa: F401

    cut, sites = 0.5, ["north"]  # noqa: F841
    formula = (
        "y ~ I((x1 - x1.mean()) * (x1 > cut)) + tanh(x1) + poly(x2, 2) + cr(x3, df=3, "
        "constraints='center') + site.isin(sites) + C(pd.cut(x1, [-9, 0, 9]), Sum) | arm"
    )
    results = itr.ensemble(formula, DATA, members=["linear"])
    same(results.predict(NEW), reloaded(results, path).predict(NEW))


def test_the_callers_function_or_column_is_refused(path):
    def halve(x):
        return x / 2

    controls = DATA["x1"][DATA["arm"] == "control"]  # noqa: F841
    with pytest.raises(itr.FormulaError, match=r"function halve.*beforehand.*pickle"):
        itr.spas("y ~ halve(x1) | arm", DATA).save(path)
    with pytest.raises(itr.FormulaError, match=r"controls.*data=True"):
        itr.spas("y ~ I(x1 - controls.mean()) | arm", DATA).save(path)
    assert not path.exists()


@pytest.mark.parametrize(
    "fields",
    [
        {"code": "__call(1, print, 1)"},
        {"code": "print(1)"},
        {"code": "__data['y'].__class__"},
        {"code": "__call(1, __data['y'].apply, 'sum')"},
        {"code": "__call(1, np.load, 'x')", "provided": ["np"]},
        {"code": "[np][0].sum", "provided": ["np"]},
        {"code": "[x for x in __data['y']]"},
        {"code": "lambda: 1"},
        {"code": "f'{1}'"},
        {"modules": {"dict": [["np", "this"]]}},
        {"provided": ["Q"]},
        {"captured": {"dict": [["__builtins__", 1]]}},
    ],
    ids=str,
)
def test_unknown_code_in_a_file_is_refused(fields, path):
    def change(document):
        roles = document["content"]["encoder"]["roles"]["roles"]
        roles["outcome"]["continuous_outcome"]["expression"]["expression"].update(fields)

    fitted("spas").save(path)
    rewrite(path, change)
    with pytest.raises(itr.DataError, match="only known transforms"):
        itr.load(path)


def test_damaged_and_foreign_files(path):
    fitted("spas").save(path)
    whole, other = path.read_bytes(), io.BytesIO()
    with zipfile.ZipFile(other, "w") as foreign:
        foreign.writestr("rule.json", "[]")
    flipped = whole[:200] + bytes([whole[200] ^ 1]) + whole[201:]
    for content in (b"", whole[:-30], flipped, pickle.dumps(1), other.getvalue()):
        path.write_bytes(content)
        with pytest.raises(itr.DataError, match="damaged"):
            itr.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": versions.VERSION + 1}, "newer"),
        ({"format": "other"}, "format is not known"),
        ({"content": {"encoder": {"roles": {"pathlib.Path": {}}}}}, "tag"),
        ({"content": {"encoder": {"roles": {"roles": {}}}}}, "wrong fields"),
        ({"kind": "other"}, "no results"),
    ],
)
def test_unreadable_documents(change, message, path):
    fitted("spas").save(path)
    rewrite(path, lambda document: document.update(change))
    with pytest.raises(itr.DataError, match=message):
        itr.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError("No space left")

    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fitted("spas").save(path)
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("rows", [0, 2])
def test_new_rows_that_are_all_incomplete_get_missing_answers(name, rows):
    new = NEW.head(rows).assign(x1=np.nan)
    for stage in itr.load(SAVED / f"{name}-v1.itr").stages:
        answers = [stage.predict(new), stage.band().classify(new)]
        if isinstance(stage, itr.Results):
            answers += [stage.index(new), stage.recommend(new), stage.recommend(new, budget=0.5)]
        for answer in answers:
            assert len(answer) == rows and answer.isna().all(axis=None)
        assert stage.predict_interval(new)["se"].isna().all()
