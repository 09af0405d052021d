"""With an instrument: the effect of the offer, the compliance, and the compliers' averages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.text import text, with_interval
from itrstats.answers.averages.nnt import horizon_offer_means, is_restricted_mean
from itrstats.answers.averages.participants import Participants
from itrstats.answers.survival.causes import Causes, competing_offers
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Questions, answer
from itrstats.fitted.labels import Naming, estimate_table
from itrstats.nuisance.instrument import as_offered
from itrstats.nuisance.study import Study
from itrstats.partitions.offer import partitioned_offer
from itrstats.partitions.source import on_partitions
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import log_mean_ratios
from itrstats.scores.offer import anderson_rubin, offer_on_totals, per_complier
from itrstats.scores.totals import overall

_EFFECT, _MEANS = np.array([[1.0, 0, 0]]), np.array([[0.0, 0, 1], [1, 0, 1]])


def population_of(analysis: Analysis) -> Participants:
    return (Participants if analysis.roles.instrument is None else Compliers)(analysis)


@answer("offer")
@on_partitions(partitioned_offer)
def offer_means(analysis: Analysis) -> Estimates:
    scores = analysis.cross.scores
    if overall(scores) is scores:
        return analysis.offer.means()
    undo = analysis.offer.outcome.weights / scores.weights
    return offer_on_totals(scores, undo, undo * analysis.offer.uptake.effects[:, 0])


def complier_effect(means: Estimates) -> Estimates:
    return per_complier(means, _EFFECT)


def with_valid_interval(means: Estimates, table: pd.DataFrame, level: float) -> pd.DataFrame:
    """The compliers' effect, with limits and a p-value that hold for a weak instrument too."""
    lower, upper = anderson_rubin(means, level)
    return table.assign(lower=lower, upper=upper, pvalue=means.pvalues[0])


class Compliers(Participants):
    name, everyone, among = "compliers", "all compliers", " among compliers"
    verb, confounded = "assigned", "the effect of the offer"

    @property
    def assignment(self) -> Naming:
        coding = self.analysis.roles.assignment
        return replace(self.analysis.naming, name=coding.name, arms=coding.arms)

    @property
    def assigned_study(self) -> Study:
        study = self.analysis.study
        return Study(as_offered(study.sample), study.settings, study.propensity)

    @property
    def assigned_scores(self) -> Evaluation:
        return self.analysis.offer.outcome

    def offer(self, at_horizon: bool = False) -> Estimates:
        return (horizon_offer_means if at_horizon else offer_means)(self.analysis)

    def effects(self, contrasts: Floats, target: Any, at_horizon: bool) -> Estimates:
        return complier_effect(self.offer(at_horizon))

    def with_limits(self, table: pd.DataFrame, level: float, at_horizon: bool) -> pd.DataFrame:
        return with_valid_interval(self.offer(at_horizon), table, level)

    def means(self, contrasts: Floats, target: Any) -> Estimates:
        return per_complier(self.offer(), _MEANS)

    def log_ratios(self, contrasts: Floats, odds: bool, target: Any) -> Estimates:
        means = self.means(contrasts, target)
        return log_mean_ratios(self.analysis.evaluation, contrasts, odds, means)

    def scores(self, contrasts: Floats) -> Floats:
        scores, offer = self.analysis.cross.scores, self.analysis.offer
        if overall(scores) is scores:
            return offer.complier_scores()
        own = super().scores(contrasts)
        means = scores.shares()[:, 0] @ own
        # They are averaged with the offer's weights.
        return means + (own - means) * scores.shares() / offer.outcome.shares()

    def untreated(self) -> Floats:
        return self.analysis.cross.scores.baseline

    def other_causes(self) -> Causes:
        return competing_offers(self.analysis.study, self.analysis.offer)

    def cause_table(self, found: Estimates, level: float) -> pd.DataFrame:
        table = super().cause_table(complier_effect(found), level)
        return with_valid_interval(found, table, level)

    def saved(self) -> Questions:
        more = {"horizon_offer": partial(self.offer, True)}
        return {"offer": self.offer, **(more if is_restricted_mean(self.analysis) else {})}

    def _offer_table(self, level: float) -> pd.DataFrame:
        means = self.offer()
        values = np.sign(means.values[1]) * means.values[:2]
        estimates = Estimates(values, means.covariance[:2, :2], float(np.min(means.df)))
        return estimate_table(estimates, ["intention to treat", "compliance"], level)

    def tables(self, level: float) -> dict[str, pd.DataFrame]:
        title = "Average effect of the offer, on the outcome and on taking the treatment"
        return {title: self._offer_table(level)}

    def facts(self) -> list[tuple[str, str]]:
        assert self.analysis.sample.uptake is not None
        strength = self.analysis.sample.uptake.strength
        said = "full compliance" if strength > 1e12 else f"first-stage F = {strength:.1f}"
        return [("Instrument", f"{self.assignment.name} ({said})")]

    def described(self, level: float, effect: Callable[[pd.Series, float], str]) -> list[str]:
        table, naming, name = self._offer_table(level), self.analysis.naming, self.assignment.name
        # The offer is the level at which more people take the treatment.
        other, offered = map(text, self.assignment.arms[:: 1 if self.offer().values[1] > 0 else -1])
        return [
            f"Compliers are those who would take {naming.name} = {text(naming.arms[1])} with "
            f"{name} = {offered} and not with {name} = {other}. Their share of the participants is "
            f"{with_interval(table.loc['compliance'], level)}. The effect of the offer itself, "
            f"over all participants, is {effect(table.loc['intention to treat'], level)}."
        ]

    def assumptions(self) -> list[str]:
        described = (
            "Predictions, shares and the value of each policy describe compliers, who cannot be "
            "picked out. The rule says whom to offer the treatment: over all participants, its "
            "gain is the compliers' gain times their share."
            if self.analysis.has_goal
            else "Predictions and shares describe compliers, who cannot be picked out."
        )
        return [
            f"Effects are causal if {self.assignment.name} is as good as randomized given the "
            f"covariates, if it changes the outcome only through {self.analysis.naming.name} (the "
            "exclusion restriction), and if no one does the opposite of what is offered "
            "(monotonicity). The data cannot confirm this.",
            described,
        ]

    def methods(self) -> list[str]:
        return [
            f"With {self.assignment.name} as an instrument, effects are those among compliers "
            "(Syrgkanis et al. 2019), and the interval for their average remains valid if the "
            "instrument is weak (Anderson and Rubin 1949)."
        ]
