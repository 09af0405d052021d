"""Whether bands, tests and intervals keep their promises, with the default fit and 8 covariates.

The data sets of each part cycle through the sizes and the settings below.
"""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import itrstats as itr
from benchmarks import common
from benchmarks.designs import design

SIZES = (500, 1000, 5000, 500, 1000)
MODERATE = ("linear", "sigmoid", "linear")
SETTINGS = {
    "randomized": {},
    "confounded": {"confounded": True},
    "skewed": {"noise": "skewed"},
    "heteroskedastic, confounded": {"noise": "heteroskedastic", "confounded": True},
}


def _case(shape: str, seed: int) -> tuple[dict, itr.simulate.Simulation, itr.simulate.Simulation]:
    """A study and its population. The effect shrinks with the rows, so that it stays moderate."""
    n, setting = SIZES[seed % len(SIZES)], list(SETTINGS)[seed % len(SETTINGS)]
    options = {"size": 0.4 * (1000 / n) ** 0.5, **SETTINGS[setting]}
    population = design(shape, 10_000, 0, **options)
    return {"n": n, "setting": setting}, design(shape, n, seed, **options), population


def _covers(table: pd.DataFrame | pd.Series, truth: object) -> float:
    return float(np.mean((table["lower"] <= truth) & (truth <= table["upper"])))


def band_covers(res: itr.Results, population: itr.simulate.Simulation, band: itr.Band) -> bool:
    """Whether it holds the population's mean effect at every value of the default axis."""
    frame, effect = band.frame, population.effect()
    place = res.index if band.along == "index" else res.predict
    if band.along == "risk":
        index = res.predict_outcome(population.data).iloc[:, 0]
    elif band.along in population.data:
        index = population.data[band.along]
    else:
        index = place(population.data)
    if len(frame) == 1:
        truth = np.array([effect.mean()])
    elif index.nunique() <= len(frame):
        truth = effect.groupby(index.round(9)).mean().loc[frame["index"].round(9)].to_numpy()
    else:
        options = {"at": frame["index"], "bandwidth": 0.3 * index.std(), "degree": 2}
        truth = itr.smoothing.local_polynomial(index, effect, **options)
    return _covers(frame, truth) == 1


def decided(band: itr.Band) -> float:
    return band.regions.query("verdict != 'undecided'")["share"].sum()


def _null(seed: int) -> dict:
    keys, study, _ = _case("none", seed)
    res = itr.fit(study.formula, study.data)
    return keys | {
        "ate covers": _covers(res.ate(), 0),
        "quartiles cover": _covers(res.subgroups(), 0),
        "false gain": res.value().loc["gain", "lower"] > 0,
        "false heterogeneity": res.test_heterogeneity().pvalue < 0.05,
        "false region": decided(res.band()) > 0,
        "the same, along the effect": decided(res.band(along="effect")) > 0,
        "the same, along risk": decided(res.band(along="risk")) > 0,
        "the same, along x1": decided(res.band(along="x1")) > 0,
    }


def _bands(res: itr.Results, study: itr.simulate.Simulation, population: Any) -> dict:
    along = res.band(along="effect")
    return {
        "predict_interval covers": _covers(res.predict_interval(), study.effect()),
        "band covers": band_covers(res, population, res.band()),
        "share decided": decided(res.band()),
        "band along the effect covers": band_covers(res, population, along),
        "share decided along the effect": decided(along),
    }


def _moderate(seed: int) -> dict:
    keys, study, population = _case(MODERATE[seed % 3], seed)
    res, people = itr.fit(study.formula, study.data), population.data
    effect, predicted = population.effect(), res.predict(people)
    # The baseline's mean is 0.5 exactly, and by symmetry the effect's is 0.
    gain = (effect * ((predicted > 0) - 0.5)).mean()
    quartiles = effect.groupby(pd.qcut(predicted.rank(method="first"), 4))
    halves = effect.groupby(people["x1"] > 0).mean().to_numpy()

    def given(rule: pd.Series) -> float:
        return (effect * rule).mean()

    paired = np.nan
    # Where chance leaves some people with one arm only, a given rule is rightly refused.
    if res.supported().all():
        rules = {"rule": lambda d: 1 * (d["x1"] > 0), "against": lambda d: 1 * (d["x2"] > 0)}
        truth = given(people["x1"] > 0) - given(people["x2"] > 0)
        paired = _covers(res.value(**rules).loc["gain"], truth)
    short = res.simple_rule()
    return keys | {
        "ate covers": _covers(res.ate(), 0),
        "value covers": _covers(res.value().loc["rule"], 0.5 + gain),
        "gain covers": _covers(res.value().loc["gain"], gain),
        "gain of one given rule over another covers": paired,
        "short rule's gain covers": _covers(
            short.value().loc["gain"], given(short.recommend(people) - 0.5)
        ),
        "subgroups cover": _covers(res.subgroups(study.data["x1"] > 0), halves),
        "quartiles cover": _covers(res.subgroups(), quartiles.mean().to_numpy()),
        **_bands(res, study, population),
    }


def _wave(seed: int) -> dict:
    keys, study, population = _case("wave", seed)
    return keys | _bands(itr.fit(study.formula, study.data), study, population)


def _part(function: Callable[[int], dict], reps: int) -> Callable[[Namespace], None]:
    def run(arguments: Namespace) -> None:
        runs = common.replicate(function, arguments, reps, "data sets")
        groups = {
            "all": runs,
            **dict(list(runs.groupby("n"))),
            **dict(list(runs.groupby("setting"))),
        }
        rows = [
            [name, *(common.percent(g[name]) for g in groups.values())] for name in runs.columns[2:]
        ]
        common.show(["%", *map(str, groups)], [["data sets", *map(len, groups.values())], *rows])

    return run


def studies(arguments: Namespace) -> None:
    actg, births, mail = (
        common.public_study(arguments, name)
        for name in ("actg175.csv", "cattaneo2.csv", "hillstrom.csv.gz")
    )
    covariates = "age + wtkg + karnof + cd40 + cd80 + hemo + homo + drugs + race + gender"
    counts = itr.fit(f"cd420 ~ {covariates} + str2 + symptom | arms", actg).ate()
    covariates = "nprenatal + medu + mage + fbaby + alcohol + prenatal1 + deadkids"
    weight = itr.fit(f"bweight ~ {covariates} | mbsmoke", births).ate()
    covariates = "recency + history + mens + womens + zip_code + newbie + channel"
    visits = itr.fit(f"visit ~ {covariates} | segment", mail, reference="No E-Mail")
    groups = visits.subgroups("womens").set_index("contrast", append=True)
    tables = {
        "ACTG 175: CD4 count at 20 weeks": counts,
        "cattaneo2: birth weight in grams, by smoking": weight,
        "Hillstrom: visits in %": 100 * groups[["estimate", "se"]],
    }

    def label(table: pd.DataFrame, row: int) -> str:
        return ", ".join(f"{name}: {one}" for name, one in table.index.to_frame().iloc[row].items())

    rows = (
        [name, label(table, place), f"{one.estimate:.1f}", f"{one.se:.1f}"]
        for name, table in tables.items()
        for place, one in enumerate(table.itertuples())
    )
    common.show(["study", "effect", "estimate", "standard error"], rows)


if __name__ == "__main__":
    parts = {"none": _null, "moderate": _moderate, "wave": _wave}
    common.main(
        __doc__, {name: _part(one, 200) for name, one in parts.items()} | {"studies": studies}
    )
