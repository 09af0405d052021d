"""What following the rule would bring, on the fitted rows or on new ones."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats._utils.checks import check_level
from itrstats._utils.text import text
from itrstats.analysis.absent import Absent
from itrstats.analysis.analysis import Analysis, answer
from itrstats.analysis.held_out import evaluate_rows, with_scored_outcome
from itrstats.analysis.labels import estimate_table
from itrstats.analysis.policy import make_policy
from itrstats.design import Design
from itrstats.errors import warn
from itrstats.inference.estimates import Estimates
from itrstats.inference.policy import Policy
from itrstats.inference.source import Query
from itrstats.inference.value import (
    Decisions,
    decisions_for_all,
    gains_by_recommendation,
    rule_value,
)
from itrstats.models.base import EffectModel
from itrstats.sample import Arms, Sample


def _share_rows(first: Design, second: Design) -> bool:
    """Whether one holds all the other's rows. A few discrete rows could match by chance."""

    def keys(design: Design) -> pd.Series:
        sample = design.sample
        values = np.column_stack([sample.outcome, sample.assigned, sample.x])[design.position]
        return pd.util.hash_pandas_object(pd.DataFrame(values, design.rows))

    fewer, more = sorted([keys(first), keys(second)], key=len)
    return bool(fewer.isin(more).all())


def _decisions(
    analysis: Analysis, data: Any, propensity: Any, cost: Any = None, budget: float | None = None
) -> tuple[Decisions, Policy]:
    if data is None and propensity is not None:
        raise ValueError("propensity= describes held-out rows, so it needs data= too.")
    if data is not None:
        analysis.check("held_out")

    def policy_for(design: Design, order: Ints) -> Policy:
        costs = design.fitted_part(cost)
        return make_policy(analysis.naming, analysis.sign, costs, budget, design.rows, order)

    if data is None:
        if not isinstance(cost, Mapping) and hasattr(cost, "__len__"):
            analysis.check("row_values")
        policy = policy_for(analysis.fitted, analysis.compared)
        return decisions_for_all(analysis.source, policy), policy
    design = analysis.design.encode(data, propensity=propensity)
    if not isinstance(analysis.design.sample, Absent) and _share_rows(design, analysis.fitted):
        warn(
            "data has rows that the rule was fitted to, so the rule looks better than it is. "
            "Give only held-out rows, or leave data out to cross-fit."
        )
    part, scores = evaluate_rows(analysis, with_scored_outcome(analysis, design))
    places = np.flatnonzero(np.isin(design.kept, part.kept))
    policy = policy_for(design, places[part.places])
    chosen = policy.decide(analysis.model.effects(scores.sample.x), scores.weights)
    return Decisions(scores, chosen), policy


def value(
    analysis: Analysis,
    data: Any = None,
    level: float = 0.95,
    *,
    cost: Any = None,
    budget: float | None = None,
    propensity: Any = None,
) -> pd.DataFrame:
    check_level(level)
    contrasts = analysis.naming.contrasts()
    labels = [contrasts.reference, *contrasts.choices]
    choices = np.arange(len(labels)) if analysis.naming.arms else np.array(labels)
    options = (data, propensity, cost, budget)

    def compute() -> Estimates:
        return rule_value(*_decisions(analysis, *options), choices)

    estimates = analysis.cache.get("value", compute, all(option is None for option in options))
    names = ["rule", "observed", *(f"all {text(label)}" for label in labels), "gain"]
    return estimate_table(estimates, names, level)


def _cross_table(model: EffectModel, policy: Policy, sample: Sample) -> Ints:
    count = sample.treatment.n_terms + 1
    chosen = policy.decide(model.effects(sample.x)).astype(int)
    return np.bincount(sample.taken * count + chosen, sample.people, count**2).astype(np.intp)


def agreement_query(analysis: Analysis) -> Query:
    table = partial(_cross_table, analysis.model, analysis.policy)
    return Query("agreement", lambda part: table(part.study.sample))


def agreement(analysis: Analysis, data: Any = None) -> pd.DataFrame:
    analysis.check("gains")
    count, arms = len(analysis.naming.arms), analysis.naming.arms
    if data is None and analysis.partitioned:
        counts = analysis.source.total(agreement_query(analysis))
    else:
        design = analysis.fitted if data is None else analysis.design.encode(data)
        counts = _cross_table(analysis.model, analysis.policy, design.sample)
    received, recommended = (pd.Index(arms, name=name) for name in ("received", "recommended"))
    return pd.DataFrame(counts.reshape(count, count), received, recommended)


@answer("recommended")
def recommended(analysis: Analysis) -> Ints:
    """For each arm, the number of fitted rows for which the rule recommends it."""
    return agreement(analysis).to_numpy().sum(axis=0)


def gains(
    analysis: Analysis, data: Any = None, level: float = 0.95, *, propensity: Any = None
) -> pd.DataFrame:
    analysis.check("gains")
    arms = Arms(len(analysis.naming.arms))
    decisions, _ = _decisions(analysis, data, propensity)
    labels = pd.Index(analysis.naming.arms, name="recommended")
    table = estimate_table(gains_by_recommendation(decisions, arms), labels, level)
    return table.assign(n=decisions.scores.sizes(decisions.chosen.astype(int), arms.count))
