"""Local polynomial quasi-likelihood under a canonical link, on the means of bins."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.smoothing.kernels import kernel_weights
from itrstats.smoothing.local import equivalent_weights, local_fit
from itrstats.smoothing.logistic import expit

#: A fraction of one row's information, which settles a window that has no events.
_RIDGE = 0.05


@dataclass(frozen=True)
class Likelihood:
    low: float
    high: float
    link: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    #: Of the mean.
    variance: Callable[[Floats], Floats]
    #: The integral of ``mean``.
    cumulant: Callable[[Floats], Floats]


def _exp(values: Floats) -> Floats:
    return np.exp(np.minimum(values, 300))


FAMILIES = {
    "gaussian": Likelihood(
        -np.inf, np.inf, np.asarray, np.asarray, np.ones_like, lambda v: v * v / 2
    ),
    "binomial": Likelihood(
        0,
        1,
        lambda p: np.log(p / (1 - p)),
        expit,
        lambda p: p * (1 - p),
        lambda v: np.logaddexp(0, v),
    ),
    "poisson": Likelihood(0, np.inf, np.log, _exp, np.asarray, _exp),
}


def local_means(
    x: Floats,
    means: Floats,
    mass: Floats,
    at: Floats,
    family: str,
    bandwidth: float,
    degree: int,
    min_points: int,
) -> tuple[Floats, Floats, bool]:
    """The fitted mean at each point, its derivative by each of ``means``, and whether it settled.

    ``mass`` counts the rows behind each mean. The means may lie outside the family's range.
    """
    if family == "gaussian":
        operator = equivalent_weights(
            x, at, bandwidth=bandwidth, weights=mass, degree=degree, min_points=min_points
        )
        return operator @ means, operator, True
    kind = FAMILIES[family]
    width = local_fit(x, means, bandwidth=bandwidth, at=at, min_points=min_points).width
    distance = np.clip((x - at[:, None]) / width[:, None], -1, 1)
    near = mass * kernel_weights(distance)
    powers = np.stack([distance**power for power in range(degree + 1)], axis=1)
    margin = 0.5 / mass.sum()
    base = kind.link(np.clip(np.average(means, weights=mass), margin, kind.high - margin))

    def linear(values: Floats) -> Floats:
        return np.asarray(base + (values[:, None] @ powers)[:, 0])

    def loss(values: Floats) -> Floats:
        fit = linear(values)
        penalty = _RIDGE / 2 * (values**2).sum(axis=1)
        return np.asarray((near * (kind.cumulant(fit) - means * fit)).sum(axis=1) + penalty)

    values = np.zeros((len(at), degree + 1))
    for _ in range(100):
        fitted = kind.mean(linear(values))
        gradient = (powers @ (near * (means - fitted))[:, :, None])[:, :, 0] - _RIDGE * values
        hessian = (powers * (near * kind.variance(fitted))[:, None]) @ powers.transpose(0, 2, 1)
        inverse = np.linalg.inv(hessian + _RIDGE * np.eye(degree + 1))
        step = (inverse @ gradient[:, :, None])[:, :, 0]
        gain = (step * gradient).sum(axis=1)
        if gain.max() < 1e-8:
            break
        current = loss(values)
        for _ in range(40):
            worse = (loss(values + step) > current) & (gain > 1e-4)
            if not worse.any():
                break
            step[worse] /= 2
        values = values + step
    centre = kind.mean(base + values[:, 0])
    operator = kind.variance(centre)[:, None] * near * (inverse[:, :1] @ powers)[:, 0]
    return centre, operator, bool(gain.max() < 1e-4)
