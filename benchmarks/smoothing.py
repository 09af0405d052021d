"""Time the kernel core."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import numpy as np
from statsmodels.nonparametric.kernel_regression import KernelReg

from benchmarks import common
from itrstats._utils.arrays import Floats
from itrstats.smoothing import local_polynomial
from itrstats.smoothing.local import local_fit

seconds = partial(common.cpu_time, repeats=5)
_HEADER = ["case", "CPU ms", "measured"]


def sample(n: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    return x, np.sin(2 * x) + rng.normal(size=n)


def row(what: str, duration: float, ratio: str = "") -> list[str]:
    return [what, f"{1e3 * duration:,.3f}", ratio]


def against_sorting() -> Iterator[list[str]]:
    x, y = sample(1_000_000)
    sort = seconds(x.argsort)
    yield row("np.argsort, n = 1,000,000", sort)
    for bandwidth in (0.01, 0.2, 100):
        ours = seconds(partial(local_polynomial, x, y, bandwidth=bandwidth))
        what = f"local_polynomial, n = 1,000,000, bandwidth {bandwidth}"
        yield row(what, ours, f"{ours / sort:.1f} times the sort")


def against_statsmodels() -> Iterator[list[str]]:
    x, y = sample(10_000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        theirs = seconds(KernelReg(y, x, "c", bw=[0.1]).fit, repeats=1)
    yield row("KernelReg (Gaussian), n = 10,000", theirs)
    # Bandwidths that give the two kernels the same standard deviation.
    for kernel, bandwidth in [("epanechnikov", 0.1 * 5**0.5), ("gaussian", 0.1)]:
        ours = seconds(partial(local_polynomial, x, y, bandwidth=bandwidth, kernel=kernel))
        what = f"local_polynomial, n = 10,000, {kernel}"
        yield row(what, ours, f"{theirs / ours:.0f} times faster")


def gaussian_growth() -> Iterator[list[str]]:
    for n in (10_000, 100_000, 1_000_000):
        ours = seconds(partial(local_polynomial, *sample(n), bandwidth=0.1, kernel="gaussian"))
        yield row(f"local_polynomial, n = {n:,}, gaussian", ours, f"{1e9 * ours / n:,.0f} ns a row")


def inner_loop() -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    for n, m, r, degree in [(10, 1, 1, 1), (1000, 1, 1, 1), (1000, 1, 30, 1), (1000, 4, 1, 2)]:
        x, y, t = rng.normal(size=n), rng.normal(size=(n, r)), rng.normal(size=(n, m))
        call = partial(local_fit, x, y, bandwidth=0.5, regressors=t, degree=degree)
        yield row(
            f"local_fit, n = {n}, m = {m}, r = {r}, degree {degree}", seconds(call, repeats=50)
        )


def peers(_: Namespace) -> None:
    common.show(_HEADER, [*against_sorting(), *against_statsmodels()])


def growth(_: Namespace) -> None:
    common.show(_HEADER, [*gaussian_growth(), *inner_loop()])


if __name__ == "__main__":
    common.main(__doc__, {"peers": peers, "growth": growth})
