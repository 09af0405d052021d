"""The shape of a dose's effect: which knots and jumps the data call for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.nuisance.crossfit import Learners
from itrstats.nuisance.doses import common_doses
from itrstats.sample import Dose, Sample

#: The knots' quantiles in the order in which they are added, so that the candidates nest.
_KNOTS = np.array([4, 2, 6, 1, 7, 3, 5]) / 8
_ROWS_PER_TERM, _UNITS_PER_TERM = 20, 2
#: A test against more knots than this would spread its power too thinly.
_KNOTS_TO_TEST = 3
#: The least eigenvalue that the terms' correlations may have, and the rows that suffice to tell.
_COLLINEAR, _ROWS_TO_CHECK = 1e-6, 10_000

#: Places among the terms of the richest shape.
_Terms = frozenset[int]


def learn_shape(sample: Sample, seed: int) -> Dose:
    """The smallest shape that no larger one beats by a price for each term, and a little more."""
    richest = _richest(sample, len(_KNOTS))
    degree, first_jump = richest.degree, richest.degree + len(richest.knots)
    if richest.n_terms == degree:
        return richest
    fit = _Regression.of(sample, richest, seed)
    candidates = [
        frozenset([*range(size), *jumps])
        for size in range(degree, first_jump + 1)
        for count in range(len(richest.jumps) + 1)
        for jumps in combinations(range(first_jump, richest.n_terms), count)
    ]
    # Halfway between Akaike's price, at which intervals miss by chasing noise, and Hannan and
    # Quinn's, at which they miss by overlooking a bend.
    price = 1 + max(np.log(np.log(fit.units)), 1.0)

    def beaten(small: _Terms) -> bool:
        larger = (large for large in candidates if large > small)
        return any(fit.wald(small, large) > price * len(large - small) for large in larger)

    candidates.sort(key=lambda terms: (len(terms), -fit.explained(terms)))
    chosen = next(terms for terms in candidates if not beaten(terms))
    knots = sum(degree <= term < first_jump for term in chosen)
    if len(chosen) > degree:
        # The shape that predicts best leaves a bias as large as the noise, which intervals miss.
        knots += 1
        # Knots can mimic a jump from the lowest dose, but only by inventing the curve beside it.
        chosen |= {first_jump} if richest.low in richest.jumps else set()
    jumps = [jump for term, jump in enumerate(richest.jumps, first_jump) if term in chosen]
    spans = _spans(richest, jumps, sample.assigned)
    return replace(
        richest, knots=tuple(sorted(richest.knots[:knots])), jumps=tuple(jumps), spans=spans
    )


def lack_of_fit(sample: Sample, seed: int) -> float | None:
    """The p-value of the sample's polynomial against knots and jumps, if there is room for any."""
    richest = _richest(sample, _KNOTS_TO_TEST)
    if richest.n_terms == richest.degree:
        return None
    fit = _Regression.of(sample, richest, seed)
    return fit.pvalue(frozenset(range(richest.degree)), frozenset(range(richest.n_terms)))


def _richest(sample: Sample, most_knots: int) -> Dose:
    """The sample's polynomial, with as many jumps and then knots as its rows can tell apart."""
    dose, given, weights = sample.treatment, sample.assigned, sample.weights
    assert isinstance(dose, Dose)
    most = min(len(sample) // _ROWS_PER_TERM, linalg.count_units(sample.units) // _UNITS_PER_TERM)
    # A method that was found able to fit the polynomial must be able to fit the learned shape.
    if (room := len(sample) - sample.confounders.shape[1] - 2) >= dose.degree:
        most = min(most, room)

    def fits(shape: Dose) -> bool:
        if shape.n_terms > most:
            return False
        terms, mass = shape.terms(given[:_ROWS_TO_CHECK]), weights[:_ROWS_TO_CHECK]
        scaled = (terms - linalg.mean(terms, mass)) / linalg.standardize(terms, mass)[1]
        return bool(np.linalg.eigvalsh(linalg.gram(scaled, mass / mass.sum()))[0] > _COLLINEAR)

    # A heap at any other value comes of rounding or of the design, and the effect is smooth there.
    for value in common_doses(given, weights)[0].tolist():
        if value in (dose.low, 0, dose.high):
            larger = replace(dose, jumps=(*dose.jumps, value + 0.0))
            dose = larger if fits(larger) else dose
    others = _off_jumps(dose, dose.jumps, given)
    for knot in linalg.quantile(given[others], _KNOTS[:most_knots], weights[others]).tolist():
        larger = replace(dose, knots=(*dose.knots, knot))
        if given[others].min() < knot < given[others].max() and fits(larger):
            dose = larger
    return dose


def _off_jumps(dose: Dose, jumps: Sequence[float], given: Floats) -> Bools:
    off = np.ones(len(given), bool)
    for jump in jumps:
        off &= ~dose.at(given, jump)
    return off


def _spans(dose: Dose, jumps: list[float], given: Floats) -> tuple[tuple[float, float], ...]:
    if not jumps:
        return ()
    others = given[_off_jumps(dose, jumps, given)]
    parts = (others[(others > a) & (others < b)] for a, b in pairwise([-np.inf, *jumps, np.inf]))
    return tuple((float(part.min()), float(part.max())) for part in parts if len(part))


@dataclass(frozen=True, eq=False)
class _Regression:
    """The outcome on a shape's terms, with the confounders partialled out of both."""

    gram: Floats
    moments: Floats
    #: The covariance of ``moments``, robust to clusters and to unequal variances.
    noise: Floats
    units: int

    @classmethod
    def of(cls, sample: Sample, dose: Dose, seed: int) -> _Regression:
        learners, weights = Learners(sample, seed), sample.weights
        terms = dose.terms(sample.assigned)
        terms /= linalg.spread(terms, weights)
        expected = learners.regress("propensity", terms).held_out
        left = terms - expected

        def residual(values: Floats) -> Floats:
            return values - learners.regress("baseline", values[:, None]).held_out[:, 0]

        # The main effect is learned better once a first estimate of the dose's is taken out.
        pilot = linalg.least_squares(left, residual(sample.outcome), weights)
        outcome = residual(sample.outcome - terms @ pilot) + left @ pilot
        # An effect that differs between those given high and low doses would pass for curvature.
        trend = expected[:, :1] - linalg.mean(expected[:, :1], weights)
        controls = linalg.with_intercept(trend * left[:, : dose.degree])
        both = np.column_stack([left, outcome])
        both -= controls @ linalg.least_squares(controls, both, weights)
        left, outcome = both[:, :-1], both[:, -1]

        gram, moments = linalg.gram(left, weights), left.T @ (weights * outcome)
        inverse = linalg.inverse(gram)
        # As in HC3: a unit that pulls the fit towards itself has too small a residual.
        leverage = np.bincount(sample.units, weights * linalg.row_dot(left @ inverse, left))
        inflation = 1 / (1 - np.minimum(leverage, 0.9))
        errors = (outcome - left @ (inverse @ moments)) * inflation[sample.units]
        noise = sample.sandwich(left * (weights * errors)[:, None])
        # Rounding is no evidence about an outcome that has no noise.
        noise += 1e-12 * linalg.spread(sample.outcome, weights) ** 2 * gram
        return cls(gram, moments, noise, linalg.count_units(sample.units))

    def explained(self, terms: _Terms) -> float:
        """The sum of squares that these terms explain."""
        own = sorted(terms)
        moments = self.moments[own]
        return float(moments @ linalg.inverse(self.gram[np.ix_(own, own)]) @ moments)

    def wald(self, small: _Terms, large: _Terms) -> float:
        """The statistic for the terms that ``large`` adds, scaled by Hotelling's factor."""
        own, added = [*sorted(large - small), *sorted(small)], len(large - small)
        operator = linalg.inverse(self.gram[np.ix_(own, own)])[:added]
        estimate = operator @ self.moments[own]
        covariance = operator @ self.noise[np.ix_(own, own)] @ operator.T
        statistic = float(estimate @ linalg.inverse(covariance) @ estimate)
        return max(statistic, 0.0) * (self.units - added) / (self.units - 1)

    def pvalue(self, small: _Terms, large: _Terms) -> float:
        from scipy.special import fdtrc

        added = len(large - small)
        return float(fdtrc(added, self.units - added, self.wald(small, large) / added))
