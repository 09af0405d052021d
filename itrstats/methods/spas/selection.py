"""Scoring sets of terms by their unpenalized refit, and tidying the best of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import log

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.models.additive import AdditiveModel
from itrstats.models.components import Component, TermBasis
from itrstats.nuisance.dependence import design_effects
from itrstats.sample import Sample

#: How a term is in the model: by its main effect alone, or with a straight or curved interaction.
MAIN, STRAIGHT, CURVED = range(3)
Support = Mapping[int, int]


class Refits:
    """Least squares on any of the ``candidates``, from one Gram matrix."""

    def __init__(
        self, sample: Sample, terms: list[TermBasis], candidates: Ints, gamma: float
    ) -> None:
        self.sample, self.terms = sample, terms
        #: The thesis's price for a variable; and Chen and Chen's, which chance alone seldom pays.
        self.price = 6 * (1 + gamma) * np.log(max(len(terms), 3))
        self._fair_price = self.price / 3 + 9
        self._share = sample.weights / sample.weights.sum()
        self._centre = linalg.mean(sample.terms, sample.weights)
        self._arms = sample.terms - self._centre
        blocks = [linalg.with_intercept(self._arms)]
        self._places: dict[int, tuple[Ints, Ints, Ints]] = {}
        start, count = blocks[0].shape[1], self._arms.shape[1]
        effects = design_effects(sample)
        #: How much more an interaction and a main effect gain by chance, for clusters and weights.
        self._inflation = {k: effects[:, list(terms[k].columns)].max(axis=1) for k in candidates}
        for number in candidates:
            blocks.append(self._block(number))
            size, lines = blocks[-1].shape[1] // (1 + count), len(terms[number].columns)
            ends = start + size + np.array([0, lines, size]) * count
            self._places[number] = (
                np.arange(start, ends[0]),
                np.arange(start, ends[1]),
                np.arange(start, ends[2]),
            )
            start = ends[2]
        centred = sample.outcome - self._share @ sample.outcome
        self._gram = linalg.gram(np.column_stack([*blocks, centred]), self._share)
        self._scores: dict[frozenset[tuple[int, int]], tuple[float, float]] = {}

    def _block(self, number: int) -> Floats:
        values = self.terms[number](self.sample.confounders)
        return np.hstack([values, linalg.row_products(values, self._arms)])

    def design(self, support: Support) -> Floats:
        """The columns of a refit."""
        own = [self._block(k)[:, : len(self._places[k][form])] for k, form in support.items()]
        return np.hstack([linalg.with_intercept(self._arms), *own])

    def inflation(self, number: int) -> float:
        return float(self._inflation[number][1])

    def _columns(self, support: Support) -> Ints:
        own = [self._places[number][form] for number, form in sorted(support.items())]
        return np.concatenate([np.arange(1 + self._arms.shape[1]), *own])

    def _solve(self, support: Support) -> tuple[Floats, float]:
        """The coefficients and the mean squared residual. A slight ridge settles redundancy."""
        columns = self._columns(support)
        system, moments = self._gram[np.ix_(columns, columns)], self._gram[columns, -1]
        system[np.diag_indices(len(columns))] += 1e-7 * np.diagonal(system) + 1e-14
        values = np.linalg.solve(system, moments)
        total = self._gram[-1, -1]
        return values, float(max(total - values @ moments, 1e-6 * total, 1e-300))

    def bic(self, support: Support, price: float) -> float:
        """A price for each variable, and Akaike's for each interaction's coefficient.

        Each interaction also pays for the search among the selected variables that have none yet,
        as in Holm's procedure. The first pays more, so that a constant effect seldom gets one.
        """
        key, rows = frozenset(support.items()), len(self.sample)
        if key not in self._scores:
            size = len(self._columns(support))
            score = np.inf
            if size < rows / 2:
                # Each further column gains more by chance as they use up the rows.
                score = rows * np.log(self._solve(support)[1]) + 2 * size**2 / (rows - size)
            count, factors = 0.0, []
            for number, form in support.items():
                (crossed, main), places = self._inflation[number], self._places[number]
                count += main
                if form != MAIN:
                    score += 2 * (len(places[form]) - len(places[MAIN])) * crossed
                    factors.append(crossed)
            for earlier, factor in enumerate(sorted(factors, reverse=True)):
                score += (2 * log(len(support) - earlier + 1) + 6 * (earlier == 0)) * factor
            self._scores[key] = float(score), count
        score, count = self._scores[key]
        return score + price * count

    def tidy(self, support: Support, fixed: set[int], modifiable: Bools, drop: bool) -> Support:
        """While the BIC falls: change an interaction's form, or if ``drop`` add or drop a term."""

        def neighbours(current: Support) -> Iterator[Support]:
            yield dict.fromkeys(current, MAIN)
            for number in self._places if drop else current:
                for form in (MAIN, STRAIGHT, CURVED) if modifiable[number] else (MAIN,):
                    yield {**current, number: form}
                if drop and number in current and number not in fixed:
                    yield {other: form for other, form in current.items() if other != number}

        price = self._fair_price
        while True:
            best = min(neighbours(support), key=lambda one: round(self.bic(one, price), 6))
            if self.bic(best, price) >= self.bic(support, price) - 1e-5:
                return support
            support = best

    def model(self, support: Support) -> tuple[AdditiveModel, tuple[Component, ...], float]:
        """The effect; and the mean outcome under the reference, as components and a constant."""
        values, count = self._solve(support)[0], self._arms.shape[1]
        crossed, mains, start = [], [], 1 + count
        for number, form in sorted(support.items()):
            size, stop = len(self._places[number][MAIN]), start + len(self._places[number][form])
            slopes = np.zeros(size * count)
            slopes[: stop - start - size] = values[start + size : stop]
            slopes = slopes.reshape(size, count)
            mains.append(
                Component(
                    self.terms[number],
                    (values[start : start + size] - slopes @ self._centre)[:, None],
                )
            )
            if form != MAIN:
                crossed.append(Component(self.terms[number], slopes))
            start = stop
        sample, constant = self.sample, values[1 : 1 + count]
        level = self._share @ sample.outcome + values[0] - constant @ self._centre
        return (
            AdditiveModel(sample.x.shape[1], constant, tuple(crossed)),
            tuple(mains),
            float(level),
        )
