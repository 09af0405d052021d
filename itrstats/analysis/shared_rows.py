"""Which of some other rows are the fitted ones again, however they were filtered or relabelled."""

from __future__ import annotations

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats.analysis.absent import Absent
from itrstats.design import Design
from itrstats.formula.frame import read_columns
from itrstats.sample.blocks import crossed

#: Rows are taken for copies if unrelated ones would agree as well less often than this. It is so
#: small because the chance is reckoned as if the columns were independent of each other.
CHANCE = 1e-9


def _codes(frames: tuple[pd.DataFrame, ...], names: list[str]) -> Ints:
    """For the frames' rows, one after another, a number for each combination of values."""
    columns = [np.zeros(sum(map(len, frames)))]
    for name in names:
        parts = [pd.Series(read_columns(frame, [name])[name]) for frame in frames]
        values = pd.concat(parts, ignore_index=True)
        if values.dtype.kind == "f":
            # A trip through a text file can change the last digits.
            with np.errstate(over="ignore"):
                values = values.astype(np.float32)
        columns.append(pd.factorize(values)[0])
    return crossed(columns)


def _copies(key: Ints, rest: Ints, count: int) -> Ints:
    """Link the other rows to the first ``count`` by a key, if all the links agree in the rest."""
    alone = np.flatnonzero(np.bincount(key[:count])[key[:count]] == 1)
    owners = np.full(key.max() + 1, -1)
    owners[key[alone]] = alone
    places = owners[key[count:]]
    theirs = rest[places[places >= 0]]
    chance = np.log(np.bincount(rest[:count])[theirs] / count).sum()
    copied = chance < np.log(CHANCE) and (theirs == rest[count:][places >= 0]).all()
    return places if copied else np.full(len(places), -1)


def fitted_places(design: Design, frame: pd.DataFrame) -> Ints:
    """For each row of the frame, its place among the design's rows in the user's order, or -1.

    A row is known by its label, its covariates or its outcome. Discrete values coincide in any two
    studies, so one of these counts only if the rows that it links agree in all else.
    """
    found = np.full(len(frame), -1)
    if isinstance(design.sample, Absent) or not len(frame):
        return found
    frames, roles = (design.data, frame), design.roles
    x, y, a = (
        _codes(frames, [name for name in names if name in frame.columns])
        for names in (
            (*roles.covariates.variables, *roles.adjust.variables),
            roles.outcome.columns,
            roles.treatment.expression.columns,
        )
    )
    labels = pd.factorize(design.rows.to_flat_index().append(frame.index.to_flat_index()))[0]
    count = len(design.rows)
    # Labels may repeat, as those of several files do.
    turns = [pd.Series(part).groupby(part).cumcount() for part in np.split(labels, [count])]
    for key, rest in (
        (crossed([labels, np.concatenate(turns)]), crossed([x, y, a])),
        (x, crossed([y, a])),
        (y, crossed([x, a])),
    ):
        found = np.where(found < 0, _copies(key, rest, count), found)
    return found
