"""What a summary states, as numbers. The report's folder only words them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Ints
from itrstats.analysis import averages, diagnostics, heterogeneity, value
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.band import band
from itrstats.analysis.importance import importance
from itrstats.errors import DataError
from itrstats.inference.diagnostics import misfit
from itrstats.inference.policy import best_treatment


@dataclass(frozen=True, eq=False)
class SingleChoice:
    """The one treatment that would be best for everyone."""

    #: The user's label, or the dose.
    label: Any
    #: The arms that it does not clearly beat.
    close: list[Any]
    #: The share of people for whom the fitted rule chooses another arm.
    departs: float


@dataclass(frozen=True, eq=False)
class Findings:
    """The four answers that a conclusion must reconcile."""

    analysis: Analysis
    level: float
    ate: pd.DataFrame
    pvalue: float
    #: For each contrast, the share of people under each of the band's verdicts.
    shares: pd.DataFrame
    value: pd.DataFrame

    @classmethod
    def of(cls, analysis: Analysis, level: float) -> Findings:
        regions = band(analysis, level).regions
        shares = regions.groupby(["contrast", "verdict"])["share"].sum().unstack()
        labels = analysis.naming.contrasts().labels
        return cls(
            analysis,
            level,
            averages.ate(analysis, level=level),
            heterogeneity.test(analysis).pvalue,
            shares.reindex(index=labels, columns=["benefit", "harm"]).fillna(0.0),
            value.value(analysis, level=level),
        )

    @property
    def differs(self) -> bool:
        return self.pvalue < 1 - self.level

    @property
    def gains(self) -> bool:
        return bool(self.value.loc["gain", "lower"] > 0)

    @property
    def crosses(self) -> bool:
        """Whether the band shows both benefit and harm from one treatment."""
        return bool((self.shares > 0).all(axis=1).any())

    @property
    def uniform(self) -> bool:
        """Whether nothing speaks against one effect for all."""
        return not (self.differs or self.gains or self.crosses)

    @property
    def modifiers(self) -> list[str]:
        """Those whose interaction is significant after adjustment, the most important first."""
        adjusted = heterogeneity.interactions(self.analysis)["adjusted"]
        return [name for name in importance(self.analysis).index if adjusted[name] < 1 - self.level]

    @property
    def single(self) -> SingleChoice:
        analysis, sample, scores = self.analysis, self.analysis.sample, self.analysis.evaluation
        gains = analysis.sign * linalg.mean(scores.effects, scores.weights)
        best, arms = best_treatment(sample.treatment, gains[None])[0], analysis.naming.arms
        if not arms:
            return SingleChoice(best, [], 0.0)
        others = [arm for arm in range(len(arms)) if arm != best]
        leads = scores.mean(
            lambda one: np.column_stack([one.under(best) - one.under(arm) for arm in others])
        )
        close = np.compress(~(leads.pvalues < 1 - self.level), others)
        chosen = analysis.policy.decide(analysis.model.effects(sample.x))
        departs = float(linalg.mean(chosen != best, sample.weights))
        return SingleChoice(arms[int(best)], [arms[arm] for arm in close], departs)


def arm_sizes(analysis: Analysis) -> Ints:
    scores = analysis.evaluation
    return scores.sizes(scores.sample.taken, len(analysis.naming.arms))


def cluster_count(analysis: Analysis) -> int | str:
    design = analysis.design
    if (cluster := design.roles.cluster) and cluster.in_data and design.roles.strata:
        return int(design.data[cluster.name].nunique())
    return analysis.cache.get("clusters", lambda: linalg.count_units(analysis.sample.units))


def outcome_total(analysis: Analysis) -> float:
    sample = analysis.design.sample
    return analysis.cache.get("events", lambda: float(np.nansum(sample.recorded * sample.people)))


def imbalance(analysis: Analysis) -> pd.Series:
    """The standardized differences that weighting leaves, and that are too large to be chance."""
    if not analysis.naming.arms or analysis.study.lacks_overlap:
        return pd.Series([], dtype=float)
    balance = diagnostics.diagnostics(analysis).balance["after"].abs()
    counts = np.sort(np.bincount(analysis.sample.assigned, analysis.sample.people))
    return balance[balance > max(0.25, 4 * np.sqrt(1 / counts[0] + 1 / counts[1]))]


def misfitted(analysis: Analysis) -> list[str]:
    """The contrasts whose fitted effects do not average to the doubly robust effect."""
    contrasts = analysis.naming.contrasts()
    return list(np.compress(misfit(analysis.cross, contrasts.matrix), contrasts.labels))


def other_populations(analysis: Analysis, level: float) -> pd.DataFrame | None:
    """Where overlap is poor, the average effects in the populations where it is better."""
    tables = {}
    for target in ("overlap", "treated", "untreated") if analysis.study.poor_overlap else ():
        with suppress(DataError):
            tables[f"{target}:"] = averages.ate(analysis, level=level, target=target)
    return pd.concat(tables) if tables else None
