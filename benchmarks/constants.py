"""Each safeguard of the nuisance models, the blend and the inference, taken out in turn."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit

import itrstats as itr
from benchmarks import common, inference, ordinary
from benchmarks.accuracy import error, interval_score
from benchmarks.designs import design

_OFF, _NEVER = 1e-12, 1e12


def _people(seed: int, rows: int = 500, width: int = 5) -> tuple[np.random.Generator, pd.DataFrame]:
    """A trial with no effect."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_normal((rows, width))).add_prefix("x")
    return rng, data.assign(a=rng.integers(2, size=rows), y=data.x0 + rng.standard_normal(rows))


def _fit(data: pd.DataFrame, outcome: str = "y", arm: str = "a", **options: object) -> itr.Results:
    covariates = " + ".join(data.filter(regex=r"^x\d"))
    return common.scored(f"{outcome} ~ {covariates} | {arm}", data, **options)


def _score(res: itr.Results) -> float:
    """Of the average effect, which is 0."""
    table = res.ate()
    return interval_score(table["lower"].to_numpy(), table["upper"].to_numpy(), np.zeros(1))


def _confounded(rows: int, width: int, slope: float, seed: int) -> float:
    rng, data = _people(seed, rows, width)
    return _score(_fit(data.assign(a=1 * (rng.random(rows) < expit(slope * data.x0)))))


def _moved(slope: float, seed: int) -> float:
    rng, data = _people(seed, 200)
    data["a"] = 1 * (rng.random(200) < expit(slope * data.x0))
    one, other = (_fit(data, seed=own).ate().iloc[0] for own in (0, 1))
    return abs(one["estimate"] - other["estimate"]) / one["se"]


def _skewed(seed: int) -> float:
    study = ordinary.draw("skewed confounders", seed, n=300)
    return _score(common.scored(study.formula, study.data))


def _rare_events(seed: int) -> float:
    rng, data = _people(seed)
    res = _fit(data.assign(a=1 * (rng.random(500) < 0.2), y=rng.random(500) < 0.03))
    return 100.0 * (res.ate()["pvalue"].item() < 0.05)


def _censored(seed: int) -> float:
    rng, data = _people(seed)
    time, end = rng.exponential(np.exp(0.5 * data.x0)), rng.exponential(np.exp(1.2 * data.x0))
    data = data.assign(time=np.minimum(time, end), died=time <= end)
    return _score(_fit(data, "Surv(time, died)", horizon=1.5))


def _compliers(seed: int) -> float:
    """The error of the predicted effects, where some kinds of people hardly ever comply."""
    rng, data = _people(seed)
    took = data.a * (rng.random(500) < expit(2.5 * data.x1))
    res = _fit(data.assign(took=took, y=data.y + took * data.x2), arm="took", instrument="a")
    return error(res.predict(), data.x2)


def _adjusted(seed: int) -> float:
    rng, data = _people(seed)
    z = rng.standard_normal(500)
    a = 1 * (rng.random(500) < expit(2 * z))
    res = _fit(data.assign(z=z, a=a, y=data.y + z + a * (data.x2 + z)), adjust="z")
    return error(res.predict(), data.x2)


def _power(effect: Callable[[pd.DataFrame], pd.Series], seed: int) -> float:
    rng, data = _people(seed)
    data["a"] = rng.integers(2, size=500)
    data["y"] += effect(data)
    res = itr.fit("y ~ x0 + x1 + x2 + x3 + x4 | a", data)
    return 100.0 * (res.test_heterogeneity().pvalue < 0.05)


def _predictions(seed: int) -> float:
    study = design(inference.MODERATE[seed % 3], 500, seed, size=0.6, p=5)
    limits = itr.fit(study.formula, study.data).predict_interval()
    return interval_score(limits["lower"], limits["upper"], study.effect())


def _blend_error(draw: Callable[..., itr.simulate.Simulation], seed: int) -> float:
    study, new = draw(seed=seed), draw(seed=0)
    return error(itr.fit(study.formula, study.data).predict(new.data), new.effect())


def _blend_time(seed: int) -> float:
    study = design("wave", 1000, seed)
    return common.cpu_time(partial(itr.fit, study.formula, study.data))


class Safeguard(NamedTuple):
    name: str
    #: The value at which it does nothing.
    off: float
    judged_by: str
    figure: Callable[[int], float]


_SCORE, _POWER = "interval score of ate()", "power, %"
_MOVED = "the seed's change to ate(), in standard errors"
SAFEGUARDS = {
    "nuisance.weights._SHRINKAGE": Safeguard(
        "ridge on balancing", 1e-6, f"{_SCORE}, 35 confounders", partial(_confounded, 200, 35, 1)
    ),
    "nuisance.weights.MOST_BALANCED": Safeguard(
        "more of it past 40 columns", _NEVER, f"{_SCORE}, 120", partial(_confounded, 300, 120, 1)
    ),
    "nuisance.weights._FURTHEST": Safeguard(
        "outliers held in when balancing", _NEVER, f"{_SCORE}, skewed confounders", _skewed
    ),
    "nuisance.weights._EVIDENT_SPREAD": Safeguard(
        "faint log odds count less", _OFF, f"{_MOVED}, a trial", partial(_moved, 0)
    ),
    "nuisance.propensity.FLOOR": Safeguard(
        "least propensity", _OFF, f"{_SCORE}, poor overlap", partial(_confounded, 500, 5, 2)
    ),
    "nuisance.folds._MOST_REPEATS": Safeguard("repeated splits", 1, _MOVED, partial(_moved, 1)),
    "nuisance.completion._FLOOR": Safeguard(
        "least chance of follow-up", _OFF, f"{_SCORE}, heavy censoring", _censored
    ),
    "nuisance.instrument._LEAST": Safeguard(
        "least compliance", _OFF, "RMSE of the effect", _compliers
    ),
    "nuisance.balancing._HEAVIEST": Safeguard(
        "largest weight for adjust=", _NEVER, "RMSE of the effect", _adjusted
    ),
    "scores.tails._EVENTS": Safeguard(
        "variance of unseen events", 0, "false effects, %, a rare outcome", _rare_events
    ),
    "answers.heterogeneity.overall._PREDICTION": Safeguard(
        "the test's share for predictions",
        _OFF,
        f"{_POWER}, a product",
        partial(_power, lambda d: 0.6 * d.a * d.x1 * d.x2),
    ),
    "answers.heterogeneity.modifier_tests._BEND": Safeguard(
        "its share for bends",
        _OFF,
        f"{_POWER}, a parabola",
        partial(_power, lambda d: 0.3 * d.a * d.x1**2),
    ),
    "answers.heterogeneity.modifier_tests._SUM": Safeguard(
        "its share for a sum",
        _OFF,
        f"{_POWER}, five weak modifiers",
        partial(_power, lambda d: 0.15 * d.a * d.filter(like="x").sum(axis=1)),
    ),
    "methods.ensemble.blending._EVIDENT": Safeguard(
        "evident heterogeneity",
        _NEVER,
        "RMSE of the effect, Nie and Wager D",
        partial(_blend_error, partial(ordinary.draw, "Nie and Wager D")),
    ),
    "methods.ensemble.blending._LIKELY": Safeguard(
        "a curve is left",
        _NEVER,
        "RMSE of the effect, 100 columns",
        partial(_blend_error, partial(ordinary.draw, "100 columns")),
    ),
    "methods.ensemble.blending._BEHIND": Safeguard(
        "a member is behind", _NEVER, "CPU seconds, a wave", _blend_time
    ),
    "answers.people.pointwise._POOLED": Safeguard(
        "pooled variance of predictions", _OFF, "their interval score", _predictions
    ),
}


def _both(constant: str, seed: int) -> dict[str, float]:
    safeguard = SAFEGUARDS[constant]
    kept = safeguard.figure(seed)
    with patch(f"itrstats.{constant}", safeguard.off):
        return {"with": kept, "without": safeguard.figure(seed)}


def safeguards(arguments: Namespace) -> None:
    def row(constant: str) -> list[str]:
        reps = 20 if ".blending." in constant else 100
        runs = common.replicate(partial(_both, constant), arguments, reps, constant)
        one, digits = SAFEGUARDS[constant], 1 if "%" in SAFEGUARDS[constant].judged_by else 3
        figures = (f"{runs[name].mean():.{digits}f}" for name in runs)
        change = common.mean(runs["without"] - runs["with"], digits)
        return [one.name, one.judged_by, *figures, change]

    rows = (row(name) for name in SAFEGUARDS if common.chosen(arguments, name))
    common.show(["safeguard", "judged by", "with", "without", "change"], rows)


if __name__ == "__main__":
    common.main(__doc__, {"safeguards": safeguards})
