"""The summary's conclusion, in sentences that agree with each other."""

from __future__ import annotations

import pandas as pd

from itrstats._utils.text import listed, number, p_value, percent, text, with_interval
from itrstats.analysis import heterogeneity
from itrstats.analysis.compliers import population_of
from itrstats.analysis.findings import Findings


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
    naming, people = found.analysis.naming, population_of(found.analysis)
    contrasts, outcome, whom = (
        naming.contrasts(),
        found.analysis.roles.outcome.quantity,
        people.among,
    )
    if found.analysis.with_gaps:
        whom = f"{whom or ' among those'} who can be compared"
    return [
        f"The average effect of {naming.name} = {text(choice)} against "
        f"{text(contrasts.reference)} on {outcome}{whom} is {with_interval(row, found.level)}."
        for choice, (_, row) in zip(contrasts.choices, found.ate.iterrows(), strict=True)
    ] + people.described(found.level)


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
    p = p_value(found.pvalue)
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
    named = found.modifiers
    said = f"The effect differs between people ({p})"
    if not named:
        return f"{said}, although no single variable is significant on its own."
    more = [f"{len(named) - 4} more"] if len(named) > 4 else []
    return f"{said}. Allowing for multiple testing, it varies with {listed(named[:4] + more)}."


def _band(found: Findings) -> list[str]:
    naming, people, said = found.analysis.naming, population_of(found.analysis).name, []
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
            said.append(f"{start} shows {' and '.join(shown)} of {people}{rest}.")
        elif average["lower"] * average["upper"] > 0:
            said.append(f"{start} is too wide to say in whom the average effect arises.")
        else:
            said.append(f"{start} includes zero for all {people}.")
    return said


def _for_all(found: Findings) -> str:
    """The treatment for everyone, and how the fitted rule stands to it."""
    analysis, single, naming = found.analysis, found.single, found.analysis.naming
    label = single.label if naming.arms else number(single.label, 3)
    goal = "higher" if analysis.sign > 0 else "lower"
    said = (
        f"Taking a {goal} outcome as better, the estimates favour {naming.name} = {text(label)} "
        "for everyone"
    )
    if not naming.arms:
        return f"{said}; tailoring the dose is not shown to improve on it."
    if single.close:
        said += f", although it is not clearly better than {listed(list(map(text, single.close)))}"
    if single.departs == 0:
        return f"{said}. The fitted rule does the same."
    return (
        f"{said}. The fitted rule departs from this for {percent(single.departs)} of "
        f"{population_of(analysis).name}, and is not shown to gain by it."
    )


def conclusion(found: Findings) -> list[str]:
    analysis, said = found.analysis, [*_averages(found), _heterogeneity(found)]
    if not found.uniform:
        said += _band(found)
    if not found.gains:
        return [*said, _for_all(found)]
    single = "arm" if analysis.naming.arms else "dose"
    return [*said, about_value(found.value, analysis.sign, found.level, single)]
