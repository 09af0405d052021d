"""What can be gained for each amount of harm, by the rules that charge each price for it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_choice, check_level
from itrstats.rules.policy import best_treatment
from itrstats.sample import Treatment
from itrstats.scores.decisions import Decisions, learned
from itrstats.scores.estimates import Estimates
from itrstats.scores.totals import overall
from itrstats.tradeoff.analysis import NetAnalysis
from itrstats.tradeoff.crossfit import NetCrossFit

#: Enough for the curve to look smooth. Each costs about as much as `Tradeoff.outcomes`.
_RULES = 25
#: As a share of the predictions' size: far above their rounding, and far below what can be seen.
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class Plane:
    """One outcome as the harm, and the others as the benefit."""

    harm: str
    others: tuple[str, ...]
    #: 2 x outcomes: turns their effects into the harm and the benefit.
    matrix: Floats

    @classmethod
    def of(cls, analysis: NetAnalysis, harm: str | None = None) -> Plane:
        """By default the first limited outcome, or the last that is minimized, or the last."""
        names = list(analysis.parts)
        signs = np.array([part.sign for part in analysis.parts.values()], float)
        if harm is None:
            bad = [name for name, sign in zip(names, signs, strict=True) if sign < 0]
            harm = next(iter(analysis.limit), (bad or names)[-1])
        check_choice("harm", harm, tuple(names))
        own = np.array([name == harm for name in names])
        counted = ~own if len(names) == 2 else ~own & (analysis.model.weights != 0)
        if not counted.any():
            raise ValueError(
                f"Only {harm!r} has a worth, so the other outcomes cannot be summed as a benefit. "
                "Name one of them as harm=."
            )
        # A lone benefit keeps its own units.
        benefit = counted * (signs if counted.sum() == 1 else analysis.model.weights)
        others = tuple(np.array(names, object)[counted])
        return cls(harm, others, np.array([-signs * own, benefit]))

    def direction(self, weights: Floats) -> Floats | None:
        """Along which this sum of the outcomes is 0, if the plane holds all that it depends on."""
        own = self.matrix @ weights / (self.matrix**2).sum(axis=1)
        if not np.allclose(own @ self.matrix, weights, rtol=_TIE, atol=0):
            return None
        return np.array([own[1], -own[0]])


def exchange_rates(treatment: Treatment, predicted: Floats, weights: Floats) -> list[Floats]:
    """Weights on the predicted harm and benefit, whose rules run from least harm to most benefit.

    The rule whose rate is the slope between two others lies farthest above their line. If it lies
    on that line, a lottery of the two is as good as any rule, and the gap needs no more.
    """
    sizes = np.sqrt((predicted**2).mean(axis=(1, 2)))
    sizes[sizes == 0] = 1
    scaled = predicted / sizes[:, None, None]

    def reached(rate: Floats) -> Floats:
        terms = treatment.terms(best_treatment(treatment, np.tensordot(rate, scaled, 1)))
        return linalg.mean((scaled * terms).sum(axis=2).T, weights)

    rates = [np.array([-1, _TIE]), np.array([-_TIE, 1])]
    points = [reached(rate) for rate in rates]
    gaps = [float(np.hypot(*(points[1] - points[0])))]
    while len(rates) < _RULES and max(gaps) > _TIE:
        k = int(np.argmax(gaps))
        across, up = (points[k + 1] - points[k]) / gaps[k]
        point = reached(rate := np.array([-up, across]))
        if rate @ (point - points[k]) <= _TIE:
            gaps[k] = 0.0
            continue
        gaps[k : k + 1] = [float(np.hypot(*(point - end))) for end in points[k : k + 2]]
        rates.insert(k + 1, rate)
        points.insert(k + 1, point)
    return [rate / sizes for rate in rates]


def frontier(cross: NetCrossFit, plane: Plane) -> tuple[list[Floats], list[Estimates]]:
    """The `exchange_rates`, and the harm and benefit of each one's rule, cross-fitted."""
    sample = cross.study.sample
    own = np.tensordot(plane.matrix, cross.model.parts(sample.x), 1)
    held_out = np.tensordot(plane.matrix, cross.comparable, 1)
    rates, found = exchange_rates(sample.treatment, own, sample.weights), []
    for rate in rates:
        chosen, final = (
            best_treatment(sample.treatment, np.tensordot(rate, one, 1)) for one in (held_out, own)
        )
        found.append(harm_and_benefit(cross, plane, learned(cross.scores, chosen, final)))
    return rates, found


def harm_and_benefit(cross: NetCrossFit, plane: Plane, made: Decisions) -> Estimates:
    """Against the reference for all: as `Tradeoff.outcomes`, but with their covariance."""
    terms = made.terms

    def mean(own: Floats) -> Estimates:
        values, hidden = [], []
        for scores in map(overall, cross.outcome_scores):
            values.append(linalg.row_dot(own, scores.effects))
            hidden.append(
                scores.hidden_variance(lambda one: linalg.row_dot(own, one.effects)[:, None])
            )
        found = cross.scores.mean((plane.matrix @ np.array(values)).T)
        return found.with_variance(plane.matrix**2 @ np.concatenate(hidden))

    found = mean(terms)
    if made.allowance == 1:
        return found
    # Only the part that tells people apart was learned from the same rows.
    learning = mean(terms - linalg.mean(terms, cross.scores.weights)).covariance
    return Estimates(found.values, found.covariance + (made.allowance - 1) * learning, found.df)


def for_all(cross: NetCrossFit, plane: Plane, terms: Floats) -> Floats:
    """Treatments x 2: the harm and the benefit of giving everyone each row of ``terms``."""
    means = [linalg.mean(overall(one).effects, one.weights) for one in cross.outcome_scores]
    return terms @ (plane.matrix @ np.array(means)).T


def best_lottery(points: Floats) -> Floats:
    """The corners of the points' upper hull: the most that a lottery gains at each harm."""
    hull: list[Floats] = []
    points = points[np.argsort(-points[:, 1])]
    for point in points[np.unique(points[:, 0], return_index=True)[1]]:
        while len(hull) > 1 and np.linalg.det([hull[-1] - hull[-2], point - hull[-2]]) >= 0:
            hull.pop()
        hull.append(point)
    return np.array(hull)


def ellipse(found: Estimates, level: float) -> Floats:
    """Points around Hotelling's confidence region for a harm and a benefit together."""
    from scipy.special import fdtri

    check_level(level)
    df = max(float(np.min(found.df)), 2.0)
    radius = np.sqrt(2 * df / (df - 1) * fdtri(2, df - 1, level))
    spreads = found.se
    apart = np.arccos(np.clip(found.covariance[0, 1] / max(spreads.prod(), 1e-300), -1, 1))
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)[:, None]
    return found.values + radius * spreads * np.cos(angles + np.array([0, apart]))


def band(found: list[Estimates], level: float) -> list[Floats]:
    """Polygons that join neighbouring rules' ellipses, and so hold those of their lotteries too.

    A vertical interval would need the curve's true slope, to carry the harm's error over.
    """
    from scipy.spatial import ConvexHull

    rings = [ellipse(one, level) for one in found]
    sizes = np.maximum(np.ptp(np.vstack(rings), axis=0), 1e-300)
    pairs = [np.vstack(pair) for pair in pairwise(rings)]
    # QJ lets the hull be flat, as it is where a rule treats nobody.
    return [
        pair[ConvexHull(pair / sizes, qhull_options="QJ").vertices]
        for pair in pairs
        if np.ptp(pair, axis=0).all()
    ]
