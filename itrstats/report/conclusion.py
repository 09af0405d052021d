"""The summary's conclusion, in sentences that agree with each other."""

from __future__ import annotations

from typing import cast

import pandas as pd

from itrstats._utils.text import listed, number, p_value, percent
from itrstats.answers.averages.ate import contrast_table
from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.findings import Finding, Findings, assigned_groups
from itrstats.answers.heterogeneity.spread import spread_bound
from itrstats.answers.parameters.modifiers import modifiers
from itrstats.fitted.networks import holders
from itrstats.fitted.scales import scale_words
from itrstats.report.trials import averages_by_contrast, between_sentences
from itrstats.report.words import Words, rounded
from itrstats.sample import Dose

NEUTRAL = "No goal was given, so no treatment is favoured. To choose one, fit with goal=."

_POOLED = (
    "The band and the predictions pool the strata. Part of what they show may be a difference "
    "between strata, which need not hold for people within one: projection() has the slopes within."
)


def about_value(table: pd.DataFrame, words: Words, level: float, single: str) -> str:
    """Whether the rule beats the best ``single`` choice for all."""
    gain = table.loc["gain"]
    if gain["lower"] > 0:
        return (
            f"Following the fitted rule improves the mean outcome by "
            f"{words.estimate(gain, level)} over the best single {single} for everyone."
        )
    best = (words.analysis.sign * table["estimate"].iloc[2:-1]).idxmax()
    return (
        f"The fitted rule is not shown to improve on one {single} for everyone. "
        f"Of those listed, '{best}' has the best estimate."
    )


def averages(words: Words, level: float) -> list[str]:
    analysis, table = words.analysis, contrast_table(words.analysis, level=level)
    if holders(analysis):
        return averages_by_contrast(words, table, level)
    contrasts, people = analysis.naming.contrasts(), population_of(analysis)
    whom = people.among
    if analysis.with_gaps:
        whom = f"{whom or ' among those'} who can be compared"
    return [
        f"{words.comparison(choice, row, level, whom)}."
        for choice, (_, row) in zip(contrasts.choices, table.iterrows(), strict=True)
    ] + people.described(level, words.estimate)


def _not_ruled_out(found: Findings, words: Words) -> str:
    bound = spread_bound(found.analysis, found.level).max()
    if not bound < float("inf"):
        return "With so many covariates, the data cannot rule out even large differences."
    return (
        f"The data cannot rule out effects that vary with a standard deviation of up to "
        f"{words.amount(bound)} (upper {100 * found.level:g}% confidence bound, for variation that "
        "is linear in the covariates)."
    )


def _scale(found: Findings) -> str:
    return found.analysis.roles.outcome.difference_name


def _varies_with(found: Findings, words: Words) -> str:
    if not (named := list(map(words.names.variable, found.modifiers))):
        return ", although no single variable is significant on its own."
    more = [f"{len(named) - 4} more"] if len(named) > 4 else []
    return f", with {listed(named[:4] + more)} (adjusted for multiple testing)."


def _follows_risk(found: Findings, words: Words) -> str:
    assert found.quarters is not None and found.constant_ratio is not None
    ratio = scale_words(found.analysis, found.constant_ratio)
    said = (
        "On the absolute scale the effect changes with baseline risk (trend, "
        f"{p_value(found.trend)})"
    )
    if len(found.ate) == 1:
        ends = words.outcome.factor * found.quarters["estimate"].iloc[[0, -1]]
        low, high = (rounded([one], float(ends.abs().max()))[0] for one in ends)
        said += f", from {words.with_unit(low)} in the lowest quarter to {high} in the highest"
    said += f", as one {ratio} for all would make it. The {ratio} is not shown to vary"
    return (
        f"{said}. The overall test of one difference for all gives {p_value(found.pvalue)}."
        if found.differs
        else f"{said}, nor is the effect with any one covariate ({p_value(found.pvalue)})."
    )


def _heterogeneity(found: Findings, words: Words) -> str:
    p, scale = p_value(found.pvalue), _scale(found)
    if found.finding is Finding.TOO_LITTLE:
        return f"The study is too small to tell whether {scale} differs between people ({p})."
    if found.finding is Finding.NO_SIGN:
        return (
            f"There is no evidence that {scale} differs between people ({p}). "
            f"{_not_ruled_out(found, words)}"
        )
    if found.finding is Finding.BETWEEN_BLOCKS:
        return (
            f"Within strata there is no evidence that {scale} differs between people ({p}). A "
            "variable that differs between the strata may still predict the effect without "
            "modifying it, so a rule that uses it may not hold in another: see validate(by=)."
        )
    if found.finding is Finding.FOLLOWS_RISK:
        return _follows_risk(found, words)
    return f"{scale.capitalize()} differs between people ({p}){_varies_with(found, words)}"


def _unconfirmed(found: Findings) -> list[str]:
    """What a reader could take for variation, where the test finds none."""
    if found.finding not in (Finding.NO_SIGN, Finding.TOO_LITTLE):
        return []
    if found.analysis.source.cuts_blocks:
        return [_POOLED]
    said = "The fit's predictions still differ between people, which may be chance."
    return [said] if modifiers(found.analysis) else []


def _where(found: Findings, words: Words, number_: int, verdict: str) -> str:
    """Who is in a contrast's regions of one verdict, in the covariates' own units."""
    band = found.band
    if band.along.name in ("index", "effect"):
        who = found.who(number_, verdict)
        return f" (mostly those with {words.conditions(who)})" if who else ""
    regions, name = band.regions, words.axis(band.along)
    own = regions[
        (regions["contrast"] == found.ate.index[number_]) & (regions["verdict"] == verdict)
    ]
    if band.along.levels is not None:
        levels = (words.names.level(band.along.label, one) for one in own["start"])
        return f" ({name} = {' or '.join(levels)})"
    ranges = (
        dict.fromkeys(number(end, 3) for end in row) for row in own[["start", "end"]].to_numpy()
    )
    spans = (("from " if len(ends) > 1 else "= ") + " to ".join(ends) for ends in ranges)
    return f" ({name} {' or '.join(spans)})"


def _band(found: Findings, words: Words) -> list[str]:
    naming, people, said = found.analysis.naming, population_of(found.analysis).name, []
    contrasts, name = naming.contrasts(), f"{100 * found.level:g}% simultaneous confidence band"
    for place, (shares, average) in enumerate(
        zip(found.shares.to_numpy(), found.ate.itertuples(), strict=True)
    ):
        shown = [
            (verdict if found.analysis.has_goal else f"a {verdict} outcome")
            + f" for {percent(share)}"
            + f" of {people}" * (not shares[:k].any())
            + _where(found, words, place, verdict)
            for k, (verdict, share) in enumerate(zip(found.shares.columns, shares, strict=True))
            if share > 0
        ]
        start = f"The {name}"
        if len(found.ate) > 1:
            choice, reference = contrasts.choices[place], words.short_arm(contrasts.reference)
            start = f"For {words.arm(choice)} against {reference}, the {name}"
        if found.band.averages[place]:
            said.append(f"{start} tells no {people} apart, and so adds nothing to the average.")
        elif shown:
            said.append(f"{start} shows {' and '.join(shown)}.")
        elif average.pvalue < 1 - found.level:
            said.append(f"{start} is too wide to say in whom the average effect arises.")
        else:
            said.append(f"{start} includes zero for all {people}.")
    return said


def arm_shares(found: Findings, words: Words, omitted: float | None = None) -> str:
    naming = found.analysis.naming
    return listed(
        [
            f"{words.arm(arm)} for {percent(share)}"
            for code, (arm, share) in enumerate(zip(naming.arms, found.recommended, strict=True))
            if share and code != omitted
        ]
    )


def _on_average(found: Findings, words: Words) -> str:
    """The treatment with the best estimate, and how the fitted rule stands to it."""
    analysis, naming = found.analysis, found.analysis.naming
    label = naming.arms[int(found.best)] if naming.arms else number(found.best, 3)
    said = (
        f"Taking a {'higher' if analysis.sign > 0 else 'lower'} outcome as better, the estimates "
        f"favour {words.arm(label)} on average"
    )
    if not naming.arms:
        within = ", among the doses that enough people had" * bool(
            cast("Dose", naming.treatment).usual
        )
        return f"{said}{within}; tailoring the dose is not shown to improve on it."
    if found.close:
        close = listed(list(map(words.short_arm, found.close)))
        said += f", although it is not clearly better than {close}"
    if (found.chosen == found.best).all():
        return f"{said}, and the fitted rule gives it to all."
    if found.gains:
        return (
            f"{said}. The fitted rule recommends {arm_shares(found, words, found.best)}, and gains "
            f"{words.estimate(found.value.loc['gain'], found.level)} by that in this study."
            + " The overall test does not confirm it, so it needs other data."
            * (not found.differs)
        )
    return (
        f"{said}. The fitted rule recommends {arm_shares(found, words, found.best)}, and is not "
        "shown to gain by that."
    )


def _tailored(found: Findings, words: Words) -> str:
    naming, gain = found.analysis.naming, found.value.loc["gain"]
    rule = (
        f"The fitted rule recommends {arm_shares(found, words)}"
        if naming.arms
        else "The fitted rule tailors the dose"
    )
    single = "arm" if naming.arms else "dose"
    if found.gains:
        said = (
            f"{rule}, and gains {words.estimate(gain, found.level)} over the best single {single}."
        )
        if naming.arms and not (found.opposed or found.crosses):
            said += (
                " The gain pools everyone, so it can be clear where the band, which must hold at "
                "every point, is not."
            )
        return said
    return (
        f"{rule}. Its gain over the best single {single}, {words.estimate(gain, found.level)}, is "
        "less certain than the band, since it also counts the people whose effect is near zero."
    )


def evidence(found: Findings, words: Words) -> list[str]:
    """What is shown of the effect, before any advice."""
    between = between_sentences(words, found.level)
    said = [*averages(words, found.level), *between]
    said += [_heterogeneity(found, words), *_unconfirmed(found)]
    if not (found.uniform or found.finding is Finding.FOLLOWS_RISK):
        said += _band(found, words)
        if between or found.analysis.source.cuts_blocks:
            said.append(_POOLED)
    return said


def conclusion(found: Findings, words: Words | None = None) -> list[str]:
    words = words or Words(found.analysis)
    said = evidence(found, words)
    if not found.analysis.has_goal:
        return [*said, NEUTRAL]
    advice = _tailored if found.finding is Finding.DIFFERENT_ARMS else _on_average
    said.append(advice(found, words))
    if assigned_groups(found.analysis) is not None:
        said[-1] += " Whole clusters were assigned, so this rule gives each one arm: see per=."
    return said
