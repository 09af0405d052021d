"""Which rows form a block, and which blocks must stay whole."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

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
)

#: A factor with fewer levels is learned like any covariate, unless its levels are tiny. With more,
#: the nuisance models shrink each level's term, which leaves part of its confounding in.
_MANY_LEVELS = 10
#: Past this many levels, a factor in ``adjust`` is represented by its blocks alone.
_MOST_COLUMNS = 30
#: Cross-fitting needs as many independent units as it has folds.
_FEWEST = 5
#: If fewer rows than this share a level with another, the factor labels rows and not blocks. It is
#: the least share of a study that a comparison may rest on.
_LEAST_SHARED = 0.1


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


def nested_clusters(
    table: Table, cluster: OptionColumn | None, strata: Sequence[OptionColumn], units: Ints
) -> Ints:
    """The ``units``, told apart by their strata if they are numbered afresh in each.

    Surveys number them so. With five labels or more they may as well be clusters that cross the
    strata, as people cross periods. They then stay as they are, which is valid in either case.
    """
    count, codes = linalg.count_units(units), crossed([table[source.name] for source in strata])
    if cluster is None or not 1 < count < min(_FEWEST, linalg.count_units(codes)):
        return units
    numbers = pd.to_numeric(pd.unique(table[cluster.name]), errors="coerce")
    return crossed([codes, units]) if np.isin(numbers, range(count + 1)).all() else units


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


def _fixes_treatment(plan: Plan, table: Table, levels: Ints) -> bool:
    """Whether most rows have a level within which the treatment does not vary."""
    given = crossed([table[name] for name in plan.treatment.columns])
    return bool((distinct_within(given, levels)[levels] == 1).mean() > 0.5)


def find_strata(
    plan: Plan,
    table: Table,
    clusters: Ints,
    given: Sequence[OptionColumn],
    randomized: bool = False,
) -> list[OptionColumn]:
    """The ``given`` strata, or the columns of a finer factor that is blocks in all but name.

    A factor whose levels the folds hold out whole comes first, since no model could learn it.
    In a study that is ``randomized`` with known chances, one that fixes the treatment is no block:
    it was what the coin was tossed for, or it followed from the toss.
    """
    best, most = list(given), (False, 1)
    if linalg.count_units(clusters) < _FEWEST:
        return best
    outer = crossed([table[source.name] for source in given]) if given else None
    for term in [*(one for one in plan.covariates if len(one) == 1), *plan.adjust]:
        if not (names := _factor_columns(term, table)):
            continue
        codes = crossed([table[name] for name in names])
        if outer is not None and not outer.max() < codes.max() == crossed([codes, outer]).max():
            continue
        if randomized and _fixes_treatment(plan, table, codes):
            continue
        units = distinct_within(clusters, codes)
        unseen = bool(np.median(units) < _FEWEST)
        shared = (np.bincount(codes)[codes] > 1).mean() >= _LEAST_SHARED
        if shared and len(units) > 1 and (unseen or len(units) >= _MANY_LEVELS):
            rank = (unseen and len(units) >= _FEWEST, len(units))
            if rank > most:
                best, most = [OptionColumn(name, True) for name in names], rank
    return best


def without_block_terms(plan: Plan, table: Table, strata: Sequence[OptionColumn]) -> Plan:
    """Drop the terms of ``adjust`` that are the blocks, or spend a column on each of many."""
    names = {source.name for source in strata}

    def absorbed(term: Sequence[Expression]) -> bool:
        columns = _factor_columns(term, table)
        if not columns or not names.issuperset(columns):
            return False
        levels = crossed([table[name] for name in columns]).max() + 1
        return bool(levels > _MOST_COLUMNS or (names == set(columns) and levels >= _FEWEST))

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
