"""Rows that count people: ``frequency=``, and weights that look like it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.limits import MOST_PEOPLE
from itrstats.design.confirmation import SCALED, is_marked
from itrstats.errors import DataError
from itrstats.formula.factors import as_numbers
from itrstats.formula.frame import OptionColumn, Table
from itrstats.sample.blocks import crossed
from itrstats.sample.cells import Cells, can_vary

#: A row is cut into a piece for each fold. In a short table each of those is cut again, for the
#: folds within a fold, while that gives no more rows than this.
_PIECES, _MOST_ROWS = 5, 10_000
#: Rows are cells if people would be all different less often than this. It is the least power of
#: ten that still finds the smallest table that can be fitted, of 3 x 2 x 2 cells.
_NO_REPEAT = 1e-3


def read_counts(table: Table, source: OptionColumn) -> Floats:
    counts = as_numbers(table[source.name], f"The frequency ({source.name})")
    if wrong := np.count_nonzero((counts < 0) | (counts != np.round(counts))):
        raise DataError(
            f"frequency counts people, and {source.name.rstrip('=')} is not a whole number from 0 "
            f"up in {wrong} row(s). For sampling weights use weights=."
        )
    if counts.sum() > MOST_PEOPLE:
        raise DataError(
            f"frequency counts {counts.sum():.3g} people, and the limit is {MOST_PEOPLE:,}. "
            "For sampling weights use weights=."
        )
    return counts


def in_pieces(table: Table, source: OptionColumn | None, covariates: Sequence[str] | None) -> Table:
    """The table with each row repeated for each of its pieces. A small study gets one a person.

    Only the cells of a table are cut. Where the covariates single out each row, a model could learn
    its treatment and outcome by heart from its other pieces. A part of a study has no
    ``covariates`` by which to tell, and stays whole.
    """
    if source is None or covariates is None or not len(table):
        return table
    kinds = crossed([table[name] for name in covariates]).max() + 1 if covariates else 1
    if 2 * kinds > len(table) >= 2 * _PIECES:
        return table
    counts = read_counts(table, source)
    if counts.sum() > _MOST_ROWS / _PIECES:
        finer = np.minimum(counts, _PIECES**2)
        counts = finer if finer.sum() <= _MOST_ROWS else np.minimum(counts, _PIECES)
    return table.take(np.repeat(np.arange(len(table)), counts.astype(np.intp)))


def deal_people(table: Table, source: OptionColumn | None, clustered: bool) -> Cells | None:
    """Deal each row's people at random among its pieces, as folds of the expanded frame would.

    There are no cells if every piece is one person. ``table`` is in canonical order.
    """
    if source is None:
        return None
    codes = pd.factorize(table.rows)[0]
    pieces = np.bincount(codes)
    spare = np.zeros(len(pieces), np.int64)
    spare[codes] = read_counts(table, source) - pieces[codes]
    if not spare.any():
        return None
    people, rng = np.ones(len(codes)), np.random.default_rng(0)
    turn = pd.Series(codes).groupby(codes).cumcount().to_numpy()
    # Each piece's first person takes some variance from its size. Dirichlet shares with this
    # parameter give it back: it equates the Dirichlet-multinomial's variance to the multinomial's.
    total = 1.0 * (spare + pieces)
    varies = can_vary(total, pieces)
    evenness = np.where(varies, (total - pieces) ** 2 - total, 1) / pieces**2
    for number in range(pieces.max()):
        rows = np.flatnonzero(turn == number)
        own = codes[rows]
        later = pieces[own] - number - 1
        shares = rng.beta(evenness[own], evenness[own] * np.maximum(later, 1))
        shares = np.where(varies[own] & (later > 0), shares, 1 / (later + 1))
        dealt = rng.binomial(spare[own], shares)
        people[rows] += dealt
        spare[own] -= dealt
    return Cells(codes, people, np.ones(len(codes)) if clustered else people)


def check_not_counts(
    table: Table, source: OptionColumn, outcome: Sequence[str], others: Sequence[str]
) -> None:
    """Refuse whole-number weights on rows that are the cells of a table, by these columns."""
    weights = as_numbers(table[source.name], "The weight")
    if (weights != np.round(weights)).any() or np.ptp(weights) == 0 or weights.mean() < 2:
        return
    if is_marked(source.name):
        return
    codes = {name: crossed([table[name]]) for name in (*outcome, *others)}
    if crossed(list(codes.values())).max() + 1 < len(table):
        return
    # In a table the outcome alone tells many rows apart, as it does not in matched pairs.
    if 4 * (crossed([codes[name] for name in others]).max() + 1) > 3 * len(table):
        return
    # A survey of people would repeat some rows. Among those who share a value of the finest column,
    # the chance of no repeat is greatest when the other columns' combinations are equally likely.
    *rest, finest = sorted(codes.values(), key=np.max)
    turn = pd.Series(finest).groupby(finest).cumcount().to_numpy()
    one_kind = np.exp(-sum(np.log1p(one.max()) for one in rest))
    if np.log1p(-turn * one_kind).sum() < np.log(_NO_REPEAT):
        raise DataError(
            f"The weights ({source.name.rstrip('=')}) look like counts of people, but weights= "
            "takes each row as one person, which would make the standard errors far too large. If "
            f"these {len(weights)} rows stand for {weights.sum():.0f} people, pass frequency= "
            f"instead. {SCALED}"
        )
