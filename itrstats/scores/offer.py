"""Averages among compliers, each the ratio of two effects of the offer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.nuisance.instrument import as_offered
from itrstats.nuisance.study import Study
from itrstats.scores.estimates import Estimates, critical_value
from itrstats.scores.evaluation import Evaluation, require_overlap
from itrstats.scores.totals import overall


@dataclass(frozen=True, eq=False)
class Offer:
    """Scores of what the instrument's second level does, in the whole population."""

    #: To the outcome, and to the chance of taking the treatment.
    outcome: Evaluation
    uptake: Evaluation
    #: Their mean is the compliance times the compliers' mean outcome under the reference.
    untreated: Floats

    @classmethod
    def of(cls, study: Study) -> Offer:
        uptake, sample = study.sample.uptake, as_offered(study.sample)
        assert uptake is not None and uptake.compliance is not None
        assert uptake.effect is not None and uptake.untreated is not None

        def scores(outcome: Floats, effect: Floats) -> Evaluation:
            own = Study(replace(sample, outcome=outcome), study.settings, study.propensity)
            return Evaluation.fit(own, effect[:, None])

        taken = scores(uptake.taken, uptake.compliance)
        # Only compliers leave the untreated when they are offered the treatment (Abadie, 2003).
        left = scores((1 - uptake.taken) * (sample.outcome - uptake.untreated), 0 * uptake.taken)
        untreated = uptake.untreated * taken.effects[:, 0] - left.effects[:, 0]
        return cls(scores(sample.outcome, uptake.compliance * uptake.effect), taken, untreated)

    @property
    def columns(self) -> Floats:
        return np.column_stack([self.outcome.effects, self.uptake.effects, self.untreated])

    def complier_scores(self) -> Floats:
        """Rows x arms: the compliers' mean outcomes, plus each row's influence on them."""
        outcome, uptake, untreated = self.columns.T
        totals = np.column_stack([untreated, untreated + outcome])
        compliance = linalg.mean(uptake, self.outcome.weights)
        means = linalg.mean(totals, self.outcome.weights) / compliance
        return means + (totals - np.outer(uptake, means)) / compliance

    def means(self) -> Estimates:
        """Of the `columns`."""
        require_overlap(self.outcome.study)
        plain = self.outcome.mean(self.columns)
        extra = [one.hidden_variance(lambda s: s.effects)[0] for one in (self.outcome, self.uptake)]
        return plain.with_variance(np.r_[extra, 0.0])


def among_compliers(scores: Evaluation, offered: Callable[[], Offer]) -> Evaluation:
    """With an instrument: the compliers' baseline, and a mean effect that is their ratio."""
    sample = scores.sample
    if sample.uptake is None or sample.uptake.compliance is None:
        return scores
    offer = offered()
    outcome, uptake, untreated = linalg.mean(offer.columns, offer.outcome.study.sample.weights)
    level = untreated / uptake
    baseline = level + (offer.untreated - level * offer.uptake.effects[:, 0]) / (
        sample.uptake.compliance
    )
    shift = outcome / uptake - linalg.mean(scores.effects, sample.weights)
    return replace(scores, baseline=baseline, effects=scores.effects + shift)


def as_treated(scores: Evaluation, net: Callable[[Floats], Floats], seen: Floats) -> Floats:
    """Scores of the outcome under the treatment as it was given, which is what was ``seen``.

    Compliers cannot be picked out, but they took the treatment as often as they were offered it.
    ``net`` takes the terms of a treatment.
    """
    uptake = scores.sample.uptake
    if uptake is None or uptake.compliance is None:
        return seen
    chance = scores.study.propensity.mean[:, 0]
    chance = np.where(uptake.compliance > 0, chance, 1 - chance)
    return net(chance[:, None])


def offer_on_totals(scores: Evaluation, undo: Floats, uptake: Floats) -> Estimates:
    """As `Offer.means`, such that their ratios are the compliers' `overall` rates.

    ``undo`` turns the compliers' weights into the offer's, and ``uptake`` is its scores times that.
    """
    weights, own = scores.weights, overall(scores).columns
    (level, effect), mass = linalg.mean(own, weights), linalg.mean(undo, weights)
    compliance = linalg.mean(uptake, weights) / mass
    factors = np.array([effect, 1, level])
    errors = np.outer((uptake - compliance * undo) / mass, factors)
    errors[:, [2, 0]] += compliance * (own - [level, effect])
    return replace(scores.mean(errors), values=compliance * factors)


def per_complier(means: Estimates, numerators: Floats) -> Estimates:
    """Combinations of `Offer.means` over the compliance, by the delta method."""
    compliance = means.values[1]
    values = numerators @ means.values / compliance
    jacobian = (numerators - np.outer(values, [0, 1, 0])) / compliance
    return Estimates(values, jacobian @ means.covariance @ jacobian.T, float(np.min(means.df)))


def anderson_rubin(means: Estimates, level: float) -> tuple[float, float]:
    """The least interval with every effect that would leave no effect of the offer to be seen.

    It keeps its level however weak the instrument is, by being unbounded when the compliance cannot
    be told from 0.
    """
    critical = critical_value(level, float(np.min(means.df)))
    form = (np.outer(means.values, means.values) - critical**2 * means.covariance)[:2, :2]
    if not form[1, 1] > 0:
        return -np.inf, np.inf
    reach = np.sqrt(max(form[0, 1] ** 2 - form[0, 0] * form[1, 1], 0))
    return (form[0, 1] - reach) / form[1, 1], (form[0, 1] + reach) / form[1, 1]
