"""Subgroups by a prognostic variable that the formula lacks, and by the fit's own rule."""

from argparse import Namespace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, stats
from scipy.special import expit, logit

from benchmarks import common


class Design(NamedTuple):
    scale: str
    n: int
    #: What the group adds to the linear predictor, and under the alternative to the effect on it.
    level: float
    interaction: float
    confounded: bool = False


DESIGNS = {
    "number, 60": Design("difference", 60, 3.0, 1.5),
    "number, 300": Design("difference", 300, 3.0, 0.6),
    "number, confounded": Design("difference", 400, 3.0, 0.6, True),
    "odds ratio": Design("odds_ratio", 400, 2.0, 1.1),
    "rate ratio": Design("ratio", 300, 1.5, 0.4),
    "hazard ratio": Design("hazard_ratio", 300, 1.5, 0.6),
}
_HORIZON = 2.0


def _study(design: Design, varies: bool, seed: int, n: int) -> pd.DataFrame:
    """The group holds about a third of the people, and goes with the formula's covariate."""
    rng = np.random.default_rng([seed, varies])
    x = rng.normal(size=n)
    g = 1 * (rng.random(n) < expit(x - 0.8))
    a = rng.binomial(1, expit(0.7 * x * design.confounded))
    data = pd.DataFrame({"x": x, "g": g, "a": a, "years": rng.uniform(0.5, 1.5, n)})
    linear = _linear(design, varies, data, a)
    if design.scale == "hazard_ratio":
        time, lost = rng.exponential(np.exp(-linear)), rng.uniform(0, 3 * _HORIZON, n)
        return data.assign(y=np.minimum(time, lost), event=1 * (time <= lost))
    if design.scale == "ratio":
        return data.assign(y=rng.poisson(data.years * np.exp(linear + 1)))
    if design.scale == "odds_ratio":
        return data.assign(y=rng.binomial(1, expit(linear)))
    return data.assign(y=linear + rng.normal(size=n))


def _linear(design: Design, varies: bool, data: pd.DataFrame, a: object) -> pd.Series:
    effect = -0.3 - varies * design.interaction * data.g
    return -1 + 0.4 * data.x + design.level * data.g + a * effect


def _marginal_log_hazard(control: np.ndarray, treated: np.ndarray) -> float:
    """The root of Cox's equation, for equal arms of people with these log hazards."""
    times = (np.arange(200) + 0.5) * _HORIZON / 200
    alive = [np.exp(-np.outer(times, np.exp(one))) for one in (control, treated)]
    first, second = (one.mean(axis=1) for one in alive)
    events = [
        one @ np.exp(log) / len(log) for one, log in zip(alive, (control, treated), strict=True)
    ]

    def score(log: float) -> float:
        return float((events[1] - sum(events) * expit(log + np.log(second / first))).sum())

    return float(optimize.brentq(score, -5, 5))


def _truths(design: Design, varies: bool) -> np.ndarray:
    """Each group's marginal effect."""
    found = []
    for _, own in _study(design, varies, 0, 30_000).groupby("g"):
        control, treated = (_linear(design, varies, own, a).to_numpy() for a in (0, 1))
        if design.scale == "odds_ratio":
            found.append(logit(expit(treated).mean()) - logit(expit(control).mean()))
        elif design.scale == "hazard_ratio":
            found.append(_marginal_log_hazard(control, treated))
        else:
            found.append((treated - control).mean())
    return np.array(found) if design.scale == "difference" else np.exp(found)


def _regression_pvalue(design: Design, data: pd.DataFrame) -> float:
    """Of the interaction, in the model that made the data."""
    columns = data[["x", "g", "a"]].assign(both=data.g * data.a)
    if design.scale == "hazard_ratio":
        seen = data.event * (data.y <= _HORIZON)
        return sm.PHReg(data.y.clip(upper=_HORIZON), columns, seen).fit().pvalues[-1]
    model = {
        "difference": sm.OLS,
        "odds_ratio": partial(sm.GLM, family=sm.families.Binomial()),
        "ratio": partial(sm.GLM, family=sm.families.Poisson(), exposure=data.years),
    }[design.scale]
    return model(data.y, sm.add_constant(columns)).fit().pvalues["both"]


def _judged(design: Design, varies: bool, truths: np.ndarray, seed: int) -> dict[str, float]:
    data = _study(design, varies, seed, design.n)
    options = {"ratio": {"exposure": "years"}, "hazard_ratio": {"horizon": _HORIZON}}
    res = common.scored(
        "Surv(y, event) ~ x | a" if design.scale == "hazard_ratio" else "y ~ x | a",
        data,
        propensity=None if design.confounded else 0.5,
        **options.get(design.scale, {}),
    )
    table = res.subgroups("g", scale=design.scale)
    covers = ((table.lower <= truths) & (truths <= table.upper)).where(table.se.notna())
    width = np.nan
    if design.scale == "difference" and not design.confounded:
        arms = (data.y[(data.g == 1) & (data.a == a)] for a in (1, 0))
        welch = stats.ttest_ind(*arms, equal_var=False).confidence_interval()
        width = (table.upper - table.lower)[1] / (welch.high - welch.low)
    return {
        "covers": covers.astype(float).mean(),
        "width": width,
        "ours": table.interaction.iloc[0] < 0.05,
        "regression": _regression_pvalue(design, data) < 0.05,
    }


def outside(arguments: Namespace) -> None:
    def row(name: str) -> list[str]:
        design, reps = DESIGNS[name], 60 if name == "hazard ratio" else 150
        same, apart = (
            common.replicate(
                partial(_judged, design, one, _truths(design, one)), arguments, reps, name
            )
            for one in (False, True)
        )
        both = pd.concat([same, apart])
        width = common.mean(both.width, 2) if both.width.notna().any() else ""
        shares = map(common.percent, (same.ours, apart.ours, apart.regression))
        return [name, common.percent(both.covers), width, *shares]

    header = ["design", "covers, %", "width / Welch's", "level, %", "power, %", "regression's, %"]
    common.show(header, (row(name) for name in DESIGNS if common.chosen(arguments, name)))


def _recommended(seed: int) -> dict[str, float]:
    """Nobody gains, and the rule comes from a regression on ten covariates."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(200, 10))).add_prefix("x")
    data = data.assign(a=rng.integers(2, size=200), y=data.x0 + rng.normal(size=200))
    res = common.scored("y ~ . | a", data, propensity=0.5)
    chosen = res.recommend(budget=0.5, cost=-1e3)
    if chosen.nunique() < 2 or res.predict().nunique() < 2:
        return {}
    table = res.subgroups(chosen)
    scores = res.scores().iloc[:, -1] - res.scores().iloc[:, 0]
    return {
        "level": table.interaction.iloc[0] < 0.05,
        "covers": table.pvalue[1] > 0.05,
        "naive": stats.ttest_ind(scores[chosen == 1], scores[chosen == 0]).pvalue < 0.05,
    }


def recommended(arguments: Namespace) -> None:
    runs = common.replicate(_recommended, arguments, 300, "recommended")
    header = ["level, %", "covers in the treated, %", "level of the groups as given, %"]
    common.show(header, [common.percents(runs)])


if __name__ == "__main__":
    common.main(__doc__, {"outside": outside, "recommended": recommended})
