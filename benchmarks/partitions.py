"""Fits to Parquet files on a local Dask cluster of two workers with 1.5 GB each."""

import tempfile
import time
from argparse import Namespace
from functools import partial
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
from distributed import Client, LocalCluster

import itrstats as itr
from benchmarks import common
from benchmarks.designs import design
from benchmarks.inference import band_covers, decided
from itrstats.partitions.passes import Partitions

_FILE_ROWS = 500_000


def _study(n: int, seed: int, shape: str = "linear") -> itr.simulate.Simulation:
    return design(shape, n, seed, size=0.3, confounded=True, p=10)


def _written(folder: str, rows: int, seed: int) -> dd.DataFrame:
    for number in range(rows // _FILE_ROWS):
        _study(_FILE_ROWS, seed + number).data.to_parquet(f"{folder}/{number:04}.parquet")
    return dd.read_parquet(folder)


def _peak() -> float:
    """In MB, on Linux. The peak that `resource` gives a worker includes its parent's."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def _timed_fit(data: dd.DataFrame) -> tuple[itr.Results, float, float]:
    """Also the seconds on the clock, and those among them in which the files were being read."""
    total, spent = Partitions.total, []

    def timed(*given: object) -> object:
        start = time.perf_counter()
        found = total(*given)
        spent.append(time.perf_counter() - start)
        return found

    start, Partitions.total = time.perf_counter(), timed
    try:
        res = itr.fit(_study(10, 0).formula, data)
        res.summary()
    finally:
        Partitions.total = total
    return res, time.perf_counter() - start, sum(spent)


def _cluster() -> LocalCluster:
    return LocalCluster(
        n_workers=2, threads_per_worker=1, memory_limit="1.5GB", dashboard_address=None
    )


def demo(arguments: Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder, _cluster() as cluster, Client(cluster):
        data = _written(folder, 2_000_000, arguments.seed)
        res = itr.fit(_study(10, 0).formula, data)
        print(res.summary(), res.recommend(data).value_counts().compute(), sep="\n")


def scale(arguments: Namespace) -> None:
    def row(rows: int) -> list[object]:
        with (
            tempfile.TemporaryDirectory() as folder,
            _cluster() as cluster,
            Client(cluster) as client,
        ):
            data = _written(folder, rows, arguments.seed)
            client.run(lambda: itr.__version__)
            readings = []
            for _ in range(2):
                start = time.perf_counter()
                dask.compute(*map(dask.delayed(len), data.to_delayed()))
                readings.append(time.perf_counter() - start)
            _, whole, passes = _timed_fit(data)
            seconds = (f"{one:.1f}" for one in (whole, whole - passes, passes, min(readings)))
            peaks = (f"{one:.0f}" for one in (_peak(), max(client.run(_peak).values())))
            return [f"{rows:,}", *seconds, *peaks]

    header = ["rows", "fit and summary, s", "in the client", "on the workers", "reading alone"]
    sizes = (rows for rows in (3_000_000, 30_000_000) if common.chosen(arguments, f"{rows}."))
    common.show([*header, "client's peak MB", "worker's peak MB"], map(row, sizes))


def agreement(arguments: Namespace) -> None:
    study = _study(1_000_000, arguments.seed)
    frames = {"in memory": study.data, "partitioned": dd.from_pandas(study.data, 8)}
    tables = {name: itr.fit(study.formula, frame).ate() for name, frame in frames.items()}
    rows = ([name, *(f"{one:.5f}" for one in table.iloc[0, :2])] for name, table in tables.items())
    common.show(["frame", "average effect", "standard error"], rows)


def learning(arguments: Namespace) -> None:
    """The error of the predicted effect, as rows beyond the sample are added."""
    new = _study(10_000, 0)

    def row(rows: int) -> list[object]:
        seeds = range(arguments.seed, arguments.seed + rows // 100_000)
        data = dd.from_map(lambda seed: _study(100_000, seed).data, seeds, meta=new.data.head(0))
        with dask.config.set({"scheduler": "synchronous"}):
            misses = np.ravel(itr.fit(new.formula, data).predict(new.data)) - new.effect()
        return [f"{rows:,}", f"{np.sqrt(np.mean(misses**2)):.4f}"]

    common.show(["rows", "RMSE of the effect"], map(row, (100_000, 1_000_000, 10_000_000)))


def _judged(shape: str, seed: int) -> dict[str, float]:
    study = design(shape, 40_000, seed, size=0.3, confounded=True, p=5)
    with dask.config.set({"itrstats.rows": 4000, "scheduler": "synchronous"}):
        res = itr.single_index(study.formula, dd.from_pandas(study.data, 2))
        row, band, null = res.ate().iloc[0], res.band(), shape == "none"
        return {
            "ate": row["lower"] <= 0 <= row["upper"],
            "band": band_covers(res, design(shape, 200_000, 0, size=0.3, p=5), band),
            "region": decided(band) > 0 if null else np.nan,
            "test": res.test_heterogeneity().pvalue < 0.05 if null else np.nan,
        }


def levels(arguments: Namespace) -> None:
    def row(shape: str) -> list[object]:
        runs = common.replicate(partial(_judged, shape), arguments, 100, shape)
        return [shape, *common.percents(runs)]

    header = [
        "effect",
        "ate covers, %",
        "band covers, %",
        "false region, %",
        "false heterogeneity, %",
    ]
    common.show(
        header, (row(shape) for shape in ("none", "linear") if common.chosen(arguments, shape))
    )


if __name__ == "__main__":
    common.main(__doc__, {one.__name__: one for one in (demo, scale, agreement, learning, levels)})
