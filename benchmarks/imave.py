"""imave on the designs of Liang and Yu."""

import tracemalloc
from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd

import itrstats as itr
from benchmarks import common

#: The least RMSE of the paper's estimators.
PAPER = {"linear": 0.0124, "gaussian": 0.0515, "logistic": 0.0905}


def _ratio(design: str, seed: int) -> dict[str, float]:
    study = itr.simulate.liang_yu(design, seed=seed)
    table = itr.imave(study.formula, study.data, anchor="x1").tidy().iloc[1:]
    covers = (table["lower"] <= 1) & (table["upper"] >= 1)
    return {"error": table["estimate"].iloc[0] - 1, "covers": covers.mean()}


def coefficients(arguments: Namespace) -> None:
    def row(design: str) -> list[object]:
        runs = common.replicate(partial(_ratio, design), arguments, 300, design)
        return [design, common.rmse(runs["error"]), PAPER[design], common.percent(runs["covers"])]

    common.show(["link", "RMSE of the ratio", "paper", "coverage, %"], map(row, PAPER))


def _dimension(design: str, seed: int) -> dict[str, int]:
    study = itr.simulate.liang_yu(design, 500, seed=seed)
    return {"dimension": itr.imave(study.formula, study.data).dimension}


def dimension(arguments: Namespace) -> None:
    def row(design: str) -> list[object]:
        found = common.replicate(partial(_dimension, design), arguments, 100, design)["dimension"]
        return [design, *(common.percent(found == count) for count in range(4))]

    common.show(["% choosing", "0", "1", "2", "3"], map(row, ("two_indices", "constant")))


def _selection(columns: int, confounded: bool, even: bool, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(500, columns))
    treat = 1 * (rng.logistic(size=500) < confounded * x[:, 0] * x[:, 1])
    y = x[:, 0] * x[:, 1] + np.sin(2 * x[:, 2]) + even * treat * (x[:, 3] ** 2 - 1)
    data = pd.DataFrame(x).add_prefix("x").assign(treat=treat, y=y + rng.normal(size=500))
    res = itr.imave("y ~ . | treat", data)
    listed = "x3" in res.modifiers if even else bool(res.modifiers)
    return {"listed": listed, "mean": res.predict().mean()}


def selection(arguments: Namespace) -> None:
    designs = {
        "no effect, randomized": (10, False, False),
        "no effect, confounded": (10, True, False),
        "no effect, 40 covariates": (40, False, False),
        "even link, wide": (40, False, True),
    }

    def row(name: str) -> list[object]:
        runs = common.replicate(partial(_selection, *designs[name]), arguments, 30, name)
        mean = f"{runs['mean'].mean():.3f} ({runs['mean'].sem():.3f})"
        return [name, common.percent(runs["listed"]), mean]

    common.show(
        ["design", "modifier listed, %", "mean prediction"],
        (row(name) for name in designs if common.chosen(arguments, name)),
    )


def choosing(arguments: Namespace) -> None:
    """The cost of a fit that chooses its dimension."""

    def row(design: str) -> list[object]:
        study = itr.simulate.liang_yu(design, 1000, seed=arguments.seed)
        ours = common.cpu_time(partial(itr.imave, study.formula, study.data), 2)
        theirs = common.r_learner_time(study)
        return [design, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"]

    header = ["design", "fit, s", "R-learner, s", "R-learners"]
    common.show(header, map(row, ("gaussian", "two_indices")))


def speed(arguments: Namespace) -> None:
    def row(n: int) -> list[object]:
        study = itr.simulate.liang_yu("two_indices", n, seed=arguments.seed)
        fit = partial(itr.imave, study.formula, study.data, dimension=2)
        ours, theirs = common.cpu_time(fit, 3 if n < 5000 else 1), common.r_learner_time(study)
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return [n, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}", f"{peak:.0f}"]

    common.show(["rows", "fit, s", "R-learner, s", "R-learners", "MB"], map(row, (1000, 100_000)))


def studies(arguments: Namespace) -> None:
    covariates = "age + wtkg + karnof + cd40 + cd80 + hemo + homo + drugs + race + gender"
    actg = common.public_study(arguments, "actg175.csv")
    for data in (actg, actg[actg["arms"].isin([1, 2])]):
        res = itr.imave(f"cd420 ~ {covariates} + str2 + symptom | arms", data)
        print(res.dimension_scores, res.summary(), sep="\n")


if __name__ == "__main__":
    parts = (coefficients, dimension, selection, choosing, speed, studies)
    common.main(__doc__, {part.__name__: part for part in parts})
