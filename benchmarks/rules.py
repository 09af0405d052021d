"""The time that a budget and a short rule take. Their intervals are in `inference moderate`."""

from argparse import Namespace

import numpy as np

import itrstats as itr
from benchmarks import common
from benchmarks.designs import design
from itrstats.rules.knapsack import Upgrades


def speed(arguments: Namespace) -> None:
    rng = np.random.default_rng(arguments.seed)
    gains, prices = rng.normal(size=(1_000_000, 4)), rng.random((1_000_000, 5)) * np.arange(5)
    ours = common.cpu_time(lambda: Upgrades.of(gains, prices, np.ones(len(gains))).within(2e5), 3)
    numbers = rng.random(5_000_000)
    sorting = common.cpu_time(lambda: np.sort(numbers), 3)
    print(f"A million people and five arms take {ours:.2f} s, or {ours / sorting:.1f} sorts.")
    study = design("tree", 10_000, arguments.seed, p=20)
    fit = common.cpu_time(lambda: itr.fit(study.formula, study.data))
    res = itr.fit(study.formula, study.data)
    res.summary()
    print(f"A short rule takes {common.cpu_time(res.simple_rule) / fit:.2f} of the fit's time.")


if __name__ == "__main__":
    common.main(__doc__, {"speed": speed})
