"""The kinds of treatment, each as a few terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from itrstats._utils.arrays import Bools, Floats

#: Doses within this share of the range are one dose, so that a value typed by hand finds its jump.
_SAME = 1e-6


@dataclass(frozen=True)
class Arms:
    """A choice among arms, coded 0 (the reference) to ``count - 1``."""

    count: int

    @property
    def n_terms(self) -> int:
        return self.count - 1

    def terms(self, assigned: Floats) -> Floats:
        """One indicator for each arm but the reference."""
        return (np.asarray(assigned)[:, None] == np.arange(1, self.count)).astype(float)


@dataclass(frozen=True)
class Dose:
    """A dose observed between ``low`` and ``high``, whose effect is a spline with jumps.

    With neither knots nor jumps it is a polynomial.
    """

    degree: int
    reference: float
    low: float
    high: float
    #: The doses at which one polynomial piece gives way to the next.
    knots: tuple[float, ...] = ()
    #: Common doses whose effects stand apart from the curve.
    jumps: tuple[float, ...] = ()
    #: If there are jumps, the ranges of the other doses before, between and after them.
    spans: tuple[tuple[float, float], ...] = ()
    #: Whether the data choose the shape, rather than the user.
    learned: bool = False
    #: The least and the greatest dose to recommend, if the rows beyond them are too thin.
    usual: tuple[float, ...] = ()

    @property
    def n_terms(self) -> int:
        return self.degree + len(self.knots) + len(self.jumps)

    @property
    def description(self) -> str:
        """The range and the shape, in words."""
        shape = f"degree {self.degree}"
        if self.knots:
            shape = f"spline of {shape} with {len(self.knots)} knot{'s' * (len(self.knots) > 1)}"
        if self.jumps:
            shape += ", jump at " + " and ".join(f"{jump:.4g}" for jump in self.jumps)
        return f"{self.low:.4g} to {self.high:.4g}, {shape}{' (learned)' * self.learned}"

    @property
    def ranges(self) -> tuple[tuple[float, float], ...]:
        """The ranges of doses on which the effect is a smooth curve."""
        return self.spans or ((self.low, self.high),)

    @property
    def pieces(self) -> list[tuple[float, float]]:
        """The ranges of doses on which the effect is one polynomial."""
        return [
            piece
            for start, end in self.ranges
            for piece in pairwise([start, *(k for k in sorted(self.knots) if start < k < end), end])
        ]

    @property
    def supported(self) -> Dose:
        """The same terms, with ranges that leave out the thin tails."""
        if not self.usual:
            return self
        cut = ((max(start, self.usual[0]), min(end, self.usual[1])) for start, end in self.ranges)
        return replace(self, spans=tuple(one for one in cut if one[0] <= one[1]), usual=())

    def grid(self, count: int) -> Floats:
        """The jumps, and ``count`` evenly spaced doses on each piece."""
        return np.unique(np.hstack([self.jumps, *(np.linspace(*p, count) for p in self.pieces)]))

    def nearest(self, doses: Floats) -> Floats:
        """Each dose, moved if need be to the nearest jump or into the nearest range."""
        starts, ends = np.array([*self.ranges, *((jump, jump) for jump in self.jumps)]).T
        options = np.clip(doses[:, None], starts, ends)
        return options[np.arange(len(doses)), np.abs(options - doses[:, None]).argmin(axis=1)]

    def at(self, doses: Floats, value: float) -> Bools:
        """Which of the doses are this one."""
        return np.abs(doses - value) <= _SAME * (self.high - self.low)

    def terms(self, assigned: Floats) -> Floats:
        """Powers, then a truncated power for each knot, then an indicator for each jump.

        All are 0 at the reference, and the first is the distance from it as a share of the range.
        """
        doses = np.append(np.asarray(assigned, float), self.reference)
        rows = np.empty((self.n_terms, len(doses)))
        rows[0] = (doses - self.reference) / (self.high - self.low)
        for power in range(1, self.degree):
            rows[power] = rows[power - 1] * rows[0]
        for row, knot in enumerate(self.knots, self.degree):
            # Towards the far end, a truncated power would be all but collinear with the powers.
            end = self.low if knot - self.low < self.high - knot else self.high
            rows[row] = np.maximum((doses - knot) / (end - knot), 0) ** self.degree
        for row, jump in enumerate(self.jumps, self.degree + len(self.knots)):
            rows[row] = self.at(doses, jump)
        return np.subtract(rows[:, :-1].T, rows[:, -1], order="C")


Treatment = Arms | Dose


def usual_doses(given: Floats) -> tuple[float, ...]:
    """The range within which the doses are at least a fifth as dense as in their middle 80%.

    That is all of a uniform distribution, and 96% of a normal one. It is empty if nothing is cut.
    """
    doses, step = np.sort(given), max(len(given) // 50, 10)
    typical = np.ptp(np.quantile(doses, [0.1, 0.9])) / (0.8 * len(doses)) * step
    dense = np.flatnonzero(doses[step:] - doses[:-step] <= 5 * typical)
    if not typical or not len(dense) or (dense[0] == 0 and dense[-1] == len(doses) - step - 1):
        return ()
    return float(doses[dense[0]]), float(doses[dense[-1] + step])
