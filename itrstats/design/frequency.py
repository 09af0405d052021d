"""Rows that count people: ``frequency=``, and weights that look like it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.errors import DataError, warn
from itrstats.formula.factors import as_numbers
from itrstats.formula.frame import Source, Table
from itrstats.sample.blocks import crossed
from itrstats.sample.cells import Cells
from itrstats.sample.rows import Sample

#: A row is cut into a piece for each fold. In a short table each of those is cut again, for the
#: folds within a fold, while that gives no more rows than this.
_PIECES, _MOST_ROWS = 5, 10_000


def read_counts(table: Table, source: Source) -> Floats:
    counts = as_numbers(table[source.name], f"The frequency ({source.name})")
    if wrong := np.count_nonzero((counts < 0) | (counts != np.round(counts))):
        raise DataError(
            f"frequency counts people, and {source.name.rstrip('=')} is not a whole number from 0 "
            f"up in {wrong} row(s). For sampling weights use weights=."
        )
    return counts


def in_pieces(table: Table, source: Source | None, covariates: Sequence[str]) -> Table:
    """The table with each row repeated for each of its pieces. A small study gets one a person.

    Only the cells of a table are cut. Where the covariates single out each row, a model could learn
    its treatment and outcome by heart from its other pieces.
    """
    if source is None or not (len(table) and covariates):
        return table
    kinds = crossed([table[name] for name in covariates]).max() + 1
    if 2 * kinds > len(table) >= 2 * _PIECES:
        return table
    counts = read_counts(table, source)
    if counts.sum() > _MOST_ROWS / _PIECES:
        finer = np.minimum(counts, _PIECES**2)
        counts = finer if finer.sum() <= _MOST_ROWS else np.minimum(counts, _PIECES)
    return table.take(np.repeat(np.arange(len(table)), counts.astype(np.intp)))


def deal_people(table: Table, source: Source | None, clustered: bool) -> Cells | None:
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
    for number in range(pieces.max()):
        rows = np.flatnonzero(turn == number)
        dealt = rng.binomial(spare[codes[rows]], 1 / (pieces[codes[rows]] - number))
        people[rows] += dealt
        spare[codes[rows]] -= dealt
    return Cells(codes, people, np.ones(len(codes)) if clustered else people)


def counts_as_weights(table: Table, source: Source, sample: Sample) -> list[str]:
    """Warn of whole-number weights on rows that look like the cells of a table."""
    weights = as_numbers(table[source.name], "The weight")
    if (weights != np.round(weights)).any() or np.ptp(weights) == 0 or weights.mean() < 2:
        return []
    columns = np.column_stack([sample.outcome, sample.assigned, sample.confounders])
    # A survey of people with so few kinds of row would repeat some of them.
    kinds = np.log([len(np.unique(column)) for column in columns.T]).sum()
    if kinds > np.log(10 * len(columns)) or len(np.unique(columns, axis=0)) < len(columns):
        return []
    note = (
        f"The weights ({source.name.rstrip('=')}) look like counts of people, but weights= takes "
        f"each row as one person. If these {len(weights)} rows stand for {weights.sum():.0f} "
        "people, pass frequency= instead: the standard errors here are then far too large."
    )
    warn(note)
    return [note]
