"""Shrunken subgroup effects against plain ones, in trials with 21 overlapping subgroups."""

from argparse import Namespace
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri

from benchmarks import common

ROWS, POPULATION, HORIZON = 1000, 200_000, 1.5
#: Each variable's groups' shares. They are cut from normal variables with correlations of 0.25.
SHARES = {
    "x1": (0.5, 0.5),
    "x2": (0.4, 0.6),
    "x3": (0.2, 0.8),
    "x4": (0.5, 0.3, 0.2),
    "x5": (0.15, 0.15, 0.3, 0.4),
    "x6": (0.4, 0.6),
    "x7": (0.3, 0.3, 0.4),
    "x8": (0.2, 0.3, 0.5),
}
GROUPS = [(name, level) for name, shares in SHARES.items() for level in range(len(shares))]
ODD_ONE = GROUPS.index(("x4", 2))
#: The scale, and about the standard error of the whole trial's effect on it.
OUTCOMES = {
    "continuous": ("difference", 0.065),
    "binary": ("odds_ratio", 0.13),
    "censored": ("hazard_ratio", 0.085),
}
#: What each group adds to its members' effects, in those standard errors.
HETEROGENEITY: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "none": lambda rng: np.zeros(len(GROUPS)),
    "little": lambda rng: rng.normal(0, 0.5, len(GROUPS)),
    "one subgroup": lambda rng: 6.0 * (np.arange(len(GROUPS)) == ODD_ONE),
    "one far subgroup": lambda rng: 12.0 * (np.arange(len(GROUPS)) == ODD_ONE),
    "strong": lambda rng: rng.normal(0, 3, len(GROUPS)),
}


def covariates(n: int, rng: np.random.Generator) -> pd.DataFrame:
    shared = 0.5 * rng.normal(size=n)
    cuts = {name: ndtri(np.cumsum(shares)[:-1]) for name, shares in SHARES.items()}
    return pd.DataFrame(
        {name: np.digitize(shared + 0.75**0.5 * rng.normal(size=n), cuts[name]) for name in cuts}
    )


def members(x: pd.DataFrame) -> np.ndarray:
    return np.column_stack([x[name] == level for name, level in GROUPS])


def predictor(x: pd.DataFrame, treat, terms: np.ndarray, unit: float) -> np.ndarray:
    prognosis = 0.5 * x.x1 + 0.3 * x.x4 - 0.4 * x.x6 - 0.5
    return prognosis.to_numpy() + treat * unit * (members(x) @ terms - 3)


@cache
def population() -> tuple[pd.DataFrame, np.ndarray]:
    """Every kind of person, and each kind's share of each group."""
    counts = covariates(POPULATION, np.random.default_rng(0)).value_counts()
    x = counts.index.to_frame(index=False)
    mass = members(x).T * counts.to_numpy()
    return x, mass / mass.sum(axis=1, keepdims=True)


def cox_limit(survival: np.ndarray) -> float:
    """The log hazard ratio of two curves, arms x times, had nobody been censored."""
    events, at_risk = -np.diff(survival), (survival[:, 1:] + survival[:, :-1]) / 2
    odds = np.log(at_risk[1] / at_risk[0])
    return brentq(lambda b: (events[1] - events.sum(axis=0) * expit(b + odds)).sum(), -9, 9)


def truth(outcome: str, terms: np.ndarray) -> np.ndarray:
    """Each group's marginal effect, as a logarithm if it is a ratio."""
    x, shares = population()
    arms = np.array([predictor(x, treat, terms, OUTCOMES[outcome][1]) for treat in (0, 1)])
    if outcome == "censored":
        curves = shares @ np.exp(-np.exp(arms)[..., None] * np.linspace(0, HORIZON, 61))
        return np.array([cox_limit(one) for one in curves.transpose(1, 0, 2)])
    means = logit(expit(arms) @ shares.T) if outcome == "binary" else arms @ shares.T
    return means[1] - means[0]


def fitted(outcome: str, terms: np.ndarray, rng: np.random.Generator):
    x, treat = covariates(ROWS, rng), rng.permutation(ROWS) % 2
    eta = predictor(x, treat, terms, OUTCOMES[outcome][1])
    right, data = f" ~ {' + '.join(SHARES)} | treat", x.assign(treat=treat)
    if outcome == "censored":
        life, loss = rng.exponential(np.exp(-eta)), rng.exponential(5, ROWS)
        data = data.assign(time=np.minimum(life, loss), event=life <= loss)
        return common.scored("Surv(time, event)" + right, data, horizon=HORIZON, propensity=0.5)
    y = 1 * (rng.random(ROWS) < expit(eta)) if outcome == "binary" else rng.normal(eta)
    return common.scored("y" + right, data.assign(y=y), propensity=0.5)


def trial(outcome: str, heterogeneity: str, seed: int) -> dict[str, float]:
    rng, (scale, unit) = np.random.default_rng(seed), OUTCOMES[outcome]
    terms = HETEROGENEITY[heterogeneity](rng)
    res, true, found = fitted(outcome, terms, rng), truth(outcome, terms), {}
    for name, shrink in (("plain", False), ("shrunken", True)):
        table = res.subgroups(list(SHARES), scale=scale, shrink=shrink)
        values = table[["estimate", "lower", "upper"]].to_numpy().T
        estimate, lower, upper = values if scale == "difference" else np.log(values)
        errors, covered = (estimate - true) / unit, (lower <= true) & (true <= upper)
        found |= {
            f"{name} error": np.mean(errors**2),
            f"{name} covers": covered.mean(),
            f"{name} best": -errors[estimate.argmin()],
            f"{name} odd error": errors[ODD_ONE] ** 2,
            f"{name} odd covers": covered[ODD_ONE],
        }
    return found


def ratio(runs: pd.DataFrame, what: str) -> str:
    """Of the shrunken estimates' mean to the plain ones', with the delta method's error."""
    top, bottom = runs[f"shrunken {what}"], runs[f"plain {what}"]
    value = top.mean() / bottom.mean()
    return common.mean(value + (top - value * bottom) / bottom.mean(), 2)


def row(arguments: Namespace, outcome: str, heterogeneity: str) -> list[str]:
    name = f"{outcome}, {heterogeneity}"
    runs = common.replicate(partial(trial, outcome, heterogeneity), arguments, 300, name)
    odd = [ratio(runs, "odd error"), common.percent(runs["shrunken odd covers"])]
    return [
        name,
        ratio(runs, "error"),
        *common.percents(runs[["plain covers", "shrunken covers"]]),
        *(common.mean(runs[f"{one} best"], 1) for one in ("plain", "shrunken")),
        *(odd if heterogeneity.startswith("one") else ["", ""]),
    ]


def trials(arguments: Namespace) -> None:
    """The best subgroup's overstatement is in standard errors of the whole trial's effect."""
    header = ["trial", "squared error / plain", "plain covers", "shrunken covers"]
    header += ["best overstated, plain", "best overstated, shrunken"]
    header += ["the one subgroup: squared error / plain", "the one subgroup: covers"]
    cases = [(outcome, one) for outcome in OUTCOMES for one in HETEROGENEITY]
    common.show(
        header,
        (row(arguments, *case) for case in cases if common.chosen(arguments, ", ".join(case))),
    )


if __name__ == "__main__":
    common.main(__doc__, {"trials": trials})
