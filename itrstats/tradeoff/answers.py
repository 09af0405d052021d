"""What a tradeoff says of its outcomes one by one."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_level
from itrstats.fitted.answer import Questions
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.labels import estimate_table
from itrstats.rules.limits import Limits
from itrstats.scores.decisions import held_out_decisions
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, require_overlap
from itrstats.scores.means import side_by_side
from itrstats.scores.totals import overall
from itrstats.tradeoff.analysis import NetAnalysis
from itrstats.tradeoff.crossfit import NetCrossFit

RULE = "rule"


def _change(terms: Floats, scores: Evaluation) -> Floats:
    return (scores.at(terms) - scores.at(0 * terms))[:, None]


def _outcome_estimates(judged: EvaluatedRows, limits: Limits) -> Estimates:
    """Outcome by outcome: each contrast, and then the rule against the reference."""
    cross, matrix = judged.source.cross, judged.analysis.naming.contrasts().matrix
    assert isinstance(cross, NetCrossFit)
    require_overlap(cross.study)
    made, parts = held_out_decisions(cross, judged.policy(limits)), []
    for scores in map(overall, cross.outcome_scores):
        for terms in (*matrix, made.terms):
            own = np.broadcast_to(terms, scores.effects.shape)
            found = scores.mean(partial(_change, own))
            parts.append(found)
        # Only the part that tells people apart was learned from the same rows.
        apart = made.terms - linalg.mean(made.terms, scores.weights)
        learning = scores.mean(linalg.row_dot(apart, scores.effects)[:, None]).covariance
        parts[-1] = replace(found, covariance=found.covariance + (made.allowance - 1) * learning)
    return side_by_side(parts, np.ones(len(parts), bool))


def outcomes(
    analysis: NetAnalysis,
    data: Any = None,
    level: float = 0.95,
    *,
    propensity: Any = None,
    **limits: Any,
) -> pd.DataFrame:
    check_level(level)
    own = Limits(**limits)
    found = analysis.cache.get(
        "outcomes",
        lambda: _outcome_estimates(EvaluatedRows.of(analysis, data, propensity), own),
        own.usual and data is None and propensity is None,
    )
    labels = [*analysis.naming.contrasts().labels, RULE]
    index = pd.MultiIndex.from_product(
        [list(analysis.parts), labels], names=["outcome", "contrast"]
    )
    return estimate_table(found, index, level)


def saved_questions(analysis: NetAnalysis) -> Questions:
    """What a file holds beside the answers of any fit."""
    found: dict[str, Any] = {"outcomes": partial(outcomes, analysis)}
    if analysis.limit:
        found["guardrail"] = lambda: analysis.policy
    return found
