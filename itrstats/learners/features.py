"""The terms that the default nuisance models choose among."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners._features import Expansion
from itrstats.learners.screening import forward_select, strong_pairs
from itrstats.smoothing.splines import SmoothTerms

#: Up to this many columns all get curved terms; among more, screening picks them.
MAX_CURVED = 15
MAX_LINEAR = 300
_MAX_SCREENED = 40
#: Beside curved terms a linear one is stretched, which all but frees it from the penalty.
_STRETCH = 10.0


@dataclass(frozen=True, eq=False)
class Family:
    """Some of the terms, each with the factor by which it is stretched before a ridge fit."""

    name: str
    terms: Ints
    stretch: Floats
    #: Whether any of the terms is a product or a spline.
    curved: bool


@dataclass(frozen=True, eq=False)
class Features:
    """An intercept, standardized columns, their products and their splines."""

    used: Ints
    #: 2 x used. A value beyond these counts as the nearest that was not: otherwise its held-out
    #: error would alone choose the model.
    fences: Floats
    centre: Floats
    scale: Floats
    low: Floats
    high: Floats
    #: 2 x products: positions among the used columns.
    pairs: Ints
    smooth: Ints
    splines: SmoothTerms
    families: tuple[Family, ...]

    @classmethod
    def learn(
        cls, x: Floats, weights: Floats, targets: Floats | None, curves: bool = True
    ) -> Features:
        """Terms for predicting ``targets``; without targets, the columns as they stand."""
        fences = np.repeat([[-np.inf], [np.inf]], x.shape[1], axis=1)
        if targets is not None:
            fences = linalg.fences(x)
            far = (x < fences[0]) | (x > fences[1])
            if far.any():
                near = np.where(far, np.nan, x)
                x = np.clip(x, np.nanmin(near, axis=0), np.nanmax(near, axis=0))
        used, curved = _choose_columns(x, weights, targets)
        curved = curved if curves else curved[:0]
        centre, scale = linalg.standardize(x[:, used], weights)
        scaled = (x[:, used] - centre) / scale
        head = scaled[:2000]
        levels = np.array([len(np.unique(head[:, column])) for column in curved], dtype=int)
        left, right = np.triu_indices(len(curved))
        kept = (left != right) | (levels[left] > 2)
        pairs = np.stack([curved[left[kept]], curved[right[kept]]])
        smooth = curved[levels >= 8]
        splines = SmoothTerms.learn(head[:, smooth])
        sizes = [len(used), pairs.shape[1], len(smooth) * splines.rotation.shape[2]]
        families = _families(sizes, curved, x.shape[1] > MAX_CURVED and targets is not None)
        low, high = scaled.min(axis=0), scaled.max(axis=0)
        return cls(
            used, fences[:, used], centre, scale, low, high, pairs, smooth, splines, families
        )

    def _expansion(self) -> Expansion:
        limits = np.column_stack([*self.fences, self.centre, self.scale, self.low, self.high])
        used, left, right, smooth = (
            np.ascontiguousarray(one, np.intp) for one in (self.used, *self.pairs, self.smooth)
        )
        knots = np.ascontiguousarray(self.splines.knots, float)
        return Expansion(used, np.ascontiguousarray(limits, float), left, right, smooth, knots)

    def __call__(self, x: Floats) -> Floats:
        rotation = np.ascontiguousarray(self.splines.rotation.swapaxes(1, 2), float)
        return self._expansion().matrix(np.asarray(x, float), rotation)

    def totals(self, x: Floats, weights: Floats, groups: Ints, count: int) -> Floats:
        """Groups x terms: weighted sums of ``self(x)``, without ever holding every row's terms."""
        terms, rotation = self._expansion(), self.splines.rotation
        raw = terms.totals(
            np.asarray(x, float), np.asarray(weights, float), np.asarray(groups, np.intp), count
        )
        curves = raw[:, terms.plain :].reshape(count, *rotation.shape[:2])
        curves = np.einsum("gjr,jrk->gjk", curves, rotation).reshape(count, -1)
        return np.hstack([raw[:, : terms.plain], curves])

    def product(self, x: Floats, factors: Ints) -> Floats:
        """Of the standardized columns at these positions among the used."""
        scaled = (x[:, self.used[factors]] - self.centre[factors]) / self.scale[factors]
        return np.clip(scaled, self.low[factors], self.high[factors]).prod(axis=1)

    def predict(self, x: Floats, coefficients: Floats) -> Floats:
        """``self(x) @ coefficients`` without ever holding every row's terms."""
        flat = coefficients.reshape(1, len(coefficients), -1)
        values = self.by_fold(x, flat, np.zeros(len(x), np.intp))
        return values.reshape(len(x), *coefficients.shape[1:])

    def by_fold(self, x: Floats, coefficients: Floats, folds: Ints) -> Floats:
        """As `predict`, each row by its fold's part of folds x terms x responses."""
        terms, (count, _, responses) = self._expansion(), coefficients.shape
        raw = coefficients[:, : terms.lines]
        if coefficients[:, terms.lines :].any():
            rotation = self.splines.rotation
            curves = coefficients[:, terms.plain :].reshape(count, *rotation.shape[::2], responses)
            curves = (rotation @ curves).reshape(count, terms.size - terms.plain, responses)
            raw = np.concatenate([coefficients[:, : terms.plain], curves], axis=1)
        return terms.combined(
            np.asarray(x, float),
            np.ascontiguousarray(raw.swapaxes(1, 2), float),
            np.ascontiguousarray(folds, np.intp),
        )


def _choose_columns(x: Floats, weights: Floats, targets: Floats | None) -> tuple[Ints, Ints]:
    """The columns used, and the positions among them of those that get curved terms."""
    every = np.arange(x.shape[1])
    if targets is None:
        return every, every[:0]
    if x.shape[1] <= MAX_CURVED:
        return every, every
    picked = forward_select(x, targets, weights, min(_MAX_SCREENED, len(x) // 10))
    if x.shape[1] <= min(MAX_LINEAR, len(x) // 2):
        paired = strong_pairs(x, targets, weights, picked)
        picked = np.array(list(dict.fromkeys([*paired, *picked])), np.intp)
        return every, picked[:MAX_CURVED]
    return picked, np.arange(min(len(picked), MAX_CURVED))


def _families(sizes: list[int], curved: Ints, screened: bool) -> tuple[Family, ...]:
    lines, products, splines = np.split(1 + np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    stretch = np.ones(1 + sum(sizes))
    families = [Family("linear", lines, stretch[lines], False)]
    stretch[lines[curved]] = _STRETCH
    strong = lines[curved] if screened else lines
    candidates = [("quadratic", [strong, products]), ("spline", [strong, splines])]
    if len(products) and len(splines):
        candidates.append(("quadratic and spline", [lines, products, splines]))
    if screened:
        candidates[:0] = [("linear", [strong]), ("linear", [lines])]
    for name, blocks in candidates:
        if len(blocks[-1]):
            terms = np.concatenate(blocks)
            families.append(Family(name, terms, stretch[terms], bool(terms.max() > len(lines))))
    return tuple(families)
