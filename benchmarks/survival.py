"""Censored outcomes with confounding, and censoring that depends on the covariates and the arm."""

from __future__ import annotations

import io
import subprocess
import time
from argparse import Namespace
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import itrstats as itr
from benchmarks import common, peers
from benchmarks.designs import design
from benchmarks.inference import band_covers, decided
from itrstats.simulate import Simulation

HORIZON, ROWS = 1.5, 1000
#: The effects on the log hazard.
SHAPES = {
    "none": lambda x: np.zeros(len(x)),
    "linear": lambda x: 0.3 + 0.5 * x[:, 1],
    "box": lambda x: 1.0 * ((x[:, 1] > -0.3) & (x[:, 2] < 0.5)) - 0.2,
}


def _rates(shape: str, competing: bool, x: np.ndarray, treat) -> tuple[np.ndarray, np.ndarray]:
    """The hazards of the event, and of the cause that competes with it."""
    event = np.exp(-0.5 + 0.5 * x[:, 0] + 0.3 * x[:, 2] - treat * SHAPES[shape](x))
    other = np.exp(-1.3 + 0.4 * x[:, 3] + 0.3 * x[:, 0] + 0.4 * treat * (shape != "none"))
    return event, competing * other


def _incidence(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    return own / (own + other) * -np.expm1(-HORIZON * (own + other))


def one_decision(shape: str, competing: bool, n: int, seed: int) -> tuple[Simulation, dict]:
    """The outcome is the restricted mean, or with a competing cause the event's incidence."""
    study, rng = design("none", n, seed, confounded=True, p=5), np.random.default_rng([seed, 1])

    def mean(x, treat):
        event, other = _rates(shape, competing, x, treat)
        return _incidence(event, other) if competing else -np.expm1(-HORIZON * event) / event

    data = study.data.drop(columns="y")
    x, treat = data[list(study.covariates)].to_numpy(), data["treat"].to_numpy()
    event, other = _rates(shape, competing, x, treat)
    life = rng.exponential(1 / (event + other))
    cause = 1 + (rng.random(n) * (event + other) > event)
    loss = rng.exponential(1 / np.exp(-1 + 0.5 * x[:, 0] - 0.3 * x[:, 1] + 0.3 * treat))
    study = replace(
        study,
        data=data.assign(time=np.minimum(life, loss), status=cause * (life <= loss)),
        formula=study.formula.replace("y ~", "Surv(time, status) ~"),
        _mean=mean,
    )
    return study, {"horizon": HORIZON, "event": 1}


def _covers(row: pd.Series, truth: float) -> bool:
    return bool(row["lower"] <= truth <= row["upper"])


def _inference(shape: str, competing: bool, truth: float, seed: int) -> dict[str, float]:
    study, options = one_decision(shape, competing, ROWS, seed)
    population = one_decision(shape, competing, 30_000, 0)[0]
    res = itr.fit(study.formula, study.data, **options)
    ate, band = res.ate().iloc[0], res.band()
    chosen = np.asarray(res.recommend(population.data), int)
    return {
        "error": ate["estimate"] - truth,
        "ate": _covers(ate, truth),
        "value": _covers(res.value().loc["rule"], population.mean(chosen).mean()),
        "band": band_covers(res, population, band),
        "region": decided(band) > 0,
    }


def inference(arguments: Namespace) -> None:
    def row(name: str, shape: str, competing: bool) -> list[object]:
        truth = one_decision(shape, competing, 1_000_000, 0)[0].effect().mean()
        runs = common.replicate(partial(_inference, shape, competing, truth), arguments, 300, name)
        shares = (common.percent(runs[part]) for part in ("ate", "value", "band", "region"))
        return [name, len(runs), common.mean(runs["error"] / runs["error"].std(), 2), *shares]

    cases = [
        (f"{'competing risks' if competing else 'survival'}, {effect}", shape, competing)
        for competing in (True, False)
        for effect, shape in (("varied effect", "linear"), ("no effect", "none"))
    ]
    header = ["design", "data sets", "bias / spread", "ate covers, %", "value covers, %"]
    rows = (row(*case) for case in cases if common.chosen(arguments, case[0]))
    common.show([*header, "band covers, %", "region declared, %"], rows)


def _forest(train: pd.DataFrame, new: pd.DataFrame, seed: int) -> tuple[np.ndarray, float]:
    """grf's predicted effects, and the CPU time of its fit and prediction."""
    program = peers.rscript()
    if program is None:
        common.unavailable("This needs R with grf: see docs/benchmarks.md.")
    answer = subprocess.run(
        [program, Path(__file__).with_suffix(".R"), str(HORIZON), str(seed)],
        input=pd.concat([train, new]).to_csv(index=False),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    values = np.loadtxt(io.StringIO(answer.stdout))
    return values[1:], values[0]


def _accuracy(shape: str, seed: int) -> dict[str, float]:
    study, options = one_decision(shape, False, ROWS, seed)
    population = one_decision(shape, False, 1000, 0)[0]
    new, truth = population.data[list(study.covariates)], population.effect().to_numpy()
    start = time.process_time()
    ours = itr.fit(study.formula, study.data, **options).predict(new).to_numpy()
    seconds = time.process_time() - start
    theirs, their_seconds = _forest(study.data, new, seed)
    errors = [np.sqrt(np.mean((one - truth) ** 2)) for one in (ours, theirs)]
    return dict(enumerate([*errors, errors[0] - errors[1], seconds, their_seconds]))


def accuracy(arguments: Namespace) -> None:
    def row(shape: str) -> list[object]:
        runs = common.replicate(partial(_accuracy, shape), arguments, 300, shape)
        return [shape, len(runs), *(common.mean(runs[k], 3 if k < 3 else 2) for k in runs)]

    header = ["effect", "data sets", "error", "grf's", "difference", "seconds", "grf's"]
    common.show(header, (row(shape) for shape in SHAPES if common.chosen(arguments, shape)))


STAGES = ["Surv(time, status) ~ x1 + x2 | a1", "Surv(start, time, status) ~ x1 + x2 + a1 + r | a2"]
STAGES_HORIZON = 2.0


def _people(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """What is settled before any treatment, with the time at which the second decision is due."""
    people = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "noise"])
    return people.assign(start=rng.uniform(0.3, 0.9, n))


def _after_first(people: pd.DataFrame, a1) -> pd.DataFrame:
    return people.assign(a1=a1, r=0.5 * a1 + 0.4 * people.x1 + 0.8 * people.noise)


def _early_hazard(d: pd.DataFrame) -> pd.Series:
    return np.exp(-1 + 0.4 * d.x1 - d.a1 * (0.3 + 0.5 * d.x2))


def _late_hazard(d: pd.DataFrame, a2) -> pd.Series:
    return np.exp(-0.5 + 0.3 * d.x1 + 0.4 * d.r - a2 * (0.2 + 0.7 * d.r))


def _lived(hazard: pd.Series, span: pd.Series) -> pd.Series:
    return -np.expm1(-hazard * span) / hazard


def two_decisions(n: int, seed: int) -> pd.DataFrame:
    """The interim response r drives the second treatment, later deaths and later censoring."""
    rng = np.random.default_rng(seed)
    people = _people(n, rng)
    d = _after_first(people, 1 * (rng.random(n) < expit(0.5 * people.x1)))
    a2 = 1 * (rng.random(n) < expit(0.6 * d.r - 0.4 * d.a1))

    def wait(early: pd.Series, late: pd.Series) -> np.ndarray:
        first = rng.exponential(1 / early)
        return np.where(first < d.start, first, d.start + rng.exponential(1 / late))

    life = wait(_early_hazard(d), _late_hazard(d, a2))
    loss = wait(np.exp(-1.3 + 0.5 * d.x1 + 0.3 * d.a1), np.exp(-1.5 + 0.6 * d.r + 0.3 * a2))
    d = d.assign(a2=a2, time=np.minimum(life, loss), status=1 * (life <= loss))
    d[["start", "r", "a2"]] = d[["start", "r", "a2"]].where(d.time > d.start)
    return d.drop(columns="noise")


def two_decision_truths(res: itr.StagedResults, n: int = 100_000) -> dict[str, float]:
    """Each stage's average effect, and the values of the rules and of the fixed sequences."""
    people = _people(n, np.random.default_rng(0))
    arms = [_after_first(people, a1) for a1 in (0, 1)]

    def reach(d: pd.DataFrame) -> pd.Series:
        return np.exp(-_early_hazard(d) * d.start)

    def rest(d: pd.DataFrame, a2) -> pd.Series:
        return _lived(_late_hazard(d, a2), STAGES_HORIZON - d.start)

    def total(d: pd.DataFrame, a2) -> pd.Series:
        return _lived(_early_hazard(d), d.start) + reach(d) * rest(d, a2)

    first, second = res.stages
    ruled = [total(d, np.asarray(second.recommend(d), int)) for d in arms]
    # The second effect is among those who are seen to reach that decision.
    seen = [
        expit((2 * a1 - 1) * 0.5 * d.x1)
        * reach(d)
        * np.exp(-np.exp(-1.3 + 0.5 * d.x1 + 0.3 * a1) * d.start)
        for a1, d in enumerate(arms)
    ]
    gains = [rest(d, 1) - rest(d, 0) for d in arms]
    return {
        "first": (ruled[1] - ruled[0]).mean(),
        "second": np.average(np.concatenate(gains), weights=np.concatenate(seen)),
        "rule": np.where(np.asarray(first.recommend(people), int), *ruled[::-1]).mean(),
        **{f"all {a1}, {a2}": total(arms[a1], a2).mean() for a1, a2 in product((0, 1), (0, 1))},
    }


def two_decision_estimates(res: itr.StagedResults) -> pd.DataFrame:
    effects = pd.concat([stage.ate() for stage in res.stages]).set_axis(["first", "second"])
    return pd.concat([effects, res.value()])


def _stages(seed: int) -> dict[object, float]:
    res = itr.single_index(STAGES, two_decisions(ROWS, seed), horizon=STAGES_HORIZON)
    table, runs = two_decision_estimates(res), {}
    for name, truth in two_decision_truths(res, 30_000).items():
        runs[name, "error"] = table.loc[name, "estimate"] - truth
        runs[name, "se"] = table.loc[name, "se"]
        runs[name, "covers"] = _covers(table.loc[name], truth)
    return runs


def stages(arguments: Namespace) -> None:
    runs = common.replicate(_stages, arguments, 300, "stages")

    def row(name: str) -> list[object]:
        error, se, covers = (runs[name, part] for part in ("error", "se", "covers"))
        spread = (f"{value:.3f}" for value in (error.std(), se.mean()))
        return [name, len(runs), common.mean(error), *spread, common.percent(covers)]

    header = ["quantity", "data sets", "bias", "spread", "mean se", "covers, %"]
    common.show(header, map(row, dict.fromkeys(name for name, _ in runs)))


def studies(arguments: Namespace) -> None:
    """The unadjusted figures are those of `survfit`, in R's survival package."""

    def means(res: itr.Results, form: str) -> list[str]:
        table = res.arm_means()
        figures = (f"{one.estimate:{form}} ({one.se:{form}})" for one in table.itertuples())
        return ["; ".join(str(arm).removesuffix(".0") for arm in table.index), "; ".join(figures)]

    pbc, colon = (common.public_study(arguments, name) for name in ("pbc.csv", "colon.csv"))
    formula = "Surv(time, status) ~ age + sex + edema + bili + albumin + protime + stage | trt"
    risk, lost = (
        itr.fit(formula, pbc, horizon=2922, event=2, estimand=one)
        for one in ("incidence", "time_lost")
    )
    formula = "Surv(time, status) ~ age + sex + nodes + obstruct + differ + extent | rx"
    lived = itr.fit(formula, colon, horizon=1825, reference="Obs", missing="keep")
    rows = [
        [
            "PBC: incidence of death by 2,922 days",
            *means(risk, ".3f"),
            "0.437 (0.046); 0.383 (0.047)",
        ],
        ["PBC: days lost to death", *means(lost, ",.0f"), "655 (74); 646 (81)"],
        ["colon: mean survival to 1,825 days", *means(lived, ",.0f"), "1,339; 1,322; 1,450"],
    ]
    common.show(["study", "arms", "`arm_means()`", "unadjusted"], rows)


if __name__ == "__main__":
    parts = {"inference": inference, "stages": stages, "accuracy": accuracy, "studies": studies}
    common.main(__doc__, parts)
