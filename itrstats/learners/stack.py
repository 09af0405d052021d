"""The default nuisance model: smooth terms, and boosted trees where those leave something.

Trees are first grown on what the smooth model left. If held-out loss shows no gain, that is all.
Otherwise they are also grown afresh, which suits a step that smooth terms only blur, and the three
parts get the weights of least held-out loss. Those need not sum to 1, so they also undo shrinkage.

Trees follow a smooth surface in several columns only roughly. So in a small study where they
helped, or where a classifier's lines leave a curve, a Gaussian process is mixed in if it gains.
If it does not, the surface may have sharp edges instead, and a regression tries a few boxes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.base import CrossFitted, FoldModels, Training, by_fold, splits
from itrstats.learners.boosting.model import Boosted, Loss, grow, weighted_sum
from itrstats.learners.boxes import fold_boxes
from itrstats.learners.features import Features
from itrstats.learners.process import Process
from itrstats.learners.ridge import Ridge
from itrstats.learners.screening import PAIRED_ROWS, PAIRED_TARGETS, strong_triples
from itrstats.learners.smooth import Smooth, SmoothFit

#: The number of trees is chosen on the same held-out loss, so a gain this many standard errors
#: large is needed to be believed.
_CLEAR = 1.5
_LARGEST_WEIGHT = 1.5
#: With more rows, trees are fine enough to follow a smooth surface.
_FEW_ROWS = 5000
_MOST_PRODUCTS, _CLEAR_PRODUCT = 4, 3.0


@dataclass(frozen=True, eq=False)
class Correction:
    """A better score: a multiple of the smooth model's, plus each fold's trees."""

    share: float
    trees: tuple[Boosted, ...]

    def predict(self, x: Floats, scores: Floats) -> Floats:
        mean = weighted_sum(self.trees, [1 / len(self.trees)] * len(self.trees))
        return self.share * scores + mean.predict(x)

    def held_out(self, x: Floats, scores: Floats, folds: Ints) -> Floats:
        return self.share * scores + by_fold(self.trees, x, folds)[:, 0]


def correction(
    rows: Training, y: Floats, scores: Floats, flat: Floats, loss: Loss
) -> Correction | None:
    """None unless trees improve on ``scores`` (folds x rows). ``flat`` are those of no covariate.

    The new score, less ``flat``, comes from the old one less ``flat``.
    """
    places, weights = (rows.folds, np.arange(len(y))), rows.weights / rows.weights.sum()
    added = grow(rows, y, scores, loss)
    if not len(added[0].leaves):
        return None
    own, more = scores[places], by_fold(added, rows.x, rows.folds)[:, 0]
    gain = loss.of(y, own) - loss.of(y, own + more)
    if weights @ gain <= _CLEAR * rows.standard_error(gain):
        return None
    afresh = grow(rows, y, np.broadcast_to(flat, scores.shape), loss)
    parts = np.column_stack([own - flat, more, by_fold(afresh, rows.x, rows.folds)])
    level, share, *factors = _weights(parts, y, flat, weights, loss)
    trees = (weighted_sum(pair, factors) for pair in zip(added, afresh, strict=True))
    return Correction(share, tuple(replace(model, level=level) for model in trees))


def _weights(parts: Floats, y: Floats, flat: Floats, weights: Floats, loss: Loss) -> list[float]:
    """An intercept and the parts' bounded weights, by Newton's method from the first two's sum."""
    from scipy.optimize import lsq_linear

    columns, values = linalg.with_intercept(parts), np.array([0.0, 1, 1, 0])
    for _ in range(1 if loss is Loss.SQUARED else 4):
        means = loss.mean(flat + columns @ values)
        hessian = linalg.gram(columns, weights * loss.variance(means))
        scale = np.sqrt(np.maximum(np.diagonal(hessian), 1e-300))
        root = np.linalg.cholesky(hessian / np.outer(scale, scale) + 1e-6 * np.eye(4))
        pull = np.linalg.solve(root, (weights * (y - means)) @ columns / scale)
        size = scale[1:].max()
        low, high = np.array([-np.inf, 0, 0, 0]), np.array([np.inf, *[_LARGEST_WEIGHT] * 3])
        bounds = ((low - values) * scale / size, (high - values) * scale / size)
        values = values + lsq_linear(root.T, pull / size, bounds, "bvls").x * size / scale
    return [values[0], *np.where(values[1:] > 1e-6, values[1:], 0)]


def _log_odds(chances: Floats) -> Floats:
    chances = np.clip(chances, 1e-6, 1 - 1e-6)
    return np.log(chances / (1 - chances))


def _strong_products(ridge: Ridge, y: Floats) -> list[Ints]:
    """The smooth model's clearest products of two columns, as positions among those it uses.

    Trees get them as columns, since neither column of a product need gain anything by itself.
    """
    features = ridge.features
    places = 1 + len(features.used) + np.flatnonzero(features.pairs[0] != features.pairs[1])
    centred = (y - linalg.mean(y, ridge.weights)) * ridge.weights[:, None]
    pulls, noise = np.zeros((2, len(places), y.shape[1]))
    for rows, block in zip(ridge.rows, ridge.blocks, strict=True):
        products = block[:, places]
        pulls += products.T @ centred[rows]
        noise += (products**2).T @ (centred[rows] ** 2 / ridge.copies[rows, None])
    strength = (pulls**2 / np.maximum(noise, 1e-300)).max(axis=1)
    best = np.argsort(-strength)[:_MOST_PRODUCTS]
    clear = np.sort(places[best[strength[best] > _CLEAR_PRODUCT**2]])
    return list(features.pairs.T[clear - 1 - len(features.used)])


def _missed_products(x: Floats, ridge: Ridge, left: Floats) -> list[Ints]:
    """The same for products of three, which the smooth model lacks, from what it has ``left``."""
    x = np.clip(x[:PAIRED_ROWS, ridge.features.used], *ridge.features.fences)
    rows = slice(len(x))
    found = [
        strong_triples(x, one[rows], ridge.weights[rows], ridge.copies[rows])
        for one in left.T[:PAIRED_TARGETS]
    ]
    return list(np.unique(np.concatenate(found), axis=0))


def _with_products(x: Floats, features: Features, products: list[Ints]) -> Floats:
    return np.column_stack([x, *(features.product(x, one) for one in products)]) if products else x


@dataclass(frozen=True, eq=False)
class _Processes(FoldModels):
    models: tuple[Process, ...]

    @classmethod
    def of(cls, rows: Training, y: Floats) -> _Processes:
        tuned, weights = Process.tuned(rows.x, y, rows.weights), rows.weights / rows.weights.sum()
        trains = (train for train, _ in splits(rows.folds))
        return cls(tuple(tuned.fitted(rows.x[t], y[t], weights[t]) for t in trains), "kernel")

    def predict(self, x: Floats) -> Floats:
        level = np.mean([one.level for one in self.models], axis=0)
        slopes = np.mean([one.coefficients for one in self.models], axis=0)
        return replace(self.models[0], level=level, coefficients=slopes).predict(x)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Better means: drawn some way towards those of another model."""

    share: float
    model: FoldModels

    @classmethod
    def of(cls, rows: Training, y: Floats, means: Floats, model: FoldModels) -> Mixture | None:
        """None unless it improves on these held-out ``means``."""
        weights = rows.weights / rows.weights.sum()
        apart = model.held_out(rows.x, rows.folds) - means
        pulls = linalg.row_dot(apart, y - means)
        gain = weights @ pulls
        # The pull has twice the z value of the gain in squared error at the best share.
        if gain <= 2 * _CLEAR * rows.standard_error(pulls):
            return None
        return cls(min(float(gain / (weights @ linalg.row_dot(apart, apart))), 1.0), model)

    def change(self, x: Floats, means: Floats, folds: Ints | None) -> Floats:
        other = self.model.predict(x) if folds is None else self.model.held_out(x, folds)
        return self.share * (other.reshape(means.shape) - means)


@dataclass(frozen=True, eq=False)
class StackFit:
    smooth: SmoothFit
    products: list[Ints]
    #: By response: its score with no covariate, and its correction. Of two classes, the second.
    corrections: dict[int, tuple[float, Correction]]
    mixture: Mixture | None = None

    constant, rough = False, True

    @property
    def name(self) -> str:
        parts = [
            self.smooth.name,
            *["trees"] * bool(self.corrections),
            *([self.mixture.model.name] if self.mixture else []),
        ]
        return f"{', '.join(parts[:-1])} and {parts[-1]}"

    def _corrected(self, x: Floats, means: Floats, folds: Ints | None) -> Floats:
        classes = self.smooth.classes
        x = _with_products(x, self.smooth.fits.features, self.products)
        for column, (flat, model) in self.corrections.items():
            scores = (_log_odds(means[:, column]) if classes else means[:, column]) - flat
            scores = model.predict(x, scores) if folds is None else model.held_out(x, scores, folds)
            means[:, column] = (Loss.LOGISTIC if classes else Loss.SQUARED).mean(flat + scores)
        if classes and means.shape[1] == 2:
            means[:, 0] = 1 - means[:, 1]
        means = means / means.sum(axis=1, keepdims=True) if classes else means
        if self.mixture is None:
            return means
        mixed = means + self.mixture.change(x, means, folds)
        if not classes:
            return mixed
        # A process knows no bounds, so it may take away at most this much of a chance.
        mixed = np.maximum(mixed, means / 3)
        return mixed / mixed.sum(axis=1, keepdims=True)

    def predict(self, x: Floats) -> Floats:
        return self._corrected(x, self.smooth.predict(x), None)

    def held_out(self, x: Floats, folds: Ints) -> Floats:
        return self._corrected(x, self.smooth.held_out(x, folds), folds)


@dataclass(frozen=True)
class Stack(Smooth):
    @property
    def name(self) -> str:
        return "stack"

    def cross_fit(self, rows: Training, y: Floats, classes: bool = False) -> CrossFitted:
        smooth, ridge = Smooth().cross_fit(rows, y, classes), Smooth().ridge(rows, y)
        assert isinstance(smooth, SmoothFit)
        means = np.array([smooth.means(scores) for scores in ridge.every_fold(smooth.fits)])
        levels, loss = linalg.mean(y, rows.weights), Loss.LOGISTIC if classes else Loss.SQUARED
        if classes:
            means, levels = _log_odds(means), _log_odds(levels)
        corrections, products = {}, _strong_products(ridge, y)
        x, columns = rows.x, range(classes and y.shape[1] == 2, y.shape[1])
        left = y - smooth.means(ridge.own_rows(smooth.fits))
        products += _missed_products(x, ridge, left[:, columns])
        if products:
            rows = replace(rows, x=_with_products(rows.x, ridge.features, products), prepared={})
        for column in columns:
            flat = np.full(len(y), levels[column])
            if found := correction(rows, y[:, column], means[..., column], flat, loss):
                corrections[column] = float(levels[column]), found
        fit = StackFit(smooth, products, corrections)
        if len(y) <= _FEW_ROWS and (corrections or (classes and _leaves_a_curve(smooth, ridge, y))):
            held = fit.held_out(x, rows.folds)
            mixture = Mixture.of(rows, y, held, _Processes.of(rows, y))
            if y.shape[1] == 1 and not mixture:
                mixture = Mixture.of(rows, y, held, fold_boxes(rows, y[:, 0], ridge.features))
            fit = replace(fit, mixture=mixture)
        return fit if corrections or fit.mixture else smooth


def _leaves_a_curve(smooth: SmoothFit, ridge: Ridge, y: Floats) -> bool:
    left = ridge.fit(y - smooth.means(ridge.own_rows(smooth.fits)))
    return any(one.family.curved and not one.constant for one in (smooth.fits, left))
