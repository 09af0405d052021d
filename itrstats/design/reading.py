"""The front end of every fit: read the columns, choose the rows, and fill their gaps."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools
from itrstats.design.cautions import (
    Classes,
    check_dot_columns,
    lost_class_notes,
)
from itrstats.design.codes import code_notes
from itrstats.design.locating import Supplied
from itrstats.design.options import (
    OptionColumn,
)
from itrstats.design.rows import (
    FEWEST_ROWS,
    ONLY_DECISION,
    History,
    Selection,
    check_people_are_counted,
    select_rows,
)
from itrstats.errors import DataError
from itrstats.formula.cells import Column
from itrstats.formula.encoding import columns_of
from itrstats.formula.expressions import Expression
from itrstats.formula.filling import Filling
from itrstats.formula.frame import Table, missing_by_column, read_columns
from itrstats.outcomes.base import absent_outcomes
from itrstats.outcomes.censored import time_and_status


@dataclass(frozen=True, eq=False)
class Reading:
    #: The outcome, and the treatment if there is one; and the other expressions.
    ends: Sequence[Expression]
    factors: Sequence[Expression]
    #: Every row of the frame, as it was given.
    columns: Mapping[str, Column]
    selection: Selection
    #: The fitted rows in the user's order, with their gaps filled.
    table: Table
    filling: Filling
    #: Which of them lack an outcome.
    absent: Bools
    #: The weights, if they are the user's.
    weights: OptionColumn | None
    notes: list[str]

    def check_weights(self, table: Table, frequency: OptionColumn | None = None) -> None:
        outcome, others = self.ends[0].columns, columns_of([*self.ends[1:], *self.factors])
        check_people_are_counted(table, self.weights, frequency, outcome, others)


def read_study(
    frame: pd.DataFrame,
    supplied: Supplied,
    ends: Sequence[Expression],
    factors: Sequence[Expression],
    *,
    from_dot: Sequence[str],
    missing: str | None,
    optional: Collection[str],
    history: History = ONLY_DECISION,
    whole: bool = True,
    simulated: bool = False,
) -> Reading:
    """A gap in an ``optional`` column drops no row. See `build_design` for the last two."""
    sources = supplied.sources
    weights = sources.get("weights")
    covariates, spared = columns_of(factors), set(optional)
    names = [*columns_of([*ends, *factors]), *supplied.taken]
    columns = read_columns(frame, names) | supplied.extra
    rows = select_rows(
        columns,
        len(frame),
        weights,
        missing,
        FEWEST_ROWS,
        columns_of(ends[1:]),
        history,
        spared,
        sources.get("frequency"),
        covariates if whole else None,
    )
    table, filling = rows.table, Filling()
    # The weights that come beside a part of the study are those of our own sampling.
    weights = weights if weights is None or whole or weights.in_data else None
    notes = [] if simulated else code_notes(columns, table.rows, ends, factors, weights, sources)
    absent = absent_outcomes(ends[0], columns, table.rows)
    if spared:
        fillable = [name for name in covariates if name in spared]
        labels = columns_of(factor for factor in factors if factor.categorical)
        filling = Filling.learn(columns, table.rows, fillable, labels)
        table = Table(filling.apply(columns, len(frame)), table.rows)
    check_dot_columns(from_dot, table)
    notes += _lost_classes(ends, columns, rows, absent, missing == "drop")
    if absent.all():
        raise DataError(f"The outcome {ends[0].name} is missing in every row.")
    return Reading(ends, factors, columns, rows, table, filling, absent, weights, notes)


def _lost_classes(
    ends: Sequence[Expression],
    columns: Mapping[str, Column],
    rows: Selection,
    absent: Bools,
    meant: bool,
) -> list[str]:
    """A row that stays without its time loses its status, as a row that is dropped does."""
    kept, lost, gappy = rows.table.rows, rows.lost.copy(), list(rows.missing_counts)
    if (timed := time_and_status(ends[0])) and absent.any():
        lost[kept[absent]] = True
        kept = kept[~absent]
        gappy += missing_by_column({name: columns[name] for name in timed})
    elif not rows.n_dropped:
        return []
    names = columns_of(ends)
    classes = {name: Classes.of(columns[name], kept, lost) for name in names}
    share = (rows.n_dropped + len(np.setdiff1d(rows.table.rows, kept))) / len(lost)
    return lost_class_notes(classes, share, gappy, ends[0], meant)
