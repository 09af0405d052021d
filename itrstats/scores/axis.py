"""Placing each row on a fitted axis without using that row's own outcome."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.base import splits
from itrstats.models.base import EffectModel
from itrstats.sample import Sample
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.source import Part
from itrstats.smoothing.local import local_fit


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

    fitted, key = cross.predictions @ contrast, ("effect", *contrast)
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


def held_out_axis(cross: CrossFit, fitted: Floats, held_out: Floats) -> Axis:
    """From values that did not see their row's fold. Only their order within a fold counts."""
    sample = cross.study.sample
    honest = held_out.copy()
    for fold in range(len(cross.models) if cross.drawn else 0):
        rows = np.flatnonzero(cross.folds == fold)
        # Ties fall in the sample's own order, which is as good as random.
        honest[rows[np.argsort(held_out[rows], kind="stable")]] = np.sort(fitted[rows])
    variance = float(linalg.spread(fitted, sample.weights)) ** 2
    if np.ptp(fitted) == 0:
        return Axis(fitted, honest, 0.0)
    # The jackknife's estimate of the axis's own variance.
    noise = (len(cross.models) - 1) * linalg.mean((honest - fitted) ** 2, sample.weights)
    return Axis(fitted, honest, float(min(noise / variance, 1.0)))
