"""Placing each row on a fitted axis without using that row's own outcome."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.anonymity import CROWD, blurred
from itrstats._utils.arrays import Floats, Ints
from itrstats.inference.crossfit import CrossFit
from itrstats.inference.evaluation import Evaluation
from itrstats.inference.source import EVERYONE, Part, Query, Source
from itrstats.learners.base import splits
from itrstats.models.base import EffectModel
from itrstats.sample import Sample
from itrstats.smoothing.local import local_fit

_POINTS = 256
#: Rows that are not in memory are gathered into at most this many bins of an axis.
_BINS = 200


def axis_values(model: EffectModel, x: Floats, contrast: Floats) -> Floats:
    """What a band runs along: the index if there is just one, else the predicted effect."""
    if model.dimension == 1:
        return model.index(x)[:, 0]
    return model.effects(x) @ contrast


def fitted_along(model: EffectModel, sample: Sample, contrast: Floats, at: Floats) -> Floats:
    """The mean fitted effect of the rows at these points of the axis."""
    axis, effect = axis_values(model, sample.x, contrast), model.effects(sample.x) @ contrast
    if model.dimension == 1 and (model.log_odds is not None or model.explanation is not model):
        # Here people with one index still differ, by their baseline risk or by a blend's members.
        options: dict[str, Any] = {"at": at, "weights": sample.weights, "degree": 2}
        return local_fit(axis, effect, bandwidth=0.7 * axis.std(), **options).value[:, 0, 0]
    order = np.argsort(axis)
    return np.interp(at, axis[order], effect[order])


@dataclass(frozen=True, eq=False)
class Population:
    """Where people lie along the axis, and their fitted effect, without naming any one row."""

    #: A histogram, over all but a few far outliers.
    edges: Floats
    mass: Floats
    #: The fitted curve, for a rule that has no band.
    at: Floats
    effect: Floats


def population(
    positions: Floats,
    weights: Floats,
    grid: Floats | None = None,
    curve: Callable[[Floats], Floats] | None = None,
) -> Population:
    """It spans a ``grid`` of groups too."""
    known = ~np.isnan(positions)
    positions, weights = positions[known], weights[known]
    # A long thin tail would squeeze everyone else into a corner.
    low, near, far, high = linalg.quantile(positions, np.array([0.01, 0.05, 0.95, 0.99]), weights)
    if far > near:
        low, high = max(low, near - (far - near) / 3), min(high, far + (far - near) / 3)
    whole = (positions % 1 == 0).all()
    if grid is not None:
        low, high = grid[0], grid[-1]
    elif not whole:
        low, high = blurred(np.array([low, high]), positions.clip(low, high))
    size = max(abs(low), abs(high))
    margin = 0.04 * (high - low) if high - low > 1e-12 * size else 0.5 * size or 0.5
    span = low - margin, high + margin
    edges = np.linspace(*span, 46)
    if grid is None and high > low and whole:
        # Every bar takes as many whole numbers as the next.
        step = np.ceil((high - low) / 60)
        edges = np.arange(np.floor(low) - 0.5, high + step, step)
    mass = np.histogram(positions, edges, weights=weights)[0]
    if curve is None:
        return Population(edges, mass, np.empty(0), np.empty(0))
    inside = positions[(positions >= span[0]) & (positions <= span[1])]
    at, counts = np.unique(inside, return_counts=True)
    if len(at) > _POINTS or counts.min() < CROWD:
        first, last = blurred(at[[0, -1]], inside)
        at = np.unique(np.linspace(first, last, _POINTS))
    return Population(edges, mass, at, curve(at))


@dataclass(frozen=True, eq=False)
class Expected:
    """An effect that a model expects: for each row, and as a function of the axis."""

    effects: Floats
    along: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Placement:
    """How any `Part` of the rows is placed on an axis."""

    key: Hashable
    #: As `Axis.honest`.
    place: Callable[[Part], Floats]
    #: The effect that a model expects of each row, if any does.
    expect: Callable[[Part], Floats] | None = None
    #: The user's columns that it reads.
    columns: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Axis:
    #: From the fit to every row.
    fitted: Floats
    #: On the same scale, but in the order that each fold's refit puts its held-out rows.
    honest: Floats
    #: Roughly the share of the axis's variance that is noise: 0 if every refit agrees with it.
    instability: float
    #: Whether its values stand for groups, in no order.
    groups: bool = False
    expected: Expected | None = None
    #: None if all other rows have the one place that these do.
    placement: Placement | None = None
    #: Along predictions: see `EffectModel.stepped`.
    stepped: float = 0.0

    @property
    def allowance(self) -> float:
        """The factor on the variance of whatever contrasts rows by their place on the axis.

        Each row also helps to place the other folds' rows. If the axis is pure noise, every pair
        of rows therefore counts twice, and the variance is double what independence would give.
        """
        return 1 + self.instability


def index_axis(cross: CrossFit, contrast: Floats) -> Axis:
    """The axis of `axis_values`."""
    if cross.model.dimension != 1:
        return effect_axis(cross, contrast)

    x = cross.study.sample.x
    fitted, held_out = cross.model.index(x)[:, 0], _by_fold(cross.models, contrast, x, cross.folds)
    # A refit with no single index is ordered by its effect's agreement with the axis.
    centred = (
        held_out - (np.bincount(cross.folds, held_out) / np.bincount(cross.folds))[cross.folds]
    )
    signs = np.r_[np.where(np.bincount(cross.folds, centred * fitted) < 0, -1, 1), 1]
    models = (*cross.models, cross.model)

    def values(part: Part) -> Floats:
        return signs[part.folds] * _by_fold(models, contrast, part.study.sample.x, part.folds)

    return _extended(cross, fitted, signs[cross.folds] * held_out, "index", values)


def effect_axis(cross: CrossFit, contrast: Floats) -> Axis:
    """The predicted effect."""

    def values(part: Part) -> Floats:
        return part.effects @ contrast

    fitted, key = cross.model.effects(cross.study.sample.x) @ contrast, ("effect", *contrast)
    axis = _extended(cross, fitted, cross.effects @ contrast, key, values, values)
    expected = Expected(cross.effects @ contrast, np.asarray)
    return replace(axis, expected=expected, stepped=cross.model.stepped)


def _by_fold(models: Sequence[EffectModel], contrast: Floats, x: Floats, folds: Ints) -> Floats:
    values = np.empty(len(x))
    for fold in np.flatnonzero(np.bincount(folds % len(models))).tolist():
        rows = np.flatnonzero(folds % len(models) == fold)
        values[rows] = axis_values(models[fold], x[rows], contrast)
    return values


def _extended(
    cross: CrossFit,
    fitted: Floats,
    held_out: Floats,
    key: Hashable,
    values: Callable[[Part], Floats],
    expect: Callable[[Part], Floats] | None = None,
) -> Axis:
    """`held_out_axis`, on which a refit's ``values`` for other rows are placed by their rank."""
    ladders = [np.sort([held_out[rows], fitted[rows]]) for _, rows in splits(cross.folds)]

    def place(part: Part) -> Floats:
        positions = values(part)
        for fold, (steps, places) in enumerate(ladders):
            rows = np.flatnonzero(part.folds == fold)
            # The slack keeps a row's own step from depending on the rounding of its value.
            slack = 1e-9 * np.abs(steps).max() + 1e-300
            ranks = sum(np.searchsorted(steps, positions[rows] + one) for one in (-slack, slack))
            positions[rows] = places[np.minimum(ranks // 2, len(places) - 1)]
        return positions

    return replace(held_out_axis(cross, fitted, held_out), placement=Placement(key, place, expect))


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


def over_all(source: Source, axis: Axis) -> tuple[Evaluation, Axis]:
    """The evaluation of all the rows, and the axis for the rows of that."""
    if not source.partitioned:
        return source.scores, axis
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


def held_out_axis(cross: CrossFit, fitted: Floats, held_out: Floats) -> Axis:
    """From values that did not see their row's fold. Only their order within a fold counts."""
    sample = cross.study.sample
    honest = np.empty(len(fitted))
    for fold in range(len(cross.models)):
        rows = np.flatnonzero(cross.folds == fold)
        # Ties fall in the sample's own order, which is as good as random.
        honest[rows[np.argsort(held_out[rows], kind="stable")]] = np.sort(fitted[rows])
    variance = float(linalg.spread(fitted, sample.weights)) ** 2
    if np.ptp(fitted) == 0:
        return Axis(fitted, honest, 0.0)
    # The jackknife's estimate of the axis's own variance.
    noise = (len(cross.models) - 1) * linalg.mean((honest - fitted) ** 2, sample.weights)
    return Axis(fitted, honest, float(min(noise / variance, 1.0)))
