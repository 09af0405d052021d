"""`power` beside whole default fits, and `pool` beside other ways with a missing confounder."""

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import itrstats as itr
from benchmarks import common

_FORMULA = "y ~ x + z | a"


def _effect(people: pd.DataFrame) -> pd.Series:
    return 0.15 + 0.25 * people["x0"]


def _baseline(people: pd.DataFrame) -> pd.Series:
    return people["x1"] + 0.5 * people["x2"].abs()


def _planner(seed: int) -> partial:
    people = pd.DataFrame(np.random.default_rng(seed).normal(size=(2000, 5))).add_prefix("x")
    return partial(itr.power, people, _effect, baseline=_baseline, seed=seed, progress=False)


def shortcuts(arguments: Namespace) -> None:
    """The same trials of 600 people, analysed in both ways."""
    plan, names = _planner(arguments.seed), ("average", "heterogeneity", "decided", "gain")

    def row(quick: bool) -> list[object]:
        found = plan(600, reps=arguments.reps or 200, shortcuts=quick).iloc[0]
        return [quick, *(f"{100 * found[k]:.0f} ({100 * found[k + '_se']:.0f})" for k in names)]

    common.show(["shortcuts", *(f"{name}, %" for name in names)], map(row, (True, False)))


def speed(arguments: Namespace) -> None:
    plan = _planner(arguments.seed)
    people, rng = plan.args[0], np.random.default_rng(arguments.seed)
    arm = rng.integers(2, size=len(people))
    trial = people.assign(a=arm, y=rng.normal(_baseline(people) + arm * _effect(people)))
    one = common.cpu_time(lambda: itr.fit("y ~ . | a", trial, propensity=0.5), 2)
    whole = common.cpu_time(lambda: plan([250, 500, 1000, 2000]))
    common.show(["seconds", "default fits to 2,000 rows"], [[f"{whole:.0f}", f"{whole / one:.0f}"]])


def _patchy(seed: int, n: int = 600) -> pd.DataFrame:
    """The effect is 1 + z / 2. Whether the confounder z is seen follows the outcome and the arm."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    a = 1 * (rng.random(n) < expit(0.7 * z))
    y = rng.normal(0.5 * x + z + a * (1 + 0.5 * z))
    seen = rng.random(n) < expit(1.2 - 0.6 * y * a)
    return pd.DataFrame({"y": y, "x": x, "a": a, "z": np.where(seen, z, np.nan)})


def _imputed(data: pd.DataFrame, groups: object, rng: np.random.Generator) -> pd.DataFrame:
    """Draw z from its normal regression's posterior predictive distribution, within each group."""
    filled = data.copy()
    for _, part in data.groupby(groups):
        seen = part["z"].notna().to_numpy()
        x = np.c_[np.ones(len(part)), part[["y", "x"] + ["a"] * (part["a"].nunique() > 1)]]
        fit, (squares,), *_ = np.linalg.lstsq(x[seen], part["z"][seen], rcond=None)
        variance = squares / rng.chisquare(seen.sum() - x.shape[1])
        drawn = rng.multivariate_normal(fit, variance * np.linalg.inv(x[seen].T @ x[seen]))
        filled.loc[part.index[~seen], "z"] = rng.normal(x[~seen] @ drawn, np.sqrt(variance))
    return filled


def _pooled(seed: int) -> dict[tuple[str, str], float]:
    data, rng = _patchy(seed), np.random.default_rng(seed)
    fit = partial(common.scored, _FORMULA)
    ways = {way: fit(data, missing=way) for way in ("drop", "keep")}
    for way, groups in {"all rows together": np.zeros(len(data)), "within arms": "a"}.items():
        ways[way] = itr.pool(fit(_imputed(data, groups, rng)) for _ in range(5))
    found = {}
    for way, res in ways.items():
        rows = {"average": (res.ate().iloc[0], 1.0)}
        if way != "keep":
            rows["slope"] = res.projection("z").loc["z"], 0.5
        for name, (row, truth) in rows.items():
            found[way, f"{name} bias"] = row["estimate"] - truth
            found[way, f"{name} covers"] = row["lower"] <= truth <= row["upper"]
    return found


def imputation(arguments: Namespace) -> None:
    runs = common.replicate(_pooled, arguments, 200, "imputation")
    names = [f"{one} {what}" for one in ("average", "slope") for what in ("bias", "covers")]

    def cell(way: str, name: str) -> str:
        figure = common.mean if "bias" in name else common.percent
        return figure(runs[way, name]) if (way, name) in runs else ""

    ways = dict.fromkeys(way for way, _ in runs)
    common.show(["way", *names], ([way, *(cell(way, one) for one in names)] for way in ways))


if __name__ == "__main__":
    common.main(__doc__, {part.__name__: part for part in (shortcuts, speed, imputation)})
