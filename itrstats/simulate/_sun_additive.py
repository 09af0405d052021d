"""The six scenarios of chapter 4 of Sun's thesis."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.simulate._simulation import Simulation, assemble, check_shape, draw_arms, pick
from itrstats.simulate._stages import Stage, StagedSimulation, normal_chain
from itrstats.simulate._sun_trees import arm_chances, is_alternative


def _two_arm_mean(x: Floats, arm: Floats) -> Floats:
    return 1 + x[:, 0] + x[:, 1] - x[:, 8] - x[:, 9] + arm * (0.2 + x[:, 2:5].sum(axis=1))


def _three_arm_mean(x: Floats, arm: Floats) -> Floats:
    main = 1 + 0.25 * (1 + x[:, 0] + x[:, 1] - x[:, 3] + x[:, 9]) ** 2
    first = (x[:, [0, 8, 9]] - 1) ** 2 @ [1, -1, 2]
    second = np.sin(x[:, [0, 1, 8, 9]]) @ [2, 1, 1, -2]
    return main + (arm == 1) * (0.1 + first) + (arm == 2) * (0.1 + second)


def _two_stages(
    curved: bool, sine: bool, n: int, p: int, rho: float, rng: np.random.Generator
) -> StagedSimulation:
    wave, other = (np.sin, np.sin if sine else np.cos) if curved else (np.positive, np.positive)

    def covariates(rng: np.random.Generator, n: int) -> Floats:
        x = normal_chain(rng, n, p, rho)
        return np.hstack([x, 0.5 * x[:, 10:15] + 0.5 * rng.standard_normal((n, 5))])

    first = Stage(
        lambda _, x, __: 1 * ((x[:, 0] + x[:, 1] > 1) | (x[:, 8] + x[:, 9] < 0)),
        lambda x, _, __, arm: wave(x[:, 0]) + arm * (1 + 1.5 * wave(x[:, :5]).sum(axis=1)),
        np.arange(2),
        tuple(f"x{number}" for number in (*range(1, 6), *range(11, 16))),
        noise=0.0,
    )
    second = Stage(
        lambda _, x, __: 1 * ((x[:, p + 2] + x[:, p + 3] < 0) | (x[:, p] + x[:, p + 1] < -1)),
        lambda x, _, last, arm: (
            wave(x[:, p]) + arm * (4 * last + 0.5 - 2 * other(x[:, p:]).sum(axis=1))
        ),
        np.arange(2),
        ("a1", *(f"z{number}" for number in range(1, 6))),
        noise=0.5,
    )
    return StagedSimulation._draw(covariates, (first, second), n, rng, late=5)


def sun_additive(
    scenario: int,
    n: int = 400,
    *,
    p: int | None = None,
    rho: float = 0.2,
    seed: int = 0,
    reading: str = "default",
) -> Simulation | StagedSimulation:
    """Simulate one of the six scenarios of chapter 4 of Sun's thesis.

    The true effect modifiers are in the simulation's ``modifiers``.

    Parameters
    ----------
    scenario : {1, 2, 3, 4, 5, 6}
        Scenarios 1 and 2 have two arms, and 3 and 4 have three. Scenarios 5 and 6 have two stages,
        with ``z1`` to ``z5`` measured between them. Only 3 and 4 have overlap.
    n : int, default 400
        The sample size.
    p : int, optional
        The number of baseline covariates, at least 15. By default it is 1,000, or 500 with two
        stages.
    rho : float, default 0.2
        The correlation between neighbouring covariates.
    seed : int, default 0
        The random seed.
    reading : {"default", "alternative"}, default "default"
        For scenario 6, whose second effect is printed with cosines of ``z1`` to ``z5``. The
        alternative has sines, which agree with the results that the thesis reports.

    Returns
    -------
    Simulation or StagedSimulation
        The data, the formula that fits them, and the true model. Scenarios with two stages give a
        `StagedSimulation`.

    References
    ----------
    .. [1] Sun, "Novel Flexible Statistical Methods for Missing Data Problems and Personalized
       Health Care", chapter 4.

    Examples
    --------
    >>> import itrstats as itr
    >>> itr.simulate.sun_additive(4, n=100, p=20).modifiers
    ('x1', 'x2', 'x9', 'x10')
    """
    usual = pick("scenario", scenario, {1: 1000, 2: 1000, 3: 1000, 4: 1000, 5: 500, 6: 500})
    p, rng = p or usual, np.random.default_rng(seed)
    if p < 15:
        raise ValueError(f"The scenarios need p of at least 15, not {p}.")
    check_shape(n, p)
    sine = is_alternative(reading, scenario)
    if scenario > 4:
        return _two_stages(scenario == 6, sine, n, p, rho, rng)
    x = normal_chain(rng, n, p, rho)

    def mean(x: Floats, arm: Floats) -> Floats:
        if scenario > 2:
            return _three_arm_mean(x, arm)
        return _two_arm_mean(x if scenario == 1 else np.sin(x[:, :10]), arm)

    propensity = np.eye(2)[1 * ((x[:, 0] + x[:, 1] < 0) & (x[:, 8] + x[:, 9] > 0))]
    if scenario > 2:
        propensity = arm_chances(x * (scenario == 3), "first")
    treatment = draw_arms(rng, propensity)
    outcome = mean(x, treatment) + 0.5 * rng.standard_normal(n)
    modifiers = (2, 3, 4) if scenario <= 2 else (0, 1, 8, 9)
    return assemble(x, treatment, outcome, mean, propensity=propensity, modifiers=modifiers)
