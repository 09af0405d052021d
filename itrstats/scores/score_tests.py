"""Score tests of whether some columns modify the effect, calibrated by flipping signs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.nuisance.propensity import riesz_weights
from itrstats.nuisance.splitting import over_splits, unexplained
from itrstats.nuisance.study import Study
from itrstats.sample.rows import Sample
from itrstats.scores.within import Within

_CELLS = 1 << 22
SMALLEST = 1e-300
#: Rows by pool, the scores' total, the pools' parts in its error, and two Gram matrices: all add up
#: over parts of the rows.
ScoreSums = tuple[Ints, Floats, Floats, Floats, Floats]


def pool_units(units: Ints) -> Ints:
    """Codes for the units in order of appearance, so that their labels play no part."""
    if linalg.count_units(units) == len(units):
        return np.arange(len(units)) % Residuals.MOST_POOLS
    _, first, codes = np.unique(units, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes] % Residuals.MOST_POOLS


def deviate(pvalues: Floats | float) -> Floats:
    """The absolute normal deviates that have these two-sided p-values."""
    from scipy.special import ndtri

    return np.abs(ndtri(np.maximum(pvalues, SMALLEST) / 2))


@dataclass(frozen=True, eq=False)
class ScoreTest:
    """A quadratic form in the units' total score, standardized by the scores' own spread."""

    statistic: float
    #: Units x degrees of freedom, with orthonormal columns.
    contributions: Floats

    @property
    def df(self) -> int:
        return self.contributions.shape[1]

    def tail(self, statistics: Floats | float) -> Floats:
        """By the beta distribution with the mean and variance that random signs give exactly.

        That is Hotelling's distribution for normal scores, and narrower if a few units dominate.
        """
        from scipy.special import betainc

        count = len(self.contributions)
        leverage = linalg.row_dot(self.contributions, self.contributions)
        variance, mean = 2 * (self.df - leverage @ leverage) / count**2, self.df / count
        if variance * count**2 < 1e-6:
            return np.ones(np.shape(statistics))
        size = max(mean * (1 - mean) / variance - 1, 1e-3)
        rest = np.clip(1 - np.asarray(statistics) / count, 0, 1)
        return np.maximum(betainc((1 - mean) * size, mean * size, rest), SMALLEST)

    @property
    def pvalue(self) -> float:
        # No test of signs can say more than that all of them agree.
        return max(float(self.tail(self.statistic)), 0.5 ** (len(self.contributions) - 1))


@dataclass(frozen=True, eq=False)
class Residuals:
    """What one constant effect leaves of the outcome and of the treatment."""

    #: More units than this are pooled. Pools are independent too, and bound the time and memory.
    MOST_POOLS: ClassVar[int] = 2048

    outcome: Floats
    #: n x terms: the treatment's residual, and what multiplies the outcome's in a score.
    treatment: Floats
    instrument: Floats
    weights: Floats
    pools: Ints
    count: int
    #: n x terms x terms: the covariance of ``instrument`` under the propensity model.
    covariance: Floats | None = None
    #: How many independent units each row stands for.
    copies: Floats | float = 1.0

    @classmethod
    def of(cls, study: Study, steady: bool = False) -> Residuals:
        """From the nuisance models alone, so that no method's choices enter.

        To be ``steady``, they are averaged over splits until the seed hardly matters.
        """
        sample = study.sample
        left = sample.outcome - study.baseline().held_out
        # With the effect taken out first, a large one cannot magnify the propensity's errors.
        constant = linalg.least_squares(study.treatment_residual, left, sample.weights)
        study, left = (
            over_splits(study, constant) if steady else (study, unexplained(study, constant))
        )
        treatment, left = study.treatment_residual, left - linalg.mean(left, sample.weights)
        pools = pool_units(sample.units)
        typical = linalg.mean(study.propensity.covariance, sample.weights)
        found = cls.given(study, left, typical, pools, int(pools.max()) + 1)
        pulls = found.instrument.T * sample.weights
        left = left - treatment @ np.linalg.lstsq(pulls @ treatment, pulls @ left, rcond=None)[0]
        exact = np.abs(left).max() <= 1e-10 * np.abs(sample.outcome).max()
        return replace(found, outcome=left * (not exact))

    @classmethod
    def given(
        cls, study: Study, left: Floats, typical: Floats, pools: Ints, count: int
    ) -> Residuals:
        """The instrument is the inverse propensity weight, times the ``typical`` covariance.

        The treatment's residual itself would count most the people whose treatment is least
        predictable, and among them a pure confounder goes with a true modifier.
        """
        sample, propensity = study.sample, study.propensity
        instrument = study.riesz[:, 1:] @ typical
        factors = np.linalg.norm(instrument, axis=1) ** 2 / np.maximum(
            np.linalg.norm(riesz_weights(propensity, sample.terms) @ typical, axis=1) ** 2, 1e-300
        )
        # A rare arm's weight is capped, so the spread that it would have had is capped too.
        covariance = typical @ np.linalg.inv(propensity.covariance) @ typical
        covariance *= np.minimum(factors, 1)[:, None, None]
        parts = study.treatment_residual, instrument, sample.weights, pools, count
        return cls(left, *parts, covariance, sample.copies)

    @property
    def sizes(self) -> Floats:
        """How large each row's score is, but for the luck of which arm it had."""
        assert self.covariance is not None
        return np.abs(self.outcome) * np.sqrt(np.trace(self.covariance, axis1=1, axis2=2))

    def in_units_of(self, sample: Sample) -> Residuals:
        """With larger units, whose own spread shows all of their error."""
        pools = pool_units(sample.units)
        count = int(pools.max()) + 1
        return replace(self, pools=pools, count=count, covariance=None, copies=sample.copies)

    def sums(self, columns: Floats) -> ScoreSums:
        """For the scores of each column's product with each of the treatment's terms."""
        terms, width = self.treatment.shape[1], 1 + columns.shape[1]
        totals = np.zeros((self.count, width * terms))
        gram, short = np.zeros((width * terms, terms)), np.zeros((width, terms, width, terms))
        total, roots = np.zeros(width * terms), np.broadcast_to(np.sqrt(self.copies), len(columns))
        step = max(_CELLS // (width * terms + terms**2), 1)
        for start in range(0, len(columns), step):
            rows = slice(start, start + step)
            # With the rows along the last axis, numpy's inner loops are long.
            treatment = self.instrument[rows]
            z = np.ones((width, len(treatment)))
            z[1:] = columns[rows].T
            products = (z[:, None] * np.ascontiguousarray(treatment.T)).reshape(width * terms, -1)
            weighted = self.weights[rows] * self.outcome[rows]
            total += products @ weighted
            weighted = weighted / roots[rows]
            for column, product in zip(totals.T, products, strict=True):
                column += np.bincount(self.pools[rows], weighted * product, self.count)
            gram += products @ (self.treatment[rows] * self.weights[rows, None])
            if self.covariance is not None:
                for a, b in zip(*np.triu_indices(terms), strict=True):
                    lack = self.covariance[rows, a, b] - treatment[:, a] * treatment[:, b]
                    short[:, a, :, b] += (z * (lack * weighted**2)) @ z.T
                    short[:, b, :, a] = short[:, a, :, b]
        return np.bincount(self.pools, minlength=self.count), total, totals, gram, short


@dataclass(frozen=True, eq=False)
class ModifierScores:
    total: Floats
    #: Units x (columns x terms): their parts in its error.
    totals: Floats
    #: The covariance of their sum over the treatments that rows might have had, less that over
    #: the treatments that they had.
    shortfall: Floats
    terms: int

    @classmethod
    def of(cls, sums: ScoreSums) -> ModifierScores:
        counts, total, totals, gram, short = sums
        terms = gram.shape[1]
        # Products that are orthogonal to the treatment do not feel the constant's error.
        slopes = np.linalg.lstsq(gram[:terms].T, gram[terms:].T, rcond=None)[0]
        centring = np.vstack([-slopes, np.eye(slopes.shape[1])])
        shortfall = centring.T @ short.reshape(len(gram), -1) @ centring
        return cls(total @ centring, totals[counts > 0] @ centring, shortfall, terms)

    def test(self, columns: int | None = None, directions: Floats | None = None) -> ScoreTest:
        """Of the first ``columns``, and of some ``directions`` (terms x any) among the terms."""
        width = self.totals.shape[1] // self.terms
        directions = np.eye(self.terms) if directions is None else directions
        pick = np.kron(np.eye(width)[:, :columns], directions)
        totals = self.totals @ pick
        scale = np.linalg.norm(totals, axis=0)
        scale = np.where(scale > 1e-10 * scale.max(initial=0), scale, np.inf)
        values, vectors = np.linalg.eigh((totals / scale).T @ (totals / scale))
        kept = values > 1e-10
        whitening = pick @ (vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None])
        contributions = self.totals @ whitening
        # A rare level whose rows all had one arm shows too little spread, so it gets the rest.
        lacks, axes = np.linalg.eigh(whitening.T @ self.shortfall @ whitening)
        squares = (self.total @ whitening @ axes) ** 2 / (1 + np.maximum(lacks, 0))
        freedom = max(1 - self.terms / len(totals), 0.5)
        return ScoreTest(float(squares.sum() * freedom), contributions)


def group_pvalue(values: Floats, groups: Ints, sample: Sample, fixed: bool = False) -> float:
    """A score test that the mean of ``values`` is the same in every group: see `Within.judged`."""
    present = np.unique(groups)
    if len(present) < 2:
        return np.nan
    within, members = Within.of(sample), 1.0 * (groups[:, None] == present[1:])
    sample = within.judged(members, fixed)
    centred, ones = values - linalg.mean(values, sample.weights), np.ones((len(values), 1))
    pools = pool_units(sample.units)
    count = int(pools.max()) + 1
    residuals = Residuals(centred, ones, ones, sample.weights, pools, count, None, sample.copies)
    return ModifierScores.of(residuals.sums(within.variable(members))).test().pvalue
