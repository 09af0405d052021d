"""The one mask that decides which rows are fitted."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from itrstats._utils.arrays import Bools, Floats
from itrstats.design.codes import describe_codes
from itrstats.design.frequency import check_not_counts, in_pieces, read_counts
from itrstats.design.options import OptionColumn, check_weights
from itrstats.errors import DataError, warn
from itrstats.formula.cells import Column
from itrstats.formula.frame import Table, listing, missing_by_column
from itrstats.outcomes import Outcome

FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Selection:
    #: The fitted rows, in the user's order. With a frequency, each is repeated for its pieces.
    table: Table
    n_dropped: int
    missing_counts: Mapping[str, int]
    notes: tuple[str, ...]
    #: The frame's rows that were dropped, here or at a later decision.
    lost: Bools


def check_missing_option(missing: str | None) -> None:
    if missing not in (None, "drop", "raise", "keep"):
        raise ValueError(f"missing must be 'drop', 'raise' or 'keep', not {missing!r}.")


def keeps_gaps(missing: str | None, randomized: bool) -> bool:
    """Whether incomplete rows are kept. By default a trial's are, as intention to treat asks."""
    return randomized if missing is None else missing == "keep"


@dataclass(frozen=True, eq=False)
class History:
    """A decision's place among several."""

    #: Whether it comes after the first, so that a row with no treatment never reached it.
    later: bool = False
    #: The columns of the treatments still to come.
    future: Sequence[str] = ()
    #: The rows that those decisions dropped, for whom nothing can be said of the later course.
    lost: Bools | None = None
    #: How a censored outcome is read: from everyone, as a later decision may lack some codes.
    outcome: Outcome | None = None


ONLY_DECISION = History()


def _weights(table: Table, source: OptionColumn) -> Floats:
    try:
        return check_weights(table, source)
    except DataError as error:
        if codes := describe_codes(source.name, table[source.name]):
            raise DataError(f"{error} {codes}") from None
        raise


def weighted_rows(
    columns: Mapping[str, Column],
    n: int,
    weights: OptionColumn | None,
    frequency: OptionColumn | None,
    optional: Collection[str],
) -> tuple[Bools, dict[str, Bools]]:
    """The rows of some weight and count, and the gaps of the columns that are not ``optional``."""
    nulls = missing_by_column({k: v for k, v in columns.items() if k not in optional})
    wanted = np.ones(n, bool)
    if weights is not None:
        # First, so that what is missing in a row of no weight counts for nothing.
        weighed = Table(columns, np.flatnonzero(~nulls.get(weights.name, ~wanted)))
        if len(weighed):
            wanted[weighed.rows] = _weights(weighed, weights) > 0
    if frequency is not None:
        counted = Table(columns, np.flatnonzero(wanted & ~nulls.get(frequency.name, ~wanted)))
        if len(counted):
            wanted[counted.rows] = read_counts(counted, frequency) > 0
    return wanted, nulls


def select_rows(
    columns: Mapping[str, Column],
    n: int,
    weights: OptionColumn | None,
    missing: str | None,
    fewest: int,
    treatment: Sequence[str],
    history: History,
    optional: Collection[str] = (),
    frequency: OptionColumn | None = None,
    covariates: Sequence[str] | None = None,
) -> Selection:
    """A gap in an ``optional`` column drops no row."""
    wanted, nulls = weighted_rows(columns, n, weights, frequency, optional)
    notes = []
    weightless = int(n - wanted.sum())

    for name in treatment if history.later else ():
        absent = wanted & nulls.get(name, ~wanted)
        if absent.any():
            notes.append(
                f"{absent.sum()} of {n} rows have no {name}: they did not reach this decision."
            )
            wanted &= ~absent

    counts = {name: int(np.count_nonzero(gap & wanted)) for name, gap in nulls.items()}
    complete = wanted.copy()
    for gap in nulls.values():
        complete &= ~gap
    if history.lost is not None and (history.lost & complete).any():
        counts["a later stage's covariates"] = int((history.lost & complete).sum())
        complete &= ~history.lost
    lost = (wanted & ~complete) | (False if history.lost is None else history.lost)
    dropped = int(wanted.sum() - complete.sum())
    table = in_pieces(Table(columns, np.flatnonzero(complete)), frequency, covariates)
    counts, said = account_for_rows(
        n, weightless, len(table), dropped, counts, missing, fewest, notes
    )
    return Selection(table, dropped, counts, said, lost)


def check_people_are_counted(
    table: Table,
    weights: OptionColumn | None,
    frequency: OptionColumn | None,
    outcome: Sequence[str],
    others: Sequence[str],
) -> None:
    """Weights may be counts in disguise, unless a frequency counts the people."""
    if weights is not None and frequency is None:
        check_not_counts(table, weights, outcome, others)


def account_for_rows(
    n: int,
    weightless: int,
    usable: int,
    dropped: int,
    nulls: Mapping[str, int],
    missing: str | None,
    fewest: int = FEWEST_ROWS,
    others: Sequence[str] = (),
) -> tuple[dict[str, int], tuple[str, ...]]:
    """Refuse or warn of the rows that are left out. Gives the columns with gaps, and the notes."""
    counts = dict(sorted(((k, v) for k, v in nulls.items() if v), key=lambda item: -item[1]))
    notes = list(others)
    if weightless:
        notes.insert(0, f"{weightless} of {n} rows were left out for having zero weight.")
    where = listing(counts.items(), show=lambda item: f"{item[0].rstrip('=')}: {item[1]}")
    if dropped and missing == "raise":
        raise DataError(
            f"{dropped} of {n} rows have missing values ({where}). Fill them in, or pass "
            "missing='drop' to leave those rows out."
        )
    if dropped:
        verb = "was" if dropped == 1 else "were"
        notes.insert(0, f"{dropped} of {n} rows {verb} dropped for missing values ({where}).")
    if usable < fewest:
        fix = "Leave out or fill in the columns with most gaps." if dropped else ""
        shortage = f"Too few rows: {usable} can be used, and at least {fewest} are needed."
        raise DataError(" ".join([shortage, *notes, fix]).strip())
    if dropped:
        warn(notes[0])
    return counts, tuple(notes)
