"""Boosted trees as plain arrays, and their cross-fitted growth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.base import Training, splits
from itrstats.learners.bins import Bins
from itrstats.learners.boosting import _trees
from itrstats.learners.screening import strongest

_DEPTH, _RATE = 3, 0.2
_MOST_TREES, _PATIENCE = 300, 8
#: Rows' worth of shrinkage in each leaf. A leaf holds at least half as many.
_RIDGE = 10.0
_MOST_COLUMNS = 100


class Loss(IntEnum):
    """Half a deviance. The score is a mean, its log odds, or its logarithm."""

    SQUARED, LOGISTIC, POISSON = range(3)

    def of(self, y: Floats, scores: Floats) -> Floats:
        if self is Loss.SQUARED:
            return (y - scores) ** 2 / 2
        return (np.logaddexp(0, scores) if self is Loss.LOGISTIC else np.exp(scores)) - y * scores

    def mean(self, scores: Floats) -> Floats:
        if self is Loss.SQUARED:
            return scores
        return 0.5 + 0.5 * np.tanh(scores / 2) if self is Loss.LOGISTIC else np.exp(scores)

    def score(self, mean: float) -> float:
        if self is Loss.SQUARED:
            return mean
        return float(np.log(mean / (1 - mean) if self is Loss.LOGISTIC else mean))

    def variance(self, means: Floats) -> Floats:
        if self is Loss.SQUARED:
            return np.ones_like(means)
        return means * (1 - means) if self is Loss.LOGISTIC else means


@dataclass(frozen=True, eq=False)
class Boosted:
    """A sum of complete trees, whose nodes are numbered level by level."""

    level: float
    #: The columns that the trees see, each times its sign.
    used: Ints
    signs: Floats
    #: Trees x inner nodes: a row goes right if that one of the used columns is above the threshold.
    columns: Ints
    thresholds: Floats
    #: Trees x leaves.
    leaves: Floats

    def predict(self, x: Floats) -> Floats:
        count, inner = self.columns.shape
        # The compiled loop checks no bounds, and these arrays may have come from a file.
        whole = self.thresholds.shape == (count, inner) and self.leaves.shape == (count, inner + 1)
        whole &= inner > 0 and not inner & (inner + 1) and self.signs.shape == self.used.shape
        for places, limit in ((self.columns, len(self.used)), (self.used, x.shape[1])):
            whole &= not places.size or bool(0 <= places.min() <= places.max() < limit)
        if not whole:
            raise ValueError("The stored trees are damaged.")
        return self.level + _trees.total(
            np.asarray(x, float),
            np.ascontiguousarray(self.used, np.intp),
            np.ascontiguousarray(self.signs, float),
            np.ascontiguousarray(self.columns, np.intc),
            np.ascontiguousarray(self.thresholds, float),
            np.ascontiguousarray(self.leaves, float),
        )

    @property
    def split_on(self) -> Ints:
        return np.unique(self.used[self.columns[np.isfinite(self.thresholds)]])


def weighted_sum(models: Sequence[Boosted], factors: Sequence[float]) -> Boosted:
    """Of models that were grown on the same bins."""
    pairs = list(zip(models, factors, strict=True))
    parts = [pair for pair in pairs if pair[1] != 0] or pairs[:1]
    return replace(
        models[0],
        level=sum(factor * model.level for model, factor in parts),
        columns=np.concatenate([model.columns for model, _ in parts]),
        thresholds=np.concatenate([model.thresholds for model, _ in parts]),
        leaves=np.concatenate([factor * model.leaves for model, factor in parts]),
    )


def _bins(rows: Training, y: Floats) -> Bins:
    """Among many columns, those whose line or parabola goes most with the first response asked."""
    if Bins not in rows.prepared:
        columns = np.arange(rows.x.shape[1])
        if len(columns) > _MOST_COLUMNS:
            columns = strongest(rows.x, y[:, None], rows.weights, _MOST_COLUMNS)
        rows.prepared[Bins] = Bins.of(rows.x, columns)
    bins: Bins = rows.prepared[Bins]
    return bins


def grow(rows: Training, y: Floats, start: Floats, loss: Loss) -> list[Boosted]:
    """For each fold, what to add to its scores ``start`` (folds x rows), learned without it.

    All folds get the number of trees of least pooled held-out loss, which may be none.
    """
    bins, weights = _bins(rows, y), rows.weights / rows.weights.mean()
    scale, scores = 1.0, np.array(start, float, order="C")
    if loss is Loss.SQUARED:
        # In units of the noise, so that the tolerances mean the same for every outcome.
        level = float(linalg.mean(y, weights))
        scale = float(linalg.spread(y, weights)) or 1.0
        y, scores = (y - level) / scale, (scores - level) / scale
    # A row tells less of a log odds or a log rate than of a mean, and a rare event still less.
    information = float(linalg.mean(loss.variance(loss.mean(scores[0])), weights))
    columns, cuts, leaves = _trees.boost(
        bins.codes,
        np.r_[0, np.cumsum(np.isfinite(bins.thresholds).sum(axis=1) + 1)].astype(np.intp),
        np.ascontiguousarray(y, float),
        weights,
        np.ascontiguousarray(rows.folds, np.intp),
        scores,
        loss,
        _DEPTH,
        _RATE,
        _RIDGE * max(information, 0.1),
        _MOST_TREES if len(bins.columns) else 0,
        _PATIENCE,
    )
    return [
        Boosted(0.0, bins.columns, bins.signs, own, bins.thresholds[own, places], scale * values)
        for own, places, values in zip(columns, cuts, leaves, strict=True)
    ]


def fold_trees(rows: Training, y: Floats) -> list[Boosted]:
    """A regression for each fold, grown from the mean of the other folds."""
    levels = [float(linalg.mean(y[train], rows.weights[train])) for train, _ in splits(rows.folds)]
    models = grow(rows, y, np.repeat(np.array(levels)[:, None], len(y), axis=1), Loss.SQUARED)
    return [replace(model, level=level) for model, level in zip(models, levels, strict=True)]
