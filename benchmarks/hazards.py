"""Hazard ratios under confounding, with censoring that depends on the covariates and the arm."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import itrstats as itr
from benchmarks import common

HORIZON = 1.5
FORMULA = "Surv(time, event) ~ x1 + x2 + x3 + x4 + x5 | treat"
SCALE = "hazard_ratio"
QUARTILES = (-0.674, 0, 0.674)


class Design(NamedTuple):
    """Weibull times, whose cumulative hazard is a rate times a power of time."""

    #: What treatment adds to the log rate, given the biomarker x2.
    effect: Callable[[pd.Series], pd.Series]
    #: The treated arm's power; the other's is 1.
    shape: float = 1.0
    rows: int = 1000

    def rate(self, x: pd.DataFrame, treat) -> np.ndarray:
        prognosis = -0.5 + 0.5 * x.x1 + 0.4 * x.x2 + 0.3 * x.x3
        return np.exp(prognosis + treat * self.effect(x.x2)).to_numpy()


DESIGNS = {
    "no effect": Design(lambda x: 0 * x),
    "sigmoid, crossing hazards": Design(lambda x: -0.2 - 0.7 * np.tanh(2 * x), shape=0.6),
    "linear, 250 rows": Design(lambda x: -0.3 - 0.5 * x, rows=250),
}


def covariates(n: int, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(rng.normal(size=(n, 5)), columns=[f"x{j}" for j in range(1, 6)])


def draw(design: Design, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = covariates(design.rows, rng)
    treat = (rng.random(len(x)) < expit(0.6 * x.x1 + 0.4 * x.x2)).astype(int)
    life = rng.exponential(1 / design.rate(x, treat)) ** (1 / np.where(treat, design.shape, 1))
    loss = rng.exponential(1 / np.exp(-1 + 0.5 * x.x1 - 0.3 * x.x2 + 0.3 * treat))
    return x.assign(treat=treat, time=np.minimum(life, loss), event=life <= loss)


def survival(design: Design, x: pd.DataFrame) -> np.ndarray:
    """Arms x rows x times: the true chances of outlasting each time."""
    times = HORIZON * np.linspace(0, 1, 61) ** 2
    return np.exp([-np.outer(design.rate(x, a), times ** (design.shape**a)) for a in (0, 1)])


def log_ratio(curves: np.ndarray) -> np.ndarray:
    """The limit of Cox's estimate in uncensored trials with these arms x trials x times curves."""
    events, at_risk = -np.diff(curves), (curves[..., 1:] + curves[..., :-1]) / 2
    found = np.zeros(curves.shape[1])
    for _ in range(20):
        share = expit(found[:, None] + np.log(at_risk[1] / at_risk[0]))
        expected = events.sum(axis=0) * share
        found += (events[1] - expected).sum(axis=1) / (expected * (1 - share)).sum(axis=1)
    return found


def along_biomarker(design: Design, people: pd.DataFrame) -> Callable[[np.ndarray], np.ndarray]:
    grid = np.linspace(-3.5, 3.5, 141)
    curves = [survival(design, people.assign(x2=value)).mean(axis=1) for value in grid]
    return partial(np.interp, xp=grid, fp=log_ratio(np.stack(curves, axis=1)))


def along_index(curves: np.ndarray, positions: np.ndarray, at: np.ndarray) -> np.ndarray:
    """From the people in narrow slices of a fitted index."""
    slices = np.array_split(np.argsort(positions), 100)
    centres = [positions[rows].mean() for rows in slices]
    truth = log_ratio(np.stack([curves[:, rows].mean(axis=1) for rows in slices], axis=1))
    return np.interp(at, centres, truth)


def _covers(frame: pd.DataFrame, truth: np.ndarray) -> bool:
    return bool(((frame["lower"] <= truth) & (truth <= frame["upper"])).all())


class Truth(NamedTuple):
    people: pd.DataFrame
    curves: np.ndarray
    overall: float
    quarters: np.ndarray
    by_biomarker: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def of(cls, design: Design) -> "Truth":
        people = covariates(40_000, np.random.default_rng(0))
        people = (people - people.mean()) / people.std()
        curves, quarter = survival(design, people), np.digitize(people.x2, QUARTILES)
        groups = [quarter >= 0, *(quarter == k for k in range(4))]
        logs = log_ratio(np.stack([curves[:, rows].mean(axis=1) for rows in groups], axis=1))
        return cls(people, curves, logs[0], logs[1:], along_biomarker(design, people[:4000]))


def _run(design: Design, truth: Truth, seed: int) -> dict[str, float]:
    data = draw(design, seed)
    res = itr.single_index(FORMULA, data, horizon=HORIZON)
    try:
        row = res.ate(SCALE).iloc[0]
        marker, index = (res.band(scale=SCALE, along=along) for along in ("x2", "index"))
    except itr.DataError:
        return {"refused": True}
    quarters = res.subgroups(np.digitize(data.x2, QUARTILES), scale=SCALE).dropna()
    within, positions = np.exp(truth.quarters[quarters.index]), res.index(truth.people)
    by_index = along_index(truth.curves, positions.to_numpy().ravel(), index.frame["index"])
    interaction = res.subgroups(["x2"], scale=SCALE)["interaction"].iloc[0]
    return {
        "error": np.log(row["estimate"]) - truth.overall,
        "interval covers": row["lower"] <= np.exp(truth.overall) <= row["upper"],
        "intervals in quarters of x2 cover": np.mean(
            (quarters["lower"] <= within) & (within <= quarters["upper"])
        ),
        "band along x2 covers": _covers(marker.frame, truth.by_biomarker(marker.frame["index"])),
        "band along the index covers": _covers(index.frame, by_index),
        "region declared along x2": (marker.regions["verdict"] != "undecided").any(),
        "region declared along the index": (index.regions["verdict"] != "undecided").any(),
        "interaction with x2 at 5%": interaction < 0.05,
        "refused": False,
    }


def inference(arguments: Namespace) -> None:
    def column(name: str) -> dict[str, object]:
        design = DESIGNS[name]
        truth = Truth.of(design)
        runs = common.replicate(partial(_run, design, truth), arguments, 300, name)
        return {
            "rows": design.rows,
            "true hazard ratio": f"{np.exp(truth.overall):.2f}",
            "bias of its logarithm": common.mean(runs.pop("error")),
            **{f"{one}, %": common.percent(runs[one]) for one in runs},
        }

    table = pd.DataFrame({name: column(name) for name in DESIGNS if common.chosen(arguments, name)})
    common.show(["", *table], table.itertuples())


def studies(arguments: Namespace) -> None:
    colon = common.public_study(arguments, "colon.csv")
    formula = "Surv(time, status) ~ age + sex + nodes + obstruct + differ + extent | rx"
    res = itr.fit(formula, colon, horizon=1825, reference="Obs", missing="keep")
    print(res.ate(SCALE).round(3), res.subgroups(["sex"], scale=SCALE).round(3), sep="\n")
    print(res.band(scale=SCALE, along="age"))


if __name__ == "__main__":
    common.main(__doc__, {"inference": inference, "studies": studies})
