"""What following the rule would bring, on the fitted rows or on new ones."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats._utils.checks import check_level
from itrstats._utils.text import number, text
from itrstats.analysis.analysis import Analysis, answer
from itrstats.analysis.judging import Judged, decisions
from itrstats.analysis.labels import estimate_table, possible
from itrstats.analysis.policy import Limits
from itrstats.design.new_rows import encode_rows
from itrstats.inference.estimates import Estimates
from itrstats.inference.source import Query
from itrstats.inference.value import (
    best_single,
    decisions_for_all,
    gains_by_recommendation,
    rule_value,
    spending_curve,
)
from itrstats.models.base import EffectModel
from itrstats.rules.policy import Policy
from itrstats.sample import Arms, Sample


@answer("single_dose")
def single_dose(analysis: Analysis) -> float:
    """The dose that the usual table's gain is measured against."""
    return best_single(analysis.evaluation, analysis.policy)


def estimates(
    judged: Judged, limits: Limits, rule: Any = None, against: Any = None
) -> tuple[Estimates, list[str]]:
    """The table's numbers, and the names of any rows that it has beyond the usual."""
    analysis, policy = judged.analysis, judged.policy(limits)
    rules = {"rule": rule} | ({} if against is None else {"against": against})
    made, *other = decisions(judged, rules, policy, limits)
    listed, names = _listed(analysis), []
    choices = np.arange(len(listed)) if analysis.naming.arms else np.array(listed)
    if (
        not (analysis.naming.arms or other)
        and (best := best_single(made.scores, policy)) not in choices
    ):
        choices, names = np.r_[choices, best], [_dose_row(best, listed)]
    return rule_value(made, policy, choices, *other), names + ["against"] * len(other)


def _listed(analysis: Analysis) -> list[Any]:
    contrasts = analysis.naming.contrasts()
    return [contrasts.reference, *contrasts.choices]


def _dose_row(dose: float, listed: list[Any]) -> str:
    short = number(dose, 3)
    return f"all {dose:.10g}" if float(short) in listed else f"all {short}"


def table_of(
    analysis: Analysis, found: Estimates, more: list[str], level: float, bounded: bool
) -> pd.DataFrame:
    """A value that is net of a cost need not be ``bounded`` as the outcome is."""
    names = ["rule", "observed", *(f"all {text(label)}" for label in _listed(analysis)), *more]
    table, outcome = estimate_table(found, [*names, "gain"], level), analysis.roles.outcome
    if not bounded:
        return table
    return pd.concat(
        [possible(table[:-1], *outcome.bounds), possible(table[-1:], *outcome.differences)]
    )


def value(
    analysis: Analysis,
    data: Any = None,
    level: float = 0.95,
    *,
    propensity: Any = None,
    rule: Any = None,
    against: Any = None,
    **options: Any,
) -> pd.DataFrame:
    check_level(level)
    limits = Limits(**options)
    if limits.usual and all(one is None for one in (data, propensity, rule, against)):
        found = analysis.cache.get("value", lambda: estimates(Judged.of(analysis), limits)[0])
        longer = len(found.values) > len(_listed(analysis)) + 3
        more = [_dose_row(single_dose(analysis), _listed(analysis))] if longer else []
    else:
        found, more = estimates(Judged.of(analysis, data, propensity), limits, rule, against)
    return table_of(analysis, found, more, level, limits.cost is None)


def spending(
    analysis: Analysis, price: Any, level: float, data: Any = None, **options: Any
) -> pd.DataFrame:
    """By the amount spent on a person: the rule's gain, and that of a lottery."""
    judged = Judged.of(analysis, data)
    policy = judged.policy(Limits(price=price, spend=0, **options))
    amounts, gains, lottery = spending_curve(judged.source.cross, policy, 26)
    return estimate_table(gains, pd.Index(amounts, name="spend"), level).assign(lottery=lottery)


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
        design = analysis.fitted if data is None else encode_rows(analysis.roles, data)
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
    made = decisions_for_all(Judged.of(analysis, data, propensity).source, analysis.policy)
    labels = pd.Index(analysis.naming.arms, name="recommended")
    table = estimate_table(gains_by_recommendation(made, arms), labels, level)
    return table.assign(n=made.scores.sizes(made.chosen.astype(int), arms.count))
