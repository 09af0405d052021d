"""mrkee on Table 2.1 of Sun's thesis, its speed, and ACTG 175."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import itrstats as itr
from benchmarks import common

POINTS = pd.DataFrame({"z": np.linspace(0.01, 0.99, 50)})
#: The digits say which of the right and wrong selection models, then outcome models, are used.
THESIS = {
    "nothing missing": 0.073,
    "complete": 1.901,
    "aipw 1010": 0.088,
    "aipw 0101": 1.125,
    "mr 1010": 0.088,
    "mr 1001": 0.094,
    "mr 0110": 0.091,
    "mr 1111": 0.089,
    "mr 0101": 0.099,
    "mr 1111 linear": 0.089,
}


def fit(name: str, study: Any) -> Any:
    if name == "nothing missing":
        return itr.mrkee("y ~ z", study.data.assign(y=study.complete))
    estimator, *rest = name.split()
    options: dict[str, Any] = {"degree": 1} if "linear" in rest else {}
    if rest:
        for option, digits in (("selection", rest[0][:2]), ("outcome", rest[0][2:])):
            models = zip(getattr(study, option), digits, strict=True)
            options[option] = [model for model, digit in models if digit == "1"]
    return itr.mrkee("y ~ z", study.data, estimator=estimator, **options)


def run(name: str, seed: int) -> dict[str, Any]:
    study = itr.simulate.sun_missing(2000, seed=seed)
    results = fit(name, study)
    table, truth, band = results.predict_interval(POINTS), study.curve(POINTS), results.band().frame
    along = study.curve(band.rename(columns={"index": "z"}))
    return {
        "error": (table["estimate"] - truth).to_numpy(),
        "se": table["se"].mean(),
        "pointwise": truth.between(table["lower"], table["upper"]).mean(),
        "band": along.between(band["lower"], band["upper"]).all(),
    }


def accuracy(arguments: argparse.Namespace) -> None:
    def row(name: str) -> list[Any]:
        runs = common.replicate(partial(run, name), arguments, 200, name)
        errors, se = np.stack(runs["error"]), runs["se"].to_numpy()
        draws = np.random.default_rng(0).integers(len(runs), size=(200, len(runs)))
        ratios = [se[rows].mean() / errors[rows].std(axis=0, ddof=1).mean() for rows in draws]
        ratio = f"{se.mean() / errors.std(axis=0, ddof=1).mean():.2f} ({np.std(ratios):.2f})"
        covers = [common.percent(runs[kind]) for kind in ("pointwise", "band")]
        return [name, common.mean((errors**2).mean(axis=1)), THESIS[name], ratio, *covers]

    header = ["estimator", "MISE", "thesis", "se / spread", "intervals cover, %", "band covers, %"]
    common.show(header, (row(name) for name in THESIS if common.chosen(arguments, name)))


def speed(arguments: argparse.Namespace) -> None:
    from statsmodels.nonparametric.kernel_regression import KernelReg

    def row(n: int) -> list[Any]:
        study = itr.simulate.sun_missing(n, seed=arguments.seed)
        ours = common.cpu_time(lambda: fit("mr 1111", study), 3 if n < 100_000 else 1)
        if n > 2000:
            return [n, f"{ours:.3f}", "", ""]
        known = study.data.dropna()
        theirs = common.cpu_time(lambda: KernelReg(known["y"], known["z"], "c", bw="cv_ls").fit())
        return [n, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.0f}"]

    common.show(["rows", "mrkee, s", "KernelReg, s", "ratio"], map(row, (2000, 20_000, 200_000)))


def studies(arguments: argparse.Namespace) -> None:
    actg = common.public_study(arguments, "actg175.csv")
    terms = "cd40 + cd420 + cd820 + age + wtkg + karnof + symptom + str2 + drugs + race + offtrt"
    points = pd.DataFrame({"cd40": [200, 350, 500]})

    def rows(formula: str) -> Iterator[list[Any]]:
        robust = itr.mrkee(formula, actg, selection=terms, outcome=terms)
        table = robust.predict_interval(points)
        naive = itr.mrkee(formula, actg, estimator="complete").predict(points)
        spread = robust.bootstrap(arguments.reps or 200, seed=arguments.seed, progress=False).bse
        if spread.index.nlevels > 1:
            spread = spread[table["contrast"].iloc[0]]
        resampled = np.interp(points["cd40"], spread.index, spread)
        label = "`" + formula.replace("|", "\\|") + "`"
        columns = points["cd40"], naive, table["estimate"], table["se"], resampled
        for at, *figures in zip(*columns, strict=True):
            yield [label, at, *(f"{figure:.1f}" for figure in figures)]

    header = ["formula", "cd40", "complete cases", "multiply robust", "se", "bootstrap se"]
    common.show(header, [*rows("cd496 ~ cd40"), *rows("cd496 ~ cd40 | treat")])


if __name__ == "__main__":
    common.main(__doc__, {"accuracy": accuracy, "speed": speed, "studies": studies})
