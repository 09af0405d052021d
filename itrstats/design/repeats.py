"""Rows that are copies of one another, as after upsampling, a bootstrap or a careless merge."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats._utils.hashing import mix
from itrstats.design.design import Design, _frozen
from itrstats.errors import warn
from itrstats.formula.cells import Column
from itrstats.formula.frame import Table
from itrstats.sample.blocks import joined_units

#: Copies matter once they are this share of some arm.
_MANY = 0.05
#: Data are discrete unless some number takes more values than this.
_FEW_VALUES = 20
#: With fewer units than this in an arm, the folds could not be filled.
_FEWEST_UNITS = 5

#: Gives each variable at some of the sample's rows, one at a time to spare memory.
Variables = Callable[[Ints], Iterator[Column]]


def _variables(design: Design, table: Table, rows: Ints) -> Iterator[Column]:
    sample, roles = design.sample, design.roles
    yield from (values[rows] for values in sample.recorded_columns)
    yield sample.assigned[rows]
    # The data's own columns, so that a factor or a spline is one variable.
    part = table.take(rows)
    for name in dict.fromkeys([*roles.covariates.variables, *roles.adjust.variables]):
        yield part[name]


def _hash(values: Column, number: int) -> Ints:
    """One variable's part in the hash of a row, which is the sum of such parts."""
    return mix(pd.factorize(values)[0] + (number << 40))


def _has_many_repeats(variables: Variables, arms: Ints) -> bool:
    """A quick look, which stops at the first variable that tells the rows apart."""
    hashes, sizes = np.zeros(len(arms), np.uint64), np.bincount(arms)
    for number, values in enumerate(variables(np.arange(len(arms))), 1):
        if values.dtype.kind in "fiub":
            # Adding zero gives -0.0 the bits of 0.0.
            hashes = mix(hashes ^ (values.astype(float) + 0.0).view(np.uint64))
        else:
            hashes += _hash(values, number)
        # Sorting is the cost, so it is done ever more rarely.
        if number.bit_count() == 1:
            ranked = np.sort(hashes)
            if np.count_nonzero(ranked[1:] == ranked[:-1]) < _MANY * sizes[sizes > 0].min():
                return False
    return True


def _by_chance(variables: Variables, rows: Ints) -> tuple[float, Floats]:
    """How many repeats chance would give these distinct rows: in all, and for each.

    Rows that agree on all but one variable would sometimes agree on that one too. Each variable
    so gives an estimate, and we take the largest.
    """
    hashes = sum(_hash(values, number) for number, values in enumerate(variables(rows)))
    total, each, continuous = 0.0, np.zeros(len(rows)), False
    for number, values in enumerate(variables(rows)):
        rest = pd.factorize(hashes - _hash(values, number))[0]
        codes = pd.factorize(values, sort=values.dtype.kind in "fiu", use_na_sentinel=False)[0]
        alike = np.bincount(codes)[codes]
        expected = (np.bincount(rest)[rest] - 1) * (alike - 1) / np.maximum(len(rows) - alike, 1)
        total, each = max(total, expected.sum() / 2), np.maximum(each, expected)
        if values.dtype.kind in "fiu" and codes.max() >= _FEW_VALUES:
            continuous = True
            # A rounded value that the others predict ties more often than its frequency
            # suggests: about half as often as it differs by one step.
            places = (rest * (codes.max() + 2) + codes)[~pd.isna(values)]
            tied = places[(alike > 1)[~pd.isna(values)]]
            steps = np.isin(tied + 1, places).sum() + np.isin(tied - 1, places).sum()
            total = max(total, steps / 4)
    return (total if continuous else np.inf), each


def merge_repeats(design: Design, table: Table) -> Design:
    """Count a row's copies as one independent unit. ``table`` is in the sample's order."""
    sample, n = design.sample, len(design.sample)
    units, rows = sample.units, np.arange(n)
    if "frequency" in design.roles.sources or (design.clustered and linalg.count_units(units) == n):
        return design
    variables = partial(_variables, design, table)
    arms = sample.assigned if design.arms else np.zeros(n, np.intp)
    if not _has_many_repeats(variables, arms):
        return design

    def many(copies: Bools) -> bool:
        return bool((np.bincount(arms, copies) > _MANY * np.bincount(arms)).any())

    hashes = sum(_hash(values, number) for number, values in enumerate(variables(rows)))
    _, first, kind = np.unique(hashes, return_index=True, return_inverse=True)
    # Copies within a given cluster are allowed for already.
    repeated = np.bincount(kind, units != units[first][kind]) > 0
    copies = repeated[kind] & (first[kind] != rows)
    if not many(copies):
        return design
    total, each = _by_chance(variables, first)
    # A point mass, such as the people with no earnings, is left alone even among true copies.
    copies &= each[kind] < 1
    if repeated.sum() < 4 * (total + 2) or not many(copies):
        return design

    merged = joined_units(units, np.where(copies, first[kind], rows))
    fewest = min(linalg.count_units(merged[arms == arm]) for arm in np.unique(arms))
    if fewest >= _FEWEST_UNITS:
        design = replace(design, sample=replace(sample, units=_frozen(merged, np.intp)))
        done = (
            f"Each row and its copies count as one independent unit, which leaves "
            f"{merged.max() + 1} units."
        )
    else:
        done = (
            "Too few independent units would be left if each row and its copies counted as one, "
            "so the standard errors are too small."
        )
    note = (
        f"{copies.sum()} of {n} rows repeat another row's outcome, treatment and covariates "
        f"exactly, as after upsampling, resampling or a merge. {done} Remove the copies, or if "
        "they are different participants, pass cluster= a column that numbers the rows."
    )
    warn(note)
    return replace(design, notes=(*design.notes, note))
