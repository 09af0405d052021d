import inspect
import subprocess
import sys
from dataclasses import fields

import pytest

import itrstats as itr
from itrstats.api import keywords
from itrstats.methods.table import METHODS
from itrstats.mrkee.estimator import Mrkee
from itrstats.options import Shared

STUDY = itr.simulate.ghosh(3, 200, seed=0)
KINDS = {**METHODS, "mrkee": Mrkee}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "forest"}, ValueError, "single_index"),
        ({"goal": "max"}, ValueError, "maximize"),
        ({"weight": "x1"}, TypeError, "Did you mean 'weights'"),
        ({"anchor": "x11"}, itr.FormulaError, "Did you mean 'x1'"),
        ({"bandwidth": -1}, ValueError, "positive"),
        ({"baseline": 3}, TypeError, "regressor"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
    ],
)
def test_bad_options_name_the_fix(options, error, message):
    with pytest.raises(error, match=message):
        itr.fit(STUDY.formula, STUDY.data, **options)


def _defaults(*kinds):
    return {field.name: field.default for kind in kinds for field in fields(kind)}


def _keyword_only(function):
    parameters = inspect.signature(function).parameters.values()
    return {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY}


def _typed(options):
    return {name: kind.__forward_arg__ for name, kind in options.__annotations__.items()}


def _annotations(function):
    return {name: function.__annotations__[name] for name in _keyword_only(function)}


def test_fit_shows_the_shared_options_as_type_checkers_see_them():
    assert _keyword_only(itr.fit) == _keyword_only(itr.EffectRegressor) == _defaults(Shared)
    assert _typed(keywords.SharedOptions) == _annotations(itr.fit)
    assert set(keywords.FitOptions.__annotations__) == set(_defaults(Shared, *KINDS.values()))


@pytest.mark.parametrize("name", KINDS)
def test_a_method_shows_its_own_and_the_shared_options_as_type_checkers_see_them(name):
    function = getattr(itr, name)
    assert _keyword_only(function) == _defaults(KINDS[name], Shared)
    typed = _typed(getattr(keywords, f"{KINDS[name].__name__}Options"))
    assert typed == _annotations(function)


@pytest.mark.parametrize("name", KINDS)
def test_a_method_passes_every_option_to_fit(name, monkeypatch):
    function = getattr(itr, name)
    monkeypatch.setitem(function.__globals__, "fit", lambda *given, **named: (given, named))
    options = {option: object() for option in (*_defaults(KINDS[name], Shared), "mistyped")}
    assert function("formula", "data", **options) == (("formula", "data", name), options)


def test_a_method_suggests_the_option_that_was_meant():
    with pytest.raises(TypeError, match="Did you mean 'bandwidth'"):
        itr.single_index(STUDY.formula, STUDY.data, bandwith=1)


def test_a_methods_formula_sees_the_callers_variables():
    seed = 2.0  # noqa: F841  It has the name of an option, which must not hide it.
    res = itr.single_index("y ~ I(x1 * seed) + x2 | treat", STUDY.data)
    expected = itr.single_index("y ~ I(x1 * 2.0) + x2 | treat", STUDY.data)
    assert res.params.tolist() == pytest.approx(expected.params.tolist())


def test_nhefs():
    with pytest.warns(itr.DataWarning, match="63 of 1629"):
        res = itr.fit(
            "wt82_71 ~ age + sex + wt71 + smokeintensity + C(exercise) | qsmk",
            itr.datasets.load("nhefs"),
        )
    assert res.predict().mean() == pytest.approx(3.4, abs=0.3)
    assert "wt82_71: 63" in str(res.summary())


def test_datasets():
    assert itr.datasets.load("thornton_hiv").shape == (4820, 7)
    with pytest.raises(ValueError, match="nhefs, nsw"):
        itr.datasets.load("iris")


@pytest.mark.slow
def test_import_leaves_the_slow_libraries_alone():
    code = (
        "import sys, itrstats; print({'matplotlib', 'statsmodels', 'sklearn'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
