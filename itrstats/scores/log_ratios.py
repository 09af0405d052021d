"""Each row's score and information for the log ratio among people with its covariates.

A score is the outcome's residual times the arm's departure from its mean, in which each arm counts
by its propensity times its information. An error in the model of the outcome or of the propensity
then has no first-order effect. The tests, the projection and the band all rest on these.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.nuisance.folds import further_seed
from itrstats.nuisance.likelihoods import WorkingLikelihood
from itrstats.nuisance.linear_predictor import fit_arms, linear_predictor, under_own_arm
from itrstats.nuisance.splitting import over_splits
from itrstats.nuisance.study import Study
from itrstats.scores.evaluation import Evaluation, Statistic
from itrstats.scores.score_tests import Residuals, ScoreSums, pool_units

#: Averaging this many cross-fits halves the part that their luck has in a test.
_SEEDS = 4


@dataclass(frozen=True, eq=False)
class RatioScores:
    likelihood: WorkingLikelihood
    #: Rows x arms: the linear predictor at which the scores are taken.
    by_arm: Floats
    residual: Floats
    #: Rows x terms; and rows x terms x terms, their expected slope in the log ratios.
    scores: Floats
    information: Floats
    #: The mean of the residual's slope over the arms.
    slope: Floats

    @classmethod
    def of(cls, likelihood: WorkingLikelihood, by_arm: Floats) -> RatioScores:
        terms, chances = likelihood.sample.terms, likelihood.study.propensity.probabilities
        (residual, slope), scores = np.zeros((2, len(terms))), np.zeros(terms.shape)
        unit = np.eye(terms.shape[1])
        information = np.zeros((len(terms), *unit.shape))
        for left, slopes in likelihood.periods(under_own_arm(likelihood, by_arm), by_arm):
            parts = np.maximum(chances * slopes, 1e-100)
            total = parts.sum(axis=1)
            shares = parts[:, 1:] / total[:, None]
            scores += (terms - shares) * left[:, None]
            information += parts[:, 1:, None] * (unit - shares[:, None, :])
            residual, slope = residual + left, slope + total
        # A row whose outcome is all but certain gets next to no weight, but not none.
        information += 1e-10 * slope.mean() * unit
        return cls(likelihood, by_arm, residual, scores, information, slope)

    def along(self, columns: Floats) -> RatioScores:
        """About a fit in which the log ratios are linear in these columns.

        One step from a constant ratio would fall short of a ratio that varies much.
        """
        main = self.by_arm.mean(axis=1)
        by_arm = fit_arms(self.likelihood, main, np.column_stack([main, columns]), columns)
        return self.of(self.likelihood, by_arm)

    def steadied(self) -> RatioScores:
        """With the models averaged over more splits into folds, so that the seed matters less."""
        own = self.likelihood.study
        study, fits = over_splits(own, np.zeros(self.scores.shape[1]))[0], [self.by_arm]
        for number in range(1, _SEEDS):
            settings = replace(own.settings, seed=further_seed(own.settings.seed, number))
            other = Study(own.sample, settings, own.propensity)
            fits.append(linear_predictor(replace(self.likelihood, study=other)))
        return self.of(replace(self.likelihood, study=study), np.mean(fits, axis=0))

    def has_ratio(self, contrasts: Floats, groups: Ints, count: int) -> Bools:
        """Contrasts x groups: whether the ratio is neither 0 nor infinite."""
        found = self.likelihood.has_events(groups, count)
        return (found[:, :1] & found[:, 1:][:, contrasts.argmax(axis=1)]).T

    @property
    def _pearson(self) -> Floats:
        """Squared. Times the information, it is a score's spread over the possible arms."""
        return self.residual**2 / self.slope

    @property
    def residuals(self) -> Residuals:
        """For the score tests of one ratio for everyone."""
        sample, ones = self.likelihood.sample, np.ones(len(self.slope))
        pools = pool_units(sample.units)
        return _RatioResiduals(
            outcome=ones,
            treatment=self.scores,
            instrument=self.scores,
            weights=sample.weights * self.likelihood.shown,
            pools=pools,
            count=int(pools.max()) + 1,
            covariance=self.information * self._pearson[:, None, None],
            copies=sample.copies,
            information=self.information,
            dispersion=self._pearson * self.likelihood.shown * (not self.likelihood.knows_variance),
        )

    def evaluation(self, contrast: Floats) -> Evaluation:
        """Its effects' means are log ratios, and its weights allow for a contrast's information."""
        study, inverse = self.likelihood.study, np.linalg.inv(self.information)
        steps = np.einsum("ijk,ik->ij", inverse, self.scores)
        variance = inverse @ contrast @ contrast
        weights = study.sample.weights * self.likelihood.shown / variance
        sample = replace(study.sample, weights=weights / weights.mean(), incomplete=None)
        fitted = self.by_arm[:, 1:] - self.by_arm[:, :1]
        chances = study.propensity.mean
        pulls = np.einsum("ijk,ik->ij", inverse, sample.terms - chances) @ contrast
        return _RatioEvaluation(
            Study(sample, study.settings, study.propensity),
            self.by_arm[:, 0],
            fitted + steps,
            self.residual,
            precision=np.ones(steps.shape),
            pulls=pulls,
            shortfall=self._pearson * variance - (steps @ contrast) ** 2,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _RatioResiduals(Residuals):
    """A score adds up over periods, so it stands whole in the place of the ``instrument``."""

    information: Floats
    #: Squared Pearson residuals, or zeros if they could only add noise to the weights.
    dispersion: Floats

    @property
    def sizes(self) -> Floats:
        """The scores are already weighted by their information."""
        return np.sqrt(self.dispersion)

    def sums(self, columns: Floats) -> ScoreSums:
        counts, total, totals, gram, short = super().sums(columns)
        weighted = linalg.with_intercept(columns).T * self.weights
        expected = weighted @ self.information.reshape(len(columns), -1)
        return counts, total, totals, expected.reshape(gram.shape), short


@dataclass(frozen=True, eq=False, kw_only=True)
class _RatioEvaluation(Evaluation):
    #: About what a residual of 1 adds to each row's score for the contrast.
    pulls: Floats
    #: That score's square over the arms that the row might have had, less its own square.
    shortfall: Floats

    def hidden_variance(
        self,
        statistic: Statistic,
        shares: Floats | None = None,
        *,
        loadings: Floats | None = None,
        about: Floats | None = None,
    ) -> Floats:
        """The blocks' part; and what is not seen if chance gave the rarer arm too few events."""
        sample, shares = self.sample, self.shares() if shares is None else shares
        unseen = np.maximum(self.shortfall @ sample.errors(shares) ** 2, 0)
        return unseen + sample.absorbed_variance(self.residual, shares * self.pulls[:, None])
