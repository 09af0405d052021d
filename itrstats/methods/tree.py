"""A decision tree as an effect model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from itrstats._typing import Bools, Floats, Ints
from itrstats.formula.sample import Categorical


@dataclass(frozen=True, eq=False)
class Leaf:
    #: The code of the arm that it recommends.
    arm: int
    #: One for each arm but the reference.
    effects: Floats


@dataclass(frozen=True, eq=False)
class Threshold:
    """Whether a column is at most a value."""

    column: int
    value: float

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.column,)

    def holds(self, x: Floats) -> Bools:
        return x[:, self.column] <= self.value


@dataclass(frozen=True, eq=False)
class Among:
    """Whether a categorical term has one of some levels."""

    term: Categorical
    levels: tuple[int, ...]

    @property
    def columns(self) -> tuple[int, ...]:
        return self.term.columns

    def holds(self, x: Floats) -> Bools:
        return np.isin(self.term.codes(x), self.levels)


@dataclass(frozen=True, eq=False)
class Split:
    test: Threshold | Among
    yes: Leaf | Split
    no: Leaf | Split


#: The tests on the way to a leaf, each with its answer.
Route = tuple[tuple[Threshold | Among, bool], ...]


def routes(node: Leaf | Split, route: Route = ()) -> Iterator[tuple[Route, Leaf]]:
    """Every leaf, the "yes" side first."""
    if isinstance(node, Leaf):
        yield route, node
    else:
        yield from routes(node.yes, (*route, (node.test, True)))
        yield from routes(node.no, (*route, (node.test, False)))


@dataclass(frozen=True, eq=False)
class TreeModel:
    root: Leaf | Split
    #: The number of columns of ``x``.
    width: int

    @property
    def leaves(self) -> list[Leaf]:
        return [leaf for _, leaf in routes(self.root)]

    @property
    def active(self) -> Bools:
        used = [c for route, _ in routes(self.root) for test, _ in route for c in test.columns]
        return np.isin(np.arange(self.width), used)

    def leaf_numbers(self, x: Floats) -> Ints:
        """Each row's place among `leaves`."""
        numbers = np.zeros(len(x), np.intp)
        for number, (route, _) in enumerate(routes(self.root)):
            inside = np.ones(len(x), bool)
            for test, answer in route:
                inside &= test.holds(x) == answer
            numbers[inside] = number
        return numbers

    def effects(self, x: Floats) -> Floats:
        return np.array([leaf.effects for leaf in self.leaves])[self.leaf_numbers(x)]

    def index(self, x: Floats) -> Floats:
        return np.empty((len(x), 0))
