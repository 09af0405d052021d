"""Other kinds of study: a rare response, a count, a censored time, arms, an instrument."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit

from itrstats.simulate._simulation import Simulation, assemble, draw_arms, two_arms

HORIZON = 3.0


@dataclass(frozen=True, eq=False, repr=False)
class Kind(Simulation):
    #: What `itr.fit` needs beyond the formula.
    options: Mapping[str, Any] = field(default_factory=dict)
    #: The function of peers.R that runs grf's forest for this kind, and dbarts if it applies.
    peers: tuple[str, ...] = ("grf", "dbarts")


def _patients(rng, n):
    """Five correlated measurements, a skewed one, and two indicators."""
    x = 0.9 * rng.standard_normal((n, 5)) + 0.45 * rng.standard_normal((n, 1))
    return np.column_stack([x, rng.lognormal(0, 0.7, n), rng.random((n, 2)) < [0.5, 0.25]])


def advertiser(rng, n=40_000):
    """85% see the advertisement and 4% respond. Recent and frequent buyers gain most."""
    days, orders = rng.exponential(60, n), rng.negative_binomial(1.5, 0.35, n)
    spent, flags = rng.lognormal(3, 1, n), rng.random((n, 2)) < [0.5, 0.2]
    x = np.column_stack([days, orders, spent, flags, rng.standard_normal((n, 3))])

    def mean(x, shown):
        recent, frequent = np.exp(-x[:, 0] / 40), np.log1p(x[:, 1])
        odds = -5.2 + 0.8 * recent + 0.35 * frequent + 0.25 * np.log(x[:, 2]) + 0.3 * x[:, 4]
        return expit(odds + shown * (0.6 * recent + 0.25 * frequent - 0.2))

    shown = 1 * (rng.random(n) < 0.85)
    return Kind(**vars(assemble(x, shown, rng.binomial(1, mean(x, shown)), mean)))


def attacks(rng, n=1500):
    """An overdispersed count. The rate ratio falls with a skewed marker."""

    def mean(x, treated):
        usual = 0.2 + 0.5 * x[:, 0] + 0.3 * np.abs(x[:, 1]) + 0.4 * x[:, 7]
        return np.exp(usual - treated * (0.3 + 0.35 * np.log(x[:, 5])))

    x = _patients(rng, n)
    treated = draw_arms(rng, two_arms(0.4 * x[:, 0]))
    counts = rng.poisson(mean(x, treated) * rng.gamma(3, 1 / 3, n))
    return Kind(**vars(assemble(x, treated, counts, mean)))


def censored(rng, n=1500):
    """Weibull times, of which a quarter are censored early. The log hazard ratio is linear."""

    def hazard(x, treated):
        usual = -1.9 + 0.7 * x[:, 0] + 0.4 * np.log(x[:, 5]) + 0.5 * x[:, 7]
        return np.exp(usual + treated * (0.35 * x[:, 2] - 0.4))

    def restricted_mean(x, treated):
        times = HORIZON * (np.arange(50) + 0.5) / 50
        return HORIZON * np.exp(-np.outer(hazard(x, treated), times**1.3)).mean(axis=1)

    x, treated = _patients(rng, n), rng.integers(2, size=n)
    time = (rng.exponential(size=n) / hazard(x, treated)) ** (1 / 1.3)
    end = np.minimum(rng.exponential(8 * np.exp(0.3 * x[:, 1])), 5)
    study = assemble(x, treated, np.minimum(time, end), restricted_mean)
    own = {
        "data": study.data.assign(status=1 * (time <= end)),
        "formula": study.formula.replace("y ~", "Surv(y, status) ~"),
    }
    return Kind(**vars(study) | own, options={"horizon": HORIZON}, peers=("grf_survival",))


def three_arms(rng, n=3000):
    """A binary outcome. One drug has a common odds ratio, and the other's turns at a threshold."""

    def mean(x, arm):
        odds = -1.2 + 0.8 * x[:, 0] - 0.4 * x[:, 3] + 0.5 * x[:, 6]
        return expit(odds - 0.4 * (arm == 1) - (arm == 2) * (0.1 + 0.9 * (x[:, 1] > 0.2)))

    x, arm = _patients(rng, n), rng.integers(3, size=n)
    study = assemble(x, arm, rng.binomial(1, mean(x, arm)), mean, choices=np.arange(3))
    return Kind(**vars(study), peers=("grf_arms", "dbarts_arms"))


def encouraged(rng, n=4000):
    """A binary outcome. Three in five take up an offer, and those who refuse are at more risk."""

    def mean(x, took, refuses=0):
        odds = -1 + 0.8 * x[:, 0] + 0.4 * x[:, 6] + 0.7 * refuses
        return expit(odds - took * (0.7 + 0.5 * x[:, 3]))

    x, offer = _patients(rng, n), rng.integers(2, size=n)
    refuses = rng.random(n) > expit(0.4 + 0.5 * x[:, 1])
    took = offer * ~refuses
    study = assemble(x, took, rng.binomial(1, mean(x, took, refuses)), mean)
    own = {"data": study.data.assign(offer=offer)}
    return Kind(**vars(study) | own, options={"instrument": "offer"}, peers=("grf_offer",))


DESIGNS: dict[str, Callable[..., Kind]] = {
    "advertiser": advertiser,
    "count": attacks,
    "censored time": censored,
    "three arms": three_arms,
    "instrument": encouraged,
}


def draw(name: str, seed: int, **options: int) -> Kind:
    return DESIGNS[name](np.random.default_rng(seed), **options)
