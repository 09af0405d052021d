"""Local fits with Gaussian product kernels, and the derivatives of their squared error.

Coordinates are in bandwidths. Every sum over the rows is a product of matrices, which BLAS takes
several times as fast as a compiled loop over the pairs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints

#: The pairs of a point and a row that are weighed at a time, so that they stay in the cache.
_PAIRS = 100_000
#: The nearest row's log weight is raised to this, or else far points' weights would all underflow.
_FAINTEST = -200.0
#: The fourth-order kernel's weights can cancel. Below this share of the second-order total, a
#: ratio of sums means nothing, and the point takes the second-order kernel.
_CANCELLED = 0.2


@dataclass(frozen=True, eq=False)
class _Window:
    """Some points' weights on the rows, points x rows."""

    at: Floats
    bells: Floats
    kernel: Floats
    #: The points whose kernel is the bell times a polynomial.
    fourth: Bools


@dataclass(frozen=True, eq=False)
class GaussianFits:
    """Sums are taken about the origin, so ``x`` should be centred."""

    x: Floats
    y: Floats
    weights: Floats
    degree: int
    order: int
    ridge: float
    #: With these, the points are the rows, and each is fitted without its unit.
    units: Ints | None = None

    def at(self, points: Floats) -> Floats:
        """Points x (value, then slopes) x responses."""
        planes = np.empty((len(points), self._terms.shape[1], self.y.shape[1]))
        for block in self._blocks(len(points)):
            planes[block] = self._solve(self._window(points, block))[:, :, :-1]
        return planes

    def differentiated(self) -> tuple[Floats, Floats, float]:
        """The rows' fits, and their weighted squared error's derivatives by ``x`` and ``ridge``."""
        fitted, by_x, by_ridge = np.empty(self.y.shape), np.zeros(self.x.shape), 0.0
        for block in self._blocks(len(self.x)):
            window = self._window(self.x, block)
            solved = self._solve(window)
            fitted[block], first = solved[:, 0, :-1], solved[:, :, -1]
            # The responses enter the derivative only through their sum weighted by the errors.
            pull = 2 * self.weights[block, None] * (fitted[block] - self.y[block])
            plane = np.einsum("pkr,pr->pk", solved[:, :, :-1], pull)
            by_ridge -= np.vdot(first[:, 1:], plane[:, 1:])
            by_rows, by_points = self._by_offsets(window, first, plane, pull)
            by_x += by_rows
            by_x[block] -= by_points
        return fitted, by_x, by_ridge

    def _blocks(self, count: int) -> list[slice]:
        size = max(_PAIRS // len(self.x), 1)
        return [slice(start, start + size) for start in range(0, count, size)]

    @cached_property
    def _terms(self) -> Floats:
        return linalg.with_intercept(self.x[:, : self.degree * self.x.shape[1]])

    @cached_property
    def _products(self) -> Floats:
        weighted = self._terms * self.weights[:, None]
        return linalg.row_products(weighted, np.hstack([self._terms, self.y]))

    @cached_property
    def _squares(self) -> Floats:
        return np.vstack([self.x.T, -(self.x**2).sum(axis=1) / 2, np.ones(len(self.x))])

    def _window(self, points: Floats, block: slice) -> _Window:
        at = points[block]
        logs = np.column_stack([at, np.ones(len(at)), -(at**2).sum(axis=1) / 2]) @ self._squares
        own = np.empty(0, np.intp)
        if self.units is not None:
            own = np.flatnonzero(self.units[block, None] == self.units)
        logs.ravel()[own] = -np.inf
        nearest = logs.max(axis=1)
        far = np.flatnonzero((nearest < _FAINTEST) & np.isfinite(nearest))
        logs[far] += _FAINTEST - nearest[far, None]
        # Weights that underflow count for nothing, and are slow to compute with.
        bells = np.exp(logs.clip(2 * _FAINTEST, 0, out=logs), out=logs)
        bells.ravel()[own] = 0
        if self.order == 2:
            return _Window(at, bells, bells, np.zeros(len(at), bool))
        kernel = bells * self._polynomial(at)
        fourth = kernel @ self.weights > _CANCELLED * (bells @ self.weights)
        kernel[~fourth] = bells[~fourth]
        return _Window(at, bells, kernel, fourth)

    def _polynomial(self, at: Floats, skip: int | None = None) -> Floats:
        """What turns the bell into a kernel of fourth order, without one coordinate's factor."""
        product = np.ones((len(at), len(self.x)))
        for k in range(self.x.shape[1]):
            if k != skip:
                product *= 1.5 - 0.5 * (self.x[:, k] - at[:, k, None]) ** 2
        return product

    def _solve(self, window: _Window) -> Floats:
        """Points x terms x (responses, then the first column of the equations' inverse)."""
        size = self._terms.shape[1]
        sums = (window.kernel @ self._products).reshape(len(window.at), size, -1)
        total = sums[:, 0, 0]
        share = np.divide(1, total, out=np.zeros(len(total)), where=np.abs(total) > 1e-290)
        means = sums[:, 0, 1:] * share[:, None]
        # About each window's own mean, the slopes' equations have no intercept.
        centred = sums[:, 1:, 1:] - sums[:, 1:, :1] * means[:, None]
        offset = means[:, : size - 1] - window.at[:, : size - 1]
        matrix = centred[:, :, : size - 1] + self.ridge * np.eye(size - 1)
        sides = np.concatenate([centred[:, :, size - 1 :], -offset[:, :, None]], axis=2)
        slopes = np.linalg.solve(matrix, sides * (share != 0)[:, None, None])
        level = np.column_stack([means[:, size - 1 :], share])
        level -= np.einsum("pk,pkr->pr", offset, slopes)
        return np.concatenate([level[:, None], slopes], axis=1)

    def _about_origin(self, planes: Floats, at: Floats) -> Floats:
        slopes = planes[:, 1:]
        level = planes[:, 0] - linalg.row_dot(slopes, at[:, : slopes.shape[1]])
        return np.column_stack([level, slopes])

    def _by_offsets(
        self, window: _Window, first: Floats, plane: Floats, pull: Floats
    ) -> tuple[Floats, Floats]:
        """The derivatives by each row's offset from each point, summed by row and by point."""
        at, x, kernel, weights = window.at, self.x, window.kernel, self.weights[:, None]
        lever = self._about_origin(first, at) @ (self._terms * weights).T
        misfit = np.hstack([pull, -self._about_origin(plane, at)])
        misfit = misfit @ np.hstack([self.y, self._terms]).T
        by_rows, by_points = np.zeros(x.shape), np.zeros(at.shape)
        if window.fourth.any():
            shared = window.bells * lever * misfit * window.fourth[:, None]
            for k in range(x.shape[1]):
                change = shared * self._polynomial(at, k) * (at[:, k, None] - x[:, k])
                by_rows[:, k], by_points[:, k] = change.sum(axis=0), change.sum(axis=1)
        lever *= kernel
        if self.degree:
            # A point's own weighted misfits add up to 0, by its first equation.
            by_rows += weights * ((kernel * misfit).T @ first[:, 1:]) - lever.T @ plane[:, 1:]
            by_points -= lever.sum(axis=1)[:, None] * plane[:, 1:]
        lever *= misfit
        rows, points = lever.T @ linalg.with_intercept(at), lever @ linalg.with_intercept(x)
        by_rows += rows[:, 1:] - rows[:, :1] * x
        by_points += points[:, :1] * at - points[:, 1:]
        return by_rows, by_points
