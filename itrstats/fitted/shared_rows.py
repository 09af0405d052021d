"""Which of some other rows are the fitted ones again, however they were filtered or relabelled."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import gammaln

from itrstats._utils.arrays import Bools, Ints
from itrstats.design import Design
from itrstats.fitted.absent import Absent
from itrstats.formula.frame import read_columns, read_frame
from itrstats.sample.blocks import crossed

#: Rows are taken for copies if unrelated ones would agree as well less often than this. It is so
#: small because the chance is reckoned as if the columns were independent of each other.
CHANCE = 1e-9
#: A later export of a study corrects a few values. This much of the disagreement that chance would
#: give is allowed, a Cohen's kappa of 0.9: outcomes so alike flatter a rule nearly as copies do.
_CORRECTED = 0.1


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


def _copies(key: Ints, others: list[Ints], count: int, pending: Bools) -> Ints:
    """Link the other rows to the first ``count`` by a key, if the links agree in the ``others``.

    A ``pending`` row lacks its outcome, so its link may disagree without counting against the rest.
    """
    alone = np.flatnonzero(np.bincount(key[:count])[key[:count]] == 1)
    owners = np.full(key.max() + 1, -1)
    owners[key[alone]] = alone
    places, rest = owners[key[count:]], crossed(others)
    here = count + np.flatnonzero(places >= 0)
    there = places[places >= 0]
    same = rest[here] == rest[there]
    told = same | ~(pending[here] | pending[there])
    # Any of the links might have been the ones to agree.
    choices = gammaln(len(same) + 1) - gammaln(same.sum() + 1) - gammaln((~same).sum() + 1)
    chance = choices + np.log(np.bincount(rest[:count])[rest[there[same]]] / count).sum()
    found = np.full(len(places), -1)
    if chance < np.log(CHANCE) and all(_agree(one[here[told]], one[there[told]]) for one in others):
        found[here[same] - count] = there[same]
    return found


def _agree(first: Ints, second: Ints) -> bool:
    """Whether they differ in no more than a few of the places in which chance would part them."""
    size = max(first.max(), second.max()) + 1
    matches = np.bincount(first, minlength=size) @ np.bincount(second, minlength=size) / len(first)
    return bool(np.count_nonzero(first != second) <= _CORRECTED * (len(first) - matches))


def fitted_places(design: Design, frame: pd.DataFrame) -> Ints:
    """For each row of the frame, its place among the design's rows in the user's order, or -1.

    A row is known by its label, its covariates or its outcome. Discrete values coincide in any two
    studies, so one of these counts only if the rows that it links all but always agree in all else.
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
    ends = [name for name in roles.outcome.columns if name in frame.columns]
    pending = np.concatenate(
        [read_frame(one[ends]).isna().to_numpy().any(axis=1) for one in frames]
    )
    for key, others in (
        (crossed([labels, np.concatenate(turns)]), [x, y, a]),
        (x, [y, a]),
        (y, [x, a]),
    ):
        found = np.where(found < 0, _copies(key, others, count, pending), found)
    return found
