"""The effects on the causes that compete with the event."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from itrstats._utils.parallel import single_threaded
from itrstats.answers.averages.ate import average_table
from itrstats.answers.compliers.compliers import population_of
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.requirements import Requirement
from itrstats.outcomes.competing import Competing, cause_name

_OTHER_CAUSES = Requirement(
    "the summary's effects on other causes",
    "The effect on other causes",
    "competing rmst",
    "earlier dask",
)

_ANY = "any cause"


@dataclass(frozen=True, eq=False)
class OtherCauses:
    title: str
    #: The average effects on each competing cause, and on any cause.
    table: pd.DataFrame
    #: An arm can lower one cause by raising another.
    remarks: list[str]


def other_causes(analysis: Analysis, level: float) -> OtherCauses | None:
    if not _OTHER_CAUSES.holds(analysis.kinds):
        return None
    outcome, people = analysis.roles.outcome, population_of(analysis)
    assert isinstance(outcome, Competing)
    with single_threaded():
        causes, overall = analysis.cache.get("competing", people.other_causes)
    tables = {
        cause_name(outcome.competing[number]): people.cause_table(one, level)
        for number, one in causes.items()
    }
    main = average_table(analysis, level=level)["estimate"]
    remarks = [
        f"The contrast {contrast} {'raises' if row['estimate'] > 0 else 'lowers'} the "
        f"{outcome.name_for(cause)}, which may account for its opposite effect on "
        f"{cause_name(outcome.event)}. See the effect on {_ANY}."
        for cause, table in tables.items()
        for contrast, row in table.iterrows()
        if row["pvalue"] < 1 - level and row["estimate"] * main[contrast] < 0
    ]
    keys = [f"{label}:" for label in (*tables, _ANY)]
    table = pd.concat([*tables.values(), people.cause_table(overall, level)], keys=keys)
    title = f"Average effect{people.among} on the {outcome.name_for('other causes')}"
    return OtherCauses(title, table, remarks)
