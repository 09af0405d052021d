"""The level and power of the test of heterogeneity, and the coverage of what goes with it."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd
from scipy.special import expit

import itrstats as itr
from benchmarks import common, inference, ordinary
from benchmarks.designs import design
from itrstats.answers.heterogeneity.spread import spread_bound

#: A formula, its data and the fit's options.
Case = tuple[str, pd.DataFrame, dict]
ROWS = 600
COVARIATES = "x1 + x2 + x3 + x4 + x5"


def _constant(seed: int, **options: object) -> Case:
    study = design("constant", ROWS, seed, **options)
    return study.formula, study.data, {}


def _people(seed: int) -> tuple[np.random.Generator, pd.DataFrame]:
    """``y`` is the outcome without treatment. The effect is yet to be added."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_normal((ROWS, 5)), columns=COVARIATES.split(" + "))
    data["treat"] = rng.integers(2, size=ROWS)
    return rng, data.assign(y=data.x1 + 0.5 * np.abs(data.x2) + rng.standard_normal(ROWS))


def _clustered(seed: int, slope: float = 0.0) -> Case:
    """30 randomized clusters, each with its own noise and its own value of x3."""
    rng, data = _people(seed)
    site = np.arange(ROWS) % 30
    data["site"], data["treat"], data["x3"] = site, site % 2, rng.standard_normal(30)[site]
    data["y"] += data.treat * (1 + slope * data.x3) + 0.5 * rng.standard_normal(30)[site]
    return f"y ~ {COVARIATES} | treat", data, {"cluster": "site", "propensity": 0.5}


def _weighted_arms(seed: int) -> Case:
    rng, data = _people(seed)
    data["treat"], data["w"] = rng.integers(3, size=ROWS), rng.lognormal(0.3 * data.x1, 0.5)
    data["y"] += data.treat
    return f"y ~ {COVARIATES} | treat", data, {"weights": "w"}


def _dose(seed: int) -> Case:
    rng, data = _people(seed)
    data["treat"] = 0.5 * data.x1 + rng.standard_normal(ROWS)
    data["y"] += data.treat - 0.2 * data.treat**2
    return f"y ~ {COVARIATES} | Dose(treat)", data, {}


def _missing(seed: int) -> Case:
    rng, data = _people(seed)
    seen = rng.random(ROWS) < expit(1 + data.x1 * (data.treat - 0.5))
    data["y"] = (data.y + data.treat).where(seen)
    return f"y ~ {COVARIATES} | treat", data, {"missing": "keep"}


def _censored(seed: int) -> Case:
    """No effect, and censoring that follows the arm and a covariate."""
    rng, data = _people(seed)
    time = rng.exponential(np.exp(0.5 * data.x1))
    end = rng.exponential(3 * np.exp(0.5 * data.x1 * data.treat))
    data = data.assign(time=np.minimum(time, end), died=time <= end)
    return f"Surv(time, died) ~ {COVARIATES} | treat", data, {"horizon": 1.5}


def _ordinary(name: str, seed: int) -> Case:
    study = ordinary.draw(name, seed, n=ROWS)
    return study.formula, study.data, {}


CONSTANT: dict[str, Callable[[int], Case]] = {
    "confounded": partial(_constant, confounded=True),
    "skewed": partial(_constant, noise="skewed"),
    "30 clusters": _clustered,
    "three arms, weighted": _weighted_arms,
    "confounded dose": _dose,
    "missing outcomes": _missing,
    "censored": _censored,
    "confounded by thresholds": partial(_ordinary, "thresholds"),
}


def _fit(case: Case) -> itr.Results:
    formula, data, options = case
    return common.scored(formula, data, **options)


def _level(draw: Callable[[int], Case], seed: int) -> dict:
    res = _fit(draw(seed))
    line = res.projection("x1 + x3").drop("Intercept")
    return {
        "the test rejects": res.test_heterogeneity().pvalue < 0.05,
        "any adjusted p < 0.05": res.interactions()["adjusted"].min() < 0.05,
        "a subgroup p < 0.05": np.mean(res.subgroups(["x1", "x3"])["interaction"] < 0.05),
        "a slope's interval misses": np.mean(line["pvalue"] < 0.05),
    }


def _trial(seed: int) -> tuple[Case, pd.Series]:
    study = ordinary.draw("weak modifier", seed)
    return (study.formula, study.data, {}), pd.Series({"x6": 0.2})


def _moderate(seed: int) -> tuple[Case, pd.Series]:
    """The data sets of ``inference moderate``."""
    _, study, population = inference._case(("linear", "sigmoid", "linear")[seed % 3], seed)
    x = population.data[["x1", "x2", "x3"]]
    slopes = np.linalg.lstsq(x, population.effect(), rcond=None)[0]
    return (study.formula, study.data, {}), pd.Series(slopes, x.columns)


#: Each gives a case, and the effect's true slopes in its independent standard normal modifiers.
VARYING: dict[str, Callable[[int], tuple[Case, pd.Series]]] = {
    "weak modifier": _trial,
    "moderate": _moderate,
    "30 clusters": lambda seed: (_clustered(seed, 0.6), pd.Series({"x3": 0.6})),
}


def _power(draw: Callable[[int], tuple[Case, pd.Series]], seed: int) -> dict:
    case, slopes = draw(seed)
    res = _fit(case)
    found = res.interactions()["adjusted"] < 0.05
    line = res.projection(" + ".join(slopes.index)).loc[slopes.index]
    return {
        "the test rejects": res.test_heterogeneity().pvalue < 0.05,
        "a modifier is named": found[slopes.index].any(),
        "another variable is named": found.drop(slopes.index).any(),
        "a slope's interval covers": slopes.between(line["lower"], line["upper"]).mean(),
        "the bound covers": spread_bound(res._analysis).iloc[0] >= np.linalg.norm(slopes),
    }


def _part(measure: Callable[..., dict], designs: dict, reps: int) -> Callable[[Namespace], None]:
    def run(arguments: Namespace) -> None:
        tables = (
            (name, common.replicate(partial(measure, draw), arguments, reps, name))
            for name, draw in designs.items()
            if common.chosen(arguments, name)
        )
        name, first = next(tables)

        def rows() -> Iterator[list[object]]:
            for label, runs in chain([(name, first)], tables):
                yield [label, len(runs), *(common.percent(runs[column]) for column in runs)]

        common.show(["%", "data sets", *first.columns], rows())

    return run


def studies(arguments: Namespace) -> None:
    covariates = "age + wtkg + karnof + cd40 + cd80 + hemo + homo + drugs + race + gender"
    actg = common.public_study(arguments, "actg175.csv").query("arms in (1, 2)")
    res = itr.fit(f"cd420 ~ {covariates} + str2 + symptom | arms", actg)
    table = res.interactions()
    adjusted = table["adjusted"]
    figures = [f"{res.test_heterogeneity().pvalue:.3f}", adjusted.idxmin(), f"{adjusted.min():.3f}"]
    common.show(["the test's p", "the strongest modifier", "its adjusted p"], [figures])


if __name__ == "__main__":
    parts = {"level": _part(_level, CONSTANT, 200), "power": _part(_power, VARYING, 200)}
    common.main(__doc__, {**parts, "studies": studies})
