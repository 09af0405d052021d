"""The summary's conclusion, in sentences that agree with each other."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats.analysis import averages, heterogeneity, value
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.band import band
from itrstats.analysis.importance import importance
from itrstats.analysis.labels import estimate_table, number, text
from itrstats.inference.policy import Policy, best_treatment
from itrstats.report.compliers import about_offer
from itrstats.report.wording import listed, p_value, percent, with_interval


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


def about_value(table: pd.DataFrame, sign: int, level: float, single: str) -> str:
    """Whether the rule beats the best ``single`` choice for all."""
    gain = table.loc["gain"]
    if gain["lower"] > 0:
        return (
            f"Following the fitted rule improves the mean outcome by {with_interval(gain, level)} "
            f"over the best single {single} for everyone."
        )
    best = (sign * table["estimate"].iloc[2:-1]).idxmax()
    return (
        f"The fitted rule is not shown to improve on one {single} for everyone. "
        f"Of those listed, '{best}' has the best estimate."
    )


def _averages(found: Findings) -> list[str]:
    naming, design = found.analysis.naming, found.analysis.design
    contrasts, outcome = naming.contrasts(), f"the mean of {naming.outcome}"
    if design.roles.survival:
        outcome = design.roles.survival.quantity
    elif design.roles.exposure:
        outcome = f"the rate of {naming.outcome}"
    elif design.binary:
        event = 1 if design.roles.event is None else design.roles.event
        outcome = f"the probability that {naming.outcome} = {text(event)}"
    whom = " among those who can be compared" if found.analysis.with_gaps else ""
    if design.roles.instrument:
        whom = whom.replace("those", "compliers") or " among compliers"
    offer = [about_offer(found.analysis, found.level)] if design.roles.instrument else []
    return [
        f"The average effect of {naming.name} = {text(choice)} against "
        f"{text(contrasts.reference)} on {outcome}{whom} is {with_interval(row, found.level)}."
        for choice, (_, row) in zip(contrasts.choices, found.ate.iterrows(), strict=True)
    ] + offer


def _people(analysis: Analysis) -> str:
    return "compliers" if analysis.roles.instrument else "participants"


def _not_ruled_out(found: Findings) -> str:
    bound = heterogeneity.bound(found.analysis, found.level).max()
    if not bound < float("inf"):
        return "With so many covariates, the data cannot rule out even large differences."
    return (
        f"The data cannot rule out effects that vary with a standard deviation of up to "
        f"{number(bound, 2)} (upper {100 * found.level:g}% confidence bound, for variation that "
        "is linear in the covariates)."
    )


def _heterogeneity(found: Findings) -> str:
    analysis, p = found.analysis, p_value(found.pvalue)
    if found.uniform:
        each = "one effect" if len(found.ate) == 1 else "one effect for each comparison"
        return (
            f"There is no evidence that the effect differs between people ({p}), so {each} "
            f"describes the data. {_not_ruled_out(found)}"
        )
    if not found.differs:
        other = "the rule's estimated gain" if found.gains else "the band"
        return (
            f"The evidence that the effect differs between people is borderline: the overall test "
            f"is not significant ({p}), although {other} suggests that it does. What follows "
            "needs confirming in other data."
        )
    adjusted = heterogeneity.interactions(analysis)["adjusted"]
    ranked = importance(analysis).index
    named = [name for name in ranked if adjusted[name] < 1 - found.level]
    said = f"The effect differs between people ({p})"
    if not named:
        return f"{said}, although no single variable is significant on its own."
    more = [f"{len(named) - 4} more"] if len(named) > 4 else []
    return f"{said}. Allowing for multiple testing, it varies with {listed(named[:4] + more)}."


def _band(found: Findings) -> list[str]:
    naming, said = found.analysis.naming, []
    reference = text(naming.contrasts().reference)
    name = f"{100 * found.level:g}% simultaneous confidence band"
    rows = zip(naming.contrasts().choices, found.shares.to_numpy(), strict=True)
    for (choice, shares), (_, average) in zip(rows, found.ate.iterrows(), strict=True):
        shown = [
            f"{verdict} for {percent(share)}"
            for verdict, share in zip(found.shares.columns, shares, strict=True)
            if share > 0
        ]
        start = f"For {naming.name} = {text(choice)} against {reference}, the {name}"
        if shown:
            rest = "; it is inconclusive for the rest" if shares.sum() < 1 - 1e-9 else ""
            said.append(f"{start} shows {' and '.join(shown)} of {_people(found.analysis)}{rest}.")
        elif average["lower"] * average["upper"] > 0:
            said.append(f"{start} is too wide to say in whom the average effect arises.")
        else:
            said.append(f"{start} includes zero for all {_people(found.analysis)}.")
    return said


def _for_all(found: Findings) -> str:
    """The treatment for everyone, and how the fitted rule stands to it."""
    analysis = found.analysis
    naming, sample, scores = analysis.naming, analysis.sample, analysis.evaluation
    gains = analysis.sign * linalg.mean(scores.effects, scores.sample.weights)
    best = best_treatment(sample.treatment, gains[None])[0]
    label = naming.arms[int(best)] if naming.arms else number(best, 3)
    goal = "higher" if analysis.sign > 0 else "lower"
    said = (
        f"Taking a {goal} outcome as better, the estimates favour {naming.name} = {text(label)} "
        "for everyone"
    )
    if not naming.arms:
        return f"{said}; tailoring the dose is not shown to improve on it."
    others = [arm for arm in range(len(naming.arms)) if arm != best]
    leads = scores.mean(
        lambda one: np.column_stack([one.under(best) - one.under(arm) for arm in others])
    )
    pvalues = estimate_table(leads, others, found.level)["pvalue"]
    if close := [text(naming.arms[arm]) for arm in others if not pvalues[arm] < 1 - found.level]:
        said += f", although it is not clearly better than {listed(close)}"
    chosen = Policy(sample.treatment, analysis.sign).decide(analysis.model.effects(sample.x))
    departs = float(linalg.mean(chosen != best, sample.weights))
    if departs == 0:
        return f"{said}. The fitted rule does the same."
    return (
        f"{said}. The fitted rule departs from this for {percent(departs)} of {_people(analysis)}, "
        "and is not shown to gain by it."
    )


def conclusion(found: Findings) -> list[str]:
    analysis, said = found.analysis, [*_averages(found), _heterogeneity(found)]
    if not found.uniform:
        said += _band(found)
    if not found.gains:
        return [*said, _for_all(found)]
    single = "arm" if analysis.naming.arms else "dose"
    return [*said, about_value(found.value, analysis.sign, found.level, single)]
