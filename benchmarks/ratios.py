"""Heterogeneity on the ratio scales, beside the regression that is correct for each design."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit
from scipy.stats import chi2

from benchmarks import common

NAMES = ["x1", "x2", "x3", "x4", "x5"]
HORIZON = 2.0
#: The log ratio where x1 is 0.
EFFECT = -0.6


@dataclass(frozen=True)
class Design:
    scale: str
    #: The change in the log ratio for a unit of x1, under the alternative.
    slope: float
    #: The linear predictor where every covariate is 0, and the factor on their part in it.
    level: float = -0.5
    strength: float = 1.0
    rows: int = 1000
    arms: int = 2
    confounded: bool = False
    curved: bool = False
    #: Any of: missing, weights, clusters, strata, ties.
    extras: str = ""


DESIGNS = {
    "odds ratio": Design("odds_ratio", 0.45),
    "odds ratio, 300 rows": Design("odds_ratio", 0.8, rows=300),
    "odds ratio, confounded": Design("odds_ratio", 0.5, confounded=True),
    "odds ratio, confounded and curved": Design("odds_ratio", 0.5, confounded=True, curved=True),
    "odds ratio, three arms": Design("odds_ratio", 0.5, arms=3),
    "odds ratio, rare events": Design("odds_ratio", 0.7, level=-4.2, rows=2000),
    "odds ratio, missing outcomes": Design("odds_ratio", 0.5, extras="missing"),
    "odds ratio, weights": Design("odds_ratio", 0.5, extras="weights"),
    "odds ratio, clusters": Design("odds_ratio", 0.45, extras="clusters"),
    "odds ratio, strata": Design("odds_ratio", 0.45, extras="strata"),
    "risk ratio": Design("risk_ratio", 0.4, level=-1.8, strength=0.4),
    "rate ratio": Design("ratio", 0.2, strength=0.6),
    "rate ratio, confounded": Design("ratio", 0.2, strength=0.6, confounded=True),
    "hazard ratio": Design("hazard_ratio", 0.25),
    "hazard ratio, confounded": Design("hazard_ratio", 0.3, confounded=True),
    "hazard ratio, tied times": Design("hazard_ratio", 0.25, extras="ties"),
}


def draw(design: Design, slope: float, seed: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows, with the true main effect's further terms; and the fit's options."""
    rng, n, options = np.random.default_rng(seed), design.rows, dict[str, Any]()
    data = pd.DataFrame(rng.standard_normal((n, len(NAMES))), columns=NAMES)
    x1, x2, x3 = data["x1"], data["x2"], data["x3"]
    data["arm"] = rng.integers(design.arms, size=n)
    if design.confounded:
        data["arm"] = rng.binomial(1, expit(0.7 * x1 - 0.5 * x3 - 0.4))
    main = design.level + design.strength * (x1 + 0.7 * x2 - 0.4 * x3)
    if design.curved:
        data["bend"] = 0.4 * (x1**2 - 1) + 0.5 * x2 * x3
        main += data["bend"]
    if "clusters" in design.extras:
        data["site"], options["cluster"] = np.arange(n) % 100, "site"
        data["arm"] = data["site"] % 2
        main += 0.5 * rng.standard_normal(100)[data["site"]]
    if "strata" in design.extras:
        data["site"], options["strata"] = np.arange(n) % 10, "site"
        data["arm"] = rng.binomial(1, 0.3 + 0.04 * data["site"])
        main += 0.2 * (data["site"] - 4.5)
    if "weights" in design.extras:
        data["weight"], options["weights"] = rng.gamma(3, size=n), "weight"
    predictor = main + (data["arm"] == 1) * (EFFECT + slope * x1)
    options |= _add_outcome(design, data, predictor.to_numpy(), rng)
    if "missing" in design.extras:
        data["y"] = data["y"].where(rng.random(n) < expit(1.2 + 0.6 * x1 - 0.5 * data["arm"]))
        options["missing"] = "keep"
    return data, options


def _add_outcome(
    design: Design, data: pd.DataFrame, predictor: np.ndarray, rng: np.random.Generator
) -> dict[str, Any]:
    if design.scale == "ratio":
        data["time"] = rng.uniform(0.5, 3, len(data)) * np.exp(0.3 * data["x2"])
        data["y"] = rng.poisson(data["time"] * np.exp(predictor))
        return {"exposure": "time"}
    if design.scale == "hazard_ratio":
        time, lost = (
            rng.exponential(np.exp(-predictor)),
            rng.exponential(4 / np.exp(data["x2"] / 2)),
        )
        if "ties" in design.extras:
            time, lost = np.ceil(4 * time) / 4, np.ceil(4 * lost) / 4
        data["time"], data["y"] = np.minimum(time, lost), 1 * (time <= lost)
        return {"horizon": HORIZON}
    link = expit if design.scale == "odds_ratio" else np.exp
    data["y"] = 1 * (rng.random(len(data)) < link(predictor))
    return {}


def regression(design: Design, data: pd.DataFrame, modifiers: list[str]) -> tuple[Any, Any]:
    """The interactions' coefficients and covariance, arm by arm."""
    data = data.dropna()
    arms = np.eye(design.arms)[data["arm"], 1:]
    main = [data[NAMES], data.filter(["bend"]), arms]
    if "strata" in design.extras:
        main.append(pd.get_dummies(data["site"], drop_first=True, dtype=float))
    products = np.hstack([data[modifiers].to_numpy() * arm[:, None] for arm in arms.T])
    x, count = np.hstack([products, *main]), products.shape[1]
    if design.scale == "hazard_ratio":
        events = data["y"] * (data["time"] <= HORIZON)
        fit = sm.PHReg(data["time"].clip(upper=HORIZON), x, events, ties="efron").fit()
    else:
        family = sm.families.Binomial() if design.scale == "odds_ratio" else sm.families.Poisson()
        errors: dict[str, Any] = {}
        if design.scale == "risk_ratio" or "weights" in design.extras:
            errors = {"cov_type": "HC0"}
        if "clusters" in design.extras:
            errors = {"cov_type": "cluster", "cov_kwds": {"groups": data["site"]}}
        given = {"exposure": data.get("time"), "var_weights": data.get("weight")}
        fit = sm.GLM(data["y"], sm.add_constant(x, prepend=False), family, **given).fit(**errors)
    return np.asarray(fit.params)[:count], np.asarray(fit.cov_params())[:count, :count]


def _rejects(values: np.ndarray, covariance: np.ndarray) -> bool:
    return bool(chi2.sf(values @ np.linalg.solve(covariance, values), len(values)) < 0.05)


def _run(design: Design, slope: float, seed: int) -> dict[str, float]:
    (data, options), scale = draw(design, slope, seed), design.scale
    outcome = "Surv(time, y)" if scale == "hazard_ratio" else "y"
    res = common.scored(f"{outcome} ~ {' + '.join(NAMES)} | arm", data, **options)
    row = res.projection("x1", scale=scale).loc[["x1"]].iloc[0]
    values, covariance = regression(design, data, ["x1"])
    found = {
        "overall test": res.test_heterogeneity(scale=scale).pvalue < 0.05,
        "regression, all interactions": _rejects(*regression(design, data, NAMES)),
        "test of x1": res.interactions(scale=scale).loc["x1", "pvalue"] < 0.05,
        "regression, x1": _rejects(values, covariance),
        "projection on x1": row["pvalue"] < 0.05,
        "its interval covers": row["lower"] <= np.exp(slope) <= row["upper"],
        "band covers": np.nan,
    }
    # A band of hazard ratios is marginal, and has its own benchmark.
    if scale != "hazard_ratio":
        frame = res.band(along="x1", scale=scale).frame
        truth = (frame["contrast"] == frame["contrast"][0]) * (EFFECT + slope * frame["index"])
        found["band covers"] = ((frame["lower"] <= truth) & (truth <= frame["upper"])).all()
    return found


def _table(arguments: Namespace, varies: bool, reps: int) -> None:
    studies = {
        name: common.replicate(partial(_run, one, one.slope * varies), arguments, reps, name)
        for name, one in DESIGNS.items()
        if common.chosen(arguments, name)
    }
    columns = [f"{name}, %" for name in next(iter(studies.values()))]
    rows = ([name, len(runs), *common.percents(runs)] for name, runs in studies.items())
    common.show(["design", "data sets", *columns], rows)


if __name__ == "__main__":
    common.main(
        __doc__,
        {
            "level": partial(_table, varies=False, reps=1000),
            "power": partial(_table, varies=True, reps=400),
        },
    )
