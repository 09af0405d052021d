"""What a summary says of several trials, or of any large blocks."""

from __future__ import annotations

import numpy as np
import pandas as pd

from itrstats._utils.text import number, p_cell, p_value, shortlist, with_interval
from itrstats.answers.trials.between import differing, in_a_new_block
from itrstats.documents.document import Tabular
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.networks import holders

#: The kind of the passage, which a report shows with the tests of heterogeneity.
BETWEEN = "between"


def _strata(analysis: Analysis) -> str:
    names = (one.name if one.in_data else "given" for one in analysis.roles.strata)
    return f"strata ({', '.join(names)})"


def averages_by_contrast(analysis: Analysis, table: pd.DataFrame, level: float) -> list[str]:
    """Where the strata hold different arms."""
    table, outcome = table.select_dtypes("number"), analysis.roles.outcome.quantity
    return [
        f"The average effect on {outcome} of {label} is {with_interval(table.loc[label], level)}, "
        f"in these {_strata(analysis)}: {shortlist(names)}."
        if names
        else f"{label} is not estimated, since none of the {_strata(analysis)} holds both arms. "
        "Another reference= may compare that arm."
        for label, names in holders(analysis).items()
    ]


def between_sentences(analysis: Analysis, level: float) -> list[str]:
    said, several = [], len(holders(analysis) or analysis.naming.contrasts().labels) > 1
    for label, row in differing(analysis, level).iterrows():
        said.append(
            f"The average effect{f' of {label}' * several} differs between the {row['count']:.0f} "
            f"{_strata(analysis)}, with a standard deviation of {number(row['sd'], 2)} "
            f"({p_value(row['pvalue'])}). Its confidence interval is for these strata together."
        )
        if np.isfinite(row["lower"]):
            said[-1] += (
                f" In a new one like them, expect an effect from {number(row['lower'], 2)} to "
                f"{number(row['upper'], 2)} ({100 * level:g}% prediction interval)."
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
    title = f"How the average effect differs between {_strata(analysis)}"
    return [Tabular(title, header, rows, BETWEEN)] if rows else []
