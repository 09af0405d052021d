"""The covariates as the search sees them: small codes, whatever their order and units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.models.nodes import Among, Threshold
from itrstats.sample import Categorical, Sample

_CODES = 256
#: Every set of this many levels is tried. More are put in order first.
_NOMINAL_LEVELS = 8
#: The share of a node's rows that rounding its threshold may move.
_MOVABLE = 0.002


@dataclass(frozen=True, eq=False)
class Variable:
    """A column or a categorical term, with rules numbered as in the chain."""

    source: int | Categorical
    codes: Ints
    nominal: bool = False

    @cached_property
    def width(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def rules(self) -> int:
        return 2 ** (self.width - 1) - 1 if self.nominal else self.width - 1

    def sides(self, rules: Ints) -> Bools:
        """Rules x codes: whether the rule sends the code left."""
        codes = np.arange(self.width)
        if self.nominal:
            return (((rules + 1) ^ ((rules + 1) >> 1))[:, None] >> codes) & 1 == 1
        return codes <= rules[:, None]

    def left(self, rule: int, rows: Ints) -> Bools:
        codes = self.codes.take(rows)
        return self.sides(np.array([rule]))[0, codes] if self.nominal else codes <= rule

    def left_totals(self, by_code: Floats) -> Floats:
        """From totals for each code, those of what each rule sends left."""
        if self.nominal:
            return self.sides(np.arange(self.rules)) @ by_code
        return by_code[:-1].cumsum(axis=0)

    def readable(self, rule: int, x: Floats, rows: Ints, exact: bool) -> Threshold | Among:
        """A test that parts these rows as the rule does: if not ``exact``, all but a few."""
        if isinstance(self.source, Categorical):
            left = self.left(rule, np.arange(len(x)))
            if 2 * left.sum() > len(x):
                # Levels that were never seen answer no, and so join the larger side.
                left = ~left
            return Among(self.source, tuple(np.unique(self.source.codes(x)[left]).tolist()))
        left, values = self.left(rule, rows), x[rows, self.source]
        below = int((left if values[left][0] < values[~left][0] else ~left).sum())
        values = np.sort(values)
        spare = 0 if exact else int(_MOVABLE * len(rows))
        low, high = values[max(below - 1 - spare, 0)], values[min(below + spare, len(rows) - 1)]
        return Threshold(self.source, _roundest(low, high, values[below - 1 : below + 1].mean()))


def _roundest(low: float, high: float, near: float) -> float:
    """The number with the fewest digits from ``low`` up to, but not including, ``high``."""
    first = -int(np.floor(np.log10(max(abs(low), abs(high))))) - 1
    for digits in range(first, first + 18):
        nearest = round(float(near), digits)
        for shift in (0, -1, 1):
            value = round(nearest + shift * 10.0**-digits, digits)
            if low <= value < high:
                return value + 0.0
    return float(low)


def _binned(values: Floats) -> Ints:
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(counts) > _CODES:
        middles = (counts.cumsum() - counts / 2) / len(values)
        codes = np.unique((middles * _CODES).astype(int), return_inverse=True)[1][codes]
    return codes.astype(np.uint8)


def _categorical(term: Categorical, sample: Sample, gains: Floats) -> Variable:
    _, first, codes = np.unique(term.codes(sample.x), return_index=True, return_inverse=True)
    if len(first) <= _NOMINAL_LEVELS:
        return Variable(term, _binned(first[codes]), nominal=True)
    levels = [codes == level for level in range(len(first))]
    means = np.array([linalg.mean(gains[rows], sample.weights[rows]) for rows in levels])
    means -= means.mean(axis=0)
    direction = np.linalg.svd(means, full_matrices=False)[2][0]
    score = means @ direction
    places = np.argsort(np.lexsort([first, score * np.sign(score[codes[0]])]))
    return Variable(term, _binned(places[codes]))


def variables(sample: Sample, usable: Bools, gains: Floats) -> list[Variable]:
    """Those of the ``usable`` columns that vary. ``gains`` orders a term's many levels."""
    terms = sample.categorical
    found = [_categorical(t, sample, gains) for t in terms if usable[list(t.columns)].any()]
    taken = {column for term in terms for column in term.columns}
    for column in set(np.flatnonzero(usable).tolist()) - taken:
        either = (_binned(sign * sample.x[:, column]) for sign in (1, -1))
        found.append(Variable(column, min(either, key=lambda codes: codes.tobytes())))
    # The rows are in canonical order, so the codes themselves settle each direction and place.
    return sorted((each for each in found if each.rules), key=lambda each: each.codes.tobytes())
