"""How often the summary concludes that the effect varies, and how far the seed moves its test."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import itrstats as itr
from benchmarks import common
from itrstats.answers.findings import Finding, Findings

#: A formula, its data and the fit's options.
Case = tuple[str, pd.DataFrame, dict]
#: Of a generator, people with a randomized ``a``, and how much the effect varies: 0 or 1.
Design = Callable[[np.random.Generator, pd.DataFrame, float], Case]
PLAIN, TRIAL = "y ~ x1 + x2 + x3 + x4 + x5 | a", {"propensity": 0.5}


def _continuous(rng: np.random.Generator, d: pd.DataFrame, size: float) -> Case:
    slope = 6 * size / np.sqrt(len(d))
    return PLAIN, d.assign(y=d.x1 + d.a * (0.3 + slope * d.x2) + rng.normal(size=len(d))), TRIAL


def _confounded(rng: np.random.Generator, d: pd.DataFrame, size: float) -> Case:
    d = d.assign(a=1 * (rng.random(len(d)) < expit(0.8 * d.x1 - 0.5 * d.x3 - 0.5)))
    return *_continuous(rng, d, size)[:2], {}


def _binary(rng: np.random.Generator, d: pd.DataFrame, size: float) -> Case:
    """One risk difference for all, or one risk ratio."""
    risk = 0.1 + 0.8 * expit(d.x1 + d.x2 + d.x3 + d.x4 - 1.5)
    treated = 0.55 * risk if size else risk - 0.1
    return PLAIN, d.assign(y=1 * (rng.random(len(d)) < np.where(d.a, treated, risk))), TRIAL


def _rare(rng: np.random.Generator, d: pd.DataFrame, size: float) -> Case:
    """A quarter are treated, and most have next to no risk."""
    d = d.assign(a=1 * (rng.random(len(d)) < 0.25))
    risk = expit(1.5 * d.x1 - 3 + size * d.a * d.x2)
    return PLAIN, d.assign(y=1 * (rng.random(len(d)) < risk)), {"propensity": 0.25}


def _censored(rng: np.random.Generator, d: pd.DataFrame, size: float) -> Case:
    time = rng.exponential(np.exp(0.5 * d.x1 + 0.3 * size * d.a * d.x2))
    end = rng.exponential(3, len(d))
    d = d.assign(time=np.minimum(time, end), died=time <= end)
    return "Surv(time, died)" + PLAIN[1:], d, {"horizon": 1.5, **TRIAL}


def _three_arms(rng: np.random.Generator, d: pd.DataFrame, size: float) -> Case:
    d = d.assign(a=rng.integers(3, size=len(d)))
    y = d.x1 + 0.1 * d.a + 0.25 * size * (d.a == 2) * d.x2 + rng.normal(size=len(d))
    return PLAIN, d.assign(y=y), {"propensity": 1 / 3}


def _long_tails(rng: np.random.Generator, d: pd.DataFrame, size: float) -> Case:
    """Skewed noise, whose scale follows x1, and which the treatment doubles where x3 > 0."""
    noise = (rng.lognormal(size=len(d)) - np.exp(0.5)) * np.exp(0.7 * d.x1)
    y = d.x1 + d.a * (1 + 0.5 * size * d.x2) + noise * (1 + d.a * (d.x3 > 0))
    return PLAIN, d.assign(y=y), TRIAL


def _sites(rng: np.random.Generator, d: pd.DataFrame, size: float) -> Case:
    d = _continuous(rng, d, size)[1].assign(site=np.arange(len(d)) % 5)
    return PLAIN, d.assign(y=d.y + d.site), {"strata": "site", **TRIAL}


DESIGNS: dict[str, tuple[Design, int]] = {
    "continuous": (_continuous, 800),
    "80 rows": (_continuous, 80),
    "confounded": (_confounded, 800),
    "binary": (_binary, 800),
    "rare event": (_rare, 800),
    "censored": (_censored, 800),
    "three arms": (_three_arms, 800),
    "long tails": (_long_tails, 800),
    "five sites": (_sites, 800),
}


def _fit(
    fit: Callable[..., itr.Results], name: str, size: int, seed: int, split: int
) -> itr.Results:
    (design, rows), rng = DESIGNS[name], np.random.default_rng(seed)
    people = pd.DataFrame(rng.normal(size=(rows, 5)), columns=[f"x{k}" for k in range(1, 6)])
    formula, data, options = design(rng, people.assign(a=rng.integers(2, size=rows)), size)
    return fit(formula, data, goal="maximize", seed=split, **options)


def _said(fit: Callable[..., itr.Results], name: str, size: int, seed: int) -> dict[str, bool]:
    found = Findings.of(_fit(fit, name, size, seed, 0)._analysis, 0.95)
    plain = found.finding in (Finding.NO_SIGN, Finding.TOO_LITTLE)
    return {"test": found.differs, "conclusion": not plain}


def _rates(fit: Callable[..., itr.Results], size: int, arguments: Namespace) -> None:
    def row(name: str) -> list[object]:
        runs = common.replicate(partial(_said, fit, name, size), arguments, 400, name)
        return [name, len(runs), *common.percents(runs)]

    names = [name for name in DESIGNS if common.chosen(arguments, name)]
    common.show(
        ["%", "data sets", "the test rejects", "the effect is said to vary"], map(row, names)
    )


def _span(name: str, seed: int) -> dict[str, float]:
    found = [_fit(itr.fit, name, 1, seed, k).test_heterogeneity().pvalue for k in range(5)]
    return {"factor": max(found) / min(found), "pvalue": np.median(found)}


def seeds(arguments: Namespace) -> None:
    """The largest p-value of five seeds over the least, where their median is from 0.005 to 0.2."""

    def row(name: str) -> list[object]:
        runs = common.replicate(partial(_span, name), arguments, 40, name)
        factors = runs["factor"][runs["pvalue"].between(0.005, 0.2)]
        return [name, len(factors), *factors.quantile([0.5, 0.9]).round(2)]

    names = [name for name in DESIGNS if common.chosen(arguments, name)]
    common.show(["factor", "data sets", "median", "90th percentile"], map(row, names))


if __name__ == "__main__":
    # The quick parts have the default's nuisance models, and its linear member alone.
    parts = {
        f"{prefix}{name}": partial(_rates, fit, size)
        for prefix, fit in (("", itr.fit), ("quick-", common.scored))
        for size, name in enumerate(("level", "power"))
    }
    common.main(__doc__, {**parts, "seeds": seeds})
