"""Each variable's test of effect modification, and their joint distribution."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, combinations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.answers.heterogeneity.precision import FURTHEST, Precision
from itrstats.nuisance.splitting import can_repeat
from itrstats.sample import Arms, Categorical, Sample
from itrstats.scores.evaluation import require_overlap
from itrstats.scores.score_tests import (
    SMALLEST,
    ModifierScores,
    ScoreSums,
    ScoreTest,
    pool_units,
)
from itrstats.scores.source import Centring, Part, Query, Reader, Source

#: Random changes of the units' signs. With the data's own signs they make a round number.
_DRAWS = 3999
#: With fewer draws than this beyond it, a p-value is extrapolated rather than counted.
_FEWEST_BEYOND = 40
#: The share of a numeric variable's level that is spent on a bend.
_BEND = 0.05
#: The weight of the sum over the variables, beside a weight of 1 for their maximum.
_SUM = 0.2
#: With more contrasts than this, the arms are tested only all together.
_MOST_PAIRED = 7
_BATCH = 256
#: One split can move a normal deviate by 0.3. Beyond these p-values that changes no verdict.
_CLOSE = 0.0005, 0.5
#: With so few rows, further splits cost little and move every variable's p-value.
_FEW_ROWS = 600

Directions = list[Floats | None]


@dataclass(frozen=True, eq=False)
class ModifierTests:
    #: For each variable.
    pvalues: Floats
    #: The same, adjusted for the family-wise error.
    adjusted: Floats
    #: Of the hypothesis that no variable modifies the effect.
    pvalue: float


def modifier_tests(source: Source, variables: Sequence[TestedVariable]) -> ModifierTests:
    """Further splits into folds are paid for only where their luck could change what is said."""
    require_overlap(source.study)
    if not variables:
        return ModifierTests(np.ones(0), np.ones(0), 1.0)
    repeats = source.in_memory and can_repeat(source.study)
    if not repeats or len(source.study.sample) > _FEW_ROWS:
        found = _modifier_tests(source, variables)
        if not (repeats and _CLOSE[0] < found.pvalue < _CLOSE[1]):
            return found
    return _modifier_tests(replace(source, steady=True), variables)


def _modifier_tests(source: Source, variables: Sequence[TestedVariable]) -> ModifierTests:
    study, count = source.study, len(variables)
    tested = _all_tested(source, variables)
    source.prefetch(one.query for one in tested)
    scored = ((one, ModifierScores.of(source.total(one.query))) for one in tested)
    first = next(scored)
    # A trait of the blocks has fewer units than the study, and takes the first of their signs.
    units = max(len(first[1].totals), int(pool_units(study.sample.units).max()) + 1)
    units = max(units, tested[0].centring.extra_pools)
    # The signs only work out an integral, so every seed gets the same ones.
    rng = np.random.default_rng([0, 7])
    draws = round((1 + _DRAWS) * study.settings.effort) - 1
    bits = rng.integers(256, size=(units, -(-draws // 8)), dtype=np.uint8)
    signs = (2 * np.unpackbits(bits, axis=1, count=draws).view(np.int8) - 1).astype(np.float32)
    # The first of each of these is the data's own, and the others are the draws'.
    least, total = np.full(1 + draws, np.inf), np.zeros(1 + draws)
    directions = _directions(study.sample)
    tests = (_tests(*one, directions) for one in chain([first], scored))
    raw, pvalues = np.ones(count), np.ones(count)
    for number, parts in enumerate(_flipped(tests, count, signs)):
        own = np.min([_tails(test, values) / share for share, test, values in parts], axis=0)
        raw[number] = own[0]
        pvalues[number] = own[0] if len(parts) == 1 else _calibrated(own[:1], own[1:], 1.0)[0]
        least = np.minimum(least, own)
        _, test, values = parts[0]
        total += (values - test.df) / np.sqrt(max(test.df, 1))
    adjusted = np.maximum(_calibrated(raw, least[1:], count), pvalues)
    both = np.minimum(least * count, _sum_tails(total) / _SUM)
    return ModifierTests(pvalues, adjusted, float(_calibrated(both[:1], both[1:], 1 + _SUM)[0]))


def _directions(sample: Sample) -> Directions:
    """The contrasts that share the level equally. None is all the terms together."""
    terms = sample.treatment.n_terms
    if terms == 1:
        return [None]
    if not isinstance(sample.treatment, Arms):
        # What modifies a dose's effect mostly changes its slope.
        return [None, np.eye(terms)[:, :1]]
    if terms > _MOST_PAIRED:
        return [None]
    # Every pair of arms, as in Tukey's test, so that it does not matter which is the reference.
    sizes = np.bincount(sample.assigned.astype(int), sample.weights, terms + 1)
    arms = np.vstack([-np.ones(terms), np.eye(terms)]) / np.maximum(sizes, 1)[:, None]
    return [None, *((one - other)[:, None] for one, other in combinations(arms, 2))]


@dataclass(frozen=True, eq=False)
class TestedVariable:
    """A variable's columns of ``x``, and what its test needs to know of them."""

    columns: Ints
    #: If it is an ordered factor, its term.
    ordered: Categorical | None = None
    #: The column that marks where it was filled in.
    flag: int | None = None
    #: Whether it is one of the strata, whose levels are not a sample of others.
    fixed: bool = False

    def read(self, x: Floats) -> tuple[Floats, Bools]:
        """Its values, with any trend first; and the rows in which it was recorded."""
        known = np.ones(len(x), bool) if self.flag is None else x[:, self.flag] == 0
        if self.ordered is None:
            return x[:, self.columns], known
        places = self.ordered.codes(x)[:, None]
        return np.hstack([places, places == np.arange(2, len(self.ordered.patterns))]) * 1.0, known


@dataclass(frozen=True, eq=False)
class _Tested:
    variable: TestedVariable
    centre: Floats
    scale: Floats
    #: For one number: the mean of its square, which is tested too.
    bend: float | None
    precision: Precision
    centring: Centring = field(default_factory=Centring)

    @classmethod
    def of(cls, sample: Sample, variable: TestedVariable, precision: Precision) -> _Tested:
        (z, known), weights = variable.read(sample.x), sample.weights * precision(sample.x)
        z, weights = (z[known], weights[known]) if known.any() else (z, weights)
        centre, scale = linalg.standardize(z, weights)
        if z.shape[1] != 1 or not ((z > z.min()) & (z < z.max())).any():
            return cls(variable, centre, scale, None, precision)
        bend = linalg.mean(_square((z - centre) / scale), weights).item()
        return cls(variable, centre, scale, bend, precision)

    @property
    def query(self) -> Query:
        return Query(("modifier", *self.variable.columns), self.sums)

    def read(self, part: Part) -> tuple[Floats, Floats]:
        z, known = self.variable.read(x := part.study.sample.x)
        z, counts = (z - self.centre) / self.scale, known * self.precision(x)
        return z if self.bend is None else np.hstack([z, _square(z) - self.bend]), counts

    def sums(self, part: Part) -> ScoreSums:
        return self.centring.sums(part, *self.read(part), self.variable.fixed)


def _all_tested(source: Source, variables: Sequence[TestedVariable]) -> list[_Tested]:
    precision = Precision.of(source.study.sample, source.residuals)
    tested = [_Tested.of(source.study.sample, one, precision) for one in variables]
    readers: dict[Hashable, Reader] = {one.query.key: one.read for one in tested}
    found = dict(zip(readers, source.centrings(readers), strict=True))
    return [replace(one, centring=found[one.query.key]) for one in tested]


def _square(z: Floats) -> Floats:
    """It is capped, or a few far values would be all that it saw."""
    return np.minimum(z**2, FURTHEST**2)


def modifier_queries(source: Source, variables: Sequence[TestedVariable]) -> list[Query]:
    return [one.query for one in _all_tested(source, variables)]


def _tests(
    tested: _Tested, scores: ModifierScores, directions: Directions
) -> list[tuple[float, ScoreTest]]:
    """A variable's tests with their shares of its level: of a trend if it has one, else of all."""
    bends = tested.bend is not None or tested.variable.ordered is not None
    share = (1 - _BEND * bends) / len(directions)
    tests = [(share, scores.test(1 if bends else None, direction)) for direction in directions]
    return [*tests, (_BEND, scores.test())] if bends else tests


def _flipped(
    variables: Iterable[list[tuple[float, ScoreTest]]], count: int, signs: Floats
) -> Iterator[list[tuple[float, ScoreTest, Floats]]]:
    """Each variable's tests, with their statistics in the data and then in each draw."""
    batch: list[list[tuple[float, ScoreTest]]] = []
    width = 0
    for number, own in enumerate(variables, 1):
        batch.append(own)
        width += sum(test.df for _, test in batch[-1])
        if width < _BATCH and number < count:
            continue
        each = (test.contributions for tests in batch for _, test in tests)
        stacked = np.hstack([np.pad(one, ((0, len(signs) - len(one)), (0, 0))) for one in each])
        squares, start = (stacked.T.astype(np.float32) @ signs) ** 2, 0
        for tests in batch:
            parts = []
            for share, test in tests:
                drawn = squares[start : start + test.df].sum(axis=0, dtype=float)
                parts.append((share, test, np.r_[test.statistic, drawn]))
                start += test.df
            yield parts
        batch, width = [], 0


def _tails(test: ScoreTest, values: Floats) -> Floats:
    """The draws' p-values are interpolated, which thousands of variables need."""
    grid = np.linspace(0, np.sqrt(values[1:].max()) + 1e-9, 48)
    drawn = np.exp(np.interp(np.sqrt(values[1:]), grid, np.log(test.tail(grid**2))))
    return np.r_[test.pvalue, drawn]


def _sum_tails(values: Floats) -> Floats:
    """By the gamma distribution with the draws' first three moments."""
    from scipy.special import gammaincc

    if (spread := values[1:].std()) < 1e-4:
        return np.ones(len(values))
    standard = (values - values[1:].mean()) / spread
    shape = 4 / max(np.mean(standard[1:] ** 3), 0.05) ** 2
    return np.maximum(gammaincc(shape, np.maximum(shape + standard * np.sqrt(shape), 0)), SMALLEST)


def _calibrated(observed: Floats, drawn: Floats, bonferroni: float) -> Floats:
    """How often the draws are as small as each observed value.

    Beyond the draws' reach the value is multiplied by Bonferroni's factor.
    """
    drawn = np.sort(drawn)
    # The draws are in single precision, and a tie must count against the data.
    counted = (1 + np.searchsorted(drawn, observed * (1 + 1e-5), "right")) / (1 + len(drawn))
    reach = _FEWEST_BEYOND / (1 + _DRAWS)
    return np.where(counted > reach, counted, np.minimum(observed * bonferroni, reach))
