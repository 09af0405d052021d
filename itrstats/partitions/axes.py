"""All the rows along an axis, which on a Dask frame are gathered into narrow bins."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.partitions.source import on_partitions
from itrstats.scores.axis import Axis
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.source import EVERYONE, Part, Query, Source

#: Rows that are not in memory are gathered into at most this many bins of an axis.
_BINS = 200


def _distinct(axis: Axis) -> Floats:
    return np.unique(axis.fitted[~np.isnan(axis.fitted)])


def axis_query(axis: Axis) -> Query:
    """Narrow bins of the axis, which carry any expected effect and then their position."""
    placement, distinct = axis.placement, _distinct(axis)
    if placement is None:
        return EVERYONE
    edges = (distinct[1:] + distinct[:-1]) / 2
    if len(distinct) > _BINS:
        # Equal counts resolve the middle, and equal widths the tails.
        dense = np.nanquantile(axis.fitted, np.linspace(0.002, 0.998, _BINS - 60))
        edges = np.unique(np.r_[dense, np.linspace(dense[0], dense[-1], 61)[1:-1]])

    def read(part: Part) -> tuple[Any, ...]:
        positions = placement.place(part)
        bins = np.where(np.isnan(positions), 0, 1 + np.searchsorted(edges, positions))
        expected = [placement.expect(part)] if placement.expect else []
        return bins, *expected, np.nan_to_num(positions)

    count = 1 + (len(distinct) if axis.groups else _BINS)
    return Query(placement.key, read, count, placement.columns)


def _binned_scores(source: Source, axis: Axis) -> tuple[Evaluation, Axis]:
    binned, distinct = source.grouped(axis_query(axis)), _distinct(axis)
    scores, codes, carried = binned
    if axis.placement is None:
        same = np.full(len(codes), axis.fitted[0])
        return scores, replace(axis, fitted=same, honest=same)
    places = distinct[codes - 1] if len(distinct) <= _BINS else binned.group_means(carried[-1])
    places = np.where(codes > 0, places, np.nan)
    expected = axis.expected and replace(axis.expected, effects=carried[0])
    instability = source.reused_share * axis.instability
    return scores, Axis(places, places, instability, axis.groups, expected, None, axis.stepped)


@on_partitions(_binned_scores)
def scores_along(source: Source, axis: Axis) -> tuple[Evaluation, Axis]:
    """The evaluation of all the rows, and the axis for the rows of that."""
    return source.scores, axis
