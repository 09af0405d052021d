"""The penalized likelihood at one penalty: links and indices improved in turn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.methods.cste import _descent
from itrstats.methods.cste.links import Links, fit_links
from itrstats.models.index_search import starts
from itrstats.nuisance.dependence import cluster_effects
from itrstats.sample import Sample
from itrstats.smoothing.logistic import expit

#: The compiled core's code for each penalty, and its concavity.
PENALTIES = {"lasso": (0, 0.0), "scad": (1, 3.7), "mcp": (2, 3.0)}
_NEW_GROUPS = 15
_SETTLE = 15


@dataclass(frozen=True, eq=False)
class State:
    #: 2 x columns, on whitened groups: the effect's direction and the baseline's. Each gives an
    #: index of standard deviation 1, or is all zero.
    directions: Floats
    indices: Floats
    links: Links
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Working:
    """The likelihood's quadratic approximation in both indices' coefficients."""

    #: 2 x n: what multiplies a covariate in each index's columns, scaled to unit information.
    slopes: Floats
    #: The state's coefficients on that scale, on which a penalty is a z value over root n.
    coefficients: Floats
    information: Floats
    residual: Floats


def _weight_effects(sample: Sample, weights: Floats) -> Floats:
    """2 x confounders: Kish's factor among the rows that tell of an interaction, or main effect."""
    if np.ptp(weights) == 0:
        return np.ones((2, sample.confounders.shape[1]))
    squares = (sample.confounders - linalg.mean(sample.confounders, weights)) ** 2 + 1e-100
    contrast = ((sample.terms - linalg.mean(sample.terms, weights)) ** 2).sum(axis=1) + 1e-100
    shares = np.array([weights * contrast, weights])
    return (shares * weights) @ squares / (shares @ squares)


class LogisticProblem:
    """Each term's columns are whitened together, so a categorical enters or leaves whole."""

    def __init__(
        self,
        sample: Sample,
        penalty: str | None,
        linear: bool,
        exempt: tuple[int, ...],
        supplement: Floats | None = None,
    ) -> None:
        #: Columns that are added to the baseline, outside its link.
        self.supplement = np.empty((len(sample), 0)) if supplement is None else supplement
        self._last: tuple[State, Working] | None = None
        self.terms, self.outcome = sample.terms, sample.outcome
        self.weights = sample.weights / sample.weights.mean()
        self.linear, self.penalty = linear, PENALTIES[penalty or "lasso"]
        width, extra = sample.x.shape[1], sample.adjust.shape[1]
        codes = np.unique(sample.groups, return_inverse=True)[1]
        self.groups = np.r_[codes, codes.max() + 1 + np.arange(extra)]
        self.sizes = np.bincount(self.groups)
        self.centre, self.scale = linalg.standardize(sample.confounders, self.weights)
        x = (sample.confounders - self.centre) / self.scale
        self._rotations = []
        for group in np.flatnonzero(self.sizes > 1):
            members = np.flatnonzero(self.groups == group)
            whitener = linalg.whiten(x[:, members], self.weights)[1]
            rotation = np.pad(whitener, [(0, 0), (0, len(members) - whitener.shape[1])])
            x[:, members] = x[:, members] @ rotation
            self._rotations.append((members, rotation))
        #: Columns x n, so that gathering a few columns reads whole lines of memory.
        self.columns = np.ascontiguousarray(x.T)
        #: 2 x groups: multiples of the penalty, infinite where a group may not enter.
        self.prices = np.tile(np.sqrt(self.sizes) * (penalty is not None), (2, 1))
        #: 2 x groups: how much more each gains by chance, for the clusters and the weights.
        self.inflation = np.zeros(self.prices.shape)
        effects = cluster_effects(sample) * _weight_effects(sample, self.weights)
        for most, effect in zip(self.inflation, effects, strict=True):
            np.maximum.at(most, self.groups, effect)
        self.prices *= np.sqrt(self.inflation)
        self.prices[:, self.groups[list(exempt)]] = 0
        self.prices[0, self.groups[width:]] = np.inf
        if extra <= len(sample) / 20:
            self.prices[1, self.groups[width:]] = 0

    def in_own_units(self, coefficients: Floats) -> Floats:
        """Coefficients (along the last axis) of the columns as the sample has them."""
        coefficients = coefficients.copy()
        for members, rotation in self._rotations:
            coefficients[..., members] = coefficients[..., members] @ rotation.T
        return coefficients / self.scale

    def from_own_units(self, coefficients: Floats) -> Floats:
        # A rare level or gap may be absent from these rows, whose scale for it is then infinite.
        coefficients = coefficients * np.where(np.isinf(self.scale), 0, self.scale)
        for members, rotation in self._rotations:
            coefficients[..., members] = coefficients[..., members] @ np.linalg.pinv(rotation).T
        return coefficients

    def state(self, coefficients: Floats, start: Floats | None = None) -> State:
        used = np.flatnonzero(coefficients.any(axis=0))
        indices = coefficients[:, used] @ self.columns[used]
        spreads = linalg.spread(indices.T, self.weights)[:, None]
        spreads[spreads < 1e-12] = np.inf
        indices /= spreads
        links = fit_links(
            indices, self.terms, self.supplement, self.outcome, self.weights, self.linear, start
        )
        return State(coefficients / spreads, indices, links)

    def empty(self) -> State:
        return self.state(np.zeros((2, len(self.columns))))

    def working(self, state: State) -> Working:
        """The last is kept, since a solution is scored and then starts the next."""
        if self._last is None or self._last[0] is not state:
            self._last = state, self._approximate(state)
        return self._last[1]

    def _approximate(self, state: State) -> Working:
        links = state.links
        chances = expit(links.log_odds)
        information = self.weights * np.maximum(chances * (1 - chances), 1e-6) / len(chances)
        residual = self.weights * (self.outcome - chances) / len(chances)
        slopes = np.empty((2, len(chances)))
        slopes[0] = linalg.row_dot(self.terms, links.evaluate(0, state.indices[0], 1))
        slopes[1] = links.evaluate(1, state.indices[1], 1)[:, 0]
        # An empty index has no link yet, and is entered as a line. Between arms, as the line that
        # tells them apart best.
        if not state.directions[0].any():
            slopes[0] = self._entry(residual, information)
        if not state.directions[1].any():
            slopes[1] = 1.0
        scales = np.maximum(np.sqrt(slopes**2 @ information), 1e-12)[:, None]
        return Working(slopes / scales, state.directions * scales, information, residual)

    def _entry(self, residual: Floats, information: Floats) -> Floats:
        if self.terms.shape[1] == 1:
            return self.terms[:, 0]
        scaled = self.terms / np.sqrt(information @ self.terms + 1e-12)
        scores = self.columns @ (scaled * residual[:, None])
        return scaled @ scores[(scores**2).sum(axis=1).argmax()]

    def group_norms(self, values: Floats) -> Floats:
        """2 x groups."""
        return np.sqrt([np.bincount(self.groups, part**2) for part in values])

    def gradient(self, working: Working, residual: Floats | None = None) -> Floats:
        return (
            working.slopes * (working.residual if residual is None else residual)
        ) @ self.columns.T

    def levels(self, penalty: float) -> Floats:
        allowed = np.isfinite(self.prices)
        return np.where(allowed, np.where(allowed, self.prices, 0) * penalty, np.inf)

    def descend(self, working: Working, levels: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """The penalized minimum of the approximation, and its change in the log odds.

        Only groups that are active, or that break the optimality conditions, are swept.
        """
        coefficients = working.coefficients.copy()
        chosen = (self.group_norms(coefficients) > 0) | (levels == 0)
        intercepts = linalg.with_intercept(self.terms).T
        change = np.zeros(len(working.residual))
        for attempt in range(20):
            residual = working.residual - working.information * change
            excess = self.group_norms(self.gradient(working, residual)) - levels
            excess[chosen] = 0
            worst = np.argsort(-excess, axis=None)[:_NEW_GROUPS]
            worst = worst[excess.flat[worst] > 0]
            if attempt and not len(worst):
                break
            chosen.flat[worst] = True
            part, column, firsts = self._members(chosen)
            design = np.vstack([self.columns[column] * working.slopes[part], intercepts])
            before = np.r_[coefficients[part, column], np.zeros(len(intercepts))]
            after = before.copy()
            _descent.descend(
                linalg.gram(design.T, working.information),
                design @ residual,
                after,
                np.r_[firsts, len(part) + np.arange(len(intercepts) + 1)].astype(np.intp),
                np.r_[levels[chosen], np.zeros(len(intercepts))],
                *self.penalty,
                tolerance,
                2000,
            )
            coefficients[part, column] = after[: len(part)]
            change += (after - before) @ design
        return coefficients, change

    def curvature(
        self, state: State, free: Bools | None = None
    ) -> tuple[Working, Floats, Floats, list[Floats]]:
        """Everything free on the state's own terms: the columns, their Hessian, and the tangents.

        The first columns turn each direction along its tangent's columns. ``free`` (2 x columns)
        may add terms to an index that has some.
        """
        working, links = self.working(state), state.links
        tangents, columns = [], []
        for part, direction in enumerate(state.directions):
            used = np.flatnonzero(direction if free is None else free[part])
            tangent = np.zeros((len(direction), max(len(used) - 1, 0)))
            if len(used):
                tangent[used] = starts.complement(direction[used])
                scale = np.linalg.norm(working.coefficients[part]) / np.linalg.norm(direction)
                columns.append(
                    (self.columns[used].T @ tangent[used]) * (scale * working.slopes[part, :, None])
                )
            tangents.append(tangent)
        design = np.hstack([*columns, links.columns])
        hessian = linalg.gram(design, working.information)
        hessian[-len(links.penalty) :, -len(links.penalty) :] += links.penalty / len(design)
        return working, design, hessian, tangents

    def newton(self, state: State, free: Bools) -> tuple[Floats, Floats]:
        """The ``free`` coefficients after one step without the penalty, and their covariance."""
        from scipy.linalg import block_diag

        working, design, hessian, tangents = self.curvature(state, free)
        tangent = block_diag(*tangents)[free.ravel()]
        turns = tangent.shape[1]
        inverse = linalg.inverse(hessian)[:turns, :turns]
        step = inverse @ (design[:, :turns].T @ working.residual)
        return state.directions[free] + tangent @ step, tangent @ inverse @ tangent.T / len(design)

    def relaxed_deviance(self, state: State) -> float:
        """To second order, the deviance of these terms once the penalty is lifted."""
        working, design, hessian, _ = self.curvature(state)
        gradient = design.T @ working.residual
        gradient[-len(state.links.penalty) :] = 0
        step = np.linalg.solve(hessian + 1e-10 * np.eye(len(hessian)), gradient)
        return state.links.deviance - len(design) * float(gradient @ step)

    def _members(self, chosen: Bools) -> tuple[Ints, Ints, Ints]:
        """Of the chosen groups' columns, group by group: index, column, and where each starts."""
        part, column = np.nonzero(chosen[:, self.groups])
        key = part * len(self.sizes) + self.groups[column]
        order = np.argsort(key, kind="stable")
        return part[order], column[order], np.flatnonzero(np.diff(key[order], prepend=-1))

    def solve(self, state: State, penalty: float, rounds: int, tolerance: float) -> State:
        """Alternate until the indices move by less than ``tolerance`` standard errors."""
        levels, pace = self.levels(penalty), 1.0
        root = np.sqrt(len(self.outcome))
        last = np.zeros(state.directions.shape)
        for done in range(rounds):
            working = self.working(state)
            target, change = self.descend(working, levels, tolerance / root / 10)
            # Only the directions matter, since the links take up the scale.
            sizes = np.linalg.norm(working.coefficients, axis=1, keepdims=True)
            norms = np.linalg.norm(target, axis=1, keepdims=True)
            target = target * np.where(sizes > 0, sizes / np.maximum(norms, 1e-300), 1)
            step = target - working.coefficients
            if root * pace * np.linalg.norm(step) < tolerance:
                return state
            pace = pace / 2 if np.vdot(step, last) < 0 else min(1.2 * pace, 1.0)
            moved = np.where(target == 0, 0, working.coefficients + pace * step)
            if done >= _SETTLE:
                # A term on the edge of entering can flicker for ever; by now it stays as it is.
                held = self.group_norms(moved) > 0
                levels = np.where(held | (levels == 0), levels, np.inf)
            state, last = self.state(moved, state.links.log_odds + pace * change), step
        return State(state.directions, state.indices, state.links, False)
