"""Which rows form a block, and which blocks must stay whole."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.design.plan import Plan
from itrstats.errors import warn
from itrstats.formula.dates import time_kind
from itrstats.formula.expressions import Expression, marked_column
from itrstats.formula.factors import is_numeric
from itrstats.formula.frame import OptionColumn, Table
from itrstats.sample.blocks import (
    LARGE_BLOCK,
    Blocks,
    crossed,
    distinct_within,
    joined_units,
    with_every_treatment,
)

#: A factor with fewer levels is learned like any covariate, unless its levels are tiny. With more,
#: the nuisance models shrink each level's term, which leaves part of its confounding in.
_MANY_LEVELS = 10
#: Past this many levels, a factor in ``adjust`` is represented by its blocks alone.
_MOST_COLUMNS = 30
#: Cross-fitting needs as many independent units as it has folds.
_FEWEST = 5


def strata_of(sources: Mapping[str, OptionColumn]) -> list[OptionColumn]:
    return [source for option, source in sources.items() if option.split()[0] == "strata"]


def strata_sources(given: Sequence[OptionColumn]) -> dict[str, OptionColumn]:
    """By the names that they have among a design's sources."""
    return {f"strata {n}" if n > 1 else "strata": one for n, one in enumerate(given, 1)}


def read_blocks(
    table: Table, strata: Sequence[OptionColumn], assigned: Floats, clusters: Ints
) -> Blocks:
    codes = crossed([table[source.name] for source in strata])
    parts = crossed([codes, clusters])
    together = distinct_within(crossed([assigned]), parts).max() == 1
    return Blocks(codes, parts if together else np.arange(len(codes)))


def independent_units(blocks: Blocks, clusters: Ints, copies: Floats | None) -> Ints:
    """A small block is one unit, since its members' treatments depend on each other.

    A few blocks that each have more members than that measure uncertainty better by those.
    """
    count = linalg.count_units(blocks.codes)
    sizes = blocks.sizes + (0 if copies is None else blocks.totals(copies - 1))
    small = sizes < min(LARGE_BLOCK, count + 1)
    first = np.unique(blocks.codes, return_index=True)[1][blocks.codes]
    units = joined_units(clusters, np.where(small, first, np.arange(len(clusters))))
    return units if linalg.count_units(units) >= _FEWEST else clusters


def _factor_columns(term: Sequence[Expression], table: Table) -> tuple[str, ...]:
    """The columns that a term crosses, if it is made of plain factors alone."""
    names = []
    for factor in term:
        if len(factor.columns) != 1:
            return ()
        name = factor.columns[0]
        plain = factor.code is None and not (is_numeric(table[name]) or time_kind(table[name]))
        if not (
            plain or marked_column(factor) or re.match(rf"C\({re.escape(name)}[,)]", factor.name)
        ):
            return ()
        names.append(name)
    return tuple(names)


def find_strata(
    plan: Plan, table: Table, assigned: Floats, arms: int, clusters: Ints
) -> list[OptionColumn]:
    """The columns of the finest factor that is a set of blocks in all but name, if there is one."""
    best, most = list[OptionColumn](), 1
    for term in [*(one for one in plan.covariates if len(one) == 1), *plan.adjust]:
        if not (strata := [OptionColumn(name, True) for name in _factor_columns(term, table)]):
            continue
        blocks = read_blocks(table, strata, assigned, clusters)
        units = distinct_within(clusters, blocks.codes)
        hard = len(units) >= _MANY_LEVELS or np.median(units) < _FEWEST
        # A factor that all but decides the treatment is a lack of overlap, and is reported as one.
        if (
            hard
            and len(units) > most
            and with_every_treatment(blocks, assigned, arms).mean() >= 0.5
        ):
            best, most = strata, len(units)
    return best


def without_block_terms(plan: Plan, table: Table, strata: Sequence[OptionColumn]) -> Plan:
    """Drop the terms of ``adjust`` that would spend a column on each of many blocks."""
    names = {source.name for source in strata}

    def absorbed(term: Sequence[Expression]) -> bool:
        columns = _factor_columns(term, table)
        if not columns or not names.issuperset(columns):
            return False
        return bool(crossed([table[name] for name in columns]).max() >= _MOST_COLUMNS)

    return replace(plan, adjust=[term for term in plan.adjust if not absorbed(term)])


def fixed_dose_notes(plan: Plan, table: Table, doses: Floats) -> list[str]:
    """Of a factor that fixes the dose, which leaves nothing to compare."""
    given = crossed([doses])
    for term in (*plan.covariates, *plan.adjust):
        if columns := _factor_columns(term, table):
            levels = crossed([table[name] for name in columns])
            if distinct_within(given, levels).max() == 1:
                where = " and ".join(columns)
                note = (
                    f"{plan.treatment.name} does not vary within {where}, so there is no overlap: "
                    f"its effect cannot be told from that of {where}. If doses were assigned by "
                    f"{where}, remove it from the model and pass it as cluster=."
                )
                warn(note)
                return [note]
    return []
