"""Absurd counts are refused before any work, and long work can be abandoned."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats._utils import limits, parallel

HUGE = 10**30
STUDY = itr.simulate.ghosh(3, n=100, seed=1)
PEOPLE = STUDY.data[["x1"]]


def _fit(method, **options):
    return itr.fit(STUDY.formula, STUDY.data, method, **options)


CALLS = {
    "bootstrap": lambda res: res.bootstrap(HUGE),
    "permutations": lambda res: res.permutation_curve(10**9),
    "workers": lambda res: res.bootstrap(10, n_jobs=10**6),
    "groups": lambda res: res.subgroups("x1", quantiles=10**9),
    "depth": lambda res: _fit("strl", max_depth=HUGE),
    "steps": lambda res: _fit("strl", chains=1000, iterations=10**8),
    "sweeps": lambda res: _fit("strl", trees=10_000, draws=10**6),
    "trials": lambda res: itr.power(PEOPLE, 0.3, n=100, reps=10**9),
    "size": lambda res: itr.power(PEOPLE, 0.3, n=[100, 10**10]),
    "sizes": lambda res: itr.power(PEOPLE, 0.3, n=range(20, HUGE)),
    "enrolled": lambda res: itr.power(PEOPLE, 0.3, n=10**6, reps=10**6),
    "cluster": lambda res: itr.power(PEOPLE, 0.3, n=100, cluster_size=HUGE),
    "people": lambda res: itr.spas("y ~ x1 | treat", STUDY.data.assign(k=10**17), frequency="k"),
    "simulated rows": lambda res: itr.simulate.sun_missing(HUGE),
    "simulated columns": lambda res: itr.simulate.ghosh(1, p=HUGE),
    "simulated cells": lambda res: itr.simulate.sun_trees(5, 10**7, p=10**5),
    "judged rows": lambda res: itr.simulate.sun_trees(5, 20).value(res, n=HUGE),
}


@pytest.fixture(scope="module")
def res():
    return _fit("single_index")


@pytest.mark.parametrize("name", CALLS)
def test_an_absurd_count_is_refused(res, name):
    with pytest.raises(itr.DataError, match=r"the limit|at most|GB of memory"):
        CALLS[name](res)


@pytest.mark.parametrize(
    ("method", "option"),
    [
        *((method, "max_iter") for method in ("single_index", "imave", "cate_sdr")),
        *(("strl", name) for name in ("iterations", "chains", "trees", "draws", "min_leaf")),
        ("spas", "df"),
        ("imave", "keep"),
        ("auto", "n_jobs"),
    ],
)
def test_an_option_past_its_limit_is_named(method, option):
    most = limits.MOST[option]
    with pytest.raises(itr.DataError, match=f"{option} is {most + 1:,}, and the limit is {most:,}"):
        _fit(method, **{option: most + 1})


def test_too_many_doses_are_refused():
    study = itr.simulate.ghosh(6, n=200, seed=1)
    with pytest.raises(itr.DataError, match="dose has over 10,000 values"):
        itr.single_index(study.formula, study.data).ate(dose=range(HUGE))


@pytest.mark.filterwarnings("ignore:The outcome model's chains")
def test_strl_does_not_depend_on_where_its_work_is_cut(monkeypatch):
    options, found = {"iterations": 200, "draws": 40, "trees": 5}, []
    for seconds in (0, np.inf):
        monkeypatch.setattr(parallel, "_STRETCH", seconds)
        found.append(_fit("strl", **options).predict_outcome(pd.concat([STUDY.data] * 3)))
    pd.testing.assert_frame_equal(*found, check_exact=True)


def test_threads_stop_when_nobody_waits_for_them():
    started, stopped = threading.Event(), threading.Event()

    def task(_, endless):
        if not endless:
            started.wait()
            raise KeyError
        try:
            for _ in parallel.stretches(2**4000):
                started.set()
                stopped.wait(0.01)
        except CancelledError:
            stopped.set()

    with pytest.raises(KeyError):
        list(parallel.each(task, None, [False, True], n_jobs=2))
    assert stopped.wait(60)
