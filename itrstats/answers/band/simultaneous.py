"""A simultaneous band for the mean of scores along an axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats._utils.checks import check_level
from itrstats.answers.band.smoothing import SmoothedScores, smooth_scores
from itrstats.scores.axis import Axis
from itrstats.scores.evaluation import Evaluation, require_overlap
from itrstats.scores.tails import unseen_variance
from itrstats.scores.totals import overall
from itrstats.smoothing.bins import FEW_VALUES

_DRAWS = 10_000
#: With fewer than 50 of the draws beyond it, a quantile's tail is uncertain by over a seventh.
_FAR_LEVEL = 1 - 50 / _DRAWS
_MANY_POINTS, _SAME = 300, 0.99
#: Predictions are put in the fewest clumps that leave this share of their variance within them.
_WITHIN_CLUMPS, _MOST_CLUMPS = 0.1, 5


@dataclass(frozen=True, eq=False)
class ContrastBand:
    """One contrast's part of a band, to be joined by straight lines unless it is ``discrete``."""

    grid: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    discrete: bool

    def against(self, value: float) -> ContrastBand:
        """The band of the effect less this value."""
        lower, upper = self.lower - value, self.upper - value
        return replace(self, estimate=self.estimate - value, lower=lower, upper=upper)

    def verdicts(self, positions: Floats) -> Floats:
        """1 where the effect is surely positive, -1 where surely negative, else 0."""
        lower = np.interp(positions, self.grid, self.lower)
        upper = np.interp(positions, self.grid, self.upper)
        inside = (positions >= self.grid[0] - self._slack) & (
            positions <= self.grid[-1] + self._slack
        )
        if self.discrete:
            piece, inside = self._nearest(positions)
            lower, upper = self.lower[piece], self.upper[piece]
        return inside * ((lower > 0).astype(int) - (upper < 0))

    @property
    def _slack(self) -> float:
        return 1e-9 * float(np.abs(self.grid).max() + 1e-300)

    def _nearest(self, positions: Floats) -> tuple[Ints, Bools]:
        """Each position's nearest point of the grid, and whether it lies there."""
        piece = np.searchsorted((self.grid[1:] + self.grid[:-1]) / 2, positions)
        return piece, np.abs(positions - self.grid[piece]) <= self._slack

    def regions(
        self, positions: Floats, weights: Floats, merge: bool = True
    ) -> list[tuple[float, float, int, float]]:
        """Start, end, verdict and share of the rows, for each stretch of one verdict."""
        known, whole = ~np.isnan(positions), weights.sum()
        positions, weights = positions[known], weights[known]
        if self.discrete:
            starts = ends = self.grid
            piece, there = self._nearest(positions)
            shares = np.bincount(piece, weights * there, len(starts))
        else:
            cuts = [
                self.grid[[0, -1]],
                _zeros(self.grid, self.lower),
                _zeros(self.grid, self.upper),
            ]
            edges = np.unique(np.concatenate(cuts))
            starts, ends = edges[:-1], edges[1:]
            shares = np.histogram(positions, edges, weights=weights)[0]
        verdicts = self.verdicts((starts + ends) / 2)
        first = np.flatnonzero((np.diff(verdicts, prepend=2) != 0) | (not merge))
        last = np.r_[first[1:], len(verdicts)] - 1
        totals = np.add.reduceat(shares, first) / whole
        return list(zip(starts[first], ends[last], verdicts[first], totals, strict=True))


def _zeros(grid: Floats, values: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        at = np.flatnonzero(values[:-1] * values[1:] < 0)
    return grid[at] + np.diff(grid)[at] * values[at] / (values[at] - values[at + 1])


def _drawn_maximum(correlation: Floats, level: float, seed: int, effort: float) -> float:
    """A quantile of the largest of some correlated normal deviates, in absolute value."""
    kept = [0]
    for point in range(1, len(correlation)):
        # Among many points, one that is all but its neighbour adds nothing to the maximum.
        if len(correlation) <= _MANY_POINTS or correlation[kept[-1], point] < _SAME:
            kept.append(point)
    values, vectors = np.linalg.eigh(correlation[np.ix_(kept, kept)])
    # The symmetric root gives the same draws whatever signs the eigenvectors come with.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    draws = np.random.default_rng(seed).standard_normal((round(_DRAWS * effort), len(kept))) @ root
    return float(np.quantile(np.abs(draws).max(axis=1), level))


def _bounded_maximum(neighbours: Floats, level: float) -> float:
    """An upper bound on that quantile, from each point's correlation with the next.

    A curve that passes a limit starts beyond it, or crosses it between two neighbours. The chance
    of each crossing is twice Owen's T. Far in the tail a second one is rare, so this is tight.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr, owens_t

    near = np.minimum(np.abs(neighbours), 1)
    slopes = np.sqrt((1 - near) / (1 + near))

    def excess(limit: float) -> float:
        return float(2 * (ndtr(-limit) + 2 * owens_t(limit, slopes).sum()) - (1 - level))

    return float(brentq(excess, 0, 40))


def sup_t(
    operator: Floats,
    totals: Any,
    level: float,
    seed: int,
    bias: Floats | None = None,
    effort: float = 1.0,
    copies: Floats | None = None,
) -> Floats:
    """Joint half-widths for ``operator @ means``, given each unit's part in those means' errors.

    ``bias`` is a root of the covariance of any further error. Each row of ``totals`` has the
    variance of so many ``copies``, if it is a cell of a table.
    """
    from scipy.special import ndtr, stdtrit

    check_level(level)
    copies = np.ones(totals.shape[0]) if copies is None else copies
    count = round(copies.sum())
    if len(copies) < totals.shape[1]:
        errors = totals @ operator.T
        covariance = errors.T @ errors * count / max(count - 1, 1)
    else:
        covariance = operator @ ((totals.T @ totals) @ operator.T) * count / max(count - 1, 1)
    if bias is not None:
        covariance = covariance + bias @ bias.T
    se = np.sqrt(np.maximum(np.diagonal(covariance), 1e-300))
    correlation = covariance / np.outer(se, se)
    if level > _FAR_LEVEL:
        critical = _bounded_maximum(np.diagonal(correlation, 1), level)
    else:
        critical = _drawn_maximum(correlation, level, seed, effort)
    # A standard error that rests on a few large errors is itself noisy (Satterthwaite).
    scaled = operator * (se > 1e-100)[:, None] / se[:, None]
    fourth = np.square(np.square(scaled)) @ (totals.power(4).T @ (1 / copies))
    df = np.clip(3 / np.maximum(fourth, 1e-300), min(count - 1, 6), count - 1)
    return np.asarray(stdtrit(df, ndtr(critical)) * se)


def simultaneous(
    smooths: Sequence[SmoothedScores],
    allowances: Sequence[float],
    level: float,
    seed: int,
    effort: float = 1.0,
) -> list[Floats]:
    """Half-widths that hold together over every grid point of every curve (sup-t)."""
    from scipy import sparse
    from scipy.linalg import block_diag

    # The allowance stretches each curve about its own mean, which does not depend on the axis.
    stretched = block_diag(
        *(
            s.binned.mass + np.sqrt(allowance) * (s.operator - s.binned.mass)
            for s, allowance in zip(smooths, allowances, strict=True)
        )
    )
    totals = sparse.hstack([s.errors for s in smooths]).tocsr()
    copies = smooths[0].binned.scales ** -2
    widths = sup_t(stretched, totals, level, seed, None, effort, copies)
    # An axis of noise needs the allowance, but has a flat curve that smoothing cannot bias. The
    # band therefore guards against the worse of the two dangers, and not against their sum.
    bias = block_diag(*(s.bias for s in smooths))
    if bias.size:
        plain = block_diag(*(s.operator for s in smooths))
        widths = np.maximum(widths, sup_t(plain, totals, level, seed, bias, effort, copies))
    parts = np.split(widths, np.cumsum([len(s.grid) for s in smooths])[:-1])
    for part, smooth in zip(parts, smooths, strict=True):
        if smooth.discrete:
            # A group of one or two units cannot say how wrong it is.
            units = (smooth.binned.cell_shares > 0).T @ copies.round()
            part[smooth.operator @ units < 3] = np.inf
    return parts


def _for_rare_outcomes(scores: Evaluation, smooth: SmoothedScores, loading: Floats) -> Floats:
    """The factor on a curve's half-widths that adds its `unseen_variance`."""
    binned = smooth.binned

    def total(values: Floats, power: int) -> Floats:
        weights = (binned.shares * loading) ** power if power else binned.shares
        return np.abs(smooth.operator) ** (power or 1) @ np.bincount(binned.bins, weights * values)

    seen = smooth.operator**2 @ np.asarray(smooth.errors.power(2).sum(axis=0)).ravel()
    seen += (smooth.bias**2).sum(axis=1)
    unseen = unseen_variance(scores.sample, scores.residual, total)
    return np.sqrt(1 + unseen / np.maximum(seen, 1e-300))


def _blur_of_steps(smooth: SmoothedScores) -> Floats:
    """The smoother's bias, were the effect constant within each clump of the predictions.

    A tree's predictions for people with one effect differ by noise alone. A curve through them
    would lend those with no effect some of their neighbours'.
    """
    binned = smooth.binned
    at, mass = binned.centres, binned.mass
    total = mass @ (at - mass @ at) ** 2
    for count in range(2, _MOST_CLUMPS + 1):
        centres = np.linspace(smooth.grid[0], smooth.grid[-1], 2 * count + 1)[1::2]
        for _ in range(20):
            clumps = np.abs(at[:, None] - centres).argmin(axis=1)
            held = np.bincount(clumps, mass, count)
            centres = np.where(
                held > 0, np.bincount(clumps, mass * at, count) / (held + 1e-300), centres
            )
        if mass @ (at - centres[clumps]) ** 2 < _WITHIN_CLUMPS * total:
            break
    levels = np.bincount(clumps, mass * binned.means, count) / (held + 1e-300)
    distances = np.abs(smooth.grid[:, None] - centres) + np.where(held > 0, 0, np.inf)
    return smooth.operator @ levels[clumps] - levels[distances.argmin(axis=1)]


def _of_groups(axis: Axis) -> bool:
    return axis.groups or len(np.unique(axis.honest)) <= FEW_VALUES


def effect_band(
    placed: Sequence[tuple[Evaluation, Axis]], contrasts: Floats, level: float
) -> list[ContrastBand]:
    """The band for the mean effect at each value of each contrast's axis, jointly over them all."""
    smooths, axes = [], [axis for _, axis in placed]
    # A band over groups, or over everyone, says what the averages say of them.
    placed = [(overall(one) if _of_groups(axis) else one, axis) for one, axis in placed]
    for (scores, axis), contrast in zip(placed, contrasts, strict=True):
        sample = scores.sample
        require_overlap(scores.study)
        groups = np.unique(axis.honest, return_inverse=True)[1] if _of_groups(axis) else None
        values, trust = scores.contrasted(contrast[None], groups)[:, 0], scores.trust(contrast)
        options: dict[str, Any] = {"groups": axis.groups, "pooled": scores.counts.mean()}
        options["copies"] = sample.copies
        smooths.append(
            smooth_scores(axis.honest, values, sample.weights, sample.units, trust, **options)
        )
    settings = scores.study.settings
    widths = simultaneous(
        smooths, [axis.allowance for axis in axes], level, settings.seed, settings.effort
    )
    for width, smooth, (scores, _), contrast in zip(
        widths, smooths, placed, contrasts, strict=True
    ):
        if scores.precision is None:
            loading = scores.study.riesz[:, 1:] @ contrast
            width *= _for_rare_outcomes(scores, smooth, loading)
    bands = []
    for smooth, width, axis in zip(smooths, widths, axes, strict=True):
        # Were the fitted effect the truth, smoothing and the refits' disagreement would shift the
        # curve by this much. The band reaches back over that shift.
        expected, shift = axis.expected, np.zeros(len(width))
        if expected is not None:
            shift = smooth.apply(expected.effects) - expected.along(smooth.grid)
        shifts = [0 * shift, shift]
        if axis.stepped and not smooth.discrete:
            shifts.append(axis.stepped * _blur_of_steps(smooth))
        lower = smooth.estimate - width - np.max(shifts, axis=0)
        upper = smooth.estimate + width - np.min(shifts, axis=0)
        bands.append(ContrastBand(smooth.grid, smooth.estimate, lower, upper, smooth.discrete))
    return bands
