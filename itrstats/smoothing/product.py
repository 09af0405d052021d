"""Regression with product kernels of second or fourth order, and its leave-one-out criterion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.smoothing.gaussian import GaussianFits

#: More rows or points than this are gathered into at most as many cells.
CELLS = 1500


@dataclass(frozen=True)
class ProductSmoother:
    """A local constant or plane. The kernel is a product of normal densities ``phi(u)``, or for
    ``order=4`` of ``phi(u) (3 - u**2) / 2``. Responses are n x r.
    """

    bandwidth: float
    degree: int = 1
    order: int = 2
    #: The penalty on squared slopes, which holds a plane level where it has next to no rows.
    ridge: float = 1e-3

    def predict(self, x: Floats, y: Floats, weights: Floats, at: Floats) -> Floats:
        """The fit at each point, in time linear in the rows and the points."""
        weights = weights / weights.mean()
        if len(x) > CELLS:
            cell = self._cells(x)
            x, y = _cell_means(x, cell, weights), _cell_means(y, cell, weights)
            weights = np.bincount(cell, weights).astype(float)
        if len(at) <= CELLS or not self.degree:
            return self._fit(x, y, weights, at)[:, 0]
        cell = self._cells(at)
        anchors = _cell_means(at, cell, np.ones(len(at)))
        planes = self._fit(x, y, weights, anchors)[cell]
        return planes[:, 0] + np.einsum("nd,ndr->nr", at - anchors[cell], planes[:, 1:])

    def held_out(self, x: Floats, y: Floats, weights: Floats, units: Ints) -> Floats:
        """Each row's fit without its unit, n x (value, then slopes) x r. Takes quadratic time."""
        return self._fit(x, y, weights / weights.mean(), x, units)

    def criterion(
        self, x: Floats, y: Floats, weights: Floats, units: Ints
    ) -> tuple[float, Floats, float]:
        """The mean squared error of `held_out`, and its derivatives by x and by log bandwidth."""
        weights = weights / weights.mean()
        fits = self._scaled(x, y, weights, units)
        fitted, by_scaled, by_ridge = fits.differentiated()
        by_x = by_scaled / (self.bandwidth * len(x))
        by_width = -np.vdot(by_x, x) - 2 * self._ridge * by_ridge / len(x)
        error = float(weights @ ((fits.y - fitted) ** 2).sum(axis=1)) / len(x)
        return error, by_x, float(by_width)

    @property
    def _ridge(self) -> float:
        return self.ridge / self.bandwidth**2

    def _scaled(self, x: Floats, y: Floats, weights: Floats, units: Ints | None) -> GaussianFits:
        x, y = (x - x.mean(axis=0)) / self.bandwidth, y - linalg.mean(y, weights)
        return GaussianFits(x, y, weights, self.degree, self.order, self._ridge, units)

    def _fit(
        self, x: Floats, y: Floats, weights: Floats, at: Floats, units: Ints | None = None
    ) -> Floats:
        out = self._scaled(x, y, weights, units).at((at - x.mean(axis=0)) / self.bandwidth)
        out[:, 0] += linalg.mean(y, weights)
        out[:, 1:] /= self.bandwidth
        return out

    def _cells(self, x: Floats) -> Ints:
        """Each row's cell, in the finest of some grids that has few enough cells occupied."""
        side = min(self.bandwidth, 1.0) / 4
        while True:
            code = np.zeros(len(x), np.intp)
            for column in np.rint(x / side).astype(np.intp).T:
                code = code * (np.ptp(column) + 1) + column - column.min()
            occupied, cell = np.unique(code, return_inverse=True)
            if len(occupied) <= CELLS:
                return cell
            side *= max((len(occupied) / CELLS) ** (1 / x.shape[1]), 1.2)


def _cell_means(values: Floats, cell: Ints, weights: Floats) -> Floats:
    totals = np.column_stack([np.bincount(cell, weights * column) for column in values.T])
    return totals / np.bincount(cell, weights)[:, None]
