"""The protocol that every learner follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import each

N_FOLDS = 5


class Predictor(Protocol):
    def predict(self, x: Floats) -> Floats:
        """Rows x responses: means, or the classes' probabilities. One response may come flat."""


class CrossFitted(Predictor, Protocol):
    """A model for each fold, trained without it. `predict` is for rows that none was trained on."""

    @property
    def name(self) -> str:
        """For display only."""

    @property
    def constant(self) -> bool:
        """Whether it uses none of the columns."""

    @property
    def rough(self) -> bool:
        """Whether it found more than the default smooth terms can express."""

    def held_out(self, x: Floats, folds: Ints) -> Floats:
        """Rows x responses, each row by the model that left its fold out."""


@dataclass(frozen=True, eq=False)
class Training:
    """Rows to learn from."""

    x: Floats
    weights: Floats
    folds: Ints
    seed: int
    n_jobs: int = 1
    #: Where learners keep what serves for other responses on these rows, such as a factorization.
    prepared: dict[Any, Any] = field(default_factory=dict)
    #: How many independent people each row stands for.
    copies: Floats | float = 1.0

    def standard_error(self, values: Floats) -> float:
        """Of the weighted mean of a value for each row."""
        shares = self.weights / self.weights.sum()
        return float(np.linalg.norm(shares * (values - shares @ values) / np.sqrt(self.copies)))


class Learner:
    """A regression and a classifier. It need give only `fit`, and holds nothing but options.

    ``y`` is rows x responses. With ``classes`` its columns are the classes' indicators.
    """

    @property
    def name(self) -> str:
        """For display only."""
        raise NotImplementedError

    @property
    def most_rows(self) -> int | None:
        """How many rows are worth training on, if more add only time and memory."""
        return None

    def fit(
        self, x: Floats, y: Floats, weights: Floats, seed: int, classes: bool = False
    ) -> Predictor:
        raise NotImplementedError

    def cross_fit(self, rows: Training, y: Floats, classes: bool = False) -> CrossFitted:
        trains = [train for train, _ in splits(rows.folds)]
        shared = (self, rows.x, y, rows.weights, rows.seed, classes)
        return FoldModels(tuple(each(_fit_fold, shared, trains, n_jobs=rows.n_jobs)), self.name)


class FoldLearner(Learner):
    """One that is tuned by held-out error. It gives `cross_fit`, and its fit is the folds' mean."""

    def fit(
        self, x: Floats, y: Floats, weights: Floats, seed: int, classes: bool = False
    ) -> Predictor:
        folds = np.random.default_rng(seed).permutation(len(x)) % N_FOLDS
        return self.cross_fit(Training(x, weights, folds, seed), y, classes)


def by_fold(models: Sequence[Predictor], x: Floats, folds: Ints) -> Floats:
    """Rows x responses, each row by its fold's model."""
    parts = [models[fold].predict(x[folds == fold]) for fold in np.unique(folds)]
    values = np.concatenate(parts).reshape(len(x), -1)
    values[np.argsort(folds, kind="stable")] = values.copy()
    return values


def _fit_fold(shared: tuple[Learner, Floats, Floats, Floats, int, bool], rows: Ints) -> Predictor:
    learner, x, y, weights, seed, classes = shared
    return learner.fit(x[rows], y[rows], weights[rows], seed, classes)


def splits(folds: Ints) -> list[tuple[Ints, Ints]]:
    """The training rows and held-out rows of each fold."""
    return [
        (np.flatnonzero(folds != fold), np.flatnonzero(folds == fold))
        for fold in range(folds.max() + 1)
    ]


@dataclass(frozen=True, eq=False)
class SideBySide:
    """A model for each response."""

    models: tuple[Predictor, ...]

    def predict(self, x: Floats) -> Floats:
        return np.column_stack([model.predict(x) for model in self.models])


@dataclass(frozen=True, eq=False)
class Average:
    models: tuple[Predictor, ...]

    def predict(self, x: Floats) -> Floats:
        return np.mean([model.predict(x) for model in self.models], axis=0)


@dataclass(frozen=True, eq=False)
class FoldModels(Average):
    name: str
    constant: bool = False
    rough: bool = False

    def held_out(self, x: Floats, folds: Ints) -> Floats:
        return by_fold(self.models, x, folds)


@dataclass(frozen=True, eq=False)
class Mean:
    """The model of no columns."""

    values: Floats
    name, constant, rough = "mean", True, False

    def predict(self, x: Floats) -> Floats:
        return np.tile(self.values, (len(x), 1))

    def held_out(self, x: Floats, folds: Ints) -> Floats:
        return self.predict(x)


@dataclass(frozen=True, eq=False)
class Normalized:
    """Probabilities of classes, from a model of each one's indicator."""

    model: Predictor

    def predict(self, x: Floats) -> Floats:
        chances = np.clip(self.model.predict(x), 1e-6, 1)
        return chances / chances.sum(axis=1, keepdims=True)
