"""Least squares for ``response = regressors @ link(x @ direction)``, the link profiled out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats import linalg
from itrstats._typing import Bools, Floats, Ints
from itrstats.formula.sample import Arms, Sample
from itrstats.methods import starts
from itrstats.methods.index_model import Curve, curve_grid
from itrstats.methods.starts import unit
from itrstats.smoothing.local import LocalFit, local_fit

#: For an index of standard deviation 1 and 1,000 rows. The last is all but a global polynomial.
_BANDWIDTHS = (0.3, 0.45, 0.65, 0.9, 1.3, 1.9, 3.0, 12.0)
#: The Gaussian kernel's bandwidth is a standard deviation, not half a window.
_KERNEL_SCALE = {"epanechnikov": 1.0, "quartic": 1.18, "gaussian": 0.45}
_SEARCH_ROWS = 20_000
_LONGEST_STEP = 0.4
_TREND_PRIOR = 0.02


@dataclass(frozen=True)
class Smoother:
    bandwidth: float
    degree: int = 1
    kernel: str = "epanechnikov"


@dataclass(frozen=True, eq=False)
class Linearized:
    """The model at one direction, with its derivatives across that direction."""

    #: An orthonormal basis of the directions in which to turn.
    tangent: Floats
    fit: LocalFit
    residual: Floats
    #: The fitted values' derivative with the link held still, and with the link refitted.
    gradient: Floats
    profiled: Floats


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

    def take(self, rows: Ints | slice) -> Profile:
        parts = (self.x, self.regressors, self.response, self.weights)
        x, regressors, response, weights = (part[rows] for part in parts)
        trusted = None if self.trusted is None else self.trusted[rows]
        return Profile(x, regressors, response, weights, self.rarest, trusted)

    def smooth(
        self, index: Floats, values: Floats, smoother: Smoother, at: Floats | None = None
    ) -> LocalFit:
        return local_fit(
            index,
            values,
            bandwidth=smoother.bandwidth,
            at=at,
            weights=self.weights,
            regressors=self.regressors,
            degree=smoother.degree,
            kernel=smoother.kernel,
            min_points=min(int((6 * smoother.degree + 4) / self.rarest), len(index)),
        )

    @property
    def _votes(self) -> Floats:
        return (self.weights if self.trusted is None else self.weights * self.trusted)[:, None]

    def _fitted(self, coefficients: Floats) -> Floats:
        return np.einsum("nm,nmr->nr", self.regressors, coefficients)

    def _unexplained(self, index: Floats, values: Floats, smoother: Smoother) -> Floats:
        return values - self._fitted(self.smooth(index, values, smoother).value)

    def held_out(self, fit: LocalFit, residual: Floats) -> Floats:
        """Leave-one-out residuals."""
        assert fit.leverage is not None
        return residual / np.maximum(1 - fit.leverage, 0.2)

    def score(self, direction: Floats, smoother: Smoother) -> float:
        """Leave-one-out error on the scale of a deviance, leaning a little to smoother links."""
        fit = self.smooth(self.x @ direction, self.response, smoother)
        assert fit.leverage is not None
        residual = self.held_out(fit, self.response - self._fitted(fit.value)[:, 0])
        error = linalg.mean(residual**2, self._votes[:, 0]) + 1e-24 * self.response.var() + 1e-300
        return float(len(residual) * np.log(error) + fit.leverage @ (self._votes[:, 0] > 0))

    def best_smoother(
        self, direction: Floats, kernel: str, degrees: tuple[int, ...] = (1, 2)
    ) -> tuple[float, Smoother]:
        """The bandwidth and degree of least score, and that score."""
        ordered = self.take(np.argsort(self.x @ direction))
        shrink = _KERNEL_SCALE[kernel] * min(1000 / len(self.x), 1.0) ** 0.15
        best = (np.inf, Smoother(_BANDWIDTHS[-1], degrees[0], kernel))
        for degree in degrees:
            for bandwidth in _BANDWIDTHS[degree - 1 :][::-1]:
                smoother = Smoother(bandwidth * shrink, degree, kernel)
                score = ordered.score(direction, smoother)
                if score < best[0] - 1e-6:
                    best = (score, smoother)
        return best

    def linearize(self, direction: Floats, smoother: Smoother, profile: bool = True) -> Linearized:
        index = self.x @ direction
        tangent = np.linalg.svd(direction[:, None])[0][:, 1:]
        fit = self.smooth(index, self.response, smoother)
        gradient = self._fitted(fit.slope) * (self.x @ tangent)
        profiled = self._unexplained(index, gradient, smoother) if profile else gradient
        residual = self.response - self._fitted(fit.value)[:, 0]
        return Linearized(tangent, fit, residual, gradient, profiled)

    def equation(
        self, direction: Floats, smoother: Smoother, kind: str
    ) -> tuple[Linearized, Floats, Floats]:
        """The model, the instruments of the estimating equation, and its Jacobian."""
        state = self.linearize(direction, smoother)
        instruments = state.gradient if kind == "uncentered" else state.profiled
        if kind == "no_link":
            flat = self.regressors.sum(axis=1)[:, None] * (self.x @ state.tangent)
            instruments = self._unexplained(self.x @ direction, flat, smoother)
        weighted = instruments * self._votes
        return state, weighted, weighted.T @ state.profiled

    def solve(
        self, direction: Floats, smoother: Smoother, kind: str, steps: int, tolerance: float
    ) -> tuple[Floats, bool]:
        """Gauss-Newton steps until one is shorter than ``tolerance`` standard errors."""
        if len(direction) == 1:
            return direction, True
        pace, last = 1.0, None
        for _ in range(steps):
            state, instruments, jacobian = self.equation(direction, smoother, kind)
            errors = self.response if kind == "no_link" else state.residual
            moments = instruments.T @ errors
            step = state.tangent @ np.linalg.lstsq(jacobian, moments, rcond=1e-10)[0]
            noise = linalg.gram(instruments, np.ones(len(errors))) * np.mean(errors**2)
            if moments @ linalg.inverse(noise) @ moments < tolerance**2 or step @ step < 1e-16:
                return direction, True
            if last is not None:
                # Gauss-Newton leaves out the link's curvature; the secant's length makes up for it.
                moved, change = last[0], last[1] - step
                bend = moved @ change
                pace = min(bend / (change @ change), 2 * pace, 8.0) if bend > 0 else 2 * pace
                pace = min(max(pace, 0.02), 8.0)
            moved = _shorten(pace * step)
            direction, last = unit(direction + moved), (moved, step)
        return direction, False

    def _descend(self, direction: Floats, smoother: Smoother, steps: int) -> Floats:
        """Rough steps, which skip the refitting of the link."""
        for _ in range(steps):
            state = self.linearize(direction, smoother, profile=False)
            step = linalg.least_squares(state.gradient, state.residual, self.weights)
            direction = unit(direction + _shorten(state.tangent @ step))
            if step @ step < 1e-4:
                break
        return direction

    def search(self, kernel: str) -> Floats:
        """The best of several starts. The linear one stands unless another clearly beats it."""
        count = self.x.shape[1]
        if count == 1:
            return np.ones(1)
        linear, left = starts.linear_directions(
            self.x, self.regressors, self.response, self.weights
        )
        curved = starts.curved_directions(
            self.x, starts.effect_signal(self.regressors, left, self.weights)
        )
        part = self.take(slice(_SEARCH_ROWS))
        signal = starts.effect_signal(part.regressors, part.response, part.weights)
        others = [linear[:, 0], *curved[:, :2].T, *starts.scanned_directions(part.x, signal, 3).T]
        # The search needs a good direction, not the user's kernel, and this one costs least.
        probe = Smoother(1.1, 2)
        refined = [part._descend(start, probe, 4) for start in others]
        rival = part._descend(min(refined, key=lambda d: part.score(d, probe)), probe, 6)
        plain, curly = (part.best_smoother(d, kernel, (1,))[0] for d in (linear[:, 0], rival))
        # Turning a flexible link to fit noise gains about two for each free direction.
        return rival if curly < plain - (2 * count + 6) else linear[:, 0]

    def curve(self, direction: Floats, smoother: Smoother) -> Curve:
        index = self.x @ direction
        grid = curve_grid(index)
        return Curve(grid, self.smooth(index, self.response, smoother, at=grid).value[:, :, 0])

    def influence(self, direction: Floats, smoother: Smoother, kind: str) -> Floats:
        """Each row's share of the direction's error."""
        if len(direction) == 1:
            return np.zeros((len(self.x), 1))
        state, instruments, _ = self.equation(direction, smoother, kind)
        if kind == "uncentered":
            # The refitted link centres these instruments, whether or not the equation does.
            instruments = state.profiled * self._votes
        # Smoothing flattens the link's slope, which would overstate the error.
        sharper = self.linearize(direction, replace(smoother, bandwidth=smoother.bandwidth / 2))
        jacobian = instruments.T @ sharper.profiled
        shares = instruments @ np.linalg.pinv(jacobian, 1e-10).T
        leverage = np.clip(linalg.row_dot(shares, state.profiled), 0, 0.8)
        residual = self.held_out(state.fit, state.residual) / np.sqrt(1 - leverage)
        return (shares * residual[:, None]) @ state.tangent.T

    def levelled(self, response: Floats, direction: Floats, smoother: Smoother) -> Profile:
        """The problem for a new response, less its own trend along the index.

        The trend is what the baseline missed. Left in, it would be noise to the link, and the
        link's errors would return to it through the next baseline and grow where rows are few.
        """
        # A light copy of each row says that the trend is 0, which settles it where an arm is absent.
        regressors = linalg.with_intercept(np.vstack([self.regressors, 0 * self.regressors]))
        joint = Profile(
            np.vstack([self.x, self.x]),
            regressors,
            np.r_[response, 0 * response],
            np.r_[self.weights, _TREND_PRIOR * self.weights],
            self.rarest / 2,
        )
        index = self.x @ direction
        trend = joint.curve(direction, smoother)(index[:, None])[:, 0]
        return replace(self, response=response - trend, trusted=interior(index, self.rarest))


def interior(index: Floats, rarest: float) -> Bools:
    """All but the few rows at either end, where the link is too poorly known to lean on."""
    share = min(2.5 / rarest / len(index), 0.02)
    low, high = np.quantile(index, [share, 1 - share])
    return (index >= low - 1e-9) & (index <= high + 1e-9)


def rarest_share(sample: Sample) -> float:
    if isinstance(sample.treatment, Arms):
        return max(int(np.bincount(sample.assigned).min()), 1) / len(sample)
    return 1 / (sample.treatment.degree + 1)


def _shorten(step: Floats) -> Floats:
    return step * min(1.0, _LONGEST_STEP / max(float(np.linalg.norm(step)), 1e-300))
