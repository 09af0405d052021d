"""Functions of no, one or several indices, held as tables so that they keep no rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from itrstats._utils.anonymity import CROWD, blurred
from itrstats._utils.arrays import Floats

_NODES = {2: 33, 3: 16, 4: 9}


@dataclass(frozen=True, eq=False)
class Constant:
    #: One for each term.
    values: Floats

    def __call__(self, index: Floats) -> Floats:
        return np.tile(self.values, (len(index), 1))


@dataclass(frozen=True, eq=False)
class Curve:
    """Functions of one index, joined between the points of a grid and flat beyond it."""

    grid: Floats
    #: Grid x terms.
    values: Floats

    def __call__(self, index: Floats) -> Floats:
        return np.column_stack([np.interp(index[:, 0], self.grid, v) for v in self.values.T])


@dataclass(frozen=True, eq=False)
class Surface:
    """Functions of several indices, multilinear within the cells of a grid and flat beyond it."""

    #: Indices x nodes.
    axes: Floats
    #: Nodes x ... x nodes x terms.
    values: Floats
    #: 2 x terms: the range over the fitted rows, which the grid's empty corners must not leave.
    limits: Floats

    def __call__(self, index: Floats) -> Floats:
        from scipy.interpolate import RegularGridInterpolator

        held = np.clip(index, self.axes[:, 0], self.axes[:, -1])
        return np.clip(RegularGridInterpolator(tuple(self.axes), self.values)(held), *self.limits)


Link = Constant | Curve | Surface


def _quantiles(ordered: Floats, shares: Floats) -> Floats:
    """Of sorted values, which `np.quantile` would partition again for every share."""
    return np.interp(shares * (len(ordered) - 1), np.arange(len(ordered)), ordered)


def _reach(ordered: Floats) -> tuple[float, float]:
    """Short of far outliers, to which a local polynomial would swing wildly."""
    (low, high), spread = _quantiles(ordered, np.array([0.01, 0.99])), ordered.std()
    return max(low - spread, ordered[0]), min(high + spread, ordered[-1])


def curve_grid(index: Floats, size: int = 200) -> Floats:
    """Points that follow the data where it is dense and still bridge where it is not."""
    ordered = np.sort(index)
    values = ordered.round(10)
    if np.count_nonzero(np.diff(values)) >= 20:
        values = np.clip(values, *_reach(ordered))
    # The grid is saved with the rule, so it lists only the values that many rows share.
    distinct, counts = np.unique(values, return_counts=True)
    shared, few = counts >= CROWD, len(distinct) <= min(size, len(index) / CROWD)
    if len(distinct) <= 20 or (few and shared.all()):
        return np.unique(np.where(shared, distinct, blurred(distinct, values)))
    shares = np.linspace(0, 1, min(size, len(distinct) // 5))
    dense = np.interp(np.linspace(0, 1, size), shares, _quantiles(distinct, shares))
    points = np.unique(np.r_[dense, np.linspace(distinct[0], distinct[-1], size)])
    return np.unique(np.r_[blurred(points, values), distinct[shared & few]])


def table_size(dimension: int) -> int:
    """The nodes of a `Surface`."""
    return int(_NODES[dimension] ** dimension)


def tabulate(index: Floats, function: Callable[[Floats], Floats]) -> Curve | Surface:
    """Tabulate ``function``, from points x d to points x terms, over the range of ``index``."""
    dimension = index.shape[1]
    if dimension == 1:
        grid = curve_grid(index[:, 0])
        return Curve(grid, function(grid[:, None]))
    even = np.linspace(0, 1, _NODES[dimension])
    axes = np.empty((dimension, len(even)))
    for axis, column in zip(axes, np.sort(index.T), strict=True):
        low, high = _reach(column)
        # Closer together where the data is.
        dense = np.clip(_quantiles(column, even), low, high)
        places = 0.7 * (low + even * max(high - low, 1e-6)) + 0.3 * dense
        axis[:] = blurred(places, np.clip(column, low, high))
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = function(nodes.reshape(-1, dimension)).reshape(*nodes.shape[:-1], -1)
    seen = Surface(axes, values, np.array([[-np.inf], [np.inf]]))(index[:20_000])
    limits = [blurred(np.array([term.min(), term.max()]), term) for term in seen.T]
    return Surface(axes, values, np.column_stack(limits))
