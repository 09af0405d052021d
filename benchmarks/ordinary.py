"""Designs like most real data: little to personalize, awkward confounding, skewed outcomes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.datasets import load_breast_cancer

from itrstats.simulate._simulation import Simulation, assemble, draw_arms


def _study(rng, x, baseline, effect, chance, draw=None) -> Simulation:
    """``baseline`` and ``effect`` are functions of ``x``. The noise is normal unless drawn."""

    def mean(x, treatment):
        return baseline(x) + treatment * effect(x)

    chance = np.broadcast_to(chance, len(x))
    propensity = np.column_stack([1 - chance, chance])
    treatment = draw_arms(rng, propensity)
    expected = mean(x, treatment)
    outcome = expected + rng.standard_normal(len(x)) if draw is None else draw(expected)
    return assemble(x, treatment, outcome, mean, propensity=propensity)


def _nothing(x):
    return np.zeros(len(x))


def thresholds(rng, n=2000):
    """No effect. A protocol's cut-offs pick out the sick, who are treated more often."""
    x = rng.standard_normal((n, 7))

    def sick(x):
        return (x[:, 5] > 1.2) | ((x[:, 1] > 0.3) & (x[:, 4] < 0.2))

    chance = np.where(sick(x), 0.7, 0.25)
    return _study(rng, x, lambda x: 0.3 * x[:, 0] - 1.8 * sick(x), _nothing, chance)


def products(rng, n=1000):
    """No effect. Products of two and of three covariates drive treatment and outcome alike."""
    x = rng.standard_normal((n, 6))

    def driver(x):
        return np.tanh(x[:, 0] * x[:, 1]) + 0.7 * (x[:, 2] > 0) * np.tanh(x[:, 3] * x[:, 4])

    return _study(rng, x, lambda x: x[:, 5] + 1.5 * driver(x), _nothing, expit(driver(x)))


def many_sites(rng, n=2000):
    """No effect. Each of 60 sites has its own share treated, which goes with its outcomes."""
    x = np.column_stack([rng.integers(60, size=n), rng.standard_normal((n, 4))])
    quality = np.random.default_rng(60).standard_normal(60)

    def site(x):
        return quality[x[:, 0].astype(int)]

    chance = expit(0.6 * site(x) + 0.4 * x[:, 1])
    study = _study(rng, x, lambda x: site(x) + x[:, 1] + np.abs(x[:, 2]), _nothing, chance)
    return Simulation(**vars(study) | {"formula": study.formula.replace("x1 ", "C(x1) ")})


def skewed_confounders(rng, n=1000):
    """No effect. Incomes, half of them 0 in one column, act through their logarithms."""
    x = rng.lognormal(0, 1.2, (n, 5))
    x[:, 1] *= rng.random(n) < 0.5

    def means(x):
        return 0.6 * np.log(x[:, 0]) + 0.8 * np.log1p(3 * x[:, 1]) - 0.6

    return _study(
        rng, x, lambda x: means(x) + np.sqrt(x[:, 2]), _nothing, expit(-0.8 * means(x) - 0.2)
    )


def trial(rng, n=800, slope=0.2):
    """A fair average effect and one weak modifier."""
    x = np.hstack([rng.standard_normal((n, 7)), rng.integers(2, size=(n, 3))])

    def baseline(x):
        return 0.7 * x[:, 1] + 0.4 * np.abs(x[:, 2]) - 0.5 * x[:, 7]

    return _study(rng, x, baseline, lambda x: 0.3 + slope * x[:, 5], 0.5)


def one_odds_ratio(rng, n=2000):
    """A binary outcome with a common odds ratio, so that benefit follows risk."""

    def risk(x, shift=0.0):
        return expit(x[:, 0] - 0.5 * x[:, 3] - 1.8 + shift)

    x, draw = rng.standard_normal((n, 8)), partial(rng.binomial, 1)
    return _study(rng, x, risk, lambda x: risk(x, -0.6) - risk(x), 0.5, draw)


def curved_risk(rng, n=2000):
    """A binary outcome and no effect. The risk does not follow one index."""

    def risk(x):
        return expit(x[:, 2] + (x[:, 0] ** 2 - 1) / 2)

    return _study(rng, rng.standard_normal((n, 5)), risk, _nothing, 0.5, partial(rng.binomial, 1))


def spending(rng, n=2000):
    """Mostly zeros and a long tail. The treatment adds a quarter."""

    def usual(x):
        return 0.4 * np.exp(3.5 + 0.5 * x[:, 2] - 0.4 * x[:, 4])

    def draw(mean):
        return mean * (rng.random(n) < 0.4) / 0.4 * rng.lognormal(-0.5, 1, n)

    return _study(rng, rng.standard_normal((n, 5)), usual, lambda x: usual(x) / 4, 0.5, draw)


@cache
def _cytology() -> np.ndarray:
    """Eight skewed measurements of 569 breast biopsies (Street, Wolberg and Mangasarian 1993)."""
    return load_breast_cancer().data[:, [1, 3, 6, 8, 13, 16, 18, 25]]


def _measured(rng, n):
    """Those rows drawn again, with a little noise, as multiples of each column's median."""
    rows = _cytology() / np.median(_cytology(), axis=0)
    return rows[rng.integers(len(rows), size=n)] * rng.lognormal(0, 0.1, (n, rows.shape[1]))


def laboratory(rng, n=1500):
    """A binary outcome on real, skewed values. The odds ratio changes at thresholds."""

    def risk(x, treated=0):
        odds = -1 + 0.6 * np.log(x[:, 4]) + 0.8 * (x[:, 0] > 1.1) + 0.3 * np.log1p(x[:, 2])
        return expit(odds + treated * (0.5 * (x[:, 7] > 1.5) - 1.2 * (x[:, 1] > 1.2)))

    x, draw = _measured(rng, n), partial(rng.binomial, 1)
    chance = expit(0.4 * np.log(x[:, 4]))
    return _study(rng, x, risk, lambda x: risk(x, 1) - risk(x), chance, draw)


def soft_steps(rng, n=1000):
    """The effect is a product of two soft steps, as in Wager and Athey (2018)."""

    def effect(x):
        return np.prod(1 + expit(20 * (x[:, :2] - 1 / 3)), axis=1)

    return _study(rng, rng.uniform(size=(n, 6)), lambda x: -effect(x) / 2, effect, 0.5)


def wide_products(rng, n=1000):
    """100 columns. The effect is made of products, one of which also drives the treatment."""

    def effect(x):
        return 0.5 + x[:, 0] * x[:, 1] + 0.7 * x[:, 2] * x[:, 3]

    x = rng.standard_normal((n, 100))
    chance = expit(0.5 * x[:, 4] + 0.5 * np.tanh(x[:, 0] * x[:, 1]))
    return _study(rng, x, lambda x: x[:, 4] + 0.5 * x[:, 5], effect, chance)


def _hinge(values):
    return np.maximum(values, 0)


#: The mean over both arms, the effect and the propensity, of five covariates.
_NIE_WAGER = {
    "A": lambda a, b, c, d, e: (
        np.sin(np.pi * a * b) + 2 * (c - 0.5) ** 2 + d + e / 2,
        (a + b) / 2,
        np.sin(np.pi * a * b).clip(0.1, 0.9),
    ),
    "B": lambda a, b, c, d, e: (
        _hinge(np.maximum(a + b, c)) + _hinge(d + e),
        a + np.logaddexp(0, b),
        0.5,
    ),
    "C": lambda a, b, c, d, e: (2 * np.logaddexp(0, a + b + c), np.ones(len(a)), expit(-b - c)),
    "D": lambda a, b, c, d, e: (
        (_hinge(a + b + c) + _hinge(d + e)) / 2,
        _hinge(a + b + c) - _hinge(d + e),
        1 / (1 + np.exp(-a) + np.exp(-b)),
    ),
}


def nie_wager(setup, rng, n=1000):
    """Nie and Wager (2021), Quasi-oracle estimation of heterogeneous treatment effects."""
    x = rng.uniform(size=(n, 6)) if setup == "A" else rng.standard_normal((n, 6))

    def part(x, number):
        return _NIE_WAGER[setup](*x.T[:5])[number]

    return _study(rng, x, lambda x: part(x, 0) - part(x, 1) / 2, lambda x: part(x, 1), part(x, 2))


DESIGNS: dict[str, Callable[..., Simulation]] = {
    "thresholds": thresholds,
    "products": products,
    "60 sites": many_sites,
    "skewed confounders": skewed_confounders,
    **{f"Nie and Wager {setup}": partial(nie_wager, setup) for setup in _NIE_WAGER},
    "constant effect": partial(trial, slope=0.0),
    "weak modifier": trial,
    "one odds ratio": one_odds_ratio,
    "curved risk": curved_risk,
    "spending": spending,
    "laboratory values": laboratory,
    "soft steps": soft_steps,
    "100 columns": wide_products,
}


def draw(name: str, seed: int, **options: int) -> Simulation:
    return DESIGNS[name](np.random.default_rng(seed), **options)


def covariates(study: Simulation, frame: pd.DataFrame) -> pd.DataFrame:
    """The columns as a peer takes them: a factor as indicators."""
    factors = [name for name in study.covariates if f"C({name})" in study.formula]
    return pd.get_dummies(frame[list(study.covariates)], columns=factors, dtype=float)
