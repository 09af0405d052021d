"""Several decisions in order of time: backward induction, and the value of a sequence of rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.answers.decisions.comparator import best_of
from itrstats.answers.decisions.policy_value import value_table
from itrstats.models.base import Estimator, Fit
from itrstats.nuisance.study import Study
from itrstats.rules.policy import Policy
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, require_overlap


def regrets(study: Study, estimator: Estimator, fit: Fit) -> Floats:
    """What each row's outcome would have gained, had it been treated as the rule says."""
    sample = study.sample
    effects = fit.predictor.effects(sample.x)
    chosen = Policy(sample.treatment, study.settings.required_sign).decide(effects)
    if finer := estimator.regret_model(study, fit):
        effects = finer.effects(sample.confounders)
    return linalg.row_dot(sample.treatment.terms(chosen) - sample.terms, effects)


@dataclass(frozen=True, eq=False)
class Step:
    """One decision, with an entry for each row of its sample."""

    scores: Evaluation
    #: The places among the first stage's rows; -1 for a row that it dropped.
    places: Ints
    #: Predicted without the row itself, as is the rule's choice.
    effects: Floats
    chosen: Floats
    allowance: float = 1.0
    #: Under censoring: its outcome as completed at this decision, that at the first, and how many
    #: of those who started it stands for.
    followed: Floats | None = None

    @cached_property
    def rows(self) -> Ints:
        return np.flatnonzero(self.places >= 0)

    @cached_property
    def study(self) -> Study:
        """Of those of the first stage's rows that came to this decision."""
        return self.scores.study.take(self.rows)

    def _terms(self, treatment: Floats | float) -> Floats:
        given = np.broadcast_to(treatment, len(self.places))[self.rows]
        return self.study.sample.treatment.terms(given)

    def inverse_weights(self, treatment: Floats | float) -> Floats:
        """For `rows`: how many each stands for among those who get this treatment."""
        return linalg.row_dot(linalg.with_intercept(self._terms(treatment)), self.study.riesz)

    def before(self, after: Floats, treatment: Floats | float) -> Floats:
        """From scores of the outcome under the later choices, those with this one made too.

        The result is unbiased if this stage's propensity is right, or its model of ``after``.
        """
        study, places, effects = self.study, self.places[self.rows], self.effects[self.rows]
        outcome = after[places]
        if self.followed is not None:
            own, first, weights = self.followed[self.rows].T
            outcome = own + (outcome - first) / weights
        baseline = study.outcome_models(effects, outcome, repeat=False)[0].held_out
        residual = outcome - baseline - linalg.row_dot(study.sample.terms, effects)
        made = baseline + linalg.row_dot(self._terms(treatment), effects)
        made += self.inverse_weights(treatment) * residual
        scores = after.copy()
        scores[places] = made if self.followed is None else first + weights * (made - own)
        return scores


def _hidden_variance(steps: Sequence[Step], regimes: list[tuple[Any, ...]], mix: Floats) -> Floats:
    """That of each stage's scores, by their weight in the combinations ``mix`` of the regimes."""
    reach = np.repeat(steps[0].scores.shares(), len(regimes), axis=1)
    total = np.zeros(mix.shape[1])
    for number, step in enumerate(steps):
        given, places = [regime[number] for regime in regimes], step.places[step.rows]
        weights = np.zeros((len(step.places), len(regimes)))
        weights[step.rows] = reach[places] / step.scores.shares()[step.rows]
        weights *= 1 if step.followed is None else step.followed[:, 2:]

        def values(one: Evaluation, given: Any = given, weights: Floats = weights) -> Floats:
            return (weights * np.column_stack([one.under(choice) for choice in given])) @ mix

        # An outcome's own noise enters at the row's last decision, and cancels at the others.
        later = np.concatenate([[-1], *(one.places for one in steps[number + 1 :])])
        last = ~np.isin(step.places, later)[:, None]
        loadings = last * step.scores.shares() * step.scores.loadings(values)
        total += step.scores.hidden_variance(values, loadings=loadings)
        reach[places] *= np.column_stack([step.inverse_weights(choice) for choice in given])
    return total


def sequence_values(
    steps: Sequence[Step],
    outcome: Floats,
    choices: Sequence[Floats],
    against: Sequence[Floats] = (),
) -> Estimates:
    """`value_table` for the rules, beside every fixed sequence of the stages' ``choices``.

    The sequences are in the order of ``itertools.product``. After them come any other rules'
    choices, ``against``, from which the gain is then measured.
    """
    rule, fixed, other = outcome, [outcome], [outcome] * bool(against)
    for number, step in reversed(list(enumerate(steps))):
        require_overlap(step.study)
        rule = step.before(rule, step.chosen)
        fixed = [step.before(later, choice) for choice in choices[number] for later in fixed]
        other = [step.before(later, against[number]) for later in other]
        step.study.release()
    first, sign = steps[0].scores, steps[0].study.settings.required_sign
    values = np.column_stack([rule, *fixed, *other])
    own = np.eye(values.shape[1])

    def choose(means: Floats) -> Floats:
        return own[np.full(len(means), -1) if other else 1 + means[:, 1:].argmax(axis=1)]

    personal = any(np.ptp(step.chosen[step.rows]) > 0 for step in steps)
    best = best_of(first, sign * values, choose, personal)
    shares = linalg.mean(best.shares, first.weights)
    mix = np.column_stack([own[0], 0 * own[0], *own[1:], sign * (own[0] - shares)])
    gain = sign * (rule - linalg.row_dot(values, best.shares))
    columns = np.column_stack([rule, outcome, values[:, 1:], gain])
    table = value_table(first, columns, max(step.allowance for step in steps), best.variance)
    regimes = [
        tuple(step.chosen for step in steps),
        *product(*choices),
        *[tuple(against)] * len(other),
    ]
    return table.with_variance(_hidden_variance(steps, regimes, mix))
