"""mrkee on Table 2.1 of Sun's thesis, and its speed."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import chosen, cpu_time, main, mean, percent, replicate, show

import itrstats as itr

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
        runs = replicate(partial(run, name), arguments, 200, name)
        errors, se = np.stack(runs["error"]), runs["se"].to_numpy()
        draws = np.random.default_rng(0).integers(len(runs), size=(200, len(runs)))
        ratios = [se[rows].mean() / errors[rows].std(axis=0, ddof=1).mean() for rows in draws]
        ratio = f"{se.mean() / errors.std(axis=0, ddof=1).mean():.2f} ({np.std(ratios):.2f})"
        covers = [percent(runs[kind]) for kind in ("pointwise", "band")]
        return [name, mean((errors**2).mean(axis=1)), THESIS[name], ratio, *covers]

    header = ["estimator", "MISE", "thesis", "se / spread", "intervals cover, %", "band covers, %"]
    show(header, (row(name) for name in THESIS if chosen(arguments, name)))


def speed(arguments: argparse.Namespace) -> None:
    from statsmodels.nonparametric.kernel_regression import KernelReg

    def row(n: int) -> list[Any]:
        study = itr.simulate.sun_missing(n, seed=arguments.seed)
        ours = cpu_time(lambda: fit("mr 1111", study), 3 if n < 100_000 else 1)
        if n > 2000:
            return [n, f"{ours:.3f}", "", ""]
        known = study.data.dropna()
        theirs = cpu_time(lambda: KernelReg(known["y"], known["z"], "c", bw="cv_ls").fit())
        return [n, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.0f}"]

    show(["rows", "mrkee, s", "KernelReg, s", "ratio"], map(row, (2000, 20_000, 200_000)))


if __name__ == "__main__":
    main(__doc__, {"accuracy": accuracy, "speed": speed})
