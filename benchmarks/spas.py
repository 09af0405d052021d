"""spas on the six scenarios of chapter 4 of Sun's thesis."""

import tracemalloc
from argparse import Namespace
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import itrstats as itr
from benchmarks import common, nulls
from benchmarks.designs import design

#: The thesis's numbers selected / true among them, for each stage in order of time.
THESIS: dict[tuple[Any, ...], list[str]] = {
    (1, 0.2): ["4.35 / 2.95"],
    (2, 0.2): ["4.12 / 2.86"],
    (3, 0.2): ["5.15 / 3.75"],
    (4, 0.2): ["8.37 / 3.70"],
    (5, 0.2): ["10.80 / 7.75", "8.48 / 5.65"],
    (6, 0.2): ["11.21 / 8.01", "7.95 / 5.79"],
    (6, 0.2, "alternative"): ["11.21 / 8.01", "7.95 / 5.79"],
    (1, 0.8): ["4.36 / 2.88"],
    (2, 0.8): ["4.26 / 2.81"],
    (5, 0.8): ["12.37 / 7.66", "8.68 / 5.70"],
    (6, 0.8): ["12.87 / 7.82", "8.27 / 5.86"],
    (6, 0.8, "alternative"): ["12.87 / 7.82", "8.27 / 5.86"],
}


def _counts(stage: Any, truth: Iterable[str]) -> dict[str, int]:
    true = len(set(stage.modifiers) & set(truth))
    return {"size": len(stage.modifiers), "true": true, "false": len(stage.modifiers) - true}


def _selection(case: tuple[Any, ...], seed: int) -> dict[tuple[int, str], int]:
    scenario, rho, reading = (*case, "default")[:3]
    study = itr.simulate.sun_additive(scenario, rho=rho, seed=seed, reading=reading)
    truths = study.modifiers if scenario > 4 else [study.modifiers]
    return {
        (number, name): count
        for number, stage in enumerate(itr.spas(study.formula, study.data).stages)
        for name, count in _counts(stage, truths[number]).items()
    }


def selection(arguments: Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        for case, figures in THESIS.items():
            if common.chosen(arguments, case):
                runs = common.replicate(partial(_selection, case), arguments, 100, str(case))
                name = ", ".join(map(str, (case[0], *case[2:])))
                for stage, figure in enumerate(figures):
                    ours = [common.mean(runs[stage, count], 2) for count in ("true", "false")]
                    yield [name, case[1], stage + 1, *ours, figure]

    common.show(["scenario", "rho", "stage", "true", "false", "thesis, all / true"], rows())


def _prognostic(name: str, seed: int) -> dict[str, int]:
    """Two modifiers among 30 covariates, of which many are only prognostic."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(600, 30))
    if name == "15 prognostic, randomized":
        treat = rng.random(600) < 0.5
        main, noise = 0.5 * x[:, 2:17].sum(axis=1), rng.normal(size=600)
    else:
        treat = rng.logistic(size=600) < 0.6 * (x[:, 2] - x[:, 3])
        main = 2 * np.sin(x[:, 2:5]).sum(axis=1) + np.abs(x[:, 5:8]).sum(axis=1)
        noise = rng.standard_t(5, 600)
    outcome = main + treat * (x[:, 0] + 1.5 * np.tanh(x[:, 1])) + noise
    data = pd.DataFrame(x).add_prefix("x").assign(treat=treat, y=outcome)
    return _counts(itr.spas("y ~ . | treat", data), ("x0", "x1"))


def prognostic(arguments: Namespace) -> None:
    def row(name: str) -> list[object]:
        runs = common.replicate(partial(_prognostic, name), arguments, 100, name)
        return [name, common.mean(runs["true"], 2), common.mean(runs["false"], 2)]

    names = ("15 prognostic, randomized", "6 curved, confounded, heavy tails")
    common.show(["design", "true, of 2", "false"], map(row, names))


def no_effect(arguments: Namespace) -> None:
    nulls.table("spas", arguments)


def _constant(p: int, seed: int) -> dict[str, bool]:
    study = design("constant", 400, seed, p=p, confounded=seed % 2 == 1)
    return {"none": not itr.spas(study.formula, study.data).modifiers}


def constant(arguments: Namespace) -> None:
    def row(p: int) -> list[object]:
        runs = common.replicate(partial(_constant, p), arguments, 100, f"p = {p}")
        return [p, common.percent(runs["none"])]

    common.show(["p", "no modifier selected, %"], map(row, (10, 1000)))


def speed(arguments: Namespace) -> None:
    def row(p: int) -> list[object]:
        study = itr.simulate.sun_additive(1, p=p, seed=arguments.seed)
        fit = partial(itr.spas, study.formula, study.data)
        ours = common.cpu_time(fit, 2)
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return [
            p,
            f"{ours:.2f}",
            f"{common.r_learner_time(study):.1f}" if p == 1000 else "",
            f"{peak:.0f}",
        ]

    common.show(["p", "whole fit, s", "R-learner, s", "MB"], map(row, (1000, 10_000)))


if __name__ == "__main__":
    common.main(
        __doc__,
        {part.__name__: part for part in (selection, prognostic, no_effect, constant, speed)},
    )
