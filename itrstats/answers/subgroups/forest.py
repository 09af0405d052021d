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
_ARMS = ["n_treated", "n_reference"]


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


def _few(people: pd.DataFrame) -> np.ndarray:
    return ((people > 0) & (people < CROWD)).any(axis=1).to_numpy()


def _blank_groups(table: pd.DataFrame) -> pd.Index:
    """Of one variable. The contrasts share their reference, so a group is blank in all or none."""
    groups = table.index.get_level_values("group")
    blank = groups[_few(table[_ARMS])].unique()
    # The totals give away the blank groups' sum, so the smallest others join until it is a crowd.
    for group in groups[np.argsort(table["n"].to_numpy(), kind="stable")].unique():
        if not _few(table[groups.isin(blank)].groupby("contrast")[_ARMS].sum()).any():
            break
        blank = blank.union([group])
    return blank


def _without_small_counts(table: pd.DataFrame) -> pd.DataFrame:
    """The counts by arm are blank where they would show the outcomes of a few people."""
    counts = table.columns[table.columns.str.endswith(("_treated", "_reference"))]
    if counts.empty or not _few(table[_ARMS]).any():
        return table
    variables = table.groupby(level="variable", sort=False)
    hidden = table.index.isin(
        [(name, one) for name, own in variables for one in _blank_groups(own)]
    )
    return table.assign(**{name: table[name].mask(hidden) for name in counts})


def publishable(
    analysis: Analysis, by: Any, scale: str = "difference", shrink: bool = False
) -> pd.DataFrame:
    """`subgroups` of a list or a dict, less what would come near to showing single people."""
    table = subgroups(analysis, by, scale=scale, shrink=shrink)
    hidden = (table["n"] < FEWEST_ROWS) | table["se"].isna()
    table.loc[hidden, ["estimate", "se", "lower", "upper", "pvalue"]] = np.nan
    return _without_small_counts(table)


@answer("forest", saves=True, asks_later=_queries)
def usual_subgroups(analysis: Analysis) -> tuple[pd.DataFrame, str, list[str]]:
    """For a report: their table, the title's note, and the warnings as sentences to print."""
    names, note = usual_variables(analysis)
    with collected_warnings() as cautions:
        table = publishable(analysis, names)
    return table, note, cautions
