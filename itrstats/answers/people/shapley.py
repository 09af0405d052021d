"""Shapley values of any prediction, at a fixed cost for each person.

A path leads from a made-up donor to the person, one variable at a time, and credits each variable
with its step. Walked in an order and in its reverse, it shares an interaction of two variables
exactly. True values average zero over the background, so the estimates are centred there, which
makes those of an additive variable exact after one path. The other paths go to the variables that
interact. Nothing here depends on who is explained.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.answers.people.background import GROUPS, Background, Profiles

#: From encoded rows to their effects, rows x terms.
Predict = Callable[[Floats], Floats]

#: The steps for each person, beyond two for each variable. With 20 variables, 64 leave errors
#: up to twice as large, and 128 take a fifth longer for little gain.
_STEPS = 96
#: The people and the donors from whom the variables' interactions are measured.
_PILOT_PEOPLE, _PILOT_DONORS = 32, 4
#: Of mixed rows at once: 8 MB.
_CELLS = 2**20
#: A value this much smaller than the predictions is their rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Paths:
    """The stops between donors and a person, and what the prediction at each counts for."""

    donors: Profiles
    #: Stops x variables: which are the person's own there.
    kept: Bools
    #: Stops x variables; and for each variable, what the person's own prediction counts for.
    credit: Floats
    last: Floats

    @classmethod
    def of(cls, donors: Profiles, measured: Bools, rng: np.random.Generator) -> Paths:
        """Two for each donor. The variables that are not ``measured`` move as one."""
        players = np.where(measured, np.cumsum(measured) - 1, measured.sum())
        size = players.max() + 1
        # Each player takes each place in turn.
        orders = np.vstack(
            [
                (rng.permutation(size) + rng.permutation(size)[:, None]) % size
                for _ in range(-(-len(donors) // size))
            ]
        )[: len(donors)]
        places = np.vstack([orders, size - 1 - orders])[:, None, players]
        # A path's first stop is the same for everybody, so that centring removes it.
        stops, share = np.arange(1, size)[:, None], measured / len(places)
        credit = share * (1.0 * (places == stops - 1) - (places == stops))
        return cls(
            donors.take(np.repeat(np.arange(len(places)) % len(donors), size - 1)),
            (places < stops).reshape(-1, len(measured)),
            credit.reshape(-1, len(measured)),
            share * (places == size - 1).sum(axis=(0, 1)),
        )

    def steps(self, predict: Predict, background: Background, people: Profiles) -> Floats:
        """People x variables x terms: each variable's mean step, up to a constant."""
        found = self.last[:, None] * predict(people.x)[:, None]
        size = max(_CELLS // max(self.donors.x.size, 1), 1)
        for start in range(0, len(people) if len(self.kept) else 0, size):
            some = people.take(slice(start, start + size))
            stops = predict(background.mixed(some, self.donors, self.kept))
            found[start : start + size] += self.credit.T @ stops.reshape(
                len(some), len(self.kept), -1
            )
        return found


def _donor_counts(noise: Floats) -> Ints:
    """Neyman's allocation in powers of 2, so that many variables can share their paths."""
    counts = np.ones(len(noise), np.intp)
    while True:
        affordable = (2 * (counts.sum() + counts - len(counts)) <= _STEPS) & (counts < GROUPS)
        gains = affordable * noise / counts**2
        if not gains.any():
            return counts
        counts[gains.argmax()] *= 2


class Shapley:
    """The paths for one model."""

    def __init__(self, predict: Predict, background: Background) -> None:
        self.background, rng = background, np.random.default_rng(0)
        made = background.made_up(GROUPS, rng)
        count = len(background.names)
        # Made-up people lack their joint columns until they are mixed.
        whole = background.mixed(made.take([0]), made, np.zeros((GROUPS, count), bool))
        made = Profiles(whole, made.variables)
        self._rounding = _ROUNDING * np.abs(predict(whole)).max()
        noise = self._noise(predict, made, rng)
        counts = _donor_counts(noise.sum(axis=1))
        self._paths = [
            Paths.of(background.made_up(size, rng), counts == size, rng)
            for size in np.unique(counts)
        ]
        steps = self._steps(predict, made)
        self._centre = steps.mean(axis=0)
        # What the estimates leave of the prediction is shared as their errors' variances are:
        # those of the paths, and those of the centres.
        errors = noise / counts[:, None] + self._variance(steps) / GROUPS**2
        errors += ~errors.any(axis=0)
        self._shares = errors / errors.sum(axis=0)

    def _variance(self, values: Floats) -> Floats:
        variance = values.var(axis=0)
        return np.where(variance > self._rounding**2, variance, 0)

    def _noise(self, predict: Predict, made: Profiles, rng: np.random.Generator) -> Floats:
        """Variables x terms: the variance of the centred steps between donors."""
        people, donors = made.take(slice(_PILOT_PEOPLE)), made.take(slice(-_PILOT_DONORS, None))
        everything = np.ones(len(self.background.names), bool)
        steps = np.array(
            [
                Paths.of(donors.take([one]), everything, rng).steps(
                    predict, self.background, people
                )
                for one in range(len(donors))
            ]
        )
        return np.asarray(self._variance(steps - steps.mean(axis=1, keepdims=True)).mean(axis=0))

    def _steps(self, predict: Predict, people: Profiles) -> Floats:
        return np.asarray(sum(one.steps(predict, self.background, people) for one in self._paths))

    def values(self, predict: Predict, people: Profiles) -> Floats:
        """People x variables x terms. With the background's average, they sum to the prediction."""
        values = self._steps(predict, people) - self._centre
        values[np.abs(values) <= self._rounding] = 0
        left = predict(people.x) - self.background.average - values.sum(axis=1)
        return np.asarray(values + self._shares * left[:, None])
