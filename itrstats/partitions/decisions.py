"""A rule's choices for all the rows. Those of a Dask frame are gathered by the arm they get."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.partitions.source import on_partitions
from itrstats.rules.policy import Policy
from itrstats.sample import Arms, Dose
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.decisions import Decisions, held_out_decisions
from itrstats.scores.source import Part, Query, Source

_BUDGET_BINS = _DOSE_BINS = 100


def decisions_query(cross: CrossFit, policy: Policy) -> Query:
    """Groups the rows by their best arm. A budget ranks them by what they gain, so by that too."""
    free, count, doses = replace(policy, budget=None), cross.effects.shape[1] + 1, None
    shares = np.linspace(0, 1, 2 if policy.budget is None else _BUDGET_BINS + 1)[1:-1]
    edges = np.quantile(free.worth(cross.effects), shares)
    if not isinstance(policy.treatment, Arms):
        doses = dose_edges(
            policy.treatment, _DOSE_BINS if policy.budget is None else _DOSE_BINS // 10
        )
        count = len(doses) + 1

    def read(part: Part) -> tuple[Any, ...]:
        bins = np.searchsorted(edges, free.worth(part.effects)) if len(edges) else 0
        chosen = free.decide(part.effects)
        own = chosen.astype(np.intp) if doses is None else np.searchsorted(doses, chosen)
        return bins * count + own, part.effects

    return Query(("decisions", len(edges), *np.ravel(policy.cost)), read, count * (len(edges) + 1))


def dose_edges(dose: Dose, count: int = _DOSE_BINS) -> Floats:
    """Between narrow bins, in each of which the rows of a Dask frame get one dose."""
    return np.linspace(dose.low, dose.high, count + 1)[1:-1]


def _grouped_decisions(source: Source, policy: Policy) -> Decisions:
    own = held_out_decisions(source.cross, policy)
    if np.ptp(own.chosen) == 0:
        scores = source.evaluation
        return Decisions(scores, np.full(len(scores.residual), own.chosen[0]))
    groups = source.grouped(decisions_query(source.cross, policy))
    chosen = policy.decide(groups.group_means(groups.carried[0]), groups.scores.weights)
    return Decisions(groups.scores, chosen, 1 + source.reused_share * (own.allowance - 1))


@on_partitions(_grouped_decisions)
def decisions_for_all(source: Source, policy: Policy) -> Decisions:
    """`held_out_decisions`, for all the rows."""
    return held_out_decisions(source.cross, policy)
