"""From the trees that the search found to the one that is reported."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.methods.strl.search import Fork
from itrstats.methods.strl.variables import Variable
from itrstats.sample import Sample

_ROUNDING = 1e-9
#: To tailor at all is a claim, and faces the whole bar. A refinement faces this share of it.
_REFINEMENT = 0.2


def size(tree: Fork | None) -> int:
    return 1 if tree is None else size(tree.left) + size(tree.right)


def _prunings(tree: Fork | None) -> Iterator[Fork | None]:
    """The tree less one split, whose place one of its sides takes."""
    if tree is not None:
        yield from (tree.left, tree.right)
        yield from (replace(tree, left=side) for side in _prunings(tree.left))
        yield from (replace(tree, right=side) for side in _prunings(tree.right))


@dataclass(frozen=True, eq=False)
class Judge:
    """Values trees. ``gains`` (rows x arms) and ``residual`` are on one scale, larger better."""

    sample: Sample
    variables: Sequence[Variable]
    gains: Floats
    residual: Floats
    min_leaf: int
    #: The least factor that clusters put on a variance. The residuals can hide it.
    inflation: float = 1.0

    def _leaves(self, tree: Fork | None, rows: Ints) -> Iterator[Ints]:
        if tree is None:
            yield rows
        else:
            left = self.variables[tree.variable].left(tree.rule, rows)
            yield from self._leaves(tree.left, rows[left])
            yield from self._leaves(tree.right, rows[~left])

    @cached_property
    def _summands(self) -> Floats:
        """A column for each row: a count of one, and then its weighted gains."""
        return np.vstack([np.ones(len(self.gains)), self.gains.T * self.sample.weights])

    def _totals(self, rows: Ints) -> Floats:
        return self._summands[1:].take(rows, axis=1).sum(axis=1)

    def arms(self, tree: Fork | None) -> Ints:
        """What each row is given, when each leaf takes its best arm."""
        arms = np.empty(len(self.gains), np.intp)
        for rows in self._leaves(tree, np.arange(len(arms))):
            arms[rows] = self._totals(rows).argmax()
        return arms

    def value(self, tree: Fork | None) -> float:
        leaves = self._leaves(tree, np.arange(len(self.gains)))
        return round(float(sum(self._totals(rows).max() for rows in leaves)), 8)

    def allowed(self, tree: Fork | None, rows: Ints) -> Fork | None:
        """Without the splits that leave a side too small, which a search of some rows can make."""
        if tree is None:
            return None
        left = self.variables[tree.variable].left(tree.rule, rows)
        if min(left.sum(), (~left).sum()) < self.min_leaf:
            return self.allowed(tree.left if left.mean() > 0.5 else tree.right, rows)
        children = self.allowed(tree.left, rows[left]), self.allowed(tree.right, rows[~left])
        return Fork(tree.variable, tree.rule, *children)

    def polish(self, tree: Fork | None, rows: Ints) -> Fork | None:
        """Move each split to its rule of best value: the chain follows labels, not value."""
        if tree is None:
            return None
        variable = self.variables[tree.variable]
        values = np.zeros(variable.rules)
        for child, right in ((tree.left, False), (tree.right, True)):
            for leaf in self._leaves(child, rows):
                codes, columns = variable.codes.take(leaf), self._summands.take(leaf, axis=1)
                by_code = np.transpose([np.bincount(codes, c, variable.width) for c in columns])
                totals = variable.left_totals(by_code)
                totals = by_code.sum(axis=0) - totals if right else totals
                values += np.where(totals[:, 0] < self.min_leaf, -np.inf, totals[:, 1:].max(axis=1))
        tied = np.flatnonzero(values >= values.max() - _ROUNDING)
        rule = int(tied[len(tied) // 2])
        left = variable.left(rule, rows)
        children = self.polish(tree.left, rows[left]), self.polish(tree.right, rows[~left])
        return Fork(tree.variable, rule, *children)

    def noise(self, first: Ints, second: Ints) -> float:
        """The standard error of the gap in total outcome between two assignments, in a trial.

        The arms' overall shares stand for propensities, so that it exists without overlap.
        """
        sample, differ = self.sample, first != second
        assigned, weights = sample.assigned.astype(int), sample.weights
        counts = np.bincount(assigned, weights, self.gains.shape[1])
        inverse = weights.sum() / np.where(counts > 0, counts, weights.min())
        spread = linalg.mean(self.residual**2, weights)
        squares = sample.errors(weights) ** 2
        variance = spread * (squares * (inverse[first] + inverse[second]))[differ].sum()
        contrast = 1.0 * (assigned == first) - (assigned == second)
        terms = weights * inverse[assigned] * contrast * self.residual
        clustering = (np.bincount(sample.units, terms) ** 2).sum() - (terms**2).sum()
        return float(np.sqrt(variance + max(clustering, (self.inflation - 1) * variance)))

    def choose(self, found: Sequence[Fork | None], tie: float) -> Fork | None:
        """The smallest tree that no larger one beats by more than noise."""
        rows, value = np.arange(len(self.gains)), cache(self.value)
        pool = [None, *(self.allowed(tree, rows) for tree in found)]
        best: list[Fork | None] = []
        for leaves in range(max(map(size, pool)), 0, -1):
            tree = max((tree for tree in pool if size(tree) == leaves), key=value)
            best.insert(0, self.polish(self.polish(tree, rows), rows))
            pool.extend(_prunings(best[0]))
        arms, values = list(map(self.arms, best)), list(map(value, best))

        def beaten(small: int, bar: float) -> bool:
            return any(
                values[large] - values[small] > bar * self.noise(arms[small], arms[large]) + 1e-7
                for large in range(small + 1, len(best))
            )

        if not beaten(0, tie):
            return None
        return next(best[k] for k in range(1, len(best)) if not beaten(k, _REFINEMENT * tie))
