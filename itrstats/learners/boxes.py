"""A few boxes and smooth terms, fitted without shrinkage.

A protocol's cut-offs make sharp edges, which boosting blurs with many small trees. What is left
at those edges confounds, since the model of the treatment blurs them too. Here terms enter and
leave by least squares, and every limit is chosen again once the other terms are known.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners._boxes import BoxSearch
from itrstats.learners.base import FoldModels, Training, splits
from itrstats.learners.bins import Bins
from itrstats.learners.features import MAX_CURVED, Features
from itrstats.learners.screening import strongest

#: A surface that needs more steps than this is better left to the trees.
_MOST_STEPS = 12
#: A lower and an upper limit that exclude no bin.
_FREE = (-1, 255)


@dataclass(frozen=True, eq=False)
class Boxes:
    features: Features
    coefficients: Floats
    #: The columns that have limits, each times its sign.
    used: Ints
    signs: Floats
    #: Boxes x 2 x used: a row is inside if it is above the first and not above the second.
    limits: Floats
    heights: Floats

    def predict(self, x: Floats) -> Floats:
        values, x = self.features.predict(x, self.coefficients), x[:, self.used] * self.signs
        for (low, high), height in zip(self.limits, self.heights, strict=True):
            own = np.isfinite(low) | np.isfinite(high)
            values += height * ((x[:, own] > low[own]) & (x[:, own] <= high[own])).all(axis=1)
        return values


def fold_boxes(rows: Training, y: Floats, features: Features) -> FoldModels:
    """A regression of one response for each fold, on boxes and any of these smooth terms."""
    bins = Bins.of(rows.x, strongest(rows.x, y[:, None], rows.weights, MAX_CURVED))
    terms, copies = features(rows.x), np.broadcast_to(rows.copies, len(y))
    # With an end at either side, which a free limit finds.
    edges = np.column_stack([bins.thresholds, np.full(len(bins.columns), -np.inf)])
    models = []
    for train, _ in splits(rows.folds):
        fit = _Stepwise(bins.codes[train], terms[train], y[train], rows.weights[train])
        fit.run(copies[train])
        coefficients = np.zeros(terms.shape[1])
        coefficients[fit.terms], heights = np.split(fit.slopes, [len(fit.terms)])
        boxes = np.array(fit.boxes, np.intp).reshape(-1, 2, len(edges))
        limits = edges[np.arange(len(edges)), boxes]
        models.append(Boxes(features, coefficients, bins.columns, bins.signs, limits, heights))
    return FoldModels(tuple(models), "boxes")


class _Stepwise:
    """Its columns are the chosen smooth terms, of which the first is 1, and then the boxes."""

    def __init__(self, codes: Ints, smooth: Floats, y: Floats, weights: Floats) -> None:
        self.smooth, self.y, self.weights = smooth, y, weights / weights.mean()
        self.search = BoxSearch(codes, self.weights)
        self.everyone = np.repeat(np.array(_FREE, np.intc)[:, None], codes.shape[1], axis=1)
        self.sizes = self.weights @ smooth**2 - (self.weights @ smooth) ** 2 / len(y) + 1
        self.terms = [0]
        self.boxes: list[Ints] = []
        self._solve()

    def run(self, copies: Floats) -> None:
        # The risk inflation criterion (Foster and George 1994), with a cut after any row of any
        # column as the candidates.
        price = 2 * np.log(len(self.y) * self.everyone.shape[1]) / len(self.y)
        rounding = 1e-9 * self.weights @ self.left**2
        for _ in range(_MOST_STEPS):
            bar = max(price * (self.weights**2 / copies) @ self.left**2, rounding)
            before = self.weights @ self.left**2
            if not self._add(bar):
                break
            self._drop(bar)
            self._swap(bar)
            self._refine(bar)
            if self.weights @ self.left**2 >= before * (1 - 1e-9):
                break

    def _solve(self) -> None:
        self.columns = np.array([*self.smooth.T[self.terms], *map(self.search.members, self.boxes)])
        weighted = self.columns * self.weights
        # A box and its two halves are collinear until one of them is dropped.
        inverse = np.linalg.inv(weighted @ self.columns.T + 1e-6 * np.eye(len(weighted)))
        level = self.weights @ self.y / len(self.y)
        self.slopes = inverse @ (weighted @ (self.y - level))
        self.worth = self.slopes**2 / inverse.diagonal()
        self.slopes[0] += level
        self.left = self.y - self.slopes @ self.columns

    def _parents(self) -> Iterator[Ints]:
        """Where a cut is sought: in all rows, in a box, or just across one of its limits."""
        yield self.everyone
        for box in self.boxes:
            yield box
            for side, column in zip(*np.nonzero(box != self.everyone), strict=True):
                across = box.copy()
                across[side, column], across[1 - side, column] = _FREE[side], box[side, column]
                yield across

    def _add(self, bar: float) -> bool:
        """A box's first limit shows only part of its worth, so half the bar earns a trial."""
        gains = ((self.weights * self.left) @ self.smooth) ** 2 / self.sizes
        term = int(gains.argmax())
        best, halves = max(gains[term], bar / 2), []
        for parent in {one.tobytes(): one for one in self._parents()}.values():
            gain, column, place = self.search.split(parent, self.left)
            if gain > best * (1 + 1e-9):
                best, halves = gain, [parent.copy(), parent.copy()]
                halves[0][0, column] = halves[1][1, column] = place
        if best <= bar / 2:
            return False
        self.boxes += [self._refined(half, self.left, bar) for half in halves]
        self.terms += [] if halves else [term]
        self._solve()
        return True

    def _drop(self, bar: float) -> None:
        while len(self.worth) > 1 and self.worth[1:].min() < bar:
            place = 1 + int(self.worth[1:].argmin())
            if place < len(self.terms):
                del self.terms[place]
            else:
                del self.boxes[place - len(self.terms)]
            self._solve()

    def _swap(self, bar: float) -> None:
        """A curve that entered early may stand for a box, and hide it."""
        for place in range(len(self.terms) - 1, 0, -1):
            own = self._with(place)
            box = self.search.refined(self.everyone, own, bar)
            inside = self.weights * self.search.members(box)
            gain = (inside @ own) ** 2 / (inside.sum() * (1 - inside.mean()) + 1)
            if gain > self.weights @ (own**2 - self.left**2) * (1 + 1e-9):
                del self.terms[place]
                self.boxes.append(box)
                self._solve()

    def _refine(self, bar: float) -> None:
        for number, box in enumerate(self.boxes):
            self.boxes[number] = self._refined(box, self._with(len(self.terms) + number), bar)
            if (self.boxes[number] != box).any():
                self._solve()

    def _refined(self, box: Ints, y: Floats, bar: float) -> Ints:
        better = self.search.refined(box, y, bar)
        return box if (better == self.everyone).all() else better

    def _with(self, place: int) -> Floats:
        """What all the other columns leave, centred."""
        own = self.left + self.slopes[place] * self.columns[place]
        return own - linalg.mean(own, self.weights)
