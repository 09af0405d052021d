"""Fixing the full rule's cut-offs, and valuing it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.text import text
from itrstats.answers.decisions.bare_fit import bare_fit
from itrstats.answers.decisions.forms import Origin, ValuedRule, plot_of, sql_of
from itrstats.answers.decisions.frozen import (
    FullRule,
    Menu,
    by_name_only,
    group_codes,
    named,
    option_labels,
)
from itrstats.answers.decisions.given_rules import LearnedRule, by_fitted_row
from itrstats.answers.decisions.value import labelled_values, value, value_estimates
from itrstats.errors import DataError
from itrstats.fitted.absent import Absent
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.grouping import column_of
from itrstats.fitted.policy import make_policy
from itrstats.fitted.requirements import ROW_VALUES
from itrstats.formula.factors import learn_levels
from itrstats.rules.limits import Limits
from itrstats.scores.decisions import held_out_decisions
from itrstats.scores.estimates import Estimates

_NO_ESTIMATES = Estimates(np.empty(0), np.empty((0, 0)), np.inf)


def freeze(analysis: Analysis, limits: Limits) -> tuple[ValuedRule, Origin]:
    if not by_name_only(limits) or not isinstance(limits.within, str | None):
        raise DataError(
            "A rule decides for people who are not yet known, so cost=, price= and within= cannot "
            "have a value for each row. Put the values in a column that new rows have too, and "
            "give its name."
        )
    rule = _fixed(analysis, limits)
    learned = LearnedRule(rule.recommend, rule.columns, guarded=rule.fit.guarded)
    if not isinstance(analysis.sample, Absent) and ROW_VALUES.holds(analysis.kinds):
        learned = replace(
            learned, design=analysis.fitted, held_out=partial(_held_out, analysis, rule)
        )
    try:
        valued = ValuedRule(rule, *_cross_fitted(analysis, rule, learned))
    except ValueError as error:
        # A study that cannot value its rule still recommends.
        valued = ValuedRule(replace(rule, unvalued=str(error)), _NO_ESTIMATES, ())
    return valued, Origin(analysis, limits, learned)


def _fixed(analysis: Analysis, limits: Limits) -> FullRule:
    design, naming = analysis.fitted, analysis.naming
    rule = FullRule(bare_fit(analysis, limits), (), (), None)
    if isinstance(design.sample, Absent) and limits.budget is None and limits.spend is None:
        # This only checks the costs.
        make_policy(naming, analysis.sign, limits, pd.DataFrame(columns=rule.columns, dtype=float))
        return rule
    lacking = [name for name in named(limits) if name not in design.data.columns]
    if lacking and not ROW_VALUES.holds(analysis.kinds):
        raise DataError(
            f"The cut-offs are fixed on the fit's sample of the Dask frame, which has only the "
            f"columns that were fitted, and not {lacking[0]!r}. Fit with it in the formula or in "
            "adjust=, or call .compute() first."
        )
    x, weights = design.sample.x, design.sample.weights
    policy = make_policy(naming, analysis.sign, limits, design, design.places)
    policy, stakes = rule.fit.analysis.guarded(policy), analysis.stakes(x)
    if (within := limits.within) is not None:
        rule = replace(rule, levels=learn_levels(column_of(design, within).array, within))
    groups = group_codes(design.data, within, rule.levels)[design.places]
    if policy.limited:
        fixed = Menu.of(policy, stakes, x).fix(policy, groups, weights, design.sample.people)
        rule = replace(rule, cutoffs=tuple(fixed))
    chosen = rule.decide(policy, stakes, x, groups)
    codes = (chosen if naming.arms else chosen != policy.reference).astype(np.intp)
    totals = (
        linalg.summing(groups, groups.max() + 1, weights) @ np.eye(len(naming.arms) or 2)[codes]
    )
    return replace(rule, shares=totals / totals.sum(axis=1, keepdims=True))


def _is_lumpy(rule: FullRule) -> bool:
    return any(one.lumpy for one in rule.cutoffs)


def _held_out(analysis: Analysis, rule: FullRule) -> pd.Series:
    """Each fitted row's treatment, by the refit that did not see it."""
    limits, cross, sample = rule.fit.limits, analysis.cross, analysis.sample
    policy = EvaluatedRows.of(analysis).policy(limits)
    if _is_lumpy(rule):
        groups = group_codes(analysis.fitted.data, limits.within, rule.levels)[analysis.compared]
        groups, (folds, models) = np.unique(groups, return_inverse=True)[1], cross.unseen_by()
        chosen: Floats = np.empty(len(sample))
        for fold, model in enumerate(models):
            menu = Menu.of(policy, model.stakes(sample.x), sample.x)
            fixed = menu.fix(policy, groups, sample.weights, sample.people)
            chosen[folds == fold] = menu.choose(fixed, groups)[folds == fold]
    else:
        chosen = held_out_decisions(cross, policy).chosen
    return analysis.naming.label(by_fitted_row(analysis, chosen), analysis.fitted.rows)


def _cross_fitted(
    analysis: Analysis, rule: FullRule, learned: LearnedRule
) -> tuple[Estimates, tuple[str, ...]]:
    """The fit's own value; but that would split the groups that a lumpy rule cannot."""
    if rule.fit.limits.usual:
        names = tuple(value(analysis).index)
        return analysis.cache.known["value"], names
    own = learned if _is_lumpy(rule) else None
    return full_value(EvaluatedRows.of(analysis), rule.fit.limits, own)


def full_value(
    judged: EvaluatedRows, limits: Limits, rule: LearnedRule | None
) -> tuple[Estimates, tuple[str, ...]]:
    found, more = value_estimates(judged, limits, rule)
    return found, tuple(labelled_values(judged.analysis, found, more, 0.95, False).index)


@sql_of.register
def _refuse_sql(form: FullRule, dialect: str | None) -> str:
    raise DataError(
        "The full rule needs the fitted model, which SQL cannot hold. For a rule that a database "
        "can run, use scorecard() or simple_rule(), which take the same limits."
    )


@plot_of.register
def _plot_shares(form: FullRule, ax: Any) -> Any:
    from itrstats.plots.canvas import Canvas
    from itrstats.plots.style import Look

    if form.shares is None:
        Absent("rows").refuse()
    canvas, places = Canvas(ax), np.arange(len(form.shares))
    panel, starts = canvas.panel(0), np.cumsum(form.shares, axis=1) - form.shares
    for arm, label in enumerate(option_labels(form)):
        widths, lefts = 100 * form.shares[:, arm], 100 * starts[:, arm]
        canvas.key(panel.barh(places, widths, left=lefts, color=Look(arm).colour), label)
    panel.set_yticks(places, [text(one) for one in form.levels] or ["everyone"], parse_math=False)
    panel.set(xlim=(0, 100), ylim=(len(places) - 0.5, -0.5))
    title = f"Who gets which {form.fit.naming.name}"
    return canvas.finish(title, "Share of the fitted people, %", form.fit.limits.within or "")
