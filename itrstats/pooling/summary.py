"""What the summary of pooled fits says."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import pandas as pd

from itrstats._utils.text import listed, p_cell, p_value, text
from itrstats.answers.averages.ate import ate
from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.decisions.value import value as rule_value
from itrstats.answers.heterogeneity.interactions import interactions
from itrstats.answers.heterogeneity.overall import test_heterogeneity
from itrstats.documents.document import Document, Facts, Prose, Tabular
from itrstats.documents.tables import estimate_passage
from itrstats.errors import DataError
from itrstats.pooling.imputations import Imputations
from itrstats.report.conclusion import NEUTRAL
from itrstats.report.trials import averages_by_contrast
from itrstats.report.words import Words


def _with_fmi(title: str, table: pd.DataFrame, level: float) -> Tabular:
    table = table.select_dtypes("number").dropna(subset="estimate")
    plain = estimate_passage(title, table, level)
    rows = [[*row, f"{share:.2f}"] for row, share in zip(plain.rows, table["fmi"], strict=True)]
    return replace(plain, header=[*plain.header, "fmi"], rows=rows)


def _rule(pooled: Imputations, level: float) -> tuple[str, list[Tabular]]:
    value = pooled.answer(rule_value, level=level)
    gain = value.loc["gain"]
    shown = "improves" if gain["lower"] > 0 else "is not shown to improve"
    said = (
        f"The pooled rule {shown} on the best single treatment: its gain is "
        f"{Words(pooled.first).estimate(gain, level)}."
    )
    value = value.assign(pvalue=value["pvalue"].where(value.index == "gain"))
    return said, [_with_fmi("Mean outcome under each policy (cross-fitted)", value, level)]


def document(pooled: Imputations, level: float) -> Document:
    first, effects = pooled.first, pooled.answer(ate, level=level)
    pvalue = pooled.answer(test_heterogeneity).pvalue
    outcome, contrasts = first.roles.outcome, first.naming.contrasts()
    tests = pooled.answer(interactions).sort_values("pvalue")
    said = averages_by_contrast(Words(first), effects, level) or [
        f"{Words(first).comparison(choice, row, level)}."
        for choice, (_, row) in zip(contrasts.choices, effects.iterrows(), strict=True)
    ]
    subject = f"the effect, on the absolute scale, differs between people ({p_value(pvalue)})"
    if pvalue < 1 - level:
        named = list(tests.index[tests["adjusted"] < 1 - level][:4])
        said.append(
            f"There is evidence that {subject}"
            + f", with {listed(named or [''])}" * bool(named)
            + "."
        )
    else:
        said.append(f"There is no evidence that {subject}. That does not show that it is the same.")
    about_rule, values = _rule(pooled, level) if first.has_goal else (NEUTRAL, [])
    said.append(about_rule)
    facts = [
        ("Formula", first.design.formula),
        ("No. observations", str(first.nobs)),
        ("Imputations", str(len(pooled.fits))),
    ]
    passages = [_with_fmi("Average effect (doubly robust)", effects, level)]
    if outcome.relative:
        with suppress(DataError):
            ratios = pooled.answer(ate, scale=outcome.relative[1], level=level).rename(
                lambda label: label.replace(" - ", " / ")
            )
            passages.append(_with_fmi(outcome.relative[0], ratios, level))
    rows = [
        [text(name), *map(p_cell, row)]
        for name, row in tests[["pvalue", "adjusted"]].head(6).iterrows()
    ]
    passages += [
        Tabular("The strongest interactions with the treatment", ["p", "adjusted"], rows),
        *values,
    ]
    notes = [
        "fmi is the fraction of missing information. With 0.2, use 20 imputations or more.",
        "The imputation model must let the effect vary, as imputing within each arm does.",
        *dict.fromkeys(
            note for one in pooled.fits for note in (*one.design.notes, *one.study.cautions())
        ),
        *population_of(first).assumptions(),
    ]
    return Document(
        "Pooled over imputations by Rubin's rules",
        [Prose("Conclusion", said), Facts(facts), *passages, Prose("Notes", notes)],
    )
