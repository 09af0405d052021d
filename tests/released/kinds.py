"""A small study of each kind, fitted by default, and the questions that are put to it.

The record of numbers and the saved files both rest on this: add to it, and change nothing.
"""

import warnings
from contextlib import contextmanager

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

import itrstats as itr

#: Formula and options.
KINDS = {
    "default": ("y ~ x1 + x2 | a", {}),
    "binary": ("cured ~ x1 + x2 | a", {"goal": "maximize"}),
    "arms": ("y_arm ~ x1 + x2 | arm", {"reference": "A"}),
    "survey": ("y ~ x1 + x2 | a", {"weights": "w", "cluster": "clinic"}),
    "instrument": ("y_took ~ x1 + x2 | took", {"instrument": "offer"}),
    "rate": ("visits ~ x1 + x2 | a", {"exposure": "years", "goal": "maximize"}),
    "competing": ("Surv(time, cause) ~ x1 + x2 | a", {"horizon": 1.5, "event": 1, "censored": 0}),
    "survival": ("Surv(time, ended) ~ x1 + x2 | a", {"horizon": 1.5}),
    "dask": ("y ~ x1 + x2 | a", {"method": "single_index"}),
}


def study(n=240, seed=21):
    rng = np.random.default_rng(seed)
    x1, x2 = rng.normal(size=(2, n))
    a, offer = 1 * (rng.logistic(size=n) < 0.5 * x2), rng.integers(2, size=n)
    took, arm = offer * (rng.logistic(size=n) < 1.5 + x2 / 2), rng.integers(3, size=n)
    clinic, years = rng.integers(40, size=n), rng.uniform(0.5, 2, n)
    rest = 5 + x2 + 0.4 * rng.normal(size=40)[clinic] + 0.7 * rng.normal(size=n)
    later = rng.integers(2, size=n)
    times = rng.exponential([np.full(n, 6), 2 * np.exp(a * (0.3 + 0.7 * x1)), np.full(n, 4)])
    columns = {
        "x1": x1,
        "x2": x2,
        "site": rng.choice(list("nsw"), n),
        "clinic": clinic,
        "w": rng.uniform(1, 3, n),
        "a": a,
        "later": later,
        "arm": np.array(list("ABC"))[arm],
        "mg": (mg := rng.uniform(0, 4, n)),
        "offer": offer,
        "took": took,
        "years": years,
        "y": rest + a * (0.5 + x1),
        "y_arm": rest + np.array([0, 1, -1])[arm] * x1,
        "y_mg": rest + mg * (1 + 0.5 * x1) - 0.2 * mg**2,
        "y_took": rest + took * (0.5 + 1.5 * x1),
        "y_later": rest + a * (0.5 + x1) + later * x2,
        "cured": rng.logistic(size=n) < x2 / 2 + a * (0.8 + 1.5 * x1),
        "visits": rng.poisson(years * np.exp(0.7 + 0.3 * x2 + 0.4 * a * x1)),
        "time": times.min(axis=0),
        "cause": times.argmin(axis=0),
        "ended": times.argmin(axis=0) > 0,
    }
    return pd.DataFrame(columns)


def held_out():
    return study(200, seed=22)


@contextmanager
def quietly():
    """Without warnings, and with a Dask frame of 3,000 rows counting as a large one."""
    settings = {"itrstats.rows": 1000, "scheduler": "synchronous"}
    with warnings.catch_warnings(), dask.config.set(settings):
        warnings.simplefilter("ignore", UserWarning)
        yield


def fit(name):
    formula, options = KINDS[name]
    data = dd.from_pandas(study(3000), npartitions=3) if name == "dask" else study()
    with quietly():
        return itr.fit(formula, data, **options)


#: The columns that the subgroups of versions 1 to 3 lacked.
COUNTS = ["n_treated", "n_reference", "events_treated", "events_reference"]
#: What needs no more than a saved rule.
OF_THE_RULE = {
    "predict": lambda r: r.predict_interval(held_out().head(4)),
    "predict_outcome": lambda r: r.predict_outcome(held_out().head(4)),
    "tidy": lambda r: r.tidy(),
    "ate": lambda r: r.ate(),
    "test": lambda r: [r.test_heterogeneity().pvalue],
    "value": lambda r: r.value(),
    "band": lambda r: r.band().frame,
}
QUESTIONS = OF_THE_RULE | {
    "arm_means": lambda r: r.arm_means(),
    "arm_means treated": lambda r: r.arm_means(target="treated"),
    "ate ratio": lambda r: r.ate("ratio"),
    "ate odds_ratio": lambda r: r.ate("odds_ratio"),
    "ate hazard_ratio": lambda r: r.ate("hazard_ratio"),
    "ate nnt": lambda r: r.ate("nnt"),
    "ate treated": lambda r: r.ate(target="treated"),
    "ate untreated": lambda r: r.ate(target="untreated"),
    "ate overlap": lambda r: r.ate(target="overlap"),
    "ate frame": lambda r: r.ate(target=held_out().query("x1 > -1")),
    "subgroups column": lambda r: r.subgroups("site").loc[:, :"n"],
    "subgroups list": lambda r: r.subgroups(["site", "x1"], quantiles=2).drop(
        columns=COUNTS, errors="ignore"
    ),
    "subgroups rank": lambda r: r.subgroups(quantiles=3).drop(
        columns=[*COUNTS, "interaction"], errors="ignore"
    ),
    "subgroups ratio": lambda r: r.subgroups("site", scale="ratio").loc[:, :"n"],
    "subgroups hazard_ratio": lambda r: r.subgroups("site", scale="hazard_ratio").loc[:, :"n"],
    "projection": lambda r: r.projection("x1 + site"),
    "qini area": lambda r: r.qini().area[["estimate"]],
    "qini area se": lambda r: r.qini().area[["se", "lower", "upper", "pvalue"]],
    "qini curve": lambda r: r.qini().frame[["share", "estimate"]],
    "qini curve se": lambda r: r.qini().frame[["se", "lower", "upper"]],
    "gains": lambda r: r.gains(),
    "gains held out": lambda r: r.gains(held_out()),
    "value cost": lambda r: r.value(cost=0.1),
    "value budget": lambda r: r.value(budget=0.3),
    "value held out": lambda r: r.value(held_out()),
    "interactions": lambda r: r.interactions(),
    "sensitivity": lambda r: r.sensitivity(),
}


def digest(table):
    """A table's numbers, from at most six rows spread over its length."""
    values = pd.DataFrame(table).select_dtypes("number").to_numpy(float)
    rows = np.linspace(0, len(values) - 1, min(len(values), 6)).round().astype(int)
    return [float(f"{value:.10g}") for value in values[rows].ravel()]


def answers(results, keys=None):
    """The answers to these questions; by default, to all that the fit does not refuse."""
    found = {}
    with quietly():
        for key in QUESTIONS if keys is None else keys:
            try:
                found[key] = digest(QUESTIONS[key](results))
            except ValueError:
                if keys is not None:
                    raise
    return found
