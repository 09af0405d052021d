"""A small tree learned from a fit's scores, and its cross-fitted value."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats._utils.checks import check_count
from itrstats._utils.parallel import single_threaded
from itrstats.answers.decisions.forms import Origin, ValuedRule
from itrstats.answers.decisions.given_rules import LearnedRule, by_fitted_row
from itrstats.answers.decisions.value import labelled_values, value_estimates
from itrstats.answers.heterogeneity.importance import importance_shares
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.grouping import factor_variables
from itrstats.fitted.policy import make_policy
from itrstats.fitted.requirements import COLLECT, Requirement
from itrstats.formula.frame import read_columns
from itrstats.rules import short
from itrstats.rules.budgeted_tree import TreeBudget
from itrstats.rules.conditions import answers, candidates
from itrstats.rules.deep_tree import DeepSearch
from itrstats.rules.limited_tree import limited_tree
from itrstats.rules.limits import Limits
from itrstats.rules.prices import calibrated_caps
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import require_overlap
from itrstats.scores.totals import contributions

_SHORT_RULE = Requirement("`simple_rule()`", "A short rule", without="dask", advice=COLLECT)

#: From the stacked totals of the gain and of each harm, and the caps on those, to the best tree.
Search = Callable[[Floats, Floats], short.Node]

_DEEPEST = 5
#: The search sees this many rows, and this many of the variables.
_MOST_ROWS, _MOST_VARIABLES = 100_000, 100


def learn_tree(analysis: Analysis, depth: int, limits: Limits) -> tuple[ValuedRule, Origin]:
    check_count("depth", depth)
    if depth > _DEEPEST:
        raise ValueError(
            f"A rule of depth {depth} is not short. Use at most {_DEEPEST}, or recommend()."
        )
    _SHORT_RULE.check(analysis.kinds)
    analysis.require_covariates()
    judged, naming = EvaluatedRows.of(analysis), analysis.naming
    policy, cross, contrasts = judged.policy(limits), analysis.cross, naming.contrasts()
    require_overlap(cross.study)
    if (policy.guardrail is not None or policy.limited) and depth > 2:
        raise ValueError(
            "A short rule that keeps limit=, budget= or spend= has a depth of 1 or 2. See rule()."
        )
    names = list(analysis.encoder.variables)
    if len(names) > _MOST_VARIABLES:
        names = list(importance_shares(analysis).index[:_MOST_VARIABLES])
    everyone = pd.DataFrame(read_columns(judged.design.data, names))
    frame = everyone.iloc[judged.places]
    conditions = candidates(frame.iloc[:_MOST_ROWS], names, factor_variables(judged.design))
    yes, weights = answers(conditions, frame), cross.scores.weights
    added = policy.sign * contributions(cross.scores).effects - policy.cost
    gains = added @ contrasts.matrix.T * weights[:, None]
    searched = np.arange(len(yes)) < _MOST_ROWS
    parts = [searched & (cross.folds == fold) for fold in range(len(cross.models))]
    search: Search = partial(limited_tree, depth=depth)
    if policy.limited:
        search = partial(_budget(judged, limits, answers(conditions, everyone)).best, depth=depth)
    with single_threaded():
        if (rail := policy.guardrail) is not None:
            predicted = rail.split(cross.held_out_stakes(policy)[0])[1]
            uses = np.array([cross.scores.harms, predicted]) @ contrasts.matrix.T
            nodes = _limited_trees(cross, yes, parts, gains, uses, rail.limits, search)
        else:
            totals = [short.pair_totals(yes[rows], gains[rows]) for rows in parts]
            whole = np.sum(totals, axis=0)
            rests = (whole - one for one in (*totals, 0 * whole))
            if depth <= 2:
                nodes = [search(one[None], np.empty(0)) for one in rests]
            else:
                deep = DeepSearch.of(yes[searched])
                kept = [searched & ~rows for rows in parts] + [searched]
                nodes = [
                    deep.among(rows[searched]).best(gains[rows], own, depth)[1]
                    for rows, own in zip(kept, rests, strict=True)
                ]
    choices = (contrasts.reference, *contrasts.choices)
    root = short.named(nodes.pop(), conditions, yes, weights / weights.sum())
    tree = short.ShortRule(root, naming.name, choices)
    held_out = _held_out(nodes, cross, yes)
    codes = by_fitted_row(analysis, held_out if naming.arms else np.array(choices)[held_out])
    unseen = partial(naming.label, codes, judged.design.rows)
    learned = LearnedRule(tree.recommend, tree.columns, judged.design, unseen, rail is not None)
    return ValuedRule(tree, *with_loss(judged, limits, learned)), Origin(analysis, limits, learned)


def _budget(judged: EvaluatedRows, limits: Limits, yes: Bools) -> TreeBudget:
    """It holds for all the fitted people, both as they are counted and as they are weighted."""
    analysis, design = judged.analysis, judged.design
    naming, contrasts = analysis.naming, analysis.naming.contrasts()
    listed = [contrasts.reference, *contrasts.choices]
    choices = np.arange(len(listed)) if naming.arms else np.array(listed)
    people, weights = (
        np.bincount(design.places, one) for one in (design.sample.people, design.sample.weights)
    )
    counts = (
        [people]
        if np.allclose(people / people.sum(), weights / weights.sum(), atol=0)
        else [people, weights]
    )
    return TreeBudget.of(make_policy(naming, analysis.sign, limits, design), yes, choices, counts)


def _limited_trees(
    cross: CrossFit,
    yes: Bools,
    parts: list[Bools],
    gains: Floats,
    uses: Floats,
    limits: Floats,
    search: Search,
) -> list[short.Node]:
    """The tree without each part, and then that of all the rows.

    ``uses`` are the scores and then the predictions, each as limits x rows x arms. A search on the
    scores would find those whose use is low by luck. So it keeps caps on the predictions, which
    are moved until the scores of the held-out trees meet the limits.
    """
    weights = cross.scores.weights
    nodes: list[short.Node] = []
    totals = [short.pair_totals(yes[rows], gains[rows]) for rows in parts]
    whole, searched = np.sum(totals, axis=0), np.any(parts, axis=0)
    # The same trees are within the caps for every part, so that the refits are like the final tree.
    shares = (weights / (weights @ searched))[searched, None]
    spent = [short.pair_totals(yes[searched], one[searched] * shares) for one in uses[1]]

    def tree(own: Floats, caps: Floats) -> short.Node:
        return search(np.array([own, *spent]), caps)

    def trial(caps: Floats) -> tuple[Floats, Floats]:
        nodes[:] = [tree(whole - one, caps) for one in totals]
        given = _held_out(nodes, cross, yes)[:, None] == 1 + np.arange(gains.shape[1])
        shown, used = (uses * given).sum(axis=3) @ weights / weights.sum()
        return shown, used

    if (caps := calibrated_caps(trial, limits)) is None:
        return [0] * (len(parts) + 1)
    return [*nodes, tree(whole, caps)]


def _held_out(nodes: list[short.Node], cross: CrossFit, yes: Bools) -> Ints:
    return np.choose(cross.folds, [short.follow(node, yes) for node in nodes])


def with_loss(
    judged: EvaluatedRows, limits: Limits, rule: LearnedRule
) -> tuple[Estimates, tuple[str, ...]]:
    """The rule's usual table, and then the full rule's value and what the short one loses."""
    own, more = value_estimates(judged, limits, rule)
    full = value_estimates(judged, limits, None, rule)[0]
    names = (*labelled_values(judged.analysis, own, more, 0.95, False).index, "full rule", "loss")
    values, variances = (
        np.r_[a, b[[0, -1]]] for a, b in ((own.values, full.values), (own.se**2, full.se**2))
    )
    return Estimates(values, np.diag(variances), float(np.min(own.df))), names
