"""The eight scenarios of chapter 3 of Sun's thesis."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.simulate._simulation import Simulation, assemble, check_shape, draw_arms, pick
from itrstats.simulate._stages import Stage, StagedSimulation, uniform_chain

# Below, x[k] is the thesis's X_k, and r is the first stage's reward.
Rule = Callable[[Floats, Floats], Floats]


def _curved(x: Floats, r: Floats) -> Floats:
    return (x[3] > 0.35) * (1 + (2.5 * x[2] ** 2 - 0.5 * x[1] > 0.5))


def _tangled(x: Floats, r: Floats) -> Floats:
    first = x[2] + 0.5 * np.exp(x[1]) ** 2 + x[7] < 2.25
    second = x[3] ** 2 - np.log(x[5]) - x[6] < 3.5
    return (2 * x[4] ** 2 + x[4] > 0.6) * (1 * first + second)


def _sloped(x: Floats, r: Floats, weight: float, cut: float, first: float = 2) -> Floats:
    return 1 * (1.5 * x[2] + x[4] + 0.5 * r > first) + (weight * r + x[1] + x[9] > cut)


_RULES: dict[int, tuple[Rule, ...]] = {
    1: (_curved,),
    2: (_curved,),
    3: (_tangled,),
    4: (_tangled,),
    5: (
        lambda x, r: (x[1] < 0.7) * (1 * (x[5] < 0.7) + (x[10] > 0.3)),
        lambda x, r: (r > 1) * (1 + (x[10] < 0.6)),
    ),
    6: (_curved, lambda x, r: _sloped(x, r, 0.5, 2)),
    7: (
        lambda x, r: (x[1] > 0.15) * (1 * (x[2] > 0.25) + (x[2] > 0.6)),
        lambda x, r: (x[3] > 0.2) * (1 * (r > 0) + (x[5] < 0.8)),
    ),
    8: (_tangled, lambda x, r: _sloped(x, r, 0.3, 2.5)),
}
_OTHER_SIXTH: tuple[Rule, ...] = (_curved, lambda x, r: _sloped(x, r, 0.5, 2, first=0))
_ASSIGNMENT = {
    "single": [[-1, -1, 0, 2, 0, -1, 1, -1, -1, 2], [-1, -1, -1, -1, 2, 1, 1, 1, 1, 0]],
    "first": [[-1, -1, 0, 2, 0, -1, 1, 1, -1, 0], [-1, -1, -1, -1, 0, 1, 0, 0, 1, 2]],
    "second": [[-1, -1, 1, 2, 0, -1, 1, 0, 1, -2], [1, 1, -1, -1, -2, 1, 1, 1, 0, -1]],
}


def is_alternative(reading: str, scenario: int) -> bool:
    alternative = pick("reading", reading, {"default": False, "alternative": True})
    if alternative and scenario != 6:
        raise ValueError(f"Only scenario 6 has an alternative reading, not scenario {scenario}.")
    return alternative


def _numbered(x: Floats) -> Floats:
    """Put the columns first, and count them from 1."""
    return np.vstack([np.zeros(len(x)), x[:, :10].T])


def arm_chances(x: Floats, name: str, shift: Floats | float = 0.0) -> Floats:
    scores = x[:, :10] @ np.transpose(_ASSIGNMENT[name]) + np.reshape(shift, (-1, 1))
    odds = np.column_stack([np.ones(len(x)), np.exp(scores)])
    return odds / odds.sum(axis=1, keepdims=True)


def _stakes(arm: Floats, best: Floats, sizes: tuple[float, ...]) -> Floats:
    """Give each arm its stake where it is the best, and take that away elsewhere."""
    return np.take(sizes, arm.astype(int)) * (2 * (arm == best) - 1)


def _one_stage_mean(scenario: int, columns: Floats, arm: Floats) -> Floats:
    from scipy.special import ndtr

    x = _numbered(columns)
    best = _RULES[scenario][0](x, x[0])
    if scenario == 1:
        return 1 - x[4] + x[5] - x[1] + x[2] + 2 * (arm == best)
    if scenario == 2:
        return 1 + x[4] + x[5] + _stakes(arm, best, (2, 0, 1.5))
    main = 1 + 2 * x[5] + 2 * np.exp(x[1]) + 5 * ndtr(x[1]) * x[2] ** 2
    main += 5 * x[3] * np.log(x[5] + 0.1)
    bonus = 1.5 * (arm == best) if scenario == 3 else _stakes(arm, best, (2.5, 2, 1.5))
    return main + np.exp(2 * x[2] + bonus)


def _reward(
    scenario: int, stage: int, rule: Rule, columns: Floats, earlier: Floats, arm: Floats
) -> Floats:
    x = _numbered(columns)
    best = rule(x, earlier)
    if scenario <= 6 and stage == 0:
        return 1 + x[2] + x[4] + x[6] + _stakes(arm, best, (2, 1, 3))
    if scenario <= 6:
        return 1 + x[1] + 2 * x[5] + _stakes(arm, best, (2, 0, 1.5))
    if stage == 0:
        return np.exp(2 + 0.5 * x[4] - np.abs(4.5 * x[1] - 1) * (arm - best) ** 2)
    return np.exp(1 + x[2] - np.abs(1.5 * x[3] + x[4] + 1) * (arm - best) ** 2)


def sun_trees(
    scenario: int, n: int = 500, *, p: int = 50, seed: int = 0, reading: str = "default"
) -> Simulation | StagedSimulation:
    """Simulate one of the eight three-arm scenarios of chapter 3 of Sun's thesis.

    Some of the printed rules are garbled. In their place, scenarios 3 and 4 use the first rule of
    scenario 8, and the first indicator in the second rule of scenario 6 has the threshold of
    scenario 8's.

    Parameters
    ----------
    scenario : {1, 2, 3, 4, 5, 6, 7, 8}
        Scenarios 1 to 4 have one stage, and 5 to 8 have two. In 3 and 4 the covariates determine
        the treatment, so there is no overlap.
    n : int, default 500
        The sample size.
    p : int, default 50
        The number of covariates, at least 10.
    seed : int, default 0
        The random seed.
    reading : {"default", "alternative"}, default "default"
        For scenario 6: the threshold that is missing in print is 2 by default, and 0 in the
        alternative.

    Returns
    -------
    Simulation or StagedSimulation
        The data, the formula that fits them, and the true model. Scenarios with two stages give a
        `StagedSimulation`.

    References
    ----------
    .. [1] Sun, "Novel Flexible Statistical Methods for Missing Data Problems and Personalized
       Health Care", chapter 3.

    Examples
    --------
    >>> import itrstats as itr
    >>> itr.simulate.sun_trees(5, n=100, p=10).formula
    ['y ~ . - r1 | a1', 'y ~ . | a2']
    """
    rules = pick("scenario", scenario, _RULES)
    if is_alternative(reading, scenario):
        rules = _OTHER_SIXTH
    if p < 10:
        raise ValueError(f"The scenarios need p of at least 10, not {p}.")
    check_shape(n, p)
    rng = np.random.default_rng(seed)
    if scenario > 4:

        def stage(number: int) -> Stage:
            def assign(rng: np.random.Generator, x: Floats, earlier: Floats) -> Floats:
                chances = arm_chances(x, ("first", "second")[number], 0.2 * earlier)
                return draw_arms(rng, chances if scenario <= 6 else np.full((len(x), 3), 1 / 3))

            return Stage(
                assign,
                lambda x, earlier, _, arm: _reward(
                    scenario, number, rules[number], x, earlier, arm
                ),
                np.arange(3),
            )

        return StagedSimulation._draw(
            lambda rng, n: uniform_chain(rng, n, p, 0.4), (stage(0), stage(1)), n, rng
        )
    x = uniform_chain(rng, n, p, 0.4)
    propensity = arm_chances(x, "single")
    if scenario > 2:
        inside = [(x[:, pair] ** 2).sum(axis=1) < 0.5 for pair in ([0, 1], [3, 4])]
        propensity = np.eye(3)[1 * inside[0] + inside[1]]
    treatment = draw_arms(rng, propensity)

    def mean(x: Floats, arm: Floats) -> Floats:
        return _one_stage_mean(scenario, x, arm)

    outcome = mean(x, treatment) + rng.standard_normal(n)
    modifiers = range(3 if scenario <= 2 else 7)
    return assemble(x, treatment, outcome, mean, propensity=propensity, modifiers=modifiers)
