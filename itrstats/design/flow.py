"""How many rows of each arm were given, and how many were dropped for what."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats._utils.text import text
from itrstats.design.design import Design
from itrstats.formula.cells import Column
from itrstats.formula.factors import as_values
from itrstats.formula.frame import Table, missing_by_column

GIVEN, DROPPED = ("given", ""), ("dropped", "")


def _arms_of(design: Design, columns: Mapping[str, Column], rows: Ints) -> Ints:
    """Codes, with one more for a row whose arm is missing or is none that was fitted."""
    coding = design.roles.assignment
    expression, codes = coding.expression, np.full(len(rows), len(coding.arms))
    known = np.ones(len(rows), bool)
    for gaps in missing_by_column({name: columns[name] for name in expression.columns}).values():
        known &= ~gaps[rows]
    if known.any():
        result = expression.evaluate(Table(columns, rows[known]), dict(coding.memory))
        labels = pd.Index(as_values(result, coding.name, int(known.sum())), dtype=object)
        places = pd.Index(coding.arms, dtype=object).get_indexer(labels)
        codes[known] = np.where(places < 0, len(coding.arms), places)
    return codes


def count_flow(design: Design, columns: Mapping[str, Column]) -> pd.DataFrame | None:
    """A column for each arm as assigned, and a last one, "", for the rows of no known arm.

    The rows are `GIVEN`, `DROPPED`, and ``("missing", column)`` among those dropped.
    """
    if not (arms := design.roles.assignment.arms):
        return None
    codes, left_out = np.empty(design.n_input, np.intp), np.ones(design.n_input, bool)
    codes[design.kept], left_out[design.kept] = design.sample.assigned[design.position], False
    codes[left_out] = _arms_of(design, columns, np.flatnonzero(left_out))
    gaps = missing_by_column({k: columns[k] for k in design.missing_counts if k in columns})
    # Those who never reached a decision are lost to the later ones, but were not dropped from it.
    dropped = design.lost & left_out & (design.n_dropped > 0)
    parts = {GIVEN: np.ones(len(codes), bool), DROPPED: dropped}
    parts |= {("missing", name): dropped & own for name, own in gaps.items()}
    return pd.DataFrame(
        [np.bincount(codes[rows], minlength=len(arms) + 1) for rows in parts.values()],
        pd.MultiIndex.from_tuples(parts),
        [*map(text, arms), ""],
    )
