"""cate_sdr on the designs and the data of Huang and Yang."""

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd

import itrstats as itr
from benchmarks import common

#: At n = 500: the right dimension, projection error, MSE of the effect at 0, coverage.
PAPER = {"M1": (98.5, 0.0171, 0.0009, 96.5), "M2": (99.7, 0.0139, 0.0045, 95.1)}
PAPER_PROJECTION = {
    "regression": (0.0171, 0.0139),
    "aipw": (0.0236, 0.0224),
    "matching": (0.1588, 0.2040),
    "unreduced": (0.5392, 0.1858),
    "ipw": (0.6744, 0.7532),
}
PAPER_BIRTHS = {
    "nprenatal": "-0.668 (0.065)",
    "medu": "-0.059 (0.210)",
    "mage": "-0.210 (0.308)",
    "fbaby": "1",
    "alcohol": "0.142 (0.610)",
    "prenatal1": "0.275 (0.322)",
    "deadkids": "0.169 (0.126)",
}
HEADER = ["right dimension, %", "projection error", "MSE at 0"]


def _projection(basis: pd.DataFrame) -> np.ndarray:
    columns = np.linalg.qr(basis.to_numpy())[0]
    return columns @ columns.T


def _run(design: str, imputation: str, intervals: bool, seed: int) -> dict[str, float]:
    study = itr.simulate.huang_yang(design, seed=seed)
    res = itr.cate_sdr(study.formula, study.data, imputation=imputation)
    zero = study.data.iloc[:1] * 0
    figures = {
        "right": res.dimension == study.basis.shape[1],
        "projection": ((_projection(res.basis) - _projection(study.basis)) ** 2).sum(),
        "square": res.predict(zero).iloc[0] ** 2,
    }
    if intervals:
        new = pd.concat([zero, itr.simulate.huang_yang(design, 100).data], ignore_index=True)
        truth = study.effect(new)
        for method, reps in (("paper", 50), ("honest", None)):
            table = res.predict_interval(new, method=method, reps=reps)
            covers = truth.between(table["lower"], table["upper"])
            figures |= {method: covers.iloc[0], f"{method} elsewhere": covers.iloc[1:].mean()}
    return figures


def _accuracy(runs: pd.DataFrame) -> list[str]:
    errors = (common.mean(runs[name], 6) for name in ("projection", "square"))
    return [common.percent(runs["right"]), *errors]


def paper(arguments: Namespace) -> None:
    covers = ["paper", "honest", "paper elsewhere", "honest elsewhere"]
    rows = []
    for design in (name for name in PAPER if common.chosen(arguments, name)):
        runs = common.replicate(partial(_run, design, "regression", True), arguments, 200, design)
        rows.append([design, *_accuracy(runs), *(common.percent(runs[name]) for name in covers)])
        rows.append([f"{design}, paper", *PAPER[design], "", "", ""])
    common.show(["design", *HEADER, *(f"covers, {name}, %" for name in covers)], rows)


def imputations(arguments: Namespace) -> None:
    def row(number: int, design: str, name: str) -> list[object]:
        runs = common.replicate(partial(_run, design, name, False), arguments, 100, name)
        return [design, name, *_accuracy(runs), PAPER_PROJECTION[name][number]]

    rows = (
        row(number, design, name)
        for number, design in enumerate(PAPER)
        for name in PAPER_PROJECTION
        if common.chosen(arguments, f"{design} {name}")
    )
    common.show(["design", "imputation", *HEADER, "paper's projection error"], rows)


def _noisy(slope: float, seed: int) -> dict[str, float]:
    study = itr.simulate.huang_yang("M1", seed=seed)
    data, noise = study.data, np.random.default_rng([seed, 1]).standard_normal(len(study.data))
    data = data.assign(y=study.mean(0) + data["treat"] * (1 + slope * study.effect()) + noise)
    res = itr.cate_sdr(study.formula, data)
    covers = np.nan
    if slope and res.dimension == 1:
        table = res.confint().iloc[3:]
        covers = ((table["lower"] <= 0) & (table["upper"] >= 0)).mean()
    return {"right": res.dimension == bool(slope), "covers": covers}


def noise(arguments: Namespace) -> None:
    """M1 with errors of standard deviation 1, where noise could buy an index."""
    rows = []
    for name, slope in (("constant", 0.0), ("1 + (x1 + x2 + x3) / 2", 0.5)):
        runs = common.replicate(partial(_noisy, slope), arguments, 100, name)
        covers = common.percent(runs["covers"]) if slope else ""
        rows.append([name, common.percent(runs["right"]), covers])
    common.show(["effect", "right dimension, %", "zero coefficients covered, %"], rows)


def speed(arguments: Namespace) -> None:
    def row(n: int) -> list[object]:
        study = itr.simulate.huang_yang("M2", n, seed=arguments.seed)
        fit = partial(itr.cate_sdr, study.formula, study.data)
        ours, theirs = common.cpu_time(fit, 2 if n < 1000 else 1), common.r_learner_time(study)
        return [n, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}"]

    sizes = (n for n in (500, 10_000, 100_000) if common.chosen(arguments, f"n={n}."))
    common.show(["rows", "whole search, s", "R-learner, s", "R-learners"], map(row, sizes))


def births(arguments: Namespace) -> None:
    data = common.public_study(arguments, "cattaneo2.csv")
    formula = f"bweight ~ {' + '.join(PAPER_BIRTHS)} | mbsmoke"
    res = itr.cate_sdr(formula, data)
    print(f"{res.nobs} rows, dimension {res.dimension}", res.dimension_scores, res.ate(), sep="\n")
    one = itr.cate_sdr(formula, data, dimension=1)
    print(f"With one index, {(one.predict() < 0).mean():.1%} of the effects are negative.\n")
    rows = (
        [name, f"{row['estimate']:.3f} ({row['se']:.3f})", PAPER_BIRTHS[name]]
        for name, row in one.tidy().iterrows()
    )
    common.show(["covariate", "index of SD 1 (se)", "paper, anchored (se)"], rows)


if __name__ == "__main__":
    parts = (paper, imputations, noise, speed, births)
    common.main(__doc__, {part.__name__: part for part in parts})
