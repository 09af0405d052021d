"""Levels and simple regions of the confounders in which an arm never occurs.

An arm also thins out gradually where the confounders are strong, and then ends somewhere by chance.
That is poor overlap, and is left to the propensity. A gap is an absence that is abrupt: the arm is
common in the other levels, or among the rows just outside the region.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import permutations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.sample import Arms, Categorical, Sample

#: The chance that a study without gaps is said to have one, roughly.
_FALSE_ALARM = 1e-3
#: A column with at most this many values is searched value by value.
_FEW_VALUES = 10
_MOST_GAPS, _SEARCH_ROWS = 200, 10_000
#: Intersections are sought among this many variables, and their first limit at these quantiles.
_PAIRED, _DECILES = 5, np.linspace(0.1, 0.9, 9)


@dataclass(frozen=True, eq=False)
class Level:
    """A factor has this level."""

    term: Categorical
    level: int

    @property
    def columns(self) -> tuple[int, ...]:
        return self.term.columns

    def holds(self, x: Floats) -> Bools:
        return self.term.codes(x) == self.level


@dataclass(frozen=True)
class Between:
    """A column lies strictly between two limits; or, if they are equal, at that value."""

    column: int
    low: float
    high: float

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.column,)

    def holds(self, x: Floats) -> Bools:
        values = x[:, self.column]
        if self.low == self.high:
            return values == self.low
        return (values > self.low) & (values < self.high)


@dataclass(frozen=True, eq=False)
class Gap:
    conditions: tuple[Level | Between, ...]
    #: The arm that is absent. For a dose, 1: any but the commonest.
    arm: int
    rows: int
    #: False for a level so small that chance explains it.
    clear: bool = True

    def holds(self, x: Floats) -> Bools:
        """A row is not held to be in it if the columns that would tell are NaN."""
        used = [column for condition in self.conditions for column in condition.columns]
        known = ~np.isnan(x[:, used]).any(axis=1)
        return known & np.all([condition.holds(x) for condition in self.conditions], axis=0)


def commonest_dose(sample: Sample) -> float:
    values, counts = np.unique(sample.assigned, return_counts=True)
    return float(values[counts.argmax()])


def find_gaps(
    sample: Sample, factors: tuple[Categorical, ...], chances: Floats | None
) -> list[Gap]:
    """``factors`` are the categorical terms among the confounders.

    ``chances`` (rows x arms) are held-out propensities, which say where to look for intersections.
    """
    search = _GapSearch(sample, factors)
    gaps: list[Gap] = []
    for arm in search.arms:
        gaps += search.levels(arm)
    left = ~inside(gaps, sample.confounders)
    for arm in search.arms:
        while len(gaps) < _MOST_GAPS:
            gap = search.region(arm, np.flatnonzero(left), chances)
            if gap is None:
                break
            gaps.append(gap)
            left &= ~gap.holds(sample.confounders)
    return gaps


def inside(gaps: Sequence[Gap], x: Floats, clear_only: bool = True) -> Bools:
    found = np.zeros(len(x), bool)
    for gap in gaps:
        if gap.clear or not clear_only:
            found |= gap.holds(x)
    return found


class _GapSearch:
    def __init__(self, sample: Sample, factors: tuple[Categorical, ...]) -> None:
        self.x = sample.confounders
        if isinstance(sample.treatment, Arms):
            self.given, self.arms = sample.assigned, range(sample.treatment.count)
        else:
            self.given, self.arms = 1 * (sample.assigned != commonest_dose(sample)), range(1, 2)
        self.evidence = _independent_shares(sample.units, self.given)
        taken = {column for term in factors for column in term.columns}
        #: Each variable with few values: its rows' codes, and the condition for each code.
        self.discrete: list[tuple[Ints, Sequence[Level | Between]]] = [
            (term.codes(self.x), [Level(term, level) for level in range(len(term.patterns))])
            for term in factors
        ]
        self.continuous = []
        for column in sorted(set(range(self.x.shape[1])) - taken):
            values = self.x[:, column]
            if len(np.unique(values[:200])) <= _FEW_VALUES:
                levels, codes = np.unique(values, return_inverse=True)
                if len(levels) <= _FEW_VALUES:
                    self.discrete.append((codes, [Between(column, v, v) for v in levels.tolist()]))
                    continue
            self.continuous.append(column)

    def levels(self, arm: int) -> Iterator[Gap]:
        own, total = self.given == arm, self.evidence.sum()
        tests = len(self.arms) * sum(len(conditions) for _, conditions in self.discrete)
        for codes, conditions in self.discrete:
            rows, members, size = (
                np.bincount(codes, w, len(conditions)) for w in (None, own, self.evidence)
            )
            for code in np.flatnonzero((members == 0) & (rows > 0)).tolist():
                chance = _chance_of_none(size[code], self.evidence @ own, total)
                clear = bool(chance < np.log(_FALSE_ALARM / tests))
                # Among many numeric columns, some rare value always lacks an arm by chance.
                if clear or isinstance(conditions[code], Level):
                    yield Gap((conditions[code],), arm, int(rows[code]), clear)

    def region(self, arm: int, rows: Ints, chances: Floats | None) -> Gap | None:
        """The largest one among these rows, in one variable or failing that in two."""
        own = self.given[rows] == arm
        if own.all() or not own.any():
            return None
        tests = 4 * len(self.arms) * max(len(self.continuous), 1)
        found: list[tuple[Level | Between, ...]] = [
            (limit,)
            for column in self.continuous
            for limit in self._stretch(column, rows, own, tests)
        ]
        # Rows that the arm avoids show in the propensity, and most studies have none.
        if not found and chances is not None:
            avoided = chances[rows, arm] < 0.4 * own.mean()
            found = list(self._intersections(rows, own, avoided)) if avoided.sum() >= 10 else []
        gaps = [Gap(one, arm, int(Gap(one, arm, 0).holds(self.x).sum())) for one in found]
        return max(gaps, key=lambda gap: gap.rows, default=None)

    def _stretch(self, column: int, rows: Ints, own: Bools, tests: float) -> Iterator[Between]:
        """The stretches of a column, among the fullest few, that abruptly lack the arm."""
        values, evidence = self.x[rows, column], self.evidence[rows]
        marks = np.r_[-np.inf, np.unique(values[own]), np.inf]
        others = np.sort(values[~own])
        sizes = np.searchsorted(others, marks[1:]) - np.searchsorted(others, marks[:-1], "right")
        for place in {0, len(sizes) - 1, int(sizes.argmax())}:
            low, high = marks[place : place + 2].tolist()
            if sizes[place] < 10:
                continue
            # Any two neighbours in the arm could have had the longest stretch between them.
            count = tests * (1 if np.isinf(high - low) else len(sizes))
            if _abrupt(Between(column, low, high), values, own, evidence, count):
                yield Between(column, low, high)

    def _intersections(
        self, rows: Ints, own: Bools, avoided: Bools
    ) -> Iterator[tuple[Level | Between, ...]]:
        x, evidence = self.x[rows], self.evidence[rows]
        centre, scale = linalg.standardize(x, np.ones(len(x)))
        pull = np.abs(x[avoided].mean(axis=0) - centre) / scale
        variables: list[tuple[float, Sequence[Level | Between], bool]] = [
            (pull[list(conditions[0].columns)].max(), conditions[:_FEW_VALUES], False)
            for _, conditions in self.discrete
        ]
        for column in sorted(self.continuous, key=lambda column: -pull[column])[:_PAIRED]:
            cuts = np.unique(np.quantile(x[:, column], _DECILES)).tolist()
            ends = [(cut, np.inf) for cut in cuts] + [(-np.inf, cut) for cut in cuts]
            variables.append((pull[column], [Between(column, *pair) for pair in ends], True))
        variables = sorted(variables, key=lambda one: -one[0])[:_PAIRED]
        tests = len(self.arms) * sum(len(conditions) for _, conditions, _ in variables) * _PAIRED
        head = np.asfortranarray(x[:_SEARCH_ROWS]), own[:_SEARCH_ROWS], evidence[:_SEARCH_ROWS]
        # Each condition is paired with many others, and a factor's takes long to read.
        in_head, in_all = cache(lambda one: one.holds(head[0])), cache(lambda one: one.holds(x))
        for (_, firsts, graded), (_, seconds, continuous) in permutations(variables, 2):
            for first in firsts if continuous or not graded else ():
                find = partial(_corners if continuous else _cells, first, seconds)
                # The first rows are a fair sample, so all need be read only where they show one.
                if any(find(in_head, *head, tests)):
                    yield from find(in_all, x, own, evidence, tests)


def _cells(
    first: Level | Between,
    seconds: Sequence[Level | Between],
    holds: Callable[[Level | Between], Bools],
    x: Floats,
    own: Bools,
    evidence: Floats,
    tests: float,
) -> Iterator[tuple[Level | Between, ...]]:
    """Within one variable's level, the levels of another that lack the arm."""
    within = holds(first)
    for second in seconds:
        also = holds(second)
        if not own[within & also].any() and all(
            _rare(within & also, side, own, evidence, tests) for side in (within, also)
        ):
            yield first, second


def _corners(
    first: Level | Between,
    seconds: Sequence[Level | Between],
    holds: Callable[[Level | Between], Bools],
    x: Floats,
    own: Bools,
    evidence: Floats,
    tests: float,
) -> Iterator[tuple[Level | Between, ...]]:
    """Within the first condition, either end of a column that lies beyond the whole arm."""
    within, column = holds(first), seconds[0].columns[0]
    seen = x[within & own, column]
    for ends in ((-np.inf, float(seen.min())), (float(seen.max()), np.inf)) if len(seen) else ():
        second = Between(column, *ends)
        beyond = second.holds(x)
        if (within & beyond).sum() < 10:
            continue
        if not _abrupt(second, x[within, column], own[within], evidence[within], tests):
            continue
        wider = _widened(first, x, beyond & own)
        if isinstance(wider, Between) and wider.low < wider.high:
            # The first limit was not searched again, so it pays only the usual price.
            if _abrupt(wider, x[beyond, wider.column], own[beyond], evidence[beyond], 1):
                yield wider, second
        else:
            yield first, second


def _widened(condition: Level | Between, x: Floats, stops: Bools) -> Level | Between:
    """A limit at a quantile, moved out to the nearest of the rows that stop it."""
    if isinstance(condition, Level) or condition.low == condition.high or not stops.any():
        return condition
    values = x[stops, condition.column]
    if np.isinf(condition.high):
        return Between(condition.column, float(values.max()), np.inf)
    return Between(condition.column, -np.inf, float(values.min()))


def _abrupt(stretch: Between, values: Floats, own: Bools, evidence: Floats, tests: float) -> bool:
    """Compare a stretch with as many rows just outside it, at each of its limits."""
    region = (values > stretch.low) & (values < stretch.high)
    for distance in (stretch.low - values, values - stretch.high):
        outside = np.sort(distance[distance >= 0])
        if len(outside):
            near = (distance >= 0) & (distance <= outside[min(region.sum(), len(outside)) - 1])
            if not _rare(region, region | near, own, evidence, tests):
                return False
    return True


def _rare(region: Bools, around: Bools, own: Bools, evidence: Floats, tests: float) -> bool:
    size, members, total = (float(evidence @ rows) for rows in (region, around & own, around))
    return bool(_chance_of_none(size, members, total) < np.log(_FALSE_ALARM / tests))


def _chance_of_none(size: float, members: float, total: float) -> float:
    """Fisher's: the log chance that ``size`` of ``total`` rows hold none of the ``members``."""
    from scipy.special import gammaln

    rest = max(total - members - size, 0)
    return float(
        gammaln(1 + rest + size)
        + gammaln(1 + total - size)
        - gammaln(1 + rest)
        - gammaln(1 + total)
    )


def _independent_shares(units: Ints, given: Ints) -> Floats:
    """How much of an independent assignment each row is: less if whole clusters got one arm."""
    sizes = np.bincount(units)
    if sizes.max() == 1:
        return np.ones(len(units))
    mixed = np.bincount(units, given**2) * sizes > np.bincount(units, given) ** 2
    return 1 / sizes[units] if mixed[sizes > 1].mean() < 0.5 else np.ones(len(units))
