"""Time and memory as the rows grow, and the bootstrap on two processes."""

from __future__ import annotations

import resource
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import itrstats as itr
from benchmarks import common

#: Each method's design, as a function of ``n`` and ``seed``, and its usual number of rows.
METHODS: dict[str, tuple[Callable[..., Any], int]] = {
    "single_index": (partial(itr.simulate.ghosh, 4, p=10), 1000),
    "imave": (partial(itr.simulate.liang_yu, "two_indices"), 1000),
    "cate_sdr": (partial(itr.simulate.huang_yang, "M2"), 500),
    "cste": (partial(itr.simulate.guo_zhou_ma, 1, p=100), 1000),
    "strl": (partial(itr.simulate.sun_trees, 1, p=50), 500),
    "spas": (partial(itr.simulate.sun_additive, 1, p=1000), 400),
    "mrkee": (itr.simulate.sun_missing, 2000),
    "ensemble": (partial(itr.simulate.ghosh, 4, p=10), 1000),
}


def _measure(method: str, n: int, seed: int, report: bool) -> tuple[float, float]:
    def run(study: Any) -> None:
        results = itr.fit(study.formula, study.data, method=method)
        if report:
            str(results.summary())
            results.band()

    warnings.simplefilter("ignore", UserWarning)
    design = METHODS.get(method, METHODS["single_index"])[0]
    # What is imported on first use is no part of the cost.
    run(design(n=200, seed=seed))
    with threadpool_limits(1):
        seconds = common.cpu_time(partial(run, design(n=n, seed=seed)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure(method: str, n: int, seed: int, report: bool = False) -> tuple[float, float]:
    """CPU seconds, and the peak resident MB of a process that does nothing else."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(_measure, method, n, seed, report).result()


def million(arguments: Namespace) -> None:
    runs = {n: measure("auto", n, arguments.seed, True) for n in (100_000, 1_000_000)}
    rows = (
        [f"{n:,}", f"{seconds:.1f}", f"{seconds / runs[100_000][0]:.1f}", f"{peak:.0f}"]
        for n, (seconds, peak) in runs.items()
    )
    common.show(["rows", "fit, summary and band, s", "times the first", "peak MB"], rows)


def methods(arguments: Namespace) -> None:
    def row(method: str) -> list[object]:
        n = METHODS[method][1]
        runs = [measure(method, size, arguments.seed) for size in (n, 10 * n)]
        return [method, n, *(cell for s, peak in runs for cell in (f"{s:.2f}", f"{peak:.0f}"))]

    header = ["method", "rows", "fit, s", "peak MB", "ten times the rows: fit, s", "peak MB"]
    common.show(header, (row(name) for name in METHODS if common.chosen(arguments, name)))


def bootstrap(arguments: Namespace) -> None:
    """By the wall clock, so it needs two idle cores."""
    study = itr.simulate.ghosh(4, 1000, p=10, seed=arguments.seed)
    results, reps = itr.single_index(study.formula, study.data), arguments.reps or 200

    def seconds(n_jobs: int) -> float:
        # Starts the workers, and has each import what it needs.
        results.bootstrap(20, n_jobs=n_jobs, progress=False)
        start = time.perf_counter()
        results.bootstrap(reps, n_jobs=n_jobs, progress=False)
        return time.perf_counter() - start

    one, two = seconds(1), seconds(2)
    header = ["draws", "n_jobs=1, s", "n_jobs=2, s", "times faster"]
    common.show(header, [[reps, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"]])


def _trial(rows: int, columns: int, arms: int, rare: int, seed: int) -> pd.DataFrame:
    """Equal arms, or two of which one has ``rare`` rows. Every other arm has a linear effect."""
    rng = np.random.default_rng(seed)
    x, place = rng.normal(size=(rows, columns)), rng.permutation(rows)
    arm = 1 * (place < rare) if rare else place % arms
    y = x[:, 0] + x[:, 1] ** 2 / 2 + arm % 2 * x[:, 2] + rng.normal(size=rows)
    return pd.DataFrame(x).add_prefix("x").assign(treat=[f"arm {k:02}" for k in arm], y=y)


def shapes(arguments: Namespace) -> None:
    """A rare arm, many arms and many columns, each with ``ate()``."""
    cases = {
        "balanced": (2000, 10, 2, 0),
        "rare": (2000, 10, 2, 16),
        "two": (3000, 10, 2, 0),
        "twenty": (3000, 10, 20, 0),
        "fifty": (3000, 10, 50, 0),
        "wide": (2000, 5000, 2, 0),
    }

    def seconds(shape: tuple[int, int, int, int]) -> float:
        data = _trial(*shape, arguments.seed)
        with threadpool_limits(1):
            return common.cpu_time(lambda: itr.fit("y ~ . | treat", data).ate())

    warnings.simplefilter("ignore", UserWarning)
    seconds((200, 3, 2, 0))
    rows = (
        [name, *shape[:3], f"{seconds(shape):.1f}"]
        for name, shape in cases.items()
        if common.chosen(arguments, name)
    )
    common.show(["case", "rows", "columns", "arms", "fit and ate(), s"], rows)


if __name__ == "__main__":
    parts = (million, methods, shapes, bootstrap)
    common.main(__doc__, {part.__name__: part for part in parts})
