"""The five examples of Guo, Zhou and Ma."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.simulate._simulation import (
    Simulation,
    assemble,
    check_shape,
    draw_arms,
    pick,
    two_arms,
)
from itrstats.smoothing.logistic import expit

#: The log odds ratio and the baseline, from the two indices and the disturbance of 4 and 5.
_EXAMPLES: dict[int, Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]] = {
    1: lambda u, v, _: (u * (1 - u), np.exp(v)),
    2: lambda u, v, _: (u**2, np.sin(np.pi * v / 2)),
    3: lambda u, v, _: (-np.exp(u) / 1.5, v**2),
    4: lambda u, v, wave: (u * (1 - u), np.exp(v) + wave),
    5: lambda u, v, wave: (u * (1 - u) + wave, np.exp(v)),
}


def guo_zhou_ma(
    example: int, n: int = 1000, *, p: int = 10, wave: float = 0.5, seed: int = 0
) -> Simulation:
    """Simulate one of the five examples of Guo, Zhou and Ma.

    Each has a binary outcome, three effect modifiers and two arms.

    Parameters
    ----------
    example : {1, 2, 3, 4, 5}
        The paper's example.
    n : int, default 1000
        The sample size.
    p : int, default 10
        The number of covariates, at least 3.
    wave : float, default 0.5
        The amplitude of the sine that example 4 adds to the baseline and example 5 to the effect.
    seed : int, default 0
        The random seed.

    Returns
    -------
    Simulation
        The data, the formula that fits them, and the true model.

    References
    ----------
    .. [1] Guo, Zhou and Ma, "Estimation of Optimal Individualized Treatment Rules Using a
       Covariate-Specific Treatment Effect Curve With High-Dimensional Covariates".

    Examples
    --------
    >>> import itrstats as itr
    >>> itr.simulate.guo_zhou_ma(1, n=100).modifiers
    ('x1', 'x2', 'x3')
    """
    links = pick("example", example, _EXAMPLES)
    if p < 3:
        raise ValueError(f"The examples need p of at least 3, not {p}.")
    check_shape(n, p)
    rng = np.random.default_rng(seed)
    x = _truncated_chain(rng, n, p)
    basis = np.r_[np.full(3, 3**-0.5), np.zeros(p - 3)]

    def mean(x: Floats, treatment: Floats) -> Floats:
        first, second = x @ basis, (x[:, 0] - 2 * x[:, 1]) / 5**0.5
        ratio, baseline = links(first, second, wave * np.sin(np.pi * first / 2))
        return expit(baseline + treatment * ratio)

    propensity = two_arms(np.zeros(n))
    treatment = draw_arms(rng, propensity)
    outcome = (rng.random(n) < mean(x, treatment)).astype(int)
    return assemble(x, treatment, outcome, mean, propensity=propensity, basis=basis)


def _truncated_chain(rng: np.random.Generator, n: int, p: int) -> Floats:
    """Draw normals with correlation 0.5 between neighbours, each in (-2, 2) given the last."""
    from scipy.special import ndtr, ndtri

    x = np.empty((p, n))
    for column in range(p):
        centre, spread = (0.5 * x[column - 1], 0.75**0.5) if column else (0.0, 1.0)
        low, high = ndtr((-2 - centre) / spread), ndtr((2 - centre) / spread)
        x[column] = centre + spread * ndtri(low + (high - low) * rng.random(n))
    return x.T
