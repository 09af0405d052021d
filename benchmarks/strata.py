"""Pairs, small blocks and sites, beside least squares with a term for each block."""

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import itrstats as itr
from benchmarks import common

FORMULA = "y ~ x1 + x2 | a"


def blocked(sizes, how: str, seed: int, pupils: int = 1) -> pd.DataFrame:
    """The effect is 1. Blocks differ by twice the noise, and ``pupils`` share each assignment."""
    rng = np.random.default_rng(seed)
    sizes = sizes(rng)
    block = np.repeat(np.arange(len(sizes)), sizes)
    level, n = rng.normal(size=len(sizes))[block], len(block)
    x1, x2 = rng.normal(0.5 * level), rng.normal(size=n)
    if how == "observed":
        a = rng.random(n) < expit(0.6 * level + 0.5 * x1)
    else:
        share = 0.5 if how == "even" else 0.25 + 0.5 * expit(2 * level)
        rank = pd.Series(rng.random(n)).groupby(block).rank().to_numpy()
        a = rank <= np.round(share * sizes[block])
    y = a + x1 + 0.5 * x2 + 2 * level + rng.normal(size=n)
    data = pd.DataFrame(
        {"block": block, "x1": x1, "x2": x2, "a": 1 * a, "y": y, "school": range(n)}
    )
    if pupils > 1:
        data = data.loc[data.index.repeat(pupils)].reset_index(drop=True)
        own = rng.normal(size=(2, len(data)))
        data = data.assign(x2=data.x2 + own[0], y=data.y + 0.5 * own[0] + own[1])
    return data


def _equal(count: int, size: int):
    return lambda rng: np.full(count, size)


DESIGNS = {
    "150 pairs": partial(blocked, _equal(150, 2), "even"),
    "60 blocks of 4 to 10": partial(blocked, lambda rng: rng.integers(4, 11, 60), "uneven"),
    "10 sites of 50, confounded": partial(blocked, _equal(10, 50), "observed"),
    "30 sites of 5 to 40": partial(blocked, lambda rng: rng.integers(5, 41, 30), "uneven"),
    "200 sites of 6, confounded": partial(blocked, _equal(200, 6), "observed"),
    "48 clusters in 4 strata": partial(blocked, _equal(4, 12), "uneven", pupils=8),
}


def _least_squares(data: pd.DataFrame) -> float:
    columns = data[["a", "x1", "x2", "y"]]
    within = (columns - columns.groupby(data["block"]).transform("mean")).to_numpy()
    return float(np.linalg.lstsq(within[:, :3], within[:, 3], rcond=None)[0][0])


def _run(name: str, seed: int) -> dict[str, float]:
    data = DESIGNS[name](seed)
    cluster = "school" if "clusters" in name else None
    row = common.scored(FORMULA, data, strata="block", cluster=cluster).ate().iloc[0]
    covers = row["lower"] <= 1 <= row["upper"]
    return {
        "error": row["estimate"] - 1,
        "se": row["se"],
        "covers": covers,
        "plain": _least_squares(data),
    }


def inference(arguments: Namespace) -> None:
    def row(name: str) -> list[object]:
        runs = common.replicate(partial(_run, name), arguments, 200, name)
        se, plain = runs["se"].mean(), runs["plain"].std()
        ratios = (f"{one / plain:.2f}" for one in (runs["error"].std(), se))
        return [name, common.mean(runs["error"] / se, 2), common.percent(runs["covers"]), *ratios]

    header = ["design", "bias, in standard errors", "covers, %", "spread", "standard error"]
    common.show(header, (row(name) for name in DESIGNS if common.chosen(arguments, name)))


def speed(arguments: Namespace) -> None:
    data = blocked(_equal(50_000, 2), "even", arguments.seed)
    plain, paired = (
        common.cpu_time(lambda strata=strata: itr.fit(FORMULA, data, strata=strata).summary())
        for strata in (None, "block")
    )
    figures = [f"{plain:.1f}", f"{paired:.1f}", f"{paired / plain:.2f}"]
    common.show(["without strata, s", "in 50,000 pairs, s", "ratio"], [figures])


if __name__ == "__main__":
    common.main(__doc__, {"inference": inference, "speed": speed})
