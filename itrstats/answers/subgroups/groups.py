"""All the rows by group, and whether the groups are confounded."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats.errors import warn
from itrstats.fitted.analysis import Analysis
from itrstats.partitions.groups import groups_query
from itrstats.sample import Arms
from itrstats.scores.source import Grouped


def _warn_if_confounded(analysis: Analysis, grouping: Grouped, name: Any) -> None:
    if confounded_within(grouping, len(analysis.sample)):
        warn(
            f"{'These groups' if name is None else f'The groups of {name}'} differ in their "
            "treatment by more than the propensity explains, so their effects may be biased. If "
            "they were settled before the treatment, fit again with them in adjust=."
        )


def grouped(
    analysis: Analysis, variables: Sequence[Any], quantiles: int, option: str = "by"
) -> list[tuple[Grouped, pd.Index]]:
    """All the rows by each variable's groups, from one reading. Confounding is warned of."""
    source = analysis.source
    source.preview([one for one in variables if isinstance(one, str) and one in source.header])
    queries = [groups_query(analysis, by, quantiles, option) for by in variables]
    source.prefetch(query for query, _ in queries)
    found = [(source.grouped(query), labels) for query, labels in queries]
    for groups, labels in found:
        _warn_if_confounded(analysis, groups, labels.name)
    return found


def confounded_within(grouping: Grouped, learned: int) -> bool:
    """Whether some cell's treatments stray from their propensities, beyond any doubt of chance.

    The propensity is only as precise as the number of rows that it was ``learned`` on allows.
    """
    study, groups = grouping.scores.study, grouping.codes
    sample, limit = study.sample, 20 * max(grouping.scores.counts.sum() / learned, 1)
    # Rows that are pooled keep their mean dose, and not the means of its other terms.
    terms = slice(None if isinstance(sample.treatment, Arms) else 1)
    for group in range(groups.max() + 1):
        rows = np.flatnonzero(groups == group)
        weights = sample.weights[rows]
        totals = linalg.unit_totals(
            study.treatment_residual[rows, terms] * weights[:, None], sample.units[rows]
        )
        # A small group that lacks a rare arm shows too little of its own spread.
        expected = np.einsum("n,nkk->k", weights**2, study.propensity.covariance[rows])[terms]
        if (totals.sum(axis=0) ** 2 > limit * np.maximum((totals**2).sum(axis=0), expected)).any():
            return True
    return False
