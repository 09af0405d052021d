"""What the summary of pooled fits says."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import pandas as pd

from itrstats._utils.text import listed, p_cell, p_value, text, with_interval
from itrstats.analysis.compliers import population_of
from itrstats.analysis.document import Document, Facts, Prose, Table
from itrstats.analysis.imputations import Imputations
from itrstats.errors import DataError
from itrstats.report.blocks import estimate_block
from itrstats.report.conclusion import NEUTRAL


def _block(title: str, table: pd.DataFrame, level: float) -> Table:
    plain = estimate_block(title, table, level)
    rows = [[*row, f"{share:.2f}"] for row, share in zip(plain.rows, table["fmi"], strict=True)]
    return replace(plain, header=[*plain.header, "fmi"], rows=rows)


def _rule(pooled: Imputations, level: float) -> tuple[str, list[Table]]:
    value = pooled.value(None, level, None, None, None)
    gain = value.loc["gain"]
    shown = "improves" if gain["lower"] > 0 else "is not shown to improve"
    said = (
        f"The pooled rule {shown} on the best single treatment: its gain is "
        f"{with_interval(gain, level)}."
    )
    value = value.assign(pvalue=value["pvalue"].where(value.index == "gain"))
    return said, [_block("Mean outcome under each policy (cross-fitted)", value, level)]


def document(pooled: Imputations, level: float) -> Document:
    first, effects, pvalue = pooled.first, pooled.ate("difference", level), pooled.test().pvalue
    naming, outcome, contrasts = first.naming, first.roles.outcome, first.naming.contrasts()
    tests = pooled.interactions().sort_values("pvalue")
    said = [
        f"The average effect of {naming.name} = {text(choice)} against {text(contrasts.reference)} "
        f"on {outcome.quantity} is {with_interval(row, level)}."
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
    blocks = [_block("Average effect (doubly robust)", effects, level)]
    if outcome.relative:
        with suppress(DataError):
            ratios = pooled.ate(outcome.relative[1], level).rename(
                lambda label: label.replace(" - ", " / ")
            )
            blocks.append(_block(outcome.relative[0], ratios, level))
    rows = [
        [text(name), *map(p_cell, row)]
        for name, row in tests[["pvalue", "adjusted"]].head(6).iterrows()
    ]
    blocks += [
        Table("The strongest interactions with the treatment", ["p", "adjusted"], rows),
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
        [Prose("Conclusion", said), Facts(facts), *blocks, Prose("Notes", notes)],
    )
