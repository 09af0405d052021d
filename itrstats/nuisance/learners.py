"""Cross-fitted regressions and classifications: by default, by formula, or by the user's model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from itrstats._typing import Bools, Floats, Ints
from itrstats.errors import DataError
from itrstats.formula.sample import Sample
from itrstats.nuisance.features import MAX_CURVED
from itrstats.nuisance.folds import assign_folds, splits, thin
from itrstats.nuisance.logistic import fit_logistic, softmax
from itrstats.nuisance.ridge import FoldFits, Ridge
from itrstats.parallel import each

#: More rows than this add nothing to a model of a few hundred terms but time and memory.
_TRAINING_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Prediction:
    """A fitted nuisance model."""

    #: For the sample's own rows, each predicted without its fold.
    held_out: Floats
    #: For the rows of another sample.
    predict: Callable[[Sample], Floats]
    name: str

    def extended(self, whole: Sample, own: Ints | Bools) -> Floats:
        """For a larger sample, among whose rows ``own`` are those that this was fitted to."""
        values = self.predict(whole)
        values[own] = self.held_out
        return values


@dataclass(frozen=True, eq=False)
class _Predictor:
    """Averages the folds' models. A class rather than a closure, so that it pickles."""

    role: str
    fits: FoldFits | list[Any]
    classes: int = 0

    def __call__(self, sample: Sample) -> Floats:
        x = sample.working.get(self.role, sample.confounders)
        if isinstance(self.fits, FoldFits):
            return softmax(self.fits.predict(x)) if self.classes else self.fits.predict(x)
        return np.mean([_predict(models, x, self.classes) for models in self.fits], axis=0)


class Learners:
    """Fits nuisance models to one sample, sharing folds and factorizations among them.

    A ``role`` is the option that controls a model: its formula, if any, is in the sample under
    that name, and ``estimator`` is its scikit-learn model, if any.
    """

    def __init__(self, sample: Sample, seed: int, n_jobs: int = 1) -> None:
        self.sample, self.seed, self.n_jobs = sample, seed, n_jobs
        self._ridges: dict[str, Ridge] = {}

    @cached_property
    def folds(self) -> Ints:
        return assign_folds(self.sample, self.seed)

    @cached_property
    def _training(self) -> tuple[Ints, Floats]:
        return thin(self.sample, _TRAINING_ROWS)

    def regress(self, role: str, responses: Floats, estimator: Any = None) -> Prediction:
        """The mean of each column of ``responses``, given the confounders."""
        if estimator is not None:
            return self._cross_fit(role, estimator, responses, 0)
        ridge = self._ridge(role, responses)
        fits = ridge.fit(responses[self._training[0]])
        return Prediction(self._held_out(role, ridge, fits), _Predictor(role, fits), fits.name)

    def classify(self, role: str, codes: Ints, count: int, estimator: Any = None) -> Prediction:
        """The probability of each of ``count`` classes, given the confounders."""
        if estimator is not None:
            return self._cross_fit(role, estimator, codes[:, None], count)
        indicators = np.eye(count)[codes]
        ridge = self._ridge(role, indicators)
        fits = fit_logistic(ridge, indicators[self._training[0]])
        name = "constant" if fits.name == "constant" else f"{fits.name} logistic"
        scores = self._held_out(role, ridge, fits)
        return Prediction(softmax(scores), _Predictor(role, fits, count), name)

    def _columns(self, role: str) -> Floats:
        return self.sample.working.get(role, self.sample.confounders)

    def _ridge(self, role: str, targets: Floats) -> Ridge:
        x, given = self._columns(role), role in self.sample.working
        key = role if given or x.shape[1] > MAX_CURVED else ""
        if key not in self._ridges:
            rows, weights = self._training
            guide = None if given else targets[rows]
            self._ridges[key] = Ridge(x[rows], weights, self.folds[rows], guide)
        return self._ridges[key]

    def _held_out(self, role: str, ridge: Ridge, fits: FoldFits) -> Floats:
        if len(ridge.weights) == len(self.sample):
            return ridge.own_rows(fits)
        return fits.held_out(self._columns(role), self.folds)

    def _cross_fit(self, role: str, estimator: Any, responses: Floats, classes: int) -> Prediction:
        x, parts = self.sample.confounders, splits(self.folds)
        shared = (estimator, x, responses, self.sample.weights, self.seed)
        fits = list(each(_fit_fold, shared, [train for train, _ in parts], n_jobs=self.n_jobs))
        values = np.empty((len(x), classes or responses.shape[1]))
        for models, (_, test) in zip(fits, parts, strict=True):
            values[test] = _predict(models, x[test], classes)
        name = type(estimator).__name__
        if not np.isfinite(values).all():
            raise DataError(f"{role}={name} predicted missing or infinite values. Try another.")
        return Prediction(values, _Predictor(role, fits, classes), name)


def fit_estimator(estimator: Any, x: Floats, response: Floats, weights: Floats, seed: int) -> Any:
    """Fit a seeded copy of the user's scikit-learn model, which is itself left untouched."""
    from sklearn.base import clone
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    model = clone(estimator)
    unseeded = [
        name
        for name, value in model.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    model.set_params(**dict.fromkeys(unseeded, seed % 2**32))
    if np.ptp(weights) == 0:
        return model.fit(x, response)
    last, keyword = model, "sample_weight"
    if isinstance(model, Pipeline):
        last, keyword = model.steps[-1][1], f"{model.steps[-1][0]}__sample_weight"
    if has_fit_parameter(last, "sample_weight"):
        return model.fit(x, response, **{keyword: weights})
    if np.array_equal(weights, np.round(weights)):
        rows = np.repeat(np.arange(len(x)), weights.astype(int))
        return model.fit(x[rows], response[rows])
    raise DataError(
        f"{type(last).__name__} cannot take weights. Choose a model whose fit() has sample_weight."
    )


def _fit_fold(shared: tuple[Any, Floats, Floats, Floats, int], rows: Ints) -> list[Any]:
    estimator, x, responses, weights, seed = shared
    return [
        fit_estimator(estimator, x[rows], response[rows], weights[rows], seed)
        for response in responses.T
    ]


def _predict(models: list[Any], x: Floats, classes: int) -> Floats:
    if not classes:
        return np.column_stack([model.predict(x) for model in models])
    chances = np.zeros((len(x), classes))
    chances[:, models[0].classes_] = models[0].predict_proba(x)
    return chances
