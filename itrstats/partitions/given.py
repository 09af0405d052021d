"""The user's own rules and scores, for all the rows of a Dask frame."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats.errors import DataError
from itrstats.fitted.evaluated import EvaluatedRows, outcome_error, refuse_outcome
from itrstats.fitted.grouping import column_of
from itrstats.fitted.labels import refuse_unknown, treatment_codes
from itrstats.fitted.requirements import ROW_VALUES
from itrstats.partitions.decisions import dose_edges
from itrstats.rules.policy import Policy
from itrstats.sample import Dose
from itrstats.scores.decisions import Decisions
from itrstats.scores.source import Part, Query

#: A function that gives the user's values for any part of the rows, and the columns that it reads.
Reader = tuple[Callable[[Part], pd.Series], tuple[str, ...]]


def partition_reader(judged: EvaluatedRows, given: Any, option: str) -> Reader:
    if not (isinstance(given, str) or callable(given)):
        ROW_VALUES.check(judged.analysis.kinds)
    header = judged.source.header
    if isinstance(given, str):
        column_of(header, given, option)
        if judged.analysis.roles.role_of(given) == "outcome":
            raise outcome_error(judged, option)
    columns = (given,) if isinstance(given, str) else getattr(given, "columns", header.columns)
    return lambda part: column_of(part.data[0].iloc[part.data[1]], given, option), tuple(columns)


def check_previewed_score(
    judged: EvaluatedRows, frame: pd.DataFrame, values: Floats, contrasts: Floats
) -> bool:
    """The rows in view are not the sample's, so their own column must stand for the outcome."""
    own = frame.loc[:, [judged.analysis.roles.role_of(name) == "outcome" for name in frame]]
    outcomes = own.select_dtypes(["number", "bool"]).to_numpy(float, na_value=np.nan)
    refuse_outcome(judged, "score", values, list(outcomes.T))
    return False


def grouped_decisions(
    judged: EvaluatedRows, rules: dict[str, Any], policy: Policy
) -> list[Decisions]:
    """The rows are grouped by the arms that the rules give them. The last code is for no arm."""
    naming, count, edges = judged.analysis.naming, len(judged.analysis.naming.arms) + 1, None
    if isinstance(naming.treatment, Dose):
        edges = dose_edges(naming.treatment, 100 if len(rules) == 1 else 20)
        count = len(edges) + 2
    if policy.limited and any(one is None for one in rules.values()):
        raise DataError(
            "With a large Dask frame, the fit's own rule takes budget= or against=, not both."
        )
    readers = [
        None if one is None else partition_reader(judged, one, option)
        for option, one in rules.items()
    ]

    def read(part: Part) -> tuple[Ints, Floats]:
        codes = [
            policy.decide(part.effects) if one is None else treatment_codes(naming, one[0](part))
            for one in readers
        ]
        bins = codes if edges is None else np.searchsorted(edges, codes)
        known = np.where(np.isnan(codes), count - 1, bins).astype(np.intp)
        return np.ravel_multi_index(tuple(known), (count,) * len(codes)), np.nan_to_num(codes).T

    columns = tuple(name for one in readers if one is not None for name in one[1])
    groups = judged.source.grouped(Query(uuid4(), read, count ** len(rules), columns))
    found, means = [], groups.group_means(groups.carried[0]).T
    for option, codes, doses in zip(
        rules, np.unravel_index(groups.codes, (count,) * len(rules)), means, strict=True
    ):
        refuse_unknown(naming, option, round(groups.scores.counts @ (codes == count - 1)))
        found.append(Decisions(groups.scores, codes if edges is None else doses))
    return found
