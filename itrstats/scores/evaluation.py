"""A study's doubly robust (AIPW) scores with its sampling design, and the estimator of a mean."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.errors import DataError
from itrstats.nuisance.study import NO_OVERLAP, Study
from itrstats.sample import Sample, Target
from itrstats.scores.estimates import Estimates
from itrstats.scores.tails import unseen_variance

#: Gives columns with a value for each row, each a linear function of that row's scores plus a
#: constant. As a function, it can be applied to other cross-fits and to a unit residual.
Statistic = Callable[["Evaluation"], Floats]


def require_overlap(study: Study, target: Target | None = None) -> None:
    if (share := study.bounded_share(target)) > NO_OVERLAP:
        whom, fix = "the rows", "ate(target='overlap') or trim='auto' may find"
        if target is not None:
            whom, fix = "the target population", "restrict the study to"
        raise DataError(
            f"There is no overlap: for {share:.0%} of {whom} the covariates all but decide the "
            "treatment, so nothing that rests on weighting can be estimated. See diagnostics(); "
            f"{fix} people who could have had any of the treatments."
        )


class Totals(NamedTuple):
    """The scores of a rate's numerator and denominator: see `scores.totals`."""

    #: Each as `Evaluation.columns`.
    counts: Floats
    times: Floats
    #: n x 2: the count and the exposure less their models, and as they were.
    residuals: Floats
    given: Floats


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Scores whose means, given any covariates, are the true baseline and effects.

    They are unbiased if either the propensity or the outcome's model is right. It holds no effect
    model: rules, rankings and groups are arguments. For a Dask frame a row is the weighted mean of
    the people who share a pool of units, an arm and a group, which changes no weighted mean.
    """

    study: Study
    #: The mean outcome under the reference.
    baseline: Floats
    #: n x terms.
    effects: Floats
    #: The outcome less its model.
    residual: Floats
    #: n x terms: weights for scores too wild to average plainly, as those of log odds are.
    precision: Floats | None = None
    #: Repeats x `columns`, if the nuisance models were cross-fitted more than once.
    repeats: Floats | None = None
    #: For display only.
    outcome_model: str = ""
    #: How many people each row stands for, if not one.
    people: Floats | None = None
    #: Of a rate, if they come from models that were learned on other rows.
    totals: Totals | None = None
    #: If the scores are a weighted sum of several outcomes' scores: each weight, and those.
    weighed: tuple[tuple[float, Evaluation], ...] = ()
    #: Limits x n x terms: the scores of the effects on the harms that a guardrail limits.
    harms: Floats | None = None

    @classmethod
    def of(cls, study: Study, baseline: Floats, effects: Floats) -> Evaluation:
        """From an outcome model's values at the study's rows."""
        sample = study.sample
        residual = sample.outcome - baseline - linalg.row_dot(sample.terms, effects)
        scores = np.column_stack([baseline, effects]) + study.riesz * residual[:, None]
        return cls(study, scores[:, 0], scores[:, 1:], residual)

    @classmethod
    def fit(cls, study: Study, effects: Floats | None = None) -> Evaluation:
        """From effects that did not see their rows, or else from one effect for all.

        The nuisance models' repeats are averaged.
        """
        if effects is None:
            effects = shrunk(study, np.zeros(study.sample.terms.shape))
        models, propensities = study.outcome_models(effects), study.propensity.repeats
        # Before the weights are balanced, which takes the most memory.
        study.release()
        scores = cls.of(study, np.mean([model.held_out for model in models], axis=0), effects)
        studies = [Study(study.sample, study.settings, one) for one in propensities] or [study]
        count = max(len(models), len(studies))
        repeats = [
            cls.of(studies[k % len(studies)], models[k % len(models)].held_out, effects).columns
            for k in range(count if count > 1 else 0)
        ]
        name = Counter(model.model.name for model in models).most_common(1)[0][0]
        if "baseline" in study.sample.working and not models[0].model.constant:
            name = "by formula"
        return replace(scores, repeats=np.array(repeats) if repeats else None, outcome_model=name)

    @property
    def sample(self) -> Sample:
        return self.study.sample

    @property
    def weights(self) -> Floats:
        return self.sample.weights

    @property
    def counts(self) -> Floats:
        return self.sample.people if self.people is None else self.people

    def sizes(self, groups: Ints, count: int = 0) -> Ints:
        """The number of people in each group."""
        return np.bincount(groups, self.counts, count).round().astype(np.intp)

    @property
    def columns(self) -> Floats:
        """n x (1 + terms): the baseline's scores, and then the effects'."""
        return np.column_stack([self.baseline, self.effects])

    @property
    def fitted(self) -> Floats:
        """The outcome model's own part of `columns`."""
        if self.weighed:
            return self.summed(lambda one: one.fitted)
        return self.columns - self.study.riesz * self.residual[:, None]

    def summed(self, ask: Callable[[Evaluation], Floats]) -> Floats:
        """Over the `weighed` outcomes."""
        return np.sum([weight * ask(one) for weight, one in self.weighed], axis=0)

    def with_each(self, change: Callable[[Evaluation], Evaluation]) -> Evaluation:
        """The sum of the `weighed` outcomes' scores, once each is changed."""
        own = replace(self, weighed=tuple((weight, change(one)) for weight, one in self.weighed))
        columns, residual = (
            own.summed(lambda one: one.columns),
            own.summed(lambda one: one.residual),
        )
        repeats = None if self.repeats is None else self.repeats + columns - self.columns
        return replace(
            own, baseline=columns[:, 0], effects=columns[:, 1:], residual=residual, repeats=repeats
        )

    @property
    def modelled(self) -> Floats:
        """`fitted`, or the compliers' own first estimates, which do not depend on the offer."""
        first = self.sample.complier_model
        return self.fitted if first is None else first

    @property
    def observed(self) -> Floats:
        """Scores of the outcome under the treatment that each row had."""
        return self.sample.outcome

    def about(self, within: Floats) -> Evaluation:
        """For means over the rows that these mark or weight."""
        return self

    def outcomes(self, matrix: Floats, groups: Ints | None = None) -> Floats:
        """Combinations of the `columns`, for means over all rows or within these groups."""
        return self.columns @ matrix.T

    def contrasted(self, contrasts: Floats, groups: Ints | None = None) -> Floats:
        """The same for the effects alone."""
        return self.outcomes(np.column_stack([np.zeros(len(contrasts)), contrasts]), groups)

    def trust(self, contrast: Floats) -> Floats:
        return np.ones(len(self.residual)) if self.precision is None else self.precision @ contrast

    def under(self, assigned: Floats | float) -> Floats:
        """Scores of the outcome, had each row been given this treatment."""
        terms = self.sample.treatment.terms(np.broadcast_to(assigned, len(self.baseline)))
        return self.at(terms)

    def at(self, terms: Floats) -> Floats:
        """The same from each row's terms, which for a lottery are their means."""
        return self.baseline + linalg.row_dot(terms, self.effects)

    def mean(self, statistic: Statistic | Floats, within: Floats | None = None) -> Estimates:
        """The mean of each column, over the rows that ``within`` marks or weights for it.

        The covariance allows for weights and clusters, and includes the `hidden_variance`. Columns
        that are given as they are have none, since they do not vary with the scores.
        """
        values = statistic(self) if callable(statistic) else statistic
        shares, units = (
            self.shares(np.ones(values.shape) if within is None else within),
            self._units,
        )
        shares = np.broadcast_to(shares, values.shape)
        means, counts = (shares * values).sum(axis=0), np.full(values.shape[1], units)
        if within is not None:
            counts = np.array([self.sample.count_units(one > 0) for one in shares.T])
        # A group's mean takes a degree of freedom from the group, not from the whole study.
        factor = np.sqrt(counts / np.maximum(counts - 1, 1) * (units - 1) / units)
        covariance = self.sample.sandwich(shares * (values - means) * factor)
        covariance[counts < 2] = covariance[:, counts < 2] = np.nan
        if callable(statistic):
            covariance += np.diag(self.hidden_variance(statistic, shares))
        df = np.full(len(counts), self.sample.freedom())
        if within is not None:
            df = np.array([self.sample.freedom(one > 0) for one in shares.T])
        return Estimates(np.where(counts > 0, means, np.nan), covariance, df)

    @property
    def _units(self) -> int:
        return self.sample.count_units()

    def shares(self, within: Floats | None = None) -> Floats:
        """Each row's weight in the mean over each column of ``within``, or else over all rows."""
        weights = self.weights[:, None] * (1 if within is None else within)
        totals = weights.sum(axis=0)
        return weights / np.where(totals > 0, totals, 1.0)

    def hidden_variance(
        self,
        statistic: Statistic,
        shares: Floats | None = None,
        *,
        loadings: Floats | None = None,
        about: Floats | None = None,
    ) -> Floats:
        """What the scores' spread does not show of the variance of ``sum(shares * statistic)``.

        That is the luck of the folds, which the repeats show, and the `unseen_variance` of rare
        outcomes. ``loadings`` are the residuals' weights in each sum, and ``about`` weights the
        rows that it describes. Both follow from the shares unless they are given.
        """
        shares = self.shares() if shares is None else shares
        weights = shares * self.loadings(statistic) if loadings is None else loadings
        described = np.broadcast_to(shares if about is None else about, weights.shape)

        # NumPy squares many times faster than it takes a fourth power.
        powers = {0: np.ascontiguousarray(described, float), 2: weights**2}

        def total(values: Floats, power: int) -> Floats:
            return values @ (powers[2] ** 2 if power == 4 else powers[power])

        variance = unseen_variance(self.sample, self.residual, total)
        variance = variance + self.sample.absorbed_variance(self.residual, weights)
        if self.repeats is None:
            return variance
        sums = [(shares * statistic(self._with(one))).sum(axis=0) for one in self.repeats]
        return variance + np.var(sums, axis=0, ddof=1) / len(sums)

    def absorbed_variance(self, loadings: Floats, within: Floats | None = None) -> Floats:
        """The blocks' part of the `hidden_variance`, for means that take no other part of it."""
        found = self.sample.absorbed_variance(self.residual, self.shares(within) * loadings)
        return found + np.zeros(loadings.shape[1])

    def loadings(self, statistic: Statistic) -> Floats:
        """What a residual of 1 adds to each row's statistic."""
        riesz = self.study.riesz
        return statistic(self._with(riesz)) - statistic(self._with(0 * riesz))

    def _with(self, columns: Floats) -> Evaluation:
        return replace(self, baseline=columns[:, 0], effects=columns[:, 1:], weighed=())


def shrunk(study: Study, effects: Floats) -> Floats:
    """Drawn towards one effect for all as far as held-out error says, so that noise adds none."""
    constant, slope = shrinkage(study, effects)
    return constant + slope * (effects - constant)


def shrinkage(study: Study, effects: Floats) -> tuple[Floats, float]:
    """The one effect for all, and the share of the departures from it that is borne out."""
    weights, residual = study.sample.weights, study.treatment_residual
    centred = study.sample.outcome - study.baseline().held_out
    constant = linalg.least_squares(residual, centred, weights)
    apart = linalg.row_dot(residual, effects - constant)
    slope = (weights * apart) @ (centred - residual @ constant) / (weights @ apart**2 + 1e-300)
    return constant, float(np.clip(slope, 0, 1))
