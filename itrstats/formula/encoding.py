"""Terms to a matrix, the same way at fit and at predict."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats.formula.cells import Column, column_of, settled
from itrstats.formula.expressions import Expression
from itrstats.formula.factors import Coding, learn_coding
from itrstats.formula.filling import Filling, flag_name
from itrstats.formula.frame import Table, as_frame, missing_by_column, read_columns
from itrstats.formula.limits import MOST_CROSSED_CATEGORIES, check_cells, check_columns, check_size
from itrstats.sample import Categorical


class Piece(NamedTuple):
    """One of the columns of one factor."""

    factor: int
    number: int
    #: Whether the factor has an indicator for every level here, rather than its contrast.
    full: bool


class Recipe(NamedTuple):
    """A column of the matrix: the product of its pieces."""

    name: str
    term: str
    pieces: tuple[Piece, ...]


@dataclass(frozen=True, eq=False)
class Encoder:
    """What the fitted rows taught about the columns. It holds none of those rows."""

    codings: tuple[Coding, ...]
    recipes: tuple[Recipe, ...]
    filling: Filling = field(default_factory=Filling)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(recipe.name for recipe in self.recipes)

    @cached_property
    def terms(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(recipe.term for recipe in self.recipes))

    @cached_property
    def sources(self) -> tuple[tuple[str, ...], ...]:
        """The data's columns behind each column."""
        flags = self.filling.flags
        return tuple(
            tuple(
                flags.get(name, name)
                for name in columns_of(
                    self.codings[piece.factor].expression for piece in recipe.pieces
                )
            )
            for recipe in self.recipes
        )

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(itertools.chain.from_iterable(self.sources)))

    @property
    def groups(self) -> Ints:
        numbers = {term: number for number, term in enumerate(self.terms)}
        return np.array([numbers[recipe.term] for recipe in self.recipes], dtype=np.intp)

    @cached_property
    def categorical(self) -> tuple[Categorical, ...]:
        """The terms that are one categorical variable."""
        members: dict[int, list[int]] = {}
        for column, (_, _, (piece, *others)) in enumerate(self.recipes):
            if not others and self.codings[piece.factor].levels is not None:
                members.setdefault(piece.factor, []).append(column)
        terms = []
        for factor, columns in members.items():
            coding = self.codings[factor]
            codes = np.arange(len(coding.levels or ()))
            patterns = [coding.column(codes, *self.recipes[j].pieces[0][1:]) for j in columns]
            terms.append(Categorical(tuple(columns), np.array(patterns, float).T))
        return tuple(terms)

    def coding_of(self, column: int) -> Coding:
        """Of a column's first factor."""
        return self.codings[self.recipes[column].pieces[0].factor]

    def transform(self, new: Any, strict: bool = True) -> Floats:
        """The matrix for new rows. A row with a gap that is not filled is all NaN.

        A new level is an error if ``strict``, and otherwise NaN in the columns that it enters.
        """
        frame = as_frame(new)
        return self.encode(read_columns(frame, self.variables), len(frame), strict)

    @cached_property
    def _new_filling(self) -> Filling:
        read = {name for coding in self.codings for name in coding.expression.nulls_read}
        flags = {flag_name(name): name for name in read if name in self.filling.values}
        return replace(self.filling, flags={**self.filling.flags, **flags})

    def encode(self, columns: Mapping[str, Column], count: int, strict: bool = True) -> Floats:
        """`transform`, for so many rows of the `variables` as read."""
        columns = self._new_filling.apply(columns, count)
        complete = np.ones(count, bool)
        for gap in missing_by_column(columns).values():
            complete &= ~gap
        known = self.matrix(Table(columns, np.flatnonzero(complete)), strict)
        if complete.all():
            return known
        matrix = np.full((count, len(self.recipes)), np.nan)
        matrix[complete] = known
        return matrix

    def matrix(self, table: Table, strict: bool = True) -> Floats:
        """The matrix for complete rows."""
        check_cells(len(table), len(self.recipes))
        matrix = np.empty((len(table), len(self.recipes)))
        if not len(table):
            return matrix
        last_use = {p.factor: j for j, recipe in enumerate(self.recipes) for p in recipe.pieces}
        held: dict[int, Floats] = {}
        for j, recipe in enumerate(self.recipes):
            product = None
            for factor, number, full in recipe.pieces:
                coding = self.codings[factor]
                if factor not in held:
                    held[factor] = coding.read(_unfilled(table, coding.expression), strict)
                values = held.pop(factor) if last_use[factor] == j else held[factor]
                column = coding.column(values, number, full)
                if not strict and coding.levels is not None:
                    column = np.where(values < 0, np.nan, column)
                product = column if product is None else product * column
            matrix[:, j] = product
        return matrix

    def keep(self, columns: Iterable[int]) -> Encoder:
        return replace(self, recipes=tuple(self.recipes[j] for j in columns))

    def precedence(self, column: int) -> tuple[Any, ...]:
        """Of redundant columns the simpler is kept, and then the first by name."""
        pieces = self.recipes[column].pieces
        factors = [(self.codings[piece.factor].expression, piece.number) for piece in pieces]
        computed = sum(expression.code is not None for expression, _ in factors)
        return len(pieces), computed, sorted((e.name, number) for e, number in factors)


def columns_of(expressions: Iterable[Expression]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for each in expressions for name in each.columns))


def nulls_handled(expressions: Iterable[Expression]) -> tuple[str, ...]:
    """The columns that are only used along with ``is.na``, so that a gap need not cost its row."""
    expressions = list(expressions)
    handled = dict.fromkeys(name for each in expressions for name in each.nulls_read)
    for each in expressions if handled else ():
        for name in set(each.columns).difference(each.nulls_read):
            handled.pop(name, None)
    return tuple(handled)


def _unfilled(table: Table, expression: Expression) -> Table:
    """The table with its filled gaps opened again, where the expression asks for them."""
    opened = {}
    for name in expression.nulls_read:
        if name in table.columns and flag_name(name) in table.columns:
            values = pd.Series(settled(table.columns[name]))
            opened[name] = column_of(values.mask(table.columns[flag_name(name)] > 0))
    return Table({**table.columns, **opened}, table.rows) if opened else table


def _blocks(categorical: Sequence[int], spanned: set[frozenset[int]]) -> list[dict[int, bool]]:
    """Code a term's categorical factors so as to add just what earlier terms do not span.

    The term spans one product of contrasts for each subset of these factors. Two such products
    that differ by one factor merge into one, in which that factor has all its indicators.
    """
    blocks: list[dict[int, bool]] = []
    for size in range(len(categorical) + 1):
        for subset in itertools.combinations(categorical, size):
            if frozenset(subset) not in spanned:
                spanned.add(frozenset(subset))
                blocks.append(dict.fromkeys(subset, False))
    while True:
        for small, large in itertools.combinations(blocks, 2):
            if len(large) == len(small) + 1 and small.items() <= large.items():
                (extra,) = large.keys() - small.keys()
                large[extra] = True
                blocks.remove(small)
                break
        else:
            return blocks


def _recipes(terms: Iterable[Sequence[int]], codings: Sequence[Coding]) -> Iterator[Recipe]:
    # Only terms with the same numeric factors can overlap. The intercept is taken as given.
    spanned: dict[frozenset[int], set[frozenset[int]]] = {frozenset(): {frozenset()}}
    for term in terms:
        label = ":".join(codings[factor].expression.name for factor in term)
        numeric = frozenset(factor for factor in term if codings[factor].levels is None)
        if len(term) == 1 and numeric and codings[term[0]].suffixes == ("",):
            spanned[numeric] = {frozenset()}
            yield Recipe(label, label, (Piece(term[0], 0, False),))
            continue
        categorical = [factor for factor in term if factor not in numeric]
        what = f"categorical variables in {label}"
        check_size(len(categorical), MOST_CROSSED_CATEGORIES, what, "Cross fewer of them.")
        for block in _blocks(categorical, spanned.setdefault(numeric, set())):
            choices = [
                [
                    (name, Piece(factor, number, block.get(factor, False)))
                    for number, name in enumerate(codings[factor].names(block.get(factor, False)))
                ]
                for factor in term
                if factor in numeric or factor in block
            ]
            check_columns(math.prod(map(len, choices)))
            # The first factor varies fastest, as in R and patsy.
            for choice in itertools.product(*reversed(choices)):
                names, pieces = zip(*reversed(choice), strict=True)
                yield Recipe(":".join(names), label, pieces)


def learn_encoder(
    terms: Sequence[Sequence[Expression]], table: Table, filling: Filling | None = None
) -> Encoder:
    """With a ``filling``, the flags of the terms' variables are terms too, unless ``is.na`` is."""
    filling = filling or Filling()
    used = [expression for term in terms for expression in term]
    alone = [each for each, *others in terms if not others and each.name.startswith("is.na(")]
    own = {*nulls_handled(used), *nulls_handled(alone)}
    flags = filling.flags_of(name for name in columns_of(used) if name not in own)
    terms = [*terms, *((Expression(flag, (flag,)),) for flag in flags)]
    expressions = dict.fromkeys(expression for term in terms for expression in term)
    numbers = {expression: number for number, expression in enumerate(expressions)}
    codings = tuple(learn_coding(each, _unfilled(table, each)) for each in expressions)
    numbered = ([numbers[expression] for expression in term] for term in terms)
    recipes = []
    for recipe in _recipes(numbered, codings):
        recipes.append(recipe)
        check_columns(len(recipes))
    return Encoder(codings, tuple(recipes), filling)
