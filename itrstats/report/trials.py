"""What a summary says of several trials, or of any large blocks."""

from __future__ import annotations

import numpy as np
import pandas as pd

from itrstats._utils.text import number, p_cell, p_value, shortlist, text
from itrstats.answers.trials.between import differing, in_a_new_block
from itrstats.documents.document import Tabular
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.networks import holders
from itrstats.report.words import Words

#: The kind of the passage, which a report shows with the tests of heterogeneity.
BETWEEN = "between"


def strata_names(words: Words) -> list[str]:
    strata = words.analysis.roles.strata
    return [words.names.variable(one.name) if one.in_data else "given" for one in strata]


def strata_words(words: Words) -> str:
    return f"strata ({', '.join(strata_names(words))})"


def averages_by_contrast(words: Words, table: pd.DataFrame, level: float) -> list[str]:
    """Where the strata hold different arms."""
    table, strata = table.select_dtypes("number"), strata_words(words)
    ending = f" - {text(words.analysis.naming.arms[0])}" if holders(words.analysis) else ""
    return [
        f"{words.comparison(label.removesuffix(ending), table.loc[label], level)}, "
        f"in these {strata}: {shortlist(names)}."
        if names
        else f"{words.contrast(label)} is not estimated, since none of the {strata} holds both "
        "arms. Another reference= may compare that arm."
        for label, names in holders(words.analysis).items()
    ]


def between_sentences(words: Words, level: float) -> list[str]:
    analysis = words.analysis
    said, several = [], len(holders(analysis) or analysis.naming.contrasts().labels) > 1
    for label, row in differing(analysis, level).iterrows():
        said.append(
            f"The average effect{f' of {words.contrast(str(label))}' * several} differs between "
            f"the {row['count']:.0f} {strata_words(words)}, with a standard deviation of "
            f"{words.amount(row['sd'])} "
            f"({p_value(row['pvalue'])}). Its confidence interval is for these strata together."
        )
        if np.isfinite(row["lower"]):
            said[-1] += (
                f" In a new one like them, expect an effect from {words.bare(row['lower'])} to "
                f"{words.amount(row['upper'])} ({100 * level:g}% prediction interval)."
            )
    return said


def between_passages(analysis: Analysis, level: float) -> list[Tabular]:
    rows = [
        [
            str(label),
            f"{row['count']:.0f}",
            p_cell(row["pvalue"]),
            number(row["sd"], 3),
            " to ".join(number(end, 3) for end in row[["lower", "upper"]].dropna()),
        ]
        for label, row in in_a_new_block(analysis, level).iterrows()
    ]
    header = ["strata", "p", "sd", f"in a new one ({100 * level:g}%)"]
    title = f"How the average effect differs between {strata_words(Words(analysis))}"
    return [Tabular(title, header, rows, BETWEEN)] if rows else []
