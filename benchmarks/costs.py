"""The dearer tasks, each beside what a user would weigh it against. `calls costs` prints them."""

from __future__ import annotations

import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import itrstats as itr
from benchmarks import common, peers
from benchmarks.every_kind import COVARIATES, KINDS, study

FORMULA = KINDS["continuous"][0]
#: A task, its cost, the name of its yardstick, and the yardstick's cost.
Row = tuple[str, float, str, float]


def _analysis(data: pd.DataFrame, formula: str | list[str] = FORMULA) -> float:
    return common.cpu_time(lambda: itr.fit(formula, data).summary())


def _summarized(formula: str, data: pd.DataFrame) -> tuple[itr.Results, float]:
    """Also the seconds of the fit alone."""
    start = time.process_time()
    res = itr.fit(formula, data)
    seconds = time.process_time() - start
    res.summary()
    return res, seconds


def default(seed: int) -> Iterator[Row]:
    for n in (1000, 10_000, 100_000):
        one = study(n, seed)
        task = f"the default analysis, {n:,} rows"
        yield task, _analysis(one.data), "the R-learner", common.r_learner_time(one)


def stages(seed: int) -> Iterator[Row]:
    for n in (5000, 20_000):
        data = study(n, seed).data
        both = _analysis(data, KINDS["stages"][0])
        yield f"two stages, {n:,} rows", both, "the default analysis", _analysis(data)


def resampling(seed: int) -> Iterator[Row]:
    data = study(2000, seed).data
    usual, res = _analysis(data), itr.single_index(FORMULA, data)
    tasks = {
        "200 bootstrap draws of `single_index`": partial(res.bootstrap, 200),
        "`compare`": partial(itr.compare, FORMULA, data),
    }
    for name, task in tasks.items():
        yield f"{name}, 2,000 rows", common.cpu_time(task), "the default analysis", usual


def factor(seed: int) -> Iterator[Row]:
    data = study(4000, seed, regions=60).data
    task, ours = "a fit with a factor of 60 levels, 4,000 rows", partial(itr.fit, FORMULA, data)
    if peers.rscript() is None:
        yield task, common.cpu_time(ours), "dbarts, which needs R", np.nan
        return
    x = pd.get_dummies(data[list(COVARIATES)], dtype=float)
    theirs = peers.seconds("dbarts", x.join(data[["treat", "y"]]), x.head(10), seed)
    yield task, common.cpu_time(ours), "dbarts", theirs


def tree(seed: int) -> Iterator[Row]:
    rng = np.random.default_rng(seed)
    x, treat = rng.integers(4, size=(10_000, 30)), rng.integers(2, size=10_000)
    effect = np.where(x[:, 0] > 1, (x[:, 1] > 0) * (x[:, 2] < 3), x[:, 3] > 2) - 0.5
    y = 0.3 * x[:, 4] + treat * effect + rng.standard_normal(len(x))
    res, fit = _summarized(
        "y ~ . | treat", pd.DataFrame(x).add_prefix("x").assign(treat=treat, y=y)
    )
    task = "a rule of depth 3, 10,000 rows, 30 covariates of four values"
    yield task, common.cpu_time(partial(res.simple_rule, 3)), "the fit", fit


def afterwards(seed: int) -> Iterator[Row]:
    res, fit = _summarized(FORMULA, study(64_000, seed).data)
    with tempfile.TemporaryDirectory() as folder:
        saving = common.cpu_time(partial(res.save, Path(folder, "rule.itr")))
    yield "`save()` after the summary, 64,000 rows", saving, "the fit", fit
    res.qini()
    yield "a second `qini()`, 64,000 rows", common.cpu_time(res.qini), "the fit", fit


def workers(seed: int) -> Iterator[Row]:
    """By the clock, so it needs two idle cores."""
    data = study(10_000, seed).data

    def seconds(n_jobs: int) -> float:
        start = time.perf_counter()
        itr.fit(FORMULA, data, n_jobs=n_jobs).summary()
        return time.perf_counter() - start

    _, one, two = map(seconds, (2, 1, 2))
    yield "the default analysis with `n_jobs=2`, 10,000 rows, by the clock", two, "`n_jobs=1`", one


TASKS: tuple[Callable[[int], Iterator[Row]], ...] = (
    default,
    stages,
    resampling,
    factor,
    tree,
    afterwards,
    workers,
)


def table(arguments: Namespace) -> None:
    """`scale million` and `partitions scale` time the largest studies."""
    # What is imported on first use is no part of the cost.
    _analysis(study(200, 0).data)
    rows = (
        [name, f"{ours:.2f}", yardstick, "" if np.isnan(theirs) else f"{ours / theirs:.2f}"]
        for task in TASKS
        if common.chosen(arguments, task.__name__)
        for name, ours, yardstick, theirs in task(arguments.seed)
    )
    common.show(["task", "seconds", "against", "ratio"], rows)
