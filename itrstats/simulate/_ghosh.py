"""The six designs of Ghosh, Ma, Song and Zhong."""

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

#: The coefficients, and the effect of treatment a at index u.
_DESIGNS: dict[int, tuple[tuple[int, ...], Callable[[Floats, Floats], Floats]]] = {
    1: ((1, -1), lambda u, a: a * (np.exp(1.5 * u) - 1)),
    2: ((1, -1, 2), lambda u, a: a * np.sin(np.pi * u)),
    3: ((1, -1), lambda u, a: a * 2 * u),
    4: ((1, -1), lambda u, a: a * (2 * u + np.sin(2 * u))),
    5: ((1, -1, 1), lambda u, a: (a == 1) * (0.5 * u**2 - 1) + (a == 2) * (u * np.sin(u) - 1)),
    6: ((1, -1), lambda u, a: a * 0.5 * u**3 + a**2 * (2 - u**2)),
}


def ghosh(design: int, n: int = 1000, *, p: int | None = None, seed: int = 0) -> Simulation:
    """Simulate one of the six single-index designs of Ghosh, Ma, Song and Zhong.

    Parameters
    ----------
    design : {1, 2, 3, 4, 5, 6}
        The paper's simulation. Designs 1 to 3 are randomized between two arms, with an exponential,
        a sine and a linear link. In design 4 the randomization depends on the covariates. Design 5
        has three arms, and design 6 has a dose.
    n : int, default 1000
        The sample size.
    p : int, optional
        The number of covariates. Those beyond the paper's have no effect. By default there are only
        the paper's.
    seed : int, default 0
        The random seed.

    Returns
    -------
    Simulation
        The data, the formula that fits them, and the true model.

    References
    ----------
    .. [1] Ghosh, Ma, Song and Zhong, "Flexible Inference of Optimal Individualized Treatment
       Strategy in Covariate Adjusted Randomization with Multiple Covariates".

    Examples
    --------
    >>> import itrstats as itr
    >>> itr.simulate.ghosh(3, n=100).formula
    'y ~ x1 + x2 | treat'
    """
    coefficients, effect = pick("design", design, _DESIGNS)
    used = len(coefficients)
    if p is not None and p < used:
        raise ValueError(f"Design {design} needs p of at least {used}, not {p}.")
    check_shape(n, p or used)
    basis = np.r_[coefficients, np.zeros((p or used) - used)]
    rng = np.random.default_rng(seed)
    x = (rng.random if design <= 2 else rng.standard_normal)((n, len(basis)))

    def mean(x: Floats, treatment: Floats) -> Floats:
        return (0.05 if design <= 4 else 0.5) * x[:, :used].sum(1) + effect(x @ basis, treatment)

    propensity, choices = None, None
    if design == 6:
        treatment, choices = rng.random(n), np.linspace(0, 1, 101)
    else:
        propensity = two_arms(x[:, :2] @ [0.3, -0.2] * (design == 4))
        if design == 5:
            propensity = np.tile([0.4, 0.4, 0.2], (n, 1))
        treatment = draw_arms(rng, propensity)
    outcome = mean(x, treatment) + 0.3 * rng.standard_normal(n)
    return assemble(
        x, treatment, outcome, mean, propensity=propensity, choices=choices, basis=basis
    )
