"""The subgroups of a forest plot whose variables the user does not name."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.anonymity import CROWD
from itrstats.answers.heterogeneity.interactions import interactions
from itrstats.answers.subgroups.groups import subgroup_queries
from itrstats.answers.subgroups.subgroups import subgroups
from itrstats.design.rows import FEWEST_ROWS
from itrstats.errors import DataError, collected_warnings
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.grouping import MOST_LEVELS, factor_variables
from itrstats.scores.source import Query

MOST_VARIABLES = 8


def usual_variables(analysis: Analysis, top: int = MOST_VARIABLES) -> tuple[list[str], str]:
    """The formula's variables, and what the title must say if some are left out."""
    data, variables = analysis.fitted.data, analysis.encoder.variables
    many = {
        name for name in factor_variables(analysis.fitted) if data[name].nunique() > MOST_LEVELS
    }
    names = [name for name in variables if name not in many] or list(variables)
    if len(names) > top:
        pvalues = interactions(analysis).loc[names, "pvalue"].fillna(1.0)
        names = [names[j] for j in np.sort(np.argsort(pvalues.to_numpy(), kind="stable")[:top])]
        return names, f"\n({top} of {len(variables)} variables, chosen for their interactions)"
    left = len(variables) - len(names)
    return names, f"\n(without {left} variable(s) of over {MOST_LEVELS} levels)" if left else ""


def _queries(analysis: Analysis) -> Iterator[Query]:
    # What cannot be answered is refused again, with its reason, when it is really asked.
    with suppress(DataError):
        for name in usual_variables(analysis)[0]:
            yield from subgroup_queries(analysis, name, 4)


def _without_small_counts(table: pd.DataFrame, saved: bool) -> pd.DataFrame:
    """The counts by arm are blank where an arm has a few people, whose outcomes they would show.

    If the table is ``saved``, so are those of the variable's next smallest group, or the totals
    would give them away.
    """
    counts = table.columns[table.columns.str.endswith(("_treated", "_reference"))]
    if counts.empty:
        return table
    people = table[["n_treated", "n_reference"]]
    small = ((people > 0) & (people < CROWD)).any(axis=1).to_numpy()
    rows = table["n"].groupby(level=["variable", "group"], sort=False).ngroup().to_numpy()
    # The contrasts share their reference, so a group is blank in all of them or in none.
    hidden, names = np.isin(rows, rows[small]), table.index.get_level_values("variable")
    for name in names[hidden].unique() if saved else ():
        if len(others := np.flatnonzero((names == name) & ~hidden)):
            hidden |= rows == rows[others[table["n"].iloc[others].argmin()]]
    return table.assign(**{name: table[name].mask(hidden) for name in counts})


def publishable(
    analysis: Analysis, by: Any, scale: str = "difference", shrink: bool = False, saved: bool = True
) -> pd.DataFrame:
    """`subgroups` of a list or a dict, less what would come near to showing single people."""
    table = subgroups(analysis, by, scale=scale, shrink=shrink)
    hidden = (table["n"] < FEWEST_ROWS) | table["se"].isna()
    table.loc[hidden, ["estimate", "se", "lower", "upper", "pvalue"]] = np.nan
    return _without_small_counts(table, saved)


@answer("forest", saves=True, asks_later=_queries)
def usual_subgroups(analysis: Analysis) -> tuple[pd.DataFrame, str, list[str]]:
    """For a report: their table, the title's note, and the warnings as sentences to print."""
    names, note = usual_variables(analysis)
    with collected_warnings() as cautions:
        table = publishable(analysis, names)
    return table, note, cautions
