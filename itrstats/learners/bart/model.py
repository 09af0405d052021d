"""Bayesian additive regression trees: ``y = sum of small trees of x + noise``.

Chipman, George and McCulloch (2010), with the Dirichlet prior of Linero (2018) on the column
that a split uses.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from itrstats._utils.parallel import stretches
from itrstats.learners.bart import _bart
from itrstats.learners.bins import cut, ranked

#: A column's thresholds are at most this many quantiles, so its units do not matter.
_MAX_CUTS = 100
_MIN_LEAF = 3
#: Predicted at once: a block of the compiled loop.
_FEWEST_ROWS = 128
_FAVOURED_SHARE = 0.3
# The 10% point of a chi-square on 3 degrees of freedom, over 3: a priori, the noise is 90% likely
# to vary less than the outcome does.
_NOISE_SCALE = 0.1948


@dataclass(frozen=True, eq=False)
class Bart:
    """Posterior draws of a sum of trees, one tree after another, each in preorder."""

    #: The column of each split; -1 at a leaf.
    columns: NDArray[Any]
    #: A leaf's value, or a split's threshold: rows with ``sign * x <= threshold`` go left.
    values: NDArray[Any]
    signs: NDArray[Any]
    trees: int
    offset: float
    binary: bool
    #: Each column's share of the splits.
    usage: NDArray[Any]
    #: Split R-hat and effective sample size of the noise's standard deviation, or of the mean
    #: probit margin when binary. NaN without a chain long enough to tell.
    rhat: float
    ess: float

    def predict(self, x: ArrayLike) -> NDArray[Any]:
        """The posterior mean at each row: a probability when binary."""
        x = np.asarray(x, float)
        if x.ndim != 2 or x.shape[1] != len(self.signs):
            raise ValueError(f"x must have {len(self.signs)} columns, but its shape is {x.shape}.")
        signs, values = (np.ascontiguousarray(a, float) for a in (self.signs, self.values))
        columns = np.ascontiguousarray(self.columns, np.intc)
        # The compiled loop checks no bounds, and these arrays may have come from a file.
        if len(values) != len(columns) or not _is_forest(columns, self.trees, len(signs)):
            raise ValueError("The stored trees are damaged.")
        mean, forest = np.empty(len(x)), (signs, columns, values, self.trees)
        for rows in stretches(len(x), _FEWEST_ROWS):
            mean[rows] = _bart.average(x[rows], *forest, self.offset, self.binary)
        if (absent := np.isnan(x)).any():
            mean[absent.any(axis=1)] = np.nan
        return mean


def fit_bart(
    x: ArrayLike,
    y: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    seed: int,
    binary: bool = False,
    trees: int = 50,
    burn: int = 400,
    draws: int = 400,
    keep: int = 50,
    sparse: bool = True,
    favoured: Sequence[int] | NDArray[Any] = (),
    prepared: dict[Any, Any] | None = None,
) -> Bart:
    """Sample ``burn + draws`` sweeps, and keep ``keep`` evenly spaced ones of the last ``draws``.

    ``weights`` are relative precisions. ``binary`` fits a probit to an outcome of 0 and 1.
    ``sparse`` lets the splits gather on few columns, while the ``favoured`` columns keep a fixed
    share of the splitting probability. The columns' order, units and signs do not matter.
    Chains on the same rows and outcome can share their bins through ``prepared``.
    """
    if min(trees, draws, keep) < 1 or burn < 0:
        raise ValueError("trees, draws and keep must be at least 1, and burn at least 0.")
    x, y, weights = _checked(x, y, weights, binary)
    p = x.shape[1]
    mean = float(np.average(y, weights=weights))
    prepared = {} if prepared is None else prepared
    if Bart not in prepared:
        prepared[Bart] = _binned(x, y, favoured)
    signs, order, bins, thresholds, favoured_count = prepared[Bart]
    if len(order) == 0 or np.ptp(y) == 0:
        level = float(ndtri(np.clip(mean, 1e-12, 1 - 1e-12))) if binary else mean
        leaf = np.full(1, -1, np.intc)
        return Bart(leaf, np.zeros(1), signs, 1, level, binary, np.zeros(p), np.nan, np.nan)

    if binary:
        offset, scale, span = float(ndtri(mean)), 1.0, 6.0
    else:
        offset, scale = mean, float(np.sqrt(np.average((y - mean) ** 2, weights=weights)))
        # Rounded, so that the last bits, which depend on the units, cannot steer the chain.
        y = ((y - mean) / scale).astype(np.float32).astype(float)
        span = float(np.ptp(y))
    sampler = _bart.Sampler(
        bins,
        bins.max(axis=1).astype(np.intc),
        y,
        weights,
        seed=int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]),
        trees=trees,
        binary=binary,
        offset=offset if binary else 0.0,
        leaf_variance=(span / 4) ** 2 / trees,
        noise_scale=_NOISE_SCALE,
        sparse=sparse,
        favoured=favoured_count,
        share=_FAVOURED_SHARE,
        min_leaf=_MIN_LEAF,
    )
    _sweep(sampler, burn)
    keep = min(keep, draws)
    traces: list[NDArray[Any]] = []
    forests = []
    for start, end in pairwise(np.arange(keep + 1) * draws // keep):
        traces += _sweep(sampler, int(end - start))
        forests.append(sampler.forest())

    columns, values = (np.concatenate(part) for part in zip(*forests, strict=True))
    splits = columns >= 0
    values[splits] = thresholds[columns[splits], values[splits].astype(int)]
    values[~splits] *= scale
    columns[splits] = order[columns[splits]]
    usage = np.bincount(columns[splits], minlength=p) / max(splits.sum(), 1)
    rhat, ess = _diagnose(np.concatenate(traces))
    return Bart(columns, values, signs, trees, offset, binary, usage, rhat, ess)


def _sweep(sampler: _bart.Sampler, count: int) -> list[NDArray[Any]]:
    return [sampler.run(run.stop - run.start) for run in stretches(count)]


def _checked(
    x: ArrayLike, y: ArrayLike, weights: ArrayLike | None, binary: bool
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The rows of positive weight, with weights of mean 1."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    w = np.ones(y.shape) if weights is None else np.asarray(weights, float)
    if x.ndim != 2 or not y.shape == w.shape == x.shape[:1]:
        raise ValueError("x must be a matrix, with an outcome and a weight for each row.")
    if not (np.isfinite(w).all() and (w >= 0).all() and w.any()):
        raise ValueError("Weights must be finite and not negative, and some must be positive.")
    if not w.all():
        x, y, w = x[w > 0], y[w > 0], w[w > 0]
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise ValueError("x and y must be finite.")
    if binary and not np.isin(y, (0, 1)).all():
        raise ValueError("A binary outcome must be 0 or 1.")
    return x, np.ascontiguousarray(y), w / w.mean() if np.ptp(w) else np.ones(len(w))


def _binned(
    x: NDArray[Any], y: NDArray[Any], favoured: Sequence[int] | NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any], int]:
    """Signs; the order, bins and thresholds of the columns that vary; how many are favoured.

    Signs and order come from rank covariances with ``y``. These are whole numbers, so that no
    rounding lets the units or the given order in.
    """
    n, p = x.shape
    ordinary = np.ones(p, bool)
    ordinary[np.asarray(favoured, int)] = False
    outcome = ranked(y)[3]
    signs, bins, thresholds = np.ones(p), np.zeros((p, n), np.uint8), np.zeros((p, _MAX_CUTS))
    keys = {}
    for j in range(p):
        levels, counts, codes, ranks = ranked(x[:, j])
        if len(levels) == 1:
            continue
        covariance = int(ranks @ outcome)
        signs[j] = np.sign(covariance or ranks[np.argmax(ranks != 0)])
        bins[j], between = cut(levels, counts, codes, signs[j], _MAX_CUTS)
        thresholds[j, : len(between)] = between
        keys[j] = (bool(ordinary[j]), -abs(covariance), bins[j].tobytes())
    order = np.array(sorted(keys, key=keys.__getitem__), int)
    return signs, order, bins[order], thresholds[order], int((~ordinary[order]).sum())


def _is_forest(columns: NDArray[Any], trees: int, p: int) -> bool:
    if trees < 1 or len(columns) == 0 or columns.min() < -1 or columns.max() >= p:
        return False
    # A tree ends where its leaves first outnumber its splits. None has more than 127 splits.
    surplus = np.cumsum(np.where(columns < 0, 1, -1))
    ended = np.maximum.accumulate(np.maximum(surplus, 0))
    whole = ended[-1] > (ended[-2] if len(ended) > 1 else 0) and ended[-1] % trees == 0
    return bool(whole and np.bincount(ended).max() <= 255)


def _diagnose(trace: NDArray[Any]) -> tuple[float, float]:
    """Split R-hat, and the effective sample size by Geyer's initial positive sequence."""
    half = len(trace) // 2
    if half < 4 or np.ptp(trace) == 0:
        return np.nan, np.nan
    trace = trace[-2 * half :]
    halves = trace.reshape(2, half)
    between = halves.mean(axis=1).var(ddof=1) / halves.var(axis=1, ddof=1).mean()
    power = np.abs(np.fft.rfft(trace - trace.mean(), 4 * half)) ** 2
    covariances = np.fft.irfft(power)[: 2 * half]
    pairs = (covariances / covariances[0]).reshape(half, 2).sum(axis=1)
    time = 2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1
    return float(np.sqrt(1 - 1 / half + between)), float(2 * half / max(time, 1))
