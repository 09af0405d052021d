"""Overdispersed counts under confounding, with follow-up that depends on covariates and arm."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np

import itrstats as itr
from benchmarks import common
from benchmarks.designs import design
from benchmarks.inference import band_covers, decided

SIZES = {"no effect": 0.0, "varying effect": 1.0}


def _rate(size: float, x: np.ndarray, treat) -> np.ndarray:
    return np.exp(0.4 * x[:, 0] + 0.3 * x[:, 2] - size * treat * (0.3 + 0.3 * x[:, 1]))


def _years(x: np.ndarray, treat) -> np.ndarray:
    return np.exp(0.4 * x[:, 0] - 0.3 * x[:, 1] - 0.4 * treat)


def counted(size: float, n: int, seed: int) -> itr.simulate.Simulation:
    study, rng = design("none", n, seed, confounded=True, p=5), np.random.default_rng([seed, 1])
    data, rate = study.data, partial(_rate, size)
    years = rng.gamma(2, _years(data.to_numpy(), data.treat) / 2)
    y = rng.poisson(years * rate(data.to_numpy(), data.treat) * rng.gamma(2, 0.5, n))
    return replace(study, data=data.assign(y=y, years=years), _mean=rate)


def _judged(size: float, truths: dict[str, float], seed: int) -> dict[str, float]:
    study = counted(size, 1000, seed)
    res = itr.fit(study.formula, study.data, exposure="years")
    found = {
        scale: row["lower"] <= truth <= row["upper"]
        for scale, truth in truths.items()
        for row in [res.ate(scale).iloc[0]]
    }
    band = res.band()
    region = np.nan if size else decided(band) > 0
    return found | {"band": band_covers(res, counted(size, 30_000, 0), band), "region": region}


def inference(arguments: Namespace) -> None:
    def row(name: str) -> list[object]:
        x = counted(SIZES[name], 2_000_000, 0).data.to_numpy()
        # Each arm's total count over its total exposure.
        untreated, treated = (
            np.average(_rate(SIZES[name], x, arm), weights=_years(x, arm)) for arm in (0, 1)
        )
        truths = {"difference": treated - untreated, "ratio": treated / untreated}
        runs = common.replicate(partial(_judged, SIZES[name], truths), arguments, 300, name)
        return [name, *common.percents(runs)]

    header = [
        "design",
        "difference covers, %",
        "ratio covers, %",
        "band covers, %",
        "false region, %",
    ]
    common.show(header, (row(name) for name in SIZES if common.chosen(arguments, name)))


if __name__ == "__main__":
    common.main(__doc__, {"inference": inference})
