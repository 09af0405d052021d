"""Benefit against harm: the intervals, the rule beside grf's, a guardrail, and the time."""

import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import itrstats as itr
from benchmarks import common, peers

COVARIATES = ["x1", "x2", "x3", "x4", "x5"]
#: The people in a study; those who stand for the population; and those of them whom grf is shown.
ROWS, POPULATION, NEW = 1000, 50_000, 2000
#: That of `grf_survival` in peers.R.
HORIZON = 3
#: Between the normal scores of the two outcomes' noise.
CORRELATION = 0.5

#: Of people and their arm.
Mean = Callable[[pd.DataFrame, Any], Any]


@dataclass(frozen=True)
class Outcome:
    kind: str
    #: A risk, a mean, or the hazard of a censored time.
    parameter: Mean
    goal: str
    worth: float

    @property
    def sign(self) -> int:
        return 1 if self.goal == "maximize" else -1

    def effect(self, people: pd.DataFrame) -> np.ndarray:
        means = np.array([self.parameter(people, arm) for arm in (0, 1)])
        if self.kind == "censored":
            means = -np.expm1(-HORIZON * means) / means
        return means[1] - means[0]

    def observed(self, people: pd.DataFrame, noise: np.ndarray, end: np.ndarray) -> dict:
        """A high ``noise`` brings an event, an early one, or a large amount."""
        own = self.parameter(people, people.treat)
        if self.kind == "censored":
            times = -np.log(ndtr(noise)) / own
            return {"status": 1 * (times <= end), "y": np.minimum(times, end)}
        if self.kind == "binary":
            return {"y": 1 * (ndtr(-noise) < own)}
        return {"y": own * np.exp(0.6 * noise - 0.6**2 / 2)}


@dataclass(frozen=True)
class Design:
    benefit: Outcome
    harm: Outcome
    limit: dict[str, float] = field(default_factory=dict)

    @property
    def outcomes(self) -> dict[str, Outcome]:
        return {"benefit": self.benefit, "harm": self.harm}

    def net(self, effects: dict[str, np.ndarray]) -> Any:
        return sum(one.sign * one.worth * effects[name] for name, one in self.outcomes.items())

    def effects(self, people: pd.DataFrame) -> dict[str, np.ndarray]:
        return {name: one.effect(people) for name, one in self.outcomes.items()}


def _bleeding(d: pd.DataFrame, a: Any) -> Any:
    return expit(-2.2 + 0.6 * d.x3 + 0.3 * d.x1 + a * (0.8 + 0.5 * d.x3))


DESIGNS = {
    "two binary": Design(
        Outcome("binary", lambda d, a: expit(d.x1 + 0.5 * d.x2 - 0.8 - 0.9 * a), "minimize", 1),
        Outcome("binary", _bleeding, "minimize", 1),
    ),
    "censored and binary": Design(
        Outcome(
            "censored",
            lambda d, a: 0.35 * np.exp(0.5 * d.x2 - a * (0.5 + 0.5 * np.tanh(d.x1))),
            "maximize",
            1,
        ),
        Outcome("binary", _bleeding, "minimize", 2),
    ),
    "revenue": Design(
        Outcome(
            "amount", lambda d, a: 10 * np.exp(0.3 * d.x2) + a * 6 * expit(2 * d.x1), "maximize", 1
        ),
        Outcome("binary", _bleeding, "minimize", 0),
        {"harm": 0.04},
    ),
}


def _constant(benefit: float) -> Design:
    return Design(
        Outcome("binary", lambda d, a: 0.3 + 0.5 * expit(d.x1) - benefit * a, "minimize", 1),
        Outcome("binary", lambda d, a: 0.05 + 0.4 * expit(d.x3) + 0.1 * a, "minimize", 1),
    )


CONSTANT = {"no net effect": _constant(0.1), "a net effect of 0.05": _constant(0.15)}


def _people(rng: np.random.Generator, count: int) -> pd.DataFrame:
    return pd.DataFrame(rng.normal(size=(count, len(COVARIATES))), columns=COVARIATES)


def _draw(design: Design, seed: int) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """A trial's frame for each outcome, and new people."""
    rng = np.random.default_rng(seed)
    people = _people(rng, ROWS).assign(treat=rng.integers(2, size=ROWS))
    noise = rng.multivariate_normal([0, 0], [[1, CORRELATION], [CORRELATION, 1]], ROWS).T
    end = rng.exponential(8, ROWS)
    pairs = zip(design.outcomes.items(), noise, strict=True)
    frames = {name: people.assign(**one.observed(people, own, end)) for (name, one), own in pairs}
    return frames, _people(rng, POPULATION)


def _fit(outcome: Outcome, name: str, data: pd.DataFrame) -> itr.Results:
    censored = outcome.kind == "censored"
    left, options = (f"Surv({name}, status)", {"horizon": HORIZON}) if censored else (name, {})
    formula = f"{left} ~ {' + '.join(COVARIATES)} | treat"
    return itr.fit(formula, data.rename(columns={"y": name}), goal=outcome.goal, **options)


def _fits(design: Design, frames: dict[str, pd.DataFrame]) -> dict[str, itr.Results]:
    return {name: _fit(one, name, frames[name]) for name, one in design.outcomes.items()}


def _weighed(design: Design, fits: dict[str, itr.Results]) -> Any:
    worth = {name: one.worth for name, one in design.outcomes.items()}
    return itr.tradeoff(fits, worth, design.limit)


def _covers(row: pd.Series, truth: float) -> bool:
    return bool(row.lower - 1e-12 <= truth <= row.upper + 1e-12)


def _intervals(design: Design, seed: int) -> dict[str, float]:
    frames, new = _draw(design, seed)
    res, effects = _weighed(design, _fits(design, frames)), design.effects(new)
    net, treated, value = design.net(effects), res.recommend(new).to_numpy(float), res.value()
    # The gain is over the arm that looks best, or over the largest lottery that keeps the limit.
    plain = float(value.estimate["all 1"] > value.estimate["all 0"])
    if design.limit:
        plain *= min(design.limit["harm"] / effects["harm"].mean(), 1)
    shown, harm = res.outcomes().loc["harm", "rule"], np.mean(treated * effects["harm"])
    gain, truth = value.loc["gain"], np.mean((treated - plain) * net)
    return {
        "net": _covers(res.ate().iloc[0], net.mean()),
        "gain": _covers(gain, truth),
        "gain's error": gain.estimate - truth,
        "gain's se": gain.se,
        "rule's harm": _covers(shown, harm),
        "harm": harm,
        "se": shown.se,
    }


def coverage(arguments: Namespace) -> None:
    studies = {
        name: common.replicate(partial(_intervals, design), arguments, 400, name)
        for name, design in DESIGNS.items()
        if common.chosen(arguments, name)
    }
    covered = ["net", "gain", "rule's harm"]
    common.show(
        ["covers, %", "studies", "net effect", "gain", "rule's harm"],
        ([name, len(runs), *common.percents(runs[covered])] for name, runs in studies.items()),
    )
    errors = {name: (runs["gain's error"], runs["gain's se"]) for name, runs in studies.items()}
    common.show(
        ["the gain", "bias", "root mean squared error", "standard error"],
        (
            [name, common.mean(error, 4), common.rmse(error), common.mean(se, 4)]
            for name, (error, se) in errors.items()
        ),
    )
    common.show(
        ["limit", "true harm", "its spread", "standard error", "over, %", "by 1 SE", "by 2 SE"],
        (
            [limit, common.mean(runs.harm, 4), f"{runs.harm.std():.4f}", f"{runs.se.mean():.4f}"]
            + [common.percent(runs.harm > limit + many * runs.se) for many in range(3)]
            for name, runs in studies.items()
            for limit in DESIGNS[name].limit.values()
        ),
    )


def _best_rule(design: Design, effects: dict[str, np.ndarray]) -> np.ndarray:
    """If these were the effects. Under a limit, harm gets the lowest price that keeps to it."""
    net, harm = design.net(effects), effects["harm"]
    rules = (net > price * harm for price in np.r_[0, np.geomspace(1e-2, 1e5, 4000)])
    limit = design.limit.get("harm", np.inf)
    return next((one for one in rules if np.mean(one * harm) <= limit), np.zeros(len(net), bool))


def _from_grf(frame: pd.DataFrame, new: pd.DataFrame, seed: int) -> np.ndarray:
    peer, rows = ("grf_survival", new.assign(status=0)) if "status" in frame else ("grf", new)
    return peers.kept(peer, frame, rows, seed)[: len(new)]


def _regrets(design: Design, seed: int) -> dict[str, float]:
    frames, population = _draw(design, seed)
    new = population.iloc[:NEW]
    effects, found = design.effects(new), {}
    forests = {name: _from_grf(frame, new, seed) for name, frame in frames.items()}
    rules = {
        "ours": _weighed(design, _fits(design, frames)).recommend(new).to_numpy(float),
        "grf": _best_rule(design, forests),
    }
    best, net = _best_rule(design, effects), design.net(effects)
    for name, treated in rules.items():
        found[name] = np.mean(net * best - net * treated)
        found[f"{name} harm"] = harm = np.mean(effects["harm"] * treated)
        # A rule can buy benefit by passing the limit, so it is also held to its own harm.
        alike = Design(design.benefit, design.harm, dict.fromkeys(design.limit, harm))
        found[f"{name} alike"] = np.mean(net * _best_rule(alike, effects) - net * treated)
    return found


def regret(arguments: Namespace) -> None:
    def rows(name: str) -> list[list[object]]:
        runs = common.replicate(partial(_regrets, DESIGNS[name]), arguments, 50, name)
        measures = {"regret": ""}
        if DESIGNS[name].limit:
            measures |= {"true harm": " harm", "regret at that harm": " alike"}
        pairs = {what: (runs[f"ours{end}"], runs[f"grf{end}"]) for what, end in measures.items()}
        return [
            [name, what, len(runs), *(common.mean(one, 4) for one in (ours, grf, ours - grf))]
            for what, (ours, grf) in pairs.items()
        ]

    names = (name for name in DESIGNS if common.chosen(arguments, name))
    header = ["design", "measure", "studies", "itrstats", "grf", "difference"]
    common.show(header, (row for name in names for row in rows(name)))


def _findings(design: Design, seed: int) -> dict[str, bool]:
    res = _weighed(design, _fits(design, _draw(design, seed)[0]))
    area = res.qini().area.iloc[0]
    return {
        "test": res.test_heterogeneity().pvalue < 0.05,
        "above": area.lower > 0,
        "below": area.upper < 0,
        "gain": res.value().lower["gain"] > 0,
    }


def nulls(arguments: Namespace) -> None:
    def row(name: str) -> list[object]:
        runs = common.replicate(partial(_findings, CONSTANT[name]), arguments, 400, name)
        return [name, len(runs), *common.percents(runs)]

    header = ["found, %", "studies", "the test", "Qini area above 0", "below 0", "a gain"]
    common.show(header, (row(name) for name in CONSTANT if common.chosen(arguments, name)))


def _times(design: Design, seed: int) -> dict[str, float]:
    """A fit leaves its cross-fit until an answer needs it, and a tradeoff needs both at once."""
    frames, start = _draw(design, seed)[0], time.process_time()
    fits = _fits(design, frames)
    return {
        "fit": (time.process_time() - start) / len(fits),
        "first": common.cpu_time(lambda: _weighed(design, fits).value()),
        "again": common.cpu_time(lambda: _weighed(design, fits).value()),
    }


def speed(arguments: Namespace) -> None:
    def row(name: str) -> list[object]:
        runs = common.replicate(partial(_times, DESIGNS[name]), arguments, 5, name).median()
        return [name, *(f"{one:.3f}" for one in runs), f"{runs['first'] / runs.fit:.2f}"]

    header = ["seconds", "one fit", "tradeoff and value", "again", "first over one fit"]
    common.show(header, (row(name) for name in DESIGNS if common.chosen(arguments, name)))


if __name__ == "__main__":
    common.main(__doc__, {"coverage": coverage, "regret": regret, "nulls": nulls, "speed": speed})
