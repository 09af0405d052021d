"""What a summary states, as numbers. The report's folder only words them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.answers.averages.ate import average_table
from itrstats.answers.band.effect_band import EffectBand
from itrstats.answers.band.shown import CARRIES, shown_band
from itrstats.answers.band.tables import verdict_words
from itrstats.answers.decisions.value import value
from itrstats.answers.diagnostics.overlap import comparability_tables
from itrstats.answers.heterogeneity.dependence import is_factor
from itrstats.answers.heterogeneity.importance import importance_shares
from itrstats.answers.heterogeneity.interactions import interactions
from itrstats.answers.heterogeneity.overall import test_heterogeneity
from itrstats.answers.people.recommend import decide
from itrstats.answers.subgroups.risk import constant_ratio, risk_quarters, trend_pvalue
from itrstats.answers.trials.between import differing
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.fitted.grouping import factor_variables
from itrstats.fitted.requirements import ROW_VALUES
from itrstats.rules.conditions import candidates, describe
from itrstats.rules.policy import best_treatment
from itrstats.sample.blocks import distinct_within
from itrstats.scores.estimates import Estimates, critical_value
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import average_effects
from itrstats.scores.totals import overall, predicted_average


def misfit(scores: Evaluation, fitted: Floats, contrasts: Floats) -> Bools:
    """For which contrasts the fit's mean effect strays from the scores' beyond doubt of chance."""
    average = average_effects(scores, contrasts)

    def strays(found: Estimates, expected: Floats) -> Bools:
        return np.abs(found.values - expected) > critical_value(0.997, found.df) * found.se

    # A fit of a rate may count people once or by their exposure. For other outcomes these are one.
    own = scores.mean(lambda one: one.contrasted(contrasts))
    by_people = strays(own, linalg.mean(fitted @ contrasts.T, scores.weights))
    return by_people & strays(average, predicted_average(scores, fitted, contrasts))


#: With fewer independent units in an arm, or events in all, a null result says nothing.
_FEWEST_UNITS, _FEWEST_EVENTS = 15, 20
#: A description must match a region this well, by its F1 score, to be given.
_MATCHES = 0.75
#: A rule that departs from one arm for a smaller share of people gives it to nearly all.
_FEW = 0.05


class Finding(Enum):
    """What a study shows. Each value is its headline."""

    TOO_LITTLE = "Too little data to tell whether the effect varies"
    NO_SIGN = "No sign that the effect varies"
    FOLLOWS_RISK = "The absolute effect follows baseline risk"
    BETWEEN_BLOCKS = "The effect differs between strata, and is not shown to vary within them"
    ONE_ARM = "The effect varies, but one treatment is favoured"
    VARIES = "The effect varies; whether the best treatment does is unsettled"
    DIFFERENT_ARMS = "Different people need different treatments"
    #: These two are for an outcome without a goal. The first also serves where a limit binds.
    DIFFERS = "The effect varies"
    CHANGES_SIGN = "The outcome is higher for some people and lower for others"


@dataclass(frozen=True, eq=False)
class Findings:
    """The answers that a conclusion must reconcile, and the `finding` that they make."""

    analysis: Analysis
    level: float
    ate: pd.DataFrame
    pvalue: float
    band: EffectBand

    @classmethod
    def of(cls, analysis: Analysis, level: float) -> Findings:
        return cls(
            analysis,
            level,
            average_table(analysis, level=level),
            test_heterogeneity(analysis).pvalue,
            shown_band(analysis, level),
        )

    @cached_property
    def value(self) -> pd.DataFrame:
        return value(self.analysis, level=self.level, per=assigned_groups(self.analysis))

    @cached_property
    def shares(self) -> pd.DataFrame:
        """For each contrast, the share of people for whom the band gives each verdict."""
        verdicts = ["benefit", "harm"] if self.analysis.has_goal else ["higher", "lower"]
        shares = self.band.regions.groupby(["contrast", "verdict"])["share"].sum().unstack()
        return shares.reindex(index=self.ate.index, columns=verdicts).fillna(0.0)

    @property
    def differs(self) -> bool:
        return self.pvalue < 1 - self.level

    @property
    def gains(self) -> bool:
        return self.analysis.has_goal and bool(self.value.loc["gain", "lower"] > 0)

    @cached_property
    def best(self) -> float:
        """The code, or the dose, of the one treatment with the best estimate."""
        scores = overall(self.analysis.evaluation)
        gains = self.analysis.sign * linalg.mean(scores.effects, scores.weights)
        return best_treatment(self.analysis.naming.treatment, gains[None])[0]

    @cached_property
    def close(self) -> list[Any]:
        """The arms that the `best` does not clearly beat."""
        arms, best = self.analysis.naming.arms, self.best
        others = [arm for arm in range(len(arms)) if arm != best]
        leads = overall(self.analysis.evaluation).mean(
            lambda one: np.column_stack([one.under(best) - one.under(arm) for arm in others])
        )
        return [arms[arm] for arm in np.compress(~(leads.pvalues < 1 - self.level), others)]

    @cached_property
    def chosen(self) -> Floats:
        """The rule's choice for each fitted row."""
        return decide(self.analysis, None, None, per=assigned_groups(self.analysis))

    @cached_property
    def recommended(self) -> Floats:
        """The share of people to whom the rule gives each arm."""
        design, count = self.analysis.fitted, len(self.analysis.naming.arms)
        people = np.bincount(design.places, design.sample.weights)
        return np.bincount(self.chosen.astype(np.intp), people, count) / people.sum()

    @property
    def opposed(self) -> bool:
        """Whether the band shows people who would do better with another arm than the `best`."""
        if not self.analysis.naming.arms:
            return False
        harmed = self.best and self.shares["harm"].iloc[int(self.best) - 1] > 0
        return bool(harmed or (not self.best and (self.shares["benefit"] > 0).any()))

    @property
    def crosses(self) -> bool:
        """Whether the band shows effects of both signs from one treatment."""
        return bool((self.shares > 0).all(axis=1).any())

    @cached_property
    def modifiers(self) -> list[str]:
        """Those whose interaction is significant after adjustment, the most important first."""
        adjusted = interactions(self.analysis)["adjusted"]
        return [
            name
            for name in importance_shares(self.analysis).index
            if adjusted[name] < 1 - self.level
        ]

    @cached_property
    def quarters(self) -> pd.DataFrame | None:
        return risk_quarters(self.analysis, self.level)

    @cached_property
    def trend(self) -> float:
        """The p-value of a trend in the difference with baseline risk."""
        return trend_pvalue(self.analysis)

    @cached_property
    def constant_ratio(self) -> str | None:
        """The relative scale, if one effect on it accounts for a trend with risk."""
        alpha = 1 - self.level
        if self.quarters is None or not (self.ate["pvalue"] < alpha).any() or self.trend >= alpha:
            return None
        return constant_ratio(self.analysis, self.modifiers, alpha)

    @property
    def too_little(self) -> bool:
        scores, analysis = self.analysis.cross.scores, self.analysis
        if analysis.source.training_share < 1:
            # There were more units than the models needed.
            return False
        sample, events = scores.sample, analysis.roles.outcome.events(scores.sample)
        parts = [sample.assigned == arm for arm in range(len(analysis.naming.arms))]
        units = min(map(sample.count_units, parts)) if parts else sample.count_units() / 2
        return units < _FEWEST_UNITS or (events is not None and events.sum() < _FEWEST_EVENTS)

    @cached_property
    def finding(self) -> Finding:
        """The test decides whether the effect varies. The band and the gain only say how."""
        if not self.differs:
            return self._finding_without_variation()
        if not self.analysis.has_goal:
            return self._neutral_finding()
        if (rail := self.analysis.policy.guardrail) is not None and (
            rail.closed or rail.prices.any()
        ):
            # A limit divides people between the arms even where all would do best with one.
            return Finding.DIFFERS
        arms = self.analysis.naming.arms
        departs = 1 - self.recommended[int(self.best)] if arms else float(np.ptp(self.chosen) > 0)
        uses_several = np.ptp(self.chosen) > 0
        if uses_several and (self.gains or self.opposed):
            return Finding.DIFFERENT_ARMS
        if not (self.opposed or self.crosses) and self.constant_ratio:
            return Finding.FOLLOWS_RISK
        return Finding.ONE_ARM if departs < _FEW and not self.opposed else Finding.VARIES

    def _neutral_finding(self) -> Finding:
        if self.crosses:
            return Finding.CHANGES_SIGN
        return Finding.FOLLOWS_RISK if self.constant_ratio else Finding.DIFFERS

    def _finding_without_variation(self) -> Finding:
        if len(differing(self.analysis, self.level)):
            by_risk = not self.crosses and self.constant_ratio
            return Finding.FOLLOWS_RISK if by_risk else Finding.BETWEEN_BLOCKS
        return Finding.TOO_LITTLE if self.too_little else Finding.NO_SIGN

    @property
    def uniform(self) -> bool:
        """Whether nothing speaks against one effect for all the people of a block."""
        return self.finding in (Finding.TOO_LITTLE, Finding.NO_SIGN, Finding.BETWEEN_BLOCKS)

    def who(self, number: int, verdict: str) -> str | None:
        """Conditions that roughly pick out a contrast's region, if two variables carry the fit."""
        analysis, top = self.analysis, importance_shares(self.analysis).iloc[:2]
        if top.sum() < CARRIES or not (analysis.blended or is_factor(analysis, top.index[0])):
            return None
        rows = np.arange(min(len(analysis.sample), 5000))
        frame = analysis.design.data.iloc[analysis.design.places[rows]]
        positions = self.band.along.positions(
            frame, analysis.sample.x[rows], self.band.contrasts.matrix[number]
        )
        signs = self.band.parts[number].verdicts(positions)
        members = verdict_words(signs, self.band.sign) == verdict
        if not (
            conditions := candidates(frame, list(top.index), factor_variables(analysis.design))
        ):
            return None
        words, score = describe(members, analysis.sample.weights[rows], frame, conditions)
        return words if score >= _MATCHES and members.mean() < 0.9 else None


@answer("finding", saves=True)
def finding_headline(analysis: Analysis) -> str:
    return Findings.of(analysis, USUAL_LEVEL).finding.value


def known_headline(analysis: Analysis) -> str | None:
    """None if it is refused, as it is without overlap."""
    try:
        return finding_headline(analysis)
    except DataError:
        return None


def assigned_groups(analysis: Analysis) -> Ints | None:
    """If whole clusters were assigned to arms, each fitted row's cluster."""
    design = analysis.fitted
    sample = design.sample
    if not (design.clustered and design.arms and ROW_VALUES.holds(analysis.kinds)):
        return None
    groups = sample.members
    whole = distinct_within(sample.assigned, groups).max() == 1
    return (
        groups[design.position] if whole and linalg.count_units(groups) < len(design.rows) else None
    )


def arm_sizes(analysis: Analysis) -> Ints:
    scores = analysis.evaluation
    return scores.sizes(scores.sample.taken, len(analysis.naming.arms))


@answer("clusters")
def cluster_count(analysis: Analysis) -> int | str:
    return analysis.design.given_clusters or linalg.count_units(analysis.sample.units)


@answer("events")
def outcome_total(analysis: Analysis) -> float:
    return float(np.nansum(analysis.design.sample.recorded * analysis.design.sample.people))


def imbalance(analysis: Analysis) -> pd.Series:
    """The standardized differences that weighting leaves, and that are too large to be chance."""
    if not analysis.naming.arms or analysis.study.lacks_overlap:
        return pd.Series([], dtype=float)
    balance = comparability_tables(analysis).balance["after"].abs()
    counts = np.sort(np.bincount(analysis.sample.assigned, analysis.sample.people))
    return balance[balance > max(0.25, 4 * np.sqrt(1 / counts[0] + 1 / counts[1]))]


def misfitted(analysis: Analysis) -> list[str]:
    """The contrasts whose fitted effects do not average to the doubly robust effect."""
    contrasts = analysis.naming.contrasts()
    scores, fitted = analysis.cross.scores, analysis.predicted(analysis.sample.x)
    return list(np.compress(misfit(scores, fitted, contrasts.matrix), contrasts.labels))


def unlike_the_average(analysis: Analysis, level: float) -> dict[str, float]:
    """By contrast, the mean of people's own effects, where that is clearly not the average."""
    contrasts, scores = analysis.naming.contrasts(), analysis.evaluation
    if (whole := overall(scores)) is scores:
        return {}
    own = scores.contrasted(contrasts.matrix)
    apart = scores.mean(own - whole.contrasted(contrasts.matrix)).pvalues < 1 - level
    means = zip(contrasts.labels, linalg.mean(own, scores.weights), apart, strict=True)
    return {label: mean for label, mean, differs in means if differs}


def other_populations(analysis: Analysis, level: float) -> pd.DataFrame | None:
    """Where overlap is poor, the average effects in the populations where it is better."""
    tables = {}
    for target in ("overlap", "treated", "untreated") if analysis.study.poor_overlap else ():
        with suppress(DataError):
            tables[f"{target}:"] = average_table(analysis, level=level, target=target)
    return pd.concat(tables) if tables else None


@answer("by_cluster", saves=True)
def by_cluster(analysis: Analysis) -> bool:
    """Whether the summary's rule gives each cluster one arm."""
    return assigned_groups(analysis) is not None
