"""The user's scikit-learn model as a learner."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.errors import DataError
from itrstats.learners.base import CrossFitted, Learner, Predictor, SideBySide, Training
from itrstats.learners.columns import Columns, check_names, select_factors_as_text, selects_by_name
from itrstats.learners.smooth import Smooth
from itrstats.learners.weighting import fit_weighted, is_model, obstacle


def _seed(part: Any, seed: int) -> None:
    """Seed all that has no seed in a private copy: models, splitters and a search's candidates."""
    if isinstance(part, Mapping | list | tuple):
        for value in part.values() if isinstance(part, Mapping) else part:
            _seed(value, seed)
    # A frozen model is not copied, so it is still the user's own.
    elif is_model(part) and type(part).__name__ != "FrozenEstimator":
        options = part.get_params(deep=False)
        unseeded = [k for k, v in options.items() if k.endswith("random_state") and v is None]
        part.set_params(**dict.fromkeys(unseeded, seed))
        _seed(options, seed)
    elif hasattr(part, "get_n_splits") and getattr(part, "random_state", seed) is None:
        part.random_state = seed


def fit_estimator(estimator: Any, x: Any, response: Floats, weights: Floats, seed: int) -> Any:
    """Fit a seeded copy of the user's scikit-learn model, which is itself left untouched."""
    from sklearn.base import clone

    model = clone(estimator)
    _seed(model, seed % 2**32)
    if np.ptp(weights) == 0:
        return model.fit(x, response)
    reason = obstacle(model)
    if reason is None:
        return fit_weighted(model, x, response, weights)
    if np.array_equal(weights, np.round(weights)):
        rows = np.repeat(np.arange(len(x)), weights.astype(int))
        return model.fit(x.take(rows, axis=0), response[rows])
    raise DataError(reason)


@dataclass(frozen=True, eq=False)
class _OnFrame:
    model: Any
    columns: Columns

    def predict(self, x: Floats) -> Floats:
        return self.model.predict(self.columns.frame(x))


@dataclass(frozen=True, eq=False)
class _Probabilities:
    classifier: Any
    count: int

    def predict(self, x: Floats) -> Floats:
        chances = np.zeros((len(x), self.count))
        chances[:, self.classifier.classes_] = self.classifier.predict_proba(x)
        return chances


def _log_odds(chances: Floats, least: float) -> Floats:
    """Of each class against the rest; with two classes, of the second alone."""
    odds = np.log(np.maximum(chances, least) / np.maximum(1 - chances, least))
    return odds[:, 1:] if odds.shape[1] == 2 else odds


@dataclass(frozen=True, eq=False)
class _Calibrated:
    """A classifier, and a logistic model of the classes given its held-out log odds."""

    classifier: CrossFitted
    calibration: CrossFitted
    #: What stands for a probability of 0.
    least: float

    constant = rough = False

    @property
    def name(self) -> str:
        return self.classifier.name

    def predict(self, x: Floats) -> Floats:
        return self.calibration.predict(_log_odds(self.classifier.predict(x), self.least))

    def held_out(self, x: Floats, folds: Ints) -> Floats:
        odds = _log_odds(self.classifier.held_out(x, folds), self.least)
        return self.calibration.held_out(odds, folds)


@dataclass(frozen=True, eq=False)
class External(Learner):
    estimator: Any
    #: If given, the model gets a frame rather than an array.
    columns: Columns | None = None

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    def fit(
        self, x: Floats, y: Floats, weights: Floats, seed: int, classes: bool = False
    ) -> Predictor:
        given = x if self.columns is None else self.columns.frame(x)
        responses = [y.argmax(axis=1)] if classes else y.T
        fits = [fit_estimator(self.estimator, given, r, weights, seed) for r in responses]
        model = _Probabilities(fits[0], y.shape[1]) if classes else SideBySide(tuple(fits))
        return model if self.columns is None else _OnFrame(model, self.columns)

    def cross_fit(self, rows: Training, y: Floats, classes: bool = False) -> CrossFitted:
        """Class weights, a penalty or overfitting make a classifier's scores no probabilities."""
        model = super().cross_fit(rows, y, classes)
        if not classes or not np.isfinite(chances := model.held_out(rows.x, rows.folds)).all():
            return model
        # A forest's 0 lies just beyond its smallest vote. Far below 1 / n, rows tell nothing apart.
        least = max(chances[chances > 0].min() / 2, 1 / len(y) ** 2)
        scores = replace(rows, x=_log_odds(chances, least), prepared={})
        return _Calibrated(model, Smooth().cross_fit(scores, y, True), least)


def with_columns(option: str, model: Any, columns: Columns) -> Any:
    """A model that selects columns by name as a learner that has them; any other as it is."""
    from sklearn.base import clone

    if not selects_by_name(model, columns):
        return model
    check_names(option, model, columns)
    model = clone(model)
    select_factors_as_text(model)
    return External(model, columns)


def as_learner(model: Any) -> Learner:
    """One of the package's learners as it is, or a scikit-learn model as one."""
    return model if isinstance(model, Learner) else External(model)
