"""A simulated study with two decisions, and the truth about any rule for it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.simulate._simulation import check_shape


def normal_chain(rng: np.random.Generator, n: int, p: int, correlation: float) -> Floats:
    """Draw standard normals that have this correlation between neighbours."""
    x = rng.standard_normal((p, n))
    for column in range(1, p):
        x[column] = correlation * x[column - 1] + np.sqrt(1 - correlation**2) * x[column]
    return x.T


def uniform_chain(rng: np.random.Generator, n: int, p: int, correlation: float) -> Floats:
    """Draw `normal_chain`, and make it uniform on (0, 1)."""
    from scipy.special import ndtr

    return np.asarray(ndtr(normal_chain(rng, n, p, correlation)))


@dataclass(frozen=True, eq=False)
class Stage:
    #: From a generator, the covariates and the earlier reward (0 at first).
    assign: Callable[[np.random.Generator, Floats, Floats], Floats]
    #: The mean reward, from the covariates, the earlier reward and treatment, and this treatment.
    reward: Callable[[Floats, Floats, Floats, Floats], Floats]
    choices: Floats
    #: The variables that this decision's effect depends on, where the design says.
    modifiers: tuple[str, ...] = ()
    noise: float = 1.0


@dataclass(frozen=True, eq=False)
class StagedSimulation:
    """A simulated study with two decisions, which can evaluate any fitted regime.

    Attributes
    ----------
    data : DataFrame
        The columns are ``x1, x2, ..., a1, r1, a2, y``, where ``y`` is the sum of both stages'
        rewards. In some designs ``z1, z2, ...`` are measured between the decisions, in place of
        ``r1``.
    formula : list of str
        One formula for each decision, in order of time.
    covariates : tuple of str
        The names of the covariates.

    Examples
    --------
    >>> import itrstats as itr
    >>> list(itr.simulate.sun_trees(5, n=100, p=10).data)[-4:]
    ['a1', 'r1', 'a2', 'y']
    """

    data: pd.DataFrame
    formula: list[str]
    covariates: tuple[str, ...]
    _covariates: Callable[[np.random.Generator, int], Floats] = field(repr=False)
    _stages: tuple[Stage, ...] = field(repr=False)

    @classmethod
    def _draw(
        cls,
        covariates: Callable[[np.random.Generator, int], Floats],
        stages: tuple[Stage, ...],
        n: int,
        rng: np.random.Generator,
        late: int = 0,
    ) -> StagedSimulation:
        x = covariates(rng, n)
        between = [f"z{number + 1}" for number in range(late)]
        names = (*(f"x{number + 1}" for number in range(x.shape[1] - late)), *between)
        data, _ = _follow(
            pd.DataFrame(x, columns=names),
            stages,
            rng,
            lambda number, _, earlier: stages[number].assign(rng, x, earlier),
        )
        formula = [f"y ~ . - {' - '.join(between or ['r1'])} | a1", "y ~ . | a2"]
        return cls(data.drop(columns="r1") if late else data, formula, names, covariates, stages)

    @property
    def modifiers(self) -> list[tuple[str, ...]]:
        """The true effect modifiers of each stage, where the design names them."""
        return [stage.modifiers for stage in self._stages]

    def _under(self, results: Any, n: int, seed: int) -> tuple[pd.DataFrame, Floats]:
        check_shape(n, len(self.covariates))
        rng = np.random.default_rng([seed, 1])

        def decide(number: int, known: pd.DataFrame, _: Floats) -> Floats:
            return np.asarray(results.stages[number].recommend(known))

        return _follow(
            pd.DataFrame(self._covariates(rng, n), columns=self.covariates),
            self._stages,
            rng,
            decide,
        )

    def value(self, results: Any, n: int = 20_000, seed: int = 0) -> float:
        """Compute the mean outcome of new participants who follow the fitted rules.

        Parameters
        ----------
        results : StagedResults
            The fitted rules, one for each decision.
        n : int, default 20000
            The number of new participants to simulate.
        seed : int, default 0
            The random seed.

        Returns
        -------
        float
            The true value of the regime, up to Monte Carlo error.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.sun_trees(7, n=200, p=10)
        >>> res = itr.spas(study.formula, study.data)
        >>> study.value(res, n=500) > 0
        True
        """
        return float(self._under(results, n, seed)[0]["y"].mean())

    def optimal_share(self, results: Any, n: int = 1000, seed: int = 0) -> float:
        """Compute the proportion of new participants whom the fitted rules treat optimally.

        Parameters
        ----------
        results : StagedResults
            The fitted rules, one for each decision.
        n : int, default 1000
            The number of new participants to simulate.
        seed : int, default 0
            The random seed.

        Returns
        -------
        float
            The proportion who receive, at both stages, the treatment with the largest immediate
            reward.

        Examples
        --------
        >>> import itrstats as itr
        >>> study = itr.simulate.sun_trees(7, n=200, p=10)
        >>> res = itr.spas(study.formula, study.data)
        >>> 0 <= study.optimal_share(res) <= 1
        True
        """
        return float(self._under(results, n, seed)[1].mean())


def _follow(
    known: pd.DataFrame,
    stages: tuple[Stage, ...],
    rng: np.random.Generator,
    decide: Callable[[int, pd.DataFrame, Floats], Floats],
) -> tuple[pd.DataFrame, Floats]:
    """Simulate people treated by ``decide``, and say whether each always got the best."""
    x = known.to_numpy()
    total, last, optimal = np.zeros(len(x)), np.zeros(len(x)), np.ones(len(x), bool)
    for number, stage in enumerate(stages):
        given = decide(number, known, total)
        mean = stage.reward(x, total, last, given)
        means = [stage.reward(x, total, last, np.full(len(x), choice)) for choice in stage.choices]
        optimal &= mean >= np.max(means, axis=0) - 1e-12
        total, last = total + mean + stage.noise * rng.standard_normal(len(x)), given
        name = "y" if number == len(stages) - 1 else f"r{number + 1}"
        known = known.assign(**{f"a{number + 1}": given, name: total})
    return known, optimal
