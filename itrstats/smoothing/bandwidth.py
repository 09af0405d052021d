"""Bandwidths for local fits: by leave-one-out cross-validation, plug-in or empirical bias."""

from math import factorial

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.smoothing.kernels import find_kernel, kernel_weights
from itrstats.smoothing.local import equivalent_weights, local_fit

GRID_RATIO = 1.35
#: The bandwidths that `ebbs` tries, as shares of the covariate's range.
_CANDIDATES = np.geomspace(0.012, 0.8, 24)
#: Each bias is read from the fits at this many bandwidths on either side.
_REACH = 2


def loo_error(
    x: Floats,
    y: Floats,
    *,
    bandwidth: float,
    weights: Floats | None = None,
    regressors: Floats | None = None,
    instruments: Floats | None = None,
    degree: int = 1,
    kernel: str = "epanechnikov",
    min_points: int | None = None,
) -> float:
    """The weighted mean squared leave-one-out residual of `local_fit`, averaged over responses."""
    y = y.reshape(len(x), -1)
    fit = local_fit(
        x,
        y,
        bandwidth=bandwidth,
        weights=weights,
        regressors=regressors,
        instruments=instruments,
        degree=degree,
        kernel=kernel,
        min_points=min_points,
    )
    assert fit.leverage is not None
    if regressors is None:
        fitted = fit.value[:, 0]
    else:
        fitted = np.einsum("im,imr->ir", regressors.reshape(len(x), -1), fit.value)
    residuals, spare = y - fitted, 1 - fit.leverage
    alone = np.abs(spare) < 1e-10
    if alone.any():
        # The other rows cannot predict these, and 0 / 0 must not pass for a perfect fit.
        residuals[alone] = y[alone] - np.average(y, axis=0, weights=weights)
        spare[alone] = 1
    squares = np.einsum("ir,ir->i", residuals, residuals) / spare**2
    total = squares.mean() if weights is None else squares @ weights / weights.sum()
    return float(total / y.shape[1])


def cv_bandwidth(
    x: Floats,
    y: Floats,
    *,
    weights: Floats | None = None,
    regressors: Floats | None = None,
    instruments: Floats | None = None,
    degree: int = 1,
    kernel: str = "epanechnikov",
    min_points: int | None = None,
) -> float:
    """The bandwidth of least `loo_error` on a geometric grid that scales with x."""
    rows = np.argsort(x)
    if weights is not None:
        rows = rows[weights[rows] > 0]
    x, y = x[rows], y[rows]
    weights, regressors, instruments = (
        None if values is None else values[rows] for values in (weights, regressors, instruments)
    )
    grid = _grid(x, kernel)
    errors = np.array(
        [
            loo_error(
                x,
                y,
                bandwidth=bandwidth,
                weights=weights,
                regressors=regressors,
                instruments=instruments,
                degree=degree,
                kernel=kernel,
                min_points=min_points,
            )
            for bandwidth in grid
        ]
    )
    # Of those that tie but for rounding, as they do when x is discrete, take the widest.
    return float(grid[np.argmax(errors <= errors.min() * (1 + 1e-9))])


def plugin_bandwidth(
    x: Floats,
    y: Floats,
    *,
    weights: Floats | None = None,
    degree: int = 1,
    kernel: str = "epanechnikov",
) -> float:
    """The bandwidth of least asymptotic squared error, were the curve a global polynomial.

    The pilot polynomial supplies the noise and the derivative that drives the bias. An even
    degree has the same order of bias as the odd one above it, and takes that one's bandwidth.
    """
    weights = np.ones(len(x)) if weights is None else weights
    kept = weights > 0
    x, y, share = x[kept], y.reshape(len(kept), -1)[kept], weights[kept] / weights.sum()
    grid = _grid(np.sort(x), kernel)
    order = (degree | 1) + 1
    pilot = order + 4
    half = float(np.ptp(x)) / 2
    if half == 0 or len(x) <= pilot + 1:
        return float(grid[0])
    z = (x - x.min()) / half - 1
    legendre = np.polynomial.legendre
    basis, root = legendre.legvander(z, pilot), np.sqrt(share)[:, None]
    y = y - share @ y
    coef, _, rank, _ = np.linalg.lstsq(basis * root, y * root, rcond=None)
    noise = np.sum(share @ (y - basis @ coef) ** 2) * len(x) / (len(x) - rank)
    # A polynomial's derivatives are wild at the ends of the data, so leave those out.
    low, high = np.quantile(z, [0.05, 0.95])
    inner = (z >= low - 1e-12) & (z <= high + 1e-12)
    derivative = basis[inner, : pilot + 1 - order] @ legendre.legder(coef, order)
    roughness = np.sum(share[inner] @ derivative**2)
    if roughness == 0:
        return float(grid[0])
    ratio = _plugin_constant(kernel, order) * noise * (high - low) * (share @ share) / roughness
    return float(np.clip(half * ratio ** (1 / (2 * order + 1)), grid[-1], grid[0]))


def _plugin_constant(kernel: str, order: int) -> float:
    """The variance of a fit of degree order - 1, over its squared bias, as the rule needs it."""
    nodes, masses = np.polynomial.legendre.leggauss(64)
    reach = find_kernel(kernel).reach
    u, masses = nodes * reach, masses * reach
    powers, density = np.vander(u, order, increasing=True), kernel_weights(u, kernel)
    gram = powers.T @ (powers * (masses * density)[:, None])
    equivalent = powers @ np.linalg.inv(gram)[0] * density
    bias = masses @ (equivalent * u**order) / factorial(order)
    return float(masses @ equivalent**2 / (2 * order * bias**2))


def _grid(x: Floats, kernel: str) -> Floats:
    """Falling bandwidths for sorted x, from a nearly global fit to a few rows a window."""
    n, span = len(x), x[-1] - x[0]
    if span == 0:
        return np.ones(1)
    # The bulk's own span, so that a stray value does not lift the narrow end.
    bulk = 2 * (x[n - 1 - n // 4] - x[n // 4]) or span
    widest, narrowest = 2 * span, min(bulk, span) * min(n**-0.5 / 2 + 2 / n, 0.5)
    count = min(int(np.log(widest / narrowest) / np.log(GRID_RATIO)) + 2, 40)
    scale = find_kernel("epanechnikov").deviation / find_kernel(kernel).deviation
    return np.asarray(scale * np.geomspace(widest, narrowest, count))


def ebbs(x: Floats, means: Floats, mass: Floats, variances: Floats, min_points: int) -> float:
    """The local line's bandwidth of least squared error, averaged over the rows.

    This is Ruppert's empirical-bias bandwidth selection (EBBS), and the arguments describe bins.
    A line's bias grows as the bandwidth squared, so the slope of the fit against that square, over
    neighbouring bandwidths, measures it.
    """
    shares = np.cumsum(mass) / mass.sum()
    at = np.interp(np.linspace(0.02, 0.98, 50), shares, x)
    bandwidths = (at[-1] - at[0] or np.ptp(x)) * _CANDIDATES
    operators = np.array(
        [
            equivalent_weights(x, at, bandwidth=bandwidth, weights=mass, min_points=min_points)
            for bandwidth in bandwidths
        ]
    )
    risks, floor = [], 0.0
    for middle in range(_REACH, len(bandwidths) - _REACH):
        around = slice(middle - _REACH, middle + _REACH + 1)
        squares = (bandwidths[around] / bandwidths[middle]) ** 2
        centred = squares - squares.mean()
        bias = np.tensordot(centred / (centred @ centred), operators[around], axes=1)
        size, noise = np.mean((bias @ means) ** 2), np.mean(bias**2 @ variances)
        # Once a feature is smoothed away the fit stops changing, but the bias is still there.
        floor = max(floor, size - 3 * noise)
        risks.append(max(size - noise, floor) + np.mean(operators[middle] ** 2 @ variances))
    return float(bandwidths[_REACH + int(np.argmin(risks))])
