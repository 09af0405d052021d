"""The intervals for given rules, and the time that a budget and a short rule take."""

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import itrstats as itr
from benchmarks import common
from benchmarks.designs import design
from itrstats.rules.knapsack import Upgrades


def _valued(setting: str, seed: int, n: int = 600) -> dict[str, bool]:
    """The effect is x1, so treating x1 > 0 is worth 1 / sqrt(2 pi), and treating x2 > 0 nothing."""
    rng, school = np.random.default_rng(seed), np.arange(n) // 12
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x1", "x2", "x3", "x4"])
    chance = expit(0.6 * data.x1 - 0.4 * data.x3) if setting == "confounded" else 0.5
    a, noise, options = 1 * (rng.random(n) < chance), rng.normal(size=n), {}
    if setting == "50 clusters":
        a, noise = school % 2, noise + 0.5 * rng.normal(size=school[-1] + 1)[school]
        options = {"cluster": school}
    data = data.assign(a=a, y=data.x3 + (data.x2**2 - 1) / 2 + a * data.x1 + noise)
    res = itr.fit("y ~ x1 + x2 + x3 + x4 | a", data, **options)
    table = res.value(rule=lambda d: 1 * (d.x1 > 0), against=lambda d: 1 * (d.x2 > 0))
    truth = (2 * np.pi) ** -0.5
    return {
        name: table.loc[name, "lower"] <= truth <= table.loc[name, "upper"]
        for name in ("rule", "gain")
    }


def coverage(arguments: Namespace) -> None:
    def row(setting: str) -> list[object]:
        runs = common.replicate(partial(_valued, setting), arguments, 200, setting)
        return [setting, *common.percents(runs)]

    header = ["covers, %", "a given rule's value", "the difference of two"]
    common.show(header, map(row, ("randomized", "confounded", "50 clusters")))


def speed(arguments: Namespace) -> None:
    rng = np.random.default_rng(arguments.seed)
    gains, prices = rng.normal(size=(1_000_000, 4)), rng.random((1_000_000, 5)) * np.arange(5)
    ours = common.cpu_time(lambda: Upgrades.of(gains, prices, np.ones(len(gains))).within(2e5), 3)
    numbers = rng.random(5_000_000)
    sorting = common.cpu_time(lambda: np.sort(numbers), 3)
    rows = [["spending", f"{ours:.2f}", f"{ours / sorting:.1f} sorts of five million numbers"]]
    study = design("tree", 10_000, arguments.seed, p=20)
    fit = common.cpu_time(lambda: itr.fit(study.formula, study.data))
    res = itr.fit(study.formula, study.data)
    res.summary()
    short = common.cpu_time(res.simple_rule)
    rows.append(["a short rule", f"{short:.2f}", f"{short / fit:.2f} of the fit"])
    common.show(["call", "seconds", "as long as"], rows)


def serving(arguments: Namespace) -> None:
    """The default fit's `rule(budget=0.3)`, for one row and for a million."""

    def row(setting: tuple[str, int, int]) -> list[object]:
        name, n, p = setting
        study = design(name, n, arguments.seed, p=p)
        res = itr.fit(study.formula, study.data)
        rule, new = res.rule(budget=0.3), design(name, 1_000_000, arguments.seed + 1, p=p).data
        times = [
            common.cpu_time(lambda one=one: [rule.recommend(one) for _ in range(100)], 3) * 10
            for one in (new.iloc[0].to_dict(), new.iloc[0], new.iloc[:1])
        ]
        times.append(common.cpu_time(lambda: rule.recommend(new), 2))
        members = ", ".join(res.members.index[res.members > 0])
        return [f"{name}, {n} x {p}", members, *(f"{one:.2f}" for one in times)]

    header = ["design", "members", "dict, ms", "Series, ms", "frame, ms", "a million, s"]
    settings = [("tree", 2000, 10), ("tree", 10_000, 20), ("additive", 2000, 20)]
    common.show(header, map(row, settings))


if __name__ == "__main__":
    common.main(__doc__, {"coverage": coverage, "speed": speed, "serving": serving})
