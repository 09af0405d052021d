"""Least squares for ``response = regressors @ link(x @ direction)``, the link profiled out.

A direction is a unit vector for one index, and a matrix of orthonormal columns for several.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.models.index_search import starts
from itrstats.models.index_search.starts import unit
from itrstats.models.links import Curve, Surface, tabulate
from itrstats.sample import Arms, Sample
from itrstats.smoothing.local import LocalFit, local_fit
from itrstats.smoothing.multi import MultiFit, multi_fit
from itrstats.smoothing.nodes import node_fit

#: For an index of standard deviation 1 and 1,000 rows. The last is all but a global polynomial.
_BANDWIDTHS = (0.3, 0.45, 0.65, 0.9, 1.3, 1.9, 3.0, 12.0)
#: The Gaussian kernel's bandwidth is a standard deviation, not half a window.
_KERNEL_SCALE = {"epanechnikov": 1.0, "quartic": 1.18, "gaussian": 0.45}
#: The same for two indices.
_BALLS = (0.45, 0.65, 0.95, 1.35, 1.9, 2.8, 12.0)
#: Past this many regressors over the rarest arm's share, windows are too costly to fit at each row.
_CROWDED = 20
_LONGEST_STEP = 0.4
_TREND_PRIOR = 0.02
#: So many values are smoothed at a time, since that takes several times their memory.
_BLOCK_VALUES = 2_000_000


@dataclass(frozen=True)
class Smoother:
    bandwidth: float
    degree: int = 1
    kernel: str = "epanechnikov"
    #: Whether a link of several indices may be fitted at only a few of the rows.
    rough: bool = False


@dataclass(frozen=True, eq=False)
class Linearized:
    """The model at one direction, with its derivatives across that direction."""

    #: An orthonormal basis of the directions in which to turn.
    tangent: Floats
    fit: LocalFit | MultiFit
    residual: Floats
    #: The fitted values' derivative, with the link refitted or else held still.
    gradient: Floats

    def turn(self, step: Floats, direction: Floats) -> Floats:
        """A step in the tangent's coordinates, as a change of the direction."""
        return (self.tangent @ step.reshape(-1, self.tangent.shape[1]).T).reshape(direction.shape)


@dataclass(frozen=True, eq=False)
class Profile:
    """``x`` is whitened, so a unit direction gives an index of standard deviation 1."""

    x: Floats
    regressors: Floats
    response: Floats
    weights: Floats
    #: The share of the rows that the rarest arm has: a window must hold some of every arm.
    rarest: float = 0.5
    #: The rows that count towards the direction, if not all do.
    trusted: Bools | None = None
    #: How many rows tell as much of the link as one would, were there no clusters.
    inflation: float = 1.0

    def take(self, rows: Ints | slice) -> Profile:
        parts = (self.x, self.regressors, self.response, self.weights)
        x, regressors, response, weights = (part[rows] for part in parts)
        trusted = None if self.trusted is None else self.trusted[rows]
        return Profile(x, regressors, response, weights, self.rarest, trusted, self.inflation)

    def smooth(
        self, index: Floats, values: Floats, smoother: Smoother, at: Floats | None = None
    ) -> LocalFit | MultiFit:
        if index.ndim == 2:
            return multi_fit(
                index,
                values,
                bandwidth=smoother.bandwidth,
                at=at,
                weights=self.weights,
                regressors=self.regressors,
                min_points=int((4 * index.shape[1] + 4) * max(self.inflation, 1) / self.rarest),
                rough=smoother.rough,
            )
        crowded = self.regressors.shape[1] / self.rarest > _CROWDED
        return (node_fit if crowded else local_fit)(
            index,
            values,
            bandwidth=smoother.bandwidth,
            at=at,
            weights=self.weights,
            regressors=self.regressors,
            degree=smoother.degree,
            kernel=smoother.kernel,
            min_points=min(
                int((6 * smoother.degree + 4) * max(self.inflation, 1) / self.rarest), len(index)
            ),
        )

    @property
    def votes(self) -> Floats:
        return (self.weights if self.trusted is None else self.weights * self.trusted)[:, None]

    def fitted(self, coefficients: Floats) -> Floats:
        return np.einsum("nm,nmr->nr", self.regressors, coefficients)

    def unexplained(self, index: Floats, values: Floats, smoother: Smoother) -> Floats:
        """What the link's smoother leaves of each column. It overwrites ``values``."""
        for block in self._blocks(values.shape[1]):
            own = values[:, block]
            own -= self.fitted(self.smooth(index, own, smoother).value)
        return values

    def _blocks(self, columns: int) -> list[slice]:
        width = max(_BLOCK_VALUES // len(self.x), 2)
        return [slice(start, start + width) for start in range(0, columns, width)]

    def held_out(self, fit: LocalFit | MultiFit, residual: Floats) -> Floats:
        """Leave-one-out residuals."""
        assert fit.leverage is not None
        return residual / np.maximum(1 - fit.leverage, 0.2)

    def score(self, direction: Floats, smoother: Smoother) -> float:
        """Leave-one-out error on the scale of a deviance, leaning a little to smoother links."""
        fit = self.smooth(self.x @ direction, self.response, smoother)
        assert fit.leverage is not None
        residual = self.held_out(fit, self.response - self.fitted(fit.value)[:, 0])
        error = linalg.mean(residual**2, self.votes[:, 0]) + 1e-24 * self.response.var() + 1e-300
        # Leaving one row out charges 2 for each degree of freedom, but leaves its cluster in.
        freedom = (3 * self.inflation - 2) * fit.leverage @ (self.votes[:, 0] > 0)
        return float((len(residual) * np.log(error) + freedom) / self.inflation)

    def best_smoother(
        self, direction: Floats, kernel: str, degrees: tuple[int, ...] = (1, 2)
    ) -> tuple[float, Smoother]:
        """The bandwidth and degree of least score, and that score."""
        shrink = _KERNEL_SCALE[kernel] * narrowing(len(self.x))
        if direction.ndim == 2:
            widths = np.array(_BALLS) * shrink * np.sqrt(direction.shape[1] / 2)
            return self._best_ball(direction, widths)
        ordered = self.take(np.argsort(self.x @ direction))
        best = (np.inf, Smoother(_BANDWIDTHS[-1], degrees[0], kernel))
        for degree in degrees:
            for bandwidth in _BANDWIDTHS[max(degree - 1, 0) :][::-1]:
                smoother = Smoother(bandwidth * shrink, degree, kernel)
                score = ordered.score(direction, smoother)
                if score < best[0] - 1e-6:
                    best = (score, smoother)
        return best

    def _best_ball(self, direction: Floats, widths: Floats) -> tuple[float, Smoother]:
        """Walk downhill from a narrow window, since wide ones cost the most to try."""
        place = 2
        least = self.score(direction, Smoother(widths[place]))
        for step in (-1, 1):
            start = place
            while 0 <= place + step < len(widths):
                score = self.score(direction, Smoother(widths[place + step]))
                if score >= least:
                    break
                least, place = score, place + step
            if place != start:
                break
        return least, Smoother(widths[place])

    def linearize(self, direction: Floats, smoother: Smoother, profile: bool = True) -> Linearized:
        index = self.x @ direction
        tangent = starts.complement(direction)
        fit = self.smooth(index, self.response, smoother)
        gradient = self._gradient(fit, tangent)
        if profile:
            gradient = self.unexplained(index, gradient, smoother)
        residual = self.response - self.fitted(fit.value)[:, 0]
        return Linearized(tangent, fit, residual, gradient)

    def _gradient(self, fit: LocalFit | MultiFit, tangent: Floats) -> Floats:
        """With the link held still."""
        slopes, across = self.fitted(fit.slope), self.x @ tangent
        if slopes.shape[1] > 1:
            return linalg.row_products(slopes, across)
        across *= slopes
        return across

    def jacobian(self, direction: Floats, smoother: Smoother, instruments: Floats) -> Floats:
        """Of the estimating equation, for a few of the tangent's columns at a time."""
        index, tangent = self.x @ direction, starts.complement(direction)
        fit = self.smooth(index, self.response, smoother)
        parts = []
        for block in self._blocks(tangent.shape[1]):
            own = self.unexplained(index, self._gradient(fit, tangent[:, block]), smoother)
            own *= self.votes
            parts.append((instruments.T @ own).reshape(instruments.shape[1], index[0].size, -1))
        return np.concatenate(parts, axis=2).reshape(instruments.shape[1], -1)

    def equation(
        self, direction: Floats, smoother: Smoother, kind: str
    ) -> tuple[Linearized, Floats]:
        """The model, and the instruments of the estimating equation before their `votes`."""
        state = self.linearize(direction, smoother)
        instruments = state.gradient
        if kind == "uncentered":
            instruments = self._gradient(state.fit, state.tangent)
        if kind == "no_link":
            flat = self.regressors.sum(axis=1)[:, None] * (self.x @ state.tangent)
            instruments = self.unexplained(self.x @ direction, flat, smoother)
        return state, instruments

    def solve(
        self, direction: Floats, smoother: Smoother, kind: str, steps: int, tolerance: float
    ) -> tuple[Floats, bool]:
        """Gauss-Newton steps until one is shorter than ``tolerance`` standard errors."""
        if len(direction) ** 2 == direction.size:
            return direction, True
        pace, last = 1.0, None
        for _ in range(steps):
            state, instruments = self.equation(direction, smoother, kind)
            instruments = instruments * self.votes
            jacobian = instruments.T @ state.gradient
            errors = self.response if kind == "no_link" else state.residual
            moments = instruments.T @ errors
            step = state.turn(np.linalg.lstsq(jacobian, moments, rcond=1e-10)[0], direction)
            noise = instruments.T @ instruments * np.mean(errors**2)
            if (
                moments @ linalg.inverse(noise) @ moments < tolerance**2
                or np.vdot(step, step) < 1e-16
            ):
                return direction, True
            # With a million rows, these would double the next step's memory.
            del state, instruments
            if last is not None:
                # Gauss-Newton leaves out the link's curvature; the secant's length makes up for it.
                moved, change = last[0], last[1] - step
                bend = np.vdot(moved, change)
                pace = min(bend / np.vdot(change, change), 2 * pace, 8.0) if bend > 0 else 2 * pace
                pace = min(max(pace, 0.02), 8.0)
            moved = shorten(pace * step)
            direction, last = unit(direction + moved), (moved, step)
        return direction, False

    def curve(self, direction: Floats, smoother: Smoother) -> Curve | Surface:
        index = self.x @ direction

        def link(at: Floats) -> Floats:
            points = at if index.ndim == 2 else at[:, 0]
            return self.smooth(index, self.response, smoother, at=points).value[:, :, 0]

        return tabulate(self.indices(direction), link)

    def final_curve(self, direction: Floats, smoother: Smoother) -> Curve | Surface:
        """`curve`, held flat over either thin end where that predicts the rows there better."""
        curve = self.curve(direction, smoother)
        straight = smoother.degree == 1 and smoother.bandwidth > 2
        if not isinstance(curve, Curve) or len(curve.grid) <= 20 or straight:
            return curve
        index = self.x @ direction
        fit = self.smooth(index, self.response, smoother)
        errors = self.held_out(fit, self.response - self.fitted(fit.value)[:, 0]) ** 2
        values = curve.values.copy()
        share = min(25 / len(index), 0.03)
        for side, edge in zip((-1, 1), np.quantile(index, [share, 1 - share]), strict=True):
            rows, level = side * (index - edge) > 0, curve(np.array([[edge]]))[0]
            flat = (self.response[rows] - self.regressors[rows] @ level) ** 2
            if flat.sum() < errors[rows].sum():
                values[side * (curve.grid - edge) > 0] = level
        return Curve(curve.grid, values)

    def indices(self, direction: Floats) -> Floats:
        """n x d, also for one index."""
        return (self.x @ direction).reshape(len(self.x), -1)

    def levelled(self, response: Floats, direction: Floats, smoother: Smoother) -> Profile:
        """The problem for a new response, less its own trend along the index.

        The trend is what the baseline missed. Left in, it would be noise to the link, and the
        link's errors would return to it through the next baseline and grow where rows are few.
        """
        # A light copy of each row pulls the trend to 0, which settles it where an arm is absent.
        regressors = linalg.with_intercept(np.vstack([self.regressors, 0 * self.regressors]))
        indices = self.indices(direction)
        joint = Profile(
            np.vstack([indices, indices]),
            regressors,
            np.r_[response, 0 * response],
            np.r_[self.weights, _TREND_PRIOR * self.weights],
            self.rarest / 2,
            inflation=self.inflation,
        )
        itself = np.ones(1) if direction.ndim == 1 else np.eye(indices.shape[1])
        trend = joint.curve(itself, smoother)(indices)[:, 0]
        index = indices @ itself
        return replace(self, response=response - trend, trusted=interior(index, self.rarest))


def narrowing(rows: int) -> float:
    """The factor on the bandwidths that suit 1,000 rows."""
    return min(1000 / rows, 1.0) ** 0.15


def interior(index: Floats, rarest: float) -> Bools:
    """All but the few rows at either end, where the link is too poorly known to lean on."""
    share = min(2.5 / rarest / len(index), 0.02)
    if index.ndim == 2:
        radius = np.linalg.norm(index, axis=1)
        return radius <= np.quantile(radius, 1 - 2 * share) + 1e-9
    low, high = np.quantile(index, [share, 1 - share])
    return (index >= low - 1e-9) & (index <= high + 1e-9)


def rarest_share(sample: Sample) -> float:
    if isinstance(sample.treatment, Arms):
        return max(int(np.bincount(sample.assigned).min()), 1) / len(sample)
    return 1 / (sample.treatment.n_terms + 1)


def shorten(step: Floats) -> Floats:
    return step * min(1.0, _LONGEST_STEP / max(float(np.linalg.norm(step)), 1e-300))
