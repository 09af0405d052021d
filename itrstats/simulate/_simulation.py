"""A simulated study together with what generated it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_count
from itrstats._utils.limits import check_room

Choice = TypeVar("Choice")


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated study, the formula that fits it, and the true model.

    Attributes
    ----------
    data : DataFrame
        The covariates ``x1, x2, ...``, the treatment ``treat`` and the outcome ``y``.
    formula : str
        The formula that fits the data.
    covariates : tuple of str
        The names of the covariates.
    choices : ndarray
        The arms, with the reference first, or a fine grid of doses.
    basis : DataFrame or None
        The coefficients of the true indices, with a column for each index.
    modifiers : tuple of str
        The covariates on which the treatment effect depends.
    propensity : ndarray or None
        The true probability of each arm, for each row.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=100)
    >>> study.data.shape, study.modifiers
    ((100, 4), ('x1', 'x2'))
    """

    data: pd.DataFrame
    formula: str
    covariates: tuple[str, ...]
    choices: Floats
    _mean: Callable[[Floats, Floats], Floats] = field(repr=False)
    basis: pd.DataFrame | None = None
    modifiers: tuple[str, ...] = ()
    propensity: Floats | None = field(default=None, repr=False)

    def mean(self, treatment: Any, new: pd.DataFrame | None = None) -> pd.Series:
        """Compute each row's true expected outcome under a given treatment.

        Parameters
        ----------
        treatment : number or array-like
            One arm or dose for all rows, or one for each row.
        new : DataFrame, optional
            The covariates of the rows to evaluate. By default they are the simulated data.

        Returns
        -------
        Series
            The expected outcome of each row.

        Examples
        --------
        >>> import itrstats as itr
        >>> import pandas as pd
        >>> study = itr.simulate.ghosh(3, n=100)
        >>> new = pd.DataFrame({"x1": [1.0, 0.0], "x2": [0.0, 1.0]})
        >>> study.mean(1, new).round(2).tolist()
        [2.05, -1.95]
        """
        frame = self.data if new is None else new
        given = np.broadcast_to(np.asarray(treatment, float), len(frame))
        values = self._mean(frame[list(self.covariates)].to_numpy(float), given)
        return pd.Series(values, index=frame.index)

    def effect(self, new: pd.DataFrame | None = None, treatment: Any = None) -> pd.Series:
        """Compute each row's true treatment effect, relative to the reference.

        Parameters
        ----------
        new : DataFrame, optional
            The covariates of the rows to evaluate. By default they are the simulated data.
        treatment : number or array-like, optional
            The arm or dose to compare with the reference. By default it is the last of ``choices``.

        Returns
        -------
        Series
            The difference in expected outcome for each row.

        Examples
        --------
        >>> import itrstats as itr
        >>> import pandas as pd
        >>> study = itr.simulate.ghosh(3, n=100)
        >>> new = pd.DataFrame({"x1": [1.0, 0.0], "x2": [0.0, 1.0]})
        >>> study.effect(new).round(2).tolist()
        [2.0, -2.0]
        """
        chosen = self.choices[-1] if treatment is None else treatment
        return self.mean(chosen, new) - self.mean(self.choices[0], new)

    def best(self, new: pd.DataFrame | None = None) -> pd.Series:
        """Find the treatment that gives each row its largest expected outcome.

        Parameters
        ----------
        new : DataFrame, optional
            The covariates of the rows to evaluate. By default they are the simulated data.

        Returns
        -------
        Series
            The optimal arm or dose for each row.

        Examples
        --------
        >>> import itrstats as itr
        >>> import pandas as pd
        >>> study = itr.simulate.ghosh(3, n=100)
        >>> new = pd.DataFrame({"x1": [1.0, 0.0], "x2": [0.0, 1.0]})
        >>> study.best(new).tolist()
        [1, 0]
        """
        means = pd.concat([self.mean(choice, new) for choice in self.choices], axis=1)
        return pd.Series(self.choices[means.to_numpy().argmax(axis=1)], index=means.index)


def assemble(
    x: Floats,
    treatment: Floats,
    outcome: Floats,
    mean: Callable[[Floats, Floats], Floats],
    *,
    propensity: Floats | None = None,
    choices: Floats | None = None,
    basis: Floats | Sequence[Any] | None = None,
    modifiers: Sequence[int] | None = None,
) -> Simulation:
    """Name the columns ``x1, x2, ..., treat, y``. ``basis`` has a row for each index."""
    names = tuple(f"x{number}" for number in range(1, x.shape[1] + 1))
    data = pd.concat(
        [pd.DataFrame(x, columns=names), pd.DataFrame({"treat": treatment, "y": outcome})], axis=1
    )
    table = None
    if basis is not None:
        table = pd.DataFrame(np.atleast_2d(np.asarray(basis, float)).T, index=names)
        modifiers = list(np.flatnonzero(table.to_numpy().any(axis=1)))
    if choices is None:
        choices = np.arange(2 if propensity is None else propensity.shape[1])
    right = " + ".join(names) if len(names) <= 10 else "."
    chosen = tuple(names[column] for column in modifiers or ())
    return Simulation(data, f"y ~ {right} | treat", names, choices, mean, table, chosen, propensity)


def check_shape(n: int, p: int) -> None:
    """Refuse a study that is too large to draw."""
    check_count("n", n, 0)
    check_count("p", p)
    # The covariates, the treatment and the outcome, as arrays and again as a frame.
    check_room(16 * int(n) * (int(p) + 2), f"{n:,} rows of {p:,} covariates", "Lower n or p.")


def draw_arms(rng: np.random.Generator, propensity: Floats) -> Floats:
    return (rng.random(len(propensity))[:, None] > propensity.cumsum(axis=1)[:, :-1]).sum(axis=1)


def two_arms(score: Floats) -> Floats:
    """Compute both arms' probabilities from the second one's log odds."""
    chance = 0.5 + 0.5 * np.tanh(score / 2)
    return np.column_stack([1 - chance, chance])


def pick(name: str, key: object, table: Mapping[Any, Choice]) -> Choice:
    if key not in table:
        raise ValueError(f"{name}={key!r} is not known. Choose from {', '.join(map(repr, table))}.")
    return table[key]
