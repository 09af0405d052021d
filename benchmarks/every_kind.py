"""One population, studied in every way that the package takes. It is for timing, not tuning."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

COVARIATES = ("x1", "x2", "x3", "x4", "x5", "x6", "marker", "visits", "smoker", "region")
_TERMS = " + ".join(COVARIATES)


@dataclass(frozen=True)
class Study:
    data: pd.DataFrame
    covariates: tuple[str, ...] = COVARIATES


def _formula(outcome: str, treatment: str = "treat", further: str = "") -> str:
    return f"{outcome} ~ {_TERMS}{further} | {treatment}"


#: Formula and options.
KINDS: dict[str, tuple[Any, dict[str, Any]]] = {
    "continuous": (_formula("y"), {}),
    "binary": (_formula("cured"), {"goal": "maximize"}),
    "censored": (_formula("Surv(time, ended)"), {"horizon": 2}),
    "competing": (_formula("Surv(time, cause)"), {"horizon": 2, "event": 1, "censored": 0}),
    "rate": (_formula("attacks"), {"exposure": "years", "goal": "minimize"}),
    "ordered": (_formula("grade"), {"goal": "maximize"}),
    "four arms": (_formula("y_arm", "arm"), {"reference": "A"}),
    "dose": (_formula("y_mg", "mg"), {}),
    "instrument": (_formula("y_took", "took"), {"instrument": "offer"}),
    "clusters and strata": (_formula("y"), {"cluster": "clinic", "strata": "district"}),
    "stages": ([_formula("y_later"), _formula("y_later", "later", " + treat")], {}),
    "tradeoff": (_formula("y"), {}),
    "Dask": (_formula("y"), {}),
}


def study(n: int, seed: int, regions: int = 4) -> Study:
    """Correlated, skewed and discrete covariates. The effect has a slope and a step."""
    rng = np.random.default_rng(seed)
    x = 0.9 * rng.standard_normal((n, 6)) + 0.4 * rng.standard_normal((n, 1))
    marker, smoker, region = (
        rng.lognormal(0, 0.6, n),
        rng.random(n) < 0.3,
        rng.integers(regions, size=n),
    )
    clinic = rng.integers(n // 20, size=n)
    usual = 0.6 * x[:, 0] + 0.4 * np.abs(x[:, 1]) + 0.3 * np.log(marker) + 0.3 * np.sin(region)
    effect = 0.2 + 0.5 * x[:, 2] - 0.6 * smoker * (x[:, 3] > 0)
    treat = 1 * (rng.random(n) < expit(0.4 * x[:, 0] - 0.3 * smoker))
    (later, offer), arm = rng.integers(2, size=(2, n)), rng.integers(4, size=n)
    took, mg = offer * (rng.random(n) < expit(1 + 0.5 * x[:, 1])), rng.uniform(0, 4, n)
    rest = 5 + usual + 0.3 * rng.standard_normal(n // 20)[clinic] + rng.standard_normal(n)
    lift, years = usual + treat * effect, rng.uniform(0.5, 2, n)
    latent = lift + rng.logistic(size=n)
    times = rng.exponential([np.full(n, 6), 2.5 * np.exp(0.7 * lift), np.full(n, 8)])
    columns = {
        **{f"x{j + 1}": column for j, column in enumerate(x.T)},
        "marker": marker,
        "visits": rng.poisson(3, n),
        "smoker": 1 * smoker,
        "region": pd.Categorical.from_codes(region, [f"r{j}" for j in range(regions)]),
        "clinic": clinic,
        "district": clinic % 5,
        "treat": treat,
        "later": later,
        "arm": np.array(list("ABCD"))[arm],
        "mg": mg,
        "offer": offer,
        "took": took,
        "years": years,
        "y": rest + treat * effect,
        "harm": 0.3 * treat * (1 + x[:, 4]) + rng.standard_normal(n),
        "y_arm": rest + np.array([0, 1, -0.5, 0.3])[arm] * effect,
        "y_mg": rest + mg * (0.8 + 0.5 * effect) - 0.2 * mg**2,
        "y_took": rest + took * effect,
        "y_later": rest + treat * effect + later * (0.6 * x[:, 4] - 0.2 * treat),
        "cured": 1 * (latent > 1),
        "grade": pd.cut(latent, [-np.inf, -1.5, -0.5, 0.3, 1, 2, np.inf], labels=list("abcdef")),
        "attacks": rng.poisson(years * np.exp(0.3 - 0.5 * lift)),
        "time": times.min(axis=0),
        "cause": times.argmin(axis=0),
        "ended": times.argmin(axis=0) > 0,
    }
    return Study(pd.DataFrame(columns))
