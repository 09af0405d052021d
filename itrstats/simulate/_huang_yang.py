"""The designs of Huang and Yang."""

from __future__ import annotations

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


def huang_yang(design: str, n: int = 500, *, seed: int = 0) -> Simulation:
    """Simulate a design from section 3 of Huang and Yang.

    Both designs have ten uniform covariates, confounding, and very little noise.

    Parameters
    ----------
    design : {"M1", "M2"}
        The treatment effect is ``x1 + x2 + x3`` in ``"M1"``, and ``(x1 + x3) (x2 + 1)`` in
        ``"M2"``.
    n : int, default 500
        The sample size.
    seed : int, default 0
        The random seed.

    Returns
    -------
    Simulation
        The data, the formula that fits them, and the true model.

    References
    ----------
    .. [1] Huang and Yang, "Robust inference of conditional average treatment effects using
       dimension reduction".

    Examples
    --------
    >>> import itrstats as itr
    >>> itr.simulate.huang_yang("M2", n=100).basis.shape
    (10, 2)
    """
    axes = np.eye(10)
    basis, control, effect = pick(
        "design",
        design,
        {
            "M1": ([axes[:3].sum(axis=0)], lambda x: x[0] - x[1], lambda x: x[0] + x[1] + x[2]),
            "M2": (
                [axes[0] + axes[2], axes[1]],
                lambda x: (x[0] + x[2]) * (x[1] - 1),
                lambda x: (x[0] + x[2]) * (x[1] + 1),
            ),
        },
    )
    check_shape(n, len(axes))
    rng = np.random.default_rng(seed)
    x = rng.uniform(-np.sqrt(3), np.sqrt(3), (n, 10))

    def mean(x: Floats, treatment: Floats) -> Floats:
        return control(x.T) + treatment * effect(x.T)

    propensity = two_arms(0.5 * (1 + x[:, :3].sum(axis=1)))
    treatment = draw_arms(rng, propensity)
    outcome = mean(x, treatment) + 0.02 * rng.standard_normal(n)
    return assemble(x, treatment, outcome, mean, propensity=propensity, basis=basis)
