"""Studies with no effect, whose baseline is neither additive nor a small tree."""

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd

import itrstats as itr
from benchmarks import common

CASES = ("randomized", "randomized, binary", "confounded", "confounded, true propensity")


def _null(method: str, case: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(600, 6))
    product = x[:, 0] * x[:, 1]
    chance = 0.1 + 0.8 / (1 + np.exp(-1.5 * product * ("confounded" in case)))
    treat, main = rng.random(600) < chance, product + x[:, 2]
    outcome = rng.logistic(size=600) < main if "binary" in case else main + rng.normal(size=600)
    data = pd.DataFrame(x).add_prefix("x").assign(treat=1 * treat, y=1 * outcome)
    known = chance if "true" in case else None
    res = itr.fit("y ~ . | treat", data, method, propensity=known, goal="maximize")
    return {"listed": bool(res.modifiers), "mean": res.predict().mean()}


def table(method: str, arguments: Namespace) -> None:
    def row(case: str) -> list[object]:
        runs = common.replicate(partial(_null, method, case), arguments, 100, case)
        return [case, common.percent(runs["listed"]), common.mean(runs["mean"])]

    cases = [case for case in CASES if common.chosen(arguments, case)]
    common.show(["study", "lists a modifier, %", "mean prediction"], map(row, cases))
