"""cste on the examples of Guo, Zhou and Ma, with the columns shuffled."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import itrstats as itr
from benchmarks import common
from benchmarks.inference import band_covers, decided

CURVES = {1: lambda u: u * (1 - u), 2: np.square, 3: lambda u: -np.exp(u) / 1.5}
CURVES |= {4: CURVES[1], 5: lambda u: u * (1 - u) + 0.5 * np.sin(np.pi * u / 2)}
#: The paper's MSE and share of fits with all three modifiers, by example and columns.
PAPER = {
    (1, 10): "0.112, 100",
    (1, 50): "0.100, 95",
    (1, 500): "0.123, 61",
    (2, 50): "0.129, 98",
    (3, 50): "0.099, 79",
    (4, 50): "0.208",
    (5, 50): "0.290",
}


def _fit(study: itr.simulate.Simulation, seed: int) -> itr.Results:
    columns = np.random.default_rng(seed).permutation(study.data.columns)
    return itr.cste("y ~ . | treat", study.data[columns])


def _curve(example: int, p: int, seed: int) -> dict[str, float]:
    """The error on an even grid of the fitted index, which is given the truth's length and sign."""
    study = itr.simulate.guo_zhou_ma(example, p=p, seed=seed)
    res, x = _fit(study, seed), study.data[list(study.covariates)]
    direction = res.basis.iloc[:, 0].loc[x.columns] if res.dimension else study.basis[0]
    direction = direction / np.linalg.norm(direction) * np.sign(direction @ study.basis[0] or 1)
    grid = np.linspace(*np.quantile(x @ direction, [0.05, 0.95]), 200)
    along = x.iloc[:200] * 0 + np.outer(grid, direction)
    found = set(res.modifiers)
    new = itr.simulate.guo_zhou_ma(example, 1000, p=p).data[x.columns]
    truth = CURVES[example](new @ study.basis[0])
    inside = (new @ study.basis[0]).between(*np.quantile(x @ study.basis[0], [0.05, 0.95]))
    covers = np.nan
    if res.dimension:
        limits = res.predict_interval(new, method="paper", scale="log_odds")
        covers = truth.between(limits["lower"], limits["upper"])[inside].mean()
    return {
        "new": np.mean((res.predict(new, scale="log_odds") - truth)[inside] ** 2),
        "covers": covers,
        "mse": np.mean((res.predict(along, scale="log_odds") - CURVES[example](grid)) ** 2),
        "all": found >= set(study.modifiers),
        "false": len(found - set(study.modifiers)),
        "converged": res.converged,
    }


def curve(arguments: Namespace) -> None:
    def row(case: tuple[int, int]) -> list[object]:
        runs = common.replicate(partial(_curve, *case), arguments, 100, str(case))
        figures = [
            common.mean(runs["mse"]),
            common.mean(runs["new"]),
            common.percent(runs["covers"]),
            common.percent(runs["all"]),
            common.mean(runs["false"], 2),
        ]
        return [*case, *figures, PAPER[case], (~runs["converged"]).sum()]

    header = ["example", "p", "MSE", "for new people", "paper's interval covers, %"]
    header += ["all three, %", "false", "paper: MSE, %", "not converged"]
    common.show(header, (row(case) for case in PAPER if common.chosen(arguments, case)))


#: Without an effect: the log odds of the outcome, and of the treatment.
NO_EFFECT = {
    "curved": lambda x: (x[2] + (x[0] ** 2 - 1) / 2, 0),
    "slightly curved": lambda x: (x[2] + (x[0] ** 2 - 1) / 4, 0),
    "weak lines": lambda x: (0.15 * x.sum(axis=0), 0),
    "confounded": lambda x: (x[0] * x[1] + x[2] / 2, x[0] * x[1]),
}


def _listed(name: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((5, 1000))
    y, treat = (rng.logistic(size=1000) < odds for odds in NO_EFFECT[name](x))
    res = itr.cste("y ~ . | treat", pd.DataFrame(x.T).add_prefix("x").assign(y=y, treat=treat))
    return {"listed": bool(res.modifiers), "mean": res.predict().mean()}


def no_effect(arguments: Namespace) -> None:
    def row(name: str) -> list[object]:
        runs = common.replicate(partial(_listed, name), arguments, 100, name)
        return [name, common.percent(runs["listed"]), common.mean(runs["mean"])]

    common.show(["baseline", "lists a modifier, %", "mean prediction"], map(row, NO_EFFECT))


def _band(n: int, seed: int) -> dict[str, float]:
    example, p = 1 + seed % 5, (10, 50)[seed % 2]
    res = _fit(itr.simulate.guo_zhou_ma(example, n, p=p, seed=seed), seed)
    population = itr.simulate.guo_zhou_ma(example, 20_000, p=p)
    return {"covers": band_covers(res, population, res.band()), "decided": decided(res.band())}


def _null(n: int, seed: int) -> dict[str, float]:
    study = itr.simulate.guo_zhou_ma(1, n, p=(10, 50)[seed % 2], seed=seed)
    outcome = np.random.default_rng([seed, 1]).random(n) < study.mean(0)
    res = _fit(replace(study, data=study.data.assign(y=outcome)), seed)
    return {"declared": decided(res.band()) > 0}


def band(arguments: Namespace) -> None:
    def row(n: int) -> list[object]:
        runs = common.replicate(partial(_band, n), arguments, 100, f"{n} rows")
        null = common.replicate(partial(_null, n), arguments, 100, f"{n} rows, no effect")
        return [n, *map(common.percent, (runs["covers"], runs["decided"], null["declared"]))]

    header = ["rows", "covers, %", "share decided, %", "declares an effect when there is none, %"]
    common.show(header, map(row, (500, 1000)))


def speed(arguments: Namespace) -> None:
    def row(p: int) -> list[object]:
        study = itr.simulate.guo_zhou_ma(1, p=p, seed=arguments.seed)
        ours = common.cpu_time(partial(itr.cste, study.formula, study.data), 3)
        theirs = common.r_learner_time(study) if p <= 500 else np.nan
        return [p, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"]

    common.show(["p", "whole path, s", "R-learner, s", "R-learners"], map(row, (10, 500, 5000)))


def studies(arguments: Namespace) -> None:
    hiv, nhefs = map(itr.datasets.load, ("thornton_hiv", "nhefs"))
    print(itr.fit("got ~ distvct + age + C(hiv2004) | any", hiv, cluster="villnum").summary())
    covariates = "age + sex + race + wt71 + smokeintensity + smokeyrs + C(education) + C(exercise)"
    print(itr.fit(f"death ~ {covariates} | qsmk", nhefs, goal="minimize").summary())


if __name__ == "__main__":
    common.main(__doc__, {part.__name__: part for part in (curve, no_effect, band, speed, studies)})
