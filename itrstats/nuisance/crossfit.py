"""Cross-fitted regressions and classifications: by default, by formula, or by the user's model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.errors import DataError
from itrstats.learners.base import CrossFitted, Mean, Training
from itrstats.learners.external import as_learner
from itrstats.learners.features import MAX_CURVED
from itrstats.learners.smooth import Smooth
from itrstats.learners.stack import Stack
from itrstats.nuisance.folds import assign_folds, split_seeds, thin
from itrstats.sample import Sample


@dataclass(frozen=True, eq=False)
class Prediction:
    """A fitted nuisance model."""

    #: For the sample's own rows, each predicted without its fold.
    held_out: Floats
    #: For the rows of another sample.
    predict: OnSample
    #: For display only.
    name: str
    #: Whether it uses no covariate.
    constant: bool = False
    #: Whether it found more than smooth terms can express.
    rough: bool = False

    def extended(self, whole: Sample, own: Ints | Bools) -> Floats:
        """For a larger sample, among whose rows ``own`` are those that this was fitted to."""
        values = self.predict(whole)
        values[own] = self.held_out
        return values


def _columns(sample: Sample, role: str) -> Floats:
    of_treatment = role in ("propensity", "offer", "confounders")
    return sample.working.get(role, sample.before_treatment if of_treatment else sample.confounders)


@dataclass(frozen=True, eq=False)
class OnSample:
    """A class rather than a closure, so that it pickles."""

    role: str
    model: CrossFitted

    def __call__(self, sample: Sample) -> Floats:
        return self.model.predict(_columns(sample, self.role))

    def held_out(self, sample: Sample, folds: Ints) -> Floats:
        return self.model.held_out(_columns(sample, self.role), folds)


class Learners:
    """Fits nuisance models to one sample, sharing folds and factorizations among them.

    A ``role`` is the option that controls a model: its formula, if any, is in the sample under
    that name, and ``estimator`` is its learner or scikit-learn model, if not the default.
    """

    def __init__(self, sample: Sample, seed: int, n_jobs: int = 1) -> None:
        self.sample, self.seed, self.n_jobs = sample, seed, n_jobs
        self._trainings: dict[tuple[str, int | None], tuple[Ints | slice, Training]] = {}

    @cached_property
    def folds(self) -> Ints:
        return assign_folds(self.sample, self.seed)

    def repeats(self) -> Iterator[Learners]:
        """Itself, and on small data, where one split is a matter of luck, other splits."""
        yield self
        for seed in split_seeds(len(self.sample), self.seed)[1:]:
            yield Learners(self.sample, seed, self.n_jobs)

    def regress(self, role: str, responses: Floats, estimator: Any = None) -> Prediction:
        """The mean of each column of ``responses``, given the confounders."""
        return self._cross_fit(role, responses, estimator, False)

    def classify(self, role: str, codes: Ints, count: int, estimator: Any = None) -> Prediction:
        """The probability of each of ``count`` classes, given the confounders."""
        return self._cross_fit(role, np.eye(count)[codes], estimator, True)

    def _training(self, role: str, most: int | None) -> tuple[Ints | slice, Training]:
        x = _columns(self.sample, role)
        # Among many columns each role screens for its own.
        own = x is not self.sample.confounders or x.shape[1] > MAX_CURVED
        key = (role if own else "", most)
        if key not in self._trainings:
            kept, weights = thin(self.sample, most or len(x))
            rows = slice(None) if len(kept) == len(x) else kept
            shared = (self.folds[rows], self.seed, self.n_jobs)
            training = Training(x[rows], weights, *shared, copies=self.sample.copies[rows])
            self._trainings[key] = rows, training
        return self._trainings[key]

    def _cross_fit(self, role: str, y: Floats, estimator: Any, classes: bool) -> Prediction:
        if not _columns(self.sample, role).shape[1]:
            # A mean cannot overfit, so every row takes part in it.
            mean = Mean(linalg.mean(y, self.sample.weights))
            return Prediction(mean.predict(y), OnSample(role, mean), mean.name, True)
        default = Smooth(plain=True) if role in self.sample.working else Stack()
        learner = default if estimator is None else as_learner(estimator)
        rows, training = self._training(role, learner.most_rows)
        model = learner.cross_fit(training, y[rows], classes)
        values = model.held_out(_columns(self.sample, role), self.folds)
        if not np.isfinite(values).all():
            raise DataError(
                f"{role}={learner.name} predicted missing or infinite values. Try another."
            )
        return Prediction(values, OnSample(role, model), model.name, model.constant, model.rough)
