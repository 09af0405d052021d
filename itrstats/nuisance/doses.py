"""The mean and covariance of a dose's terms, given the confounders."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.errors import DataError
from itrstats.nuisance.crossfit import Learners, Prediction
from itrstats.sample import Dose, Sample
from itrstats.sample.blocks import with_every_treatment

#: A dose that this share of the rows have is a class of its own, as no dose at all often is.
#: Fewer suffice at either end of the range, where doses pile up against a limit.
_COMMON, _COMMON_AT_AN_END = 0.1, 0.02
_FEWEST_TO_MODEL = 50
#: As a share of the mean row's variance. Much less widens intervals, and much more makes them miss.
_KNOTS_FLOOR = 0.5
#: The residuals are cut into this many bins of equal mass, and again into as many of equal width.
_BINS = 16
#: The most rows times nodes whose terms are held at once.
_BLOCK = 2**15


@dataclass(frozen=True, eq=False)
class _Spread:
    """One distribution of residuals, shifted and stretched to each row's mean and spread.

    It is on the scale of the dose's first term.
    """

    location: Floats
    size: Floats
    nodes: Floats
    #: Of the nodes. They sum to 1.
    masses: Floats


@dataclass(frozen=True, eq=False)
class _Distribution:
    """Each row's chance of each common dose and, last, of a draw from ``rest``."""

    values: Floats
    chances: Floats
    rest: _Spread | None

    def moments(self, dose: Dose, limits: tuple[float, float]) -> tuple[Floats, Floats]:
        """The terms' mean and covariance, with the doses of ``rest`` kept within ``limits``."""
        count, size = len(self.chances), dose.n_terms
        terms, chances = dose.terms(self.values), self.chances[:, : len(self.values)]
        mean = chances @ terms
        products = terms[:, :, None] * terms[:, None, :]
        second = np.tensordot(chances, products, axes=1)
        if (rest := self.rest) is not None:
            step = _BLOCK // len(rest.nodes)
            for rows in (slice(start, start + step) for start in range(0, count, step)):
                scaled = rest.location[rows, None] + rest.size[rows, None] * rest.nodes
                doses = np.clip(dose.reference + scaled * (dose.high - dose.low), *limits)
                terms = dose.terms(doses.ravel()).reshape(*doses.shape, size)
                masses = self.chances[rows, -1:] * rest.masses
                mean[rows] += (masses[:, None, :] @ terms)[:, 0]
                second[rows] += (terms.transpose(0, 2, 1) * masses[:, None, :]) @ terms
        return mean, second - mean[:, :, None] * mean[:, None, :]


def dose_moments(
    learners: Learners, estimator: Any, floor: float
) -> tuple[Floats, Floats, Bools, Prediction]:
    """Also the rows whose dose is all but certain, and the model of the mean."""
    sample, dose = learners.sample, learners.sample.treatment
    assert isinstance(dose, Dose)
    weights, given = sample.weights, sample.terms[:, 0]
    spread, model = _location_scale(learners, estimator)
    least = np.sqrt(floor) * linalg.mean(np.abs(given - linalg.mean(given, weights)), weights)
    values, classes = common_doses(sample.assigned, weights, dose.jumps)
    if len(values):
        distribution = _mixture(learners, estimator, values, classes, floor)
    else:
        rest = replace(spread, size=np.maximum(spread.size, least))
        distribution = _Distribution(values, np.ones((len(sample), 1)), rest)
    # Each further power is harder to tell from the others, however good the overlap.
    share = (floor / 2) ** max(dose.degree / 2, 1)
    ridge = 1e-9 * np.diag(linalg.mean(sample.terms**2, weights))
    # Overlap is judged by the powers alone: few rows could have had a dose on every piece.
    mean, covariance = distribution.moments(replace(dose, knots=(), jumps=()), (-np.inf, np.inf))
    covariance, raised = _floored(covariance + ridge[: dose.degree, : dose.degree], weights, share)
    if not len(values):
        # Beside a long tail, an ordinary row's variance looks like none.
        raised &= _rank_variance(spread, given) < np.sqrt(share)
    first = 0 if len(values) else 1
    if dose.n_terms > dose.degree:
        _require_every_term(sample, dose)
        # A truncated power grows fast past the observed doses, and would swamp the covariance.
        others = sample.assigned[classes == len(values)]
        limits = others.min(initial=dose.high), others.max(initial=dose.low)
        mean, covariance = distribution.moments(dose, limits)
        first = 0
    # Whatever the distribution's form gets wrong about the terms' means is regressed out.
    if first < dose.n_terms:
        missed = sample.terms[:, first:] - mean[:, first:]
        mean[:, first:] += learners.regress("propensity", missed, estimator).held_out
    if dose.n_terms > dose.degree:
        observed = linalg.gram(sample.terms - mean, weights / weights.sum())
        covariance = _calibrated(covariance + ridge, observed + ridge, weights)
        covariance = _floored_knots(_floored(covariance, weights, share)[0], dose, weights)
    return mean, covariance, raised | (spread.size < least), model


def shares_a_covariance(members: Any, terms: int) -> Any:
    """Given its mean, a block this small has a covariance whose inverse has no expectation."""
    return members <= terms + 2


def covariance_within(
    sample: Sample, mean: Floats, covariance: Floats, bounded: Bools
) -> tuple[Floats, Bools]:
    """A model's covariances and bounded rows, once its ``mean`` has been moved to each block's.

    That takes away what varies between blocks, which in pairs is half of the variance or more.
    """
    assert sample.blocks is not None
    covariance = covariance.copy()
    tiny = shares_a_covariance(sample.blocks.sizes, mean.shape[1])
    varies = with_every_treatment(sample.blocks, sample.assigned, 0)
    for rows, pooled in ((tiny & varies, True), (~tiny & varies, False)):
        if rows.any():
            weights = sample.weights[rows] / sample.weights[rows].sum()
            left = linalg.gram((sample.terms - mean)[rows], weights)
            left += 1e-9 * linalg.mean(covariance[rows], weights)
            covariance[rows] = left if pooled else _calibrated(covariance[rows], left, weights)
    return covariance, bounded & ~tiny


def _rank_variance(spread: _Spread, given: Floats) -> Floats:
    """Each row's variance of its dose's rank, as a share of that among all the rows."""
    shares = np.linspace(0, 1, 101)
    order, ranks = np.argsort(spread.nodes), np.quantile(given, shares)
    mass = np.cumsum(spread.masses[order]) - spread.masses[order] / 2
    nodes = np.interp(shares[5::10], mass, spread.nodes[order])
    own = np.interp(spread.location[:, None] + spread.size[:, None] * nodes, ranks, shares)
    return 12 * own.var(axis=1)


def _require_every_term(sample: Sample, dose: Dose) -> None:
    """Other rows than those that the shape was learned from may miss a jump or a piece."""
    if linalg.whiten(sample.terms, sample.weights)[1].shape[1] < dose.n_terms:
        raise DataError(
            f"These rows' doses do not cover the fitted shape ({dose.description}). Give rows "
            "with doses across that range, or fit a polynomial with Dose(..., degree=2)."
        )


def _floored(covariance: Floats, weights: Floats, floor: float) -> tuple[Floats, Bools]:
    """Raise each row's covariance, in every direction, to a share of the mean row's."""
    root = np.linalg.cholesky(np.average(covariance, axis=0, weights=weights))
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ covariance @ inverse.T)
    vectors = root @ vectors
    lack = (vectors * np.maximum(floor - values, 0)[:, None, :]) @ vectors.transpose(0, 2, 1)
    return covariance + lack, values[:, 0] < floor


def _calibrated(covariance: Floats, observed: Floats, weights: Floats) -> Floats:
    """Stretch the rows' covariances so that their mean is the observed one.

    The outer pieces depend on the distribution's tails, which its form gets least right.
    """
    root = np.linalg.cholesky(observed)
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ linalg.mean(covariance, weights) @ inverse.T)
    stretch = root @ (vectors / np.sqrt(values)) @ vectors.T @ inverse
    return stretch @ covariance @ stretch.T


def _floored_knots(covariance: Floats, dose: Dose, weights: Floats) -> Floats:
    """Raise the variance that the knots' terms have beyond the powers and the jumps.

    A row far from a knot has next to none, and would get a wild weight. Such a row leans on the
    outcome's model for the bend at that knot, and stays doubly robust for the other terms.
    """
    if not dose.knots:
        return covariance
    knots = slice(dose.degree, dose.degree + len(dose.knots))
    others = np.delete(np.arange(dose.n_terms), knots)
    cross = covariance[:, others, knots]
    explained = cross.transpose(0, 2, 1) @ np.linalg.solve(
        covariance[:, others][..., others], cross
    )
    own = _floored(covariance[:, knots, knots] - explained, weights, _KNOTS_FLOOR)[0]
    raised = covariance.copy()
    raised[:, knots, knots] = explained + own
    return raised


def _quadrature(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A few nodes and masses that stand for many values: Gauss's two-point rule in each bin."""
    shares = np.arange(1, _BINS) / _BINS
    edges = np.r_[np.quantile(values, shares), values.min() + shares * np.ptp(values)]
    bins = np.unique(np.searchsorted(np.sort(edges), values), return_inverse=True)[1]
    mass = np.bincount(bins, weights)
    centre = np.bincount(bins, weights * values) / mass
    differences = values - centre[bins]
    sd = np.sqrt(np.bincount(bins, weights * differences**2) / mass)
    skew = np.bincount(bins, weights * (differences / np.where(sd > 0, sd, 1)[bins]) ** 3) / mass
    upper = skew / 2 + np.sqrt(1 + skew**2 / 4)
    nodes = np.r_[centre + sd * upper, centre - sd / upper]
    masses = np.r_[mass, mass * upper**2] / np.tile(1 + upper**2, 2)
    return nodes, masses / masses.sum()


def _location_scale(
    learners: Learners, estimator: Any, rows: Ints | None = None
) -> tuple[_Spread, Prediction]:
    """Learned from ``rows``, by default all, and given for every row; and the model of the mean."""
    sample = learners.sample
    if rows is not None:
        learners = Learners(sample.take(rows), learners.seed, learners.n_jobs)
    given, weights = learners.sample.terms[:, :1], learners.sample.weights
    location = learners.regress("propensity", given, estimator)
    residual = given - location.held_out
    size = learners.regress("propensity", np.abs(residual), estimator)
    least = max(0.3 * float(linalg.mean(np.abs(residual[:, 0]), weights)), 1e-12)
    shape = (residual / np.maximum(size.held_out, least))[:, 0]
    centres, sizes = (
        model.held_out if rows is None else model.extended(sample, rows)
        for model in (location, size)
    )
    spread = _Spread(centres[:, 0], np.maximum(sizes[:, 0], least), *_quadrature(shape, weights))
    return spread, location


def common_doses(
    given: Floats, weights: Floats, jumps: tuple[float, ...] = ()
) -> tuple[Floats, Ints]:
    """The common values, and each row's place among them; one past the end for the rest."""
    values, codes, counts = np.unique(given, return_inverse=True, return_counts=True)
    least = np.full(len(values), _COMMON)
    least[[0, -1]] = _COMMON_AT_AN_END
    common = (np.bincount(codes, weights) >= least * weights.sum()) & (counts >= 10)
    common |= np.isin(values, jumps)
    return values[common], np.where(common, np.cumsum(common) - 1, common.sum())[codes]


def _mixture(
    learners: Learners, estimator: Any, values: Floats, classes: Ints, floor: float
) -> _Distribution:
    """A chance of each common dose, and a shifted and stretched distribution for the others."""
    sample, count = learners.sample, classes.max() + 1
    if estimator is None:
        chances = learners.classify("propensity", classes, count).held_out
    else:
        chances = learners.regress("propensity", np.eye(count)[classes], estimator).held_out
    shares = np.bincount(classes, sample.weights) / sample.weights.sum()
    chances = np.maximum(chances, floor * shares)
    chances /= chances.sum(axis=1, keepdims=True)
    rest = np.flatnonzero(classes == len(values))
    if not len(rest):
        return _Distribution(values, chances, None)
    part = sample.take(rest)
    if linalg.count_units(part.units) < _FEWEST_TO_MODEL:
        shape = _quadrature(part.terms[:, 0], part.weights)
        spread = _Spread(np.zeros(len(sample)), np.ones(len(sample)), *shape)
    else:
        spread = _location_scale(learners, estimator, rest)[0]
    return _Distribution(values, chances, spread)
