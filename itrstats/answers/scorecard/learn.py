"""A scorecard learned from a fit, and its cross-fitted value.

Each refit gets a card of its own, size and all, from what it predicts. The other folds' held-out
predictions would not do, since their models have seen the rows that judge the card.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.checks import check_count
from itrstats._utils.parallel import single_threaded
from itrstats._utils.text import listed, text
from itrstats.answers.decisions.forms import Origin, ValuedRule
from itrstats.answers.decisions.given_rules import LearnedRule, by_fitted_row
from itrstats.answers.decisions.short_rule import with_loss
from itrstats.answers.heterogeneity.overall import test_heterogeneity
from itrstats.answers.scorecard.bands import bands, ranks
from itrstats.answers.scorecard.ties import best_with_ties, parted
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.grouping import factor_variables
from itrstats.fitted.labels import estimate_table
from itrstats.fitted.requirements import COLLECT, Requirement
from itrstats.formula.expressions import Expression, Memory
from itrstats.formula.frame import read_columns
from itrstats.rules.card import Card, Item, chosen
from itrstats.rules.card_lines import HANDFUL, FineBins
from itrstats.rules.card_needs import Market
from itrstats.rules.card_search import Draft, one_arm, search
from itrstats.rules.limits import Limits
from itrstats.rules.policy import Policy
from itrstats.rules.prices import calibrated_caps
from itrstats.scores.evaluation import require_overlap

_SCORECARD = Requirement("`scorecard()`", "A scorecard", without="dask", advice=COLLECT)

_LARGEST = 20
#: The search sees this many rows.
_MOST_ROWS = 20_000
#: The cuts to choose among. To use a limit in full takes finer ones.
_CUTS, _CUTS_FOR_LIMITS = 32, 64
#: A loss below this share of the average effect's standard error is beyond what a study can show.
_UNSEEN = 0.03


@dataclass(frozen=True, eq=False)
class _Problem:
    """What the cards of the fit and of its refits share."""

    judged: EvaluatedRows
    limits: Limits
    policy: Policy

    @property
    def analysis(self) -> Analysis:
        return self.judged.analysis

    @cached_property
    def contrasts(self) -> Floats:
        return self.analysis.naming.contrasts().matrix

    @cached_property
    def choices(self) -> tuple[Any, ...]:
        contrasts = self.analysis.naming.contrasts()
        return (contrasts.reference, *contrasts.choices)

    @cached_property
    def codes(self) -> Floats:
        """What a policy calls the `choices`."""
        return np.arange(len(self.choices)) if self.analysis.naming.arms else np.array(self.choices)

    @cached_property
    def rows(self) -> Ints:
        return np.arange(len(self.judged.places))

    def _frame(self, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(read_columns(self.judged.design.data, names)).iloc[self.judged.places]

    @cached_property
    def variables(self) -> list[FineBins]:
        names = [name for name in self.analysis.encoder.variables if name != self.limits.within]
        if not names:
            return []
        frame, factors = self._frame(names), factor_variables(self.judged.design)
        count = _CUTS_FOR_LIMITS if self.policy.limited or self.policy.guardrail else _CUTS
        people = self.analysis.cross.scores.counts
        return [one for name in names if (one := FineBins.of(frame, name, factors, people, count))]

    @cached_property
    def groups(self) -> FineBins | None:
        if (name := self.limits.within) is None:
            return None
        return FineBins.of_groups(self._frame([name]), name, self.analysis.cross.scores.counts)

    def markets(self, stakes: Floats) -> list[Market]:
        """Of the first rows, for which a model gave these stakes: one for each group."""
        policy, scores, count = self.policy, self.analysis.cross.scores, len(stakes)
        effects, harms, caps = stakes, np.empty((0, *stakes.shape)), np.empty(0)
        if (rail := policy.guardrail) is not None:
            (effects, harms), caps = rail.split(stakes), rail.caps
        cost = np.broadcast_to(policy.cost, scores.effects.shape)[:count]
        gains = (policy.sign * effects - cost) @ self.contrasts.T
        taken = np.array(
            [policy.uses(np.full(len(self.rows), one))[:count] for one in self.codes]
        ).T
        uses = np.concatenate([taken[:, :, 1:] - taken[:, :, :1], harms @ self.contrasts.T])

        def market(rows: Ints) -> Market:
            weights = scores.weights[rows]
            spent = taken[:, rows, 0] @ weights / max(weights.sum(), 1e-300)
            own = np.r_[policy.caps - spent, caps]
            return Market(rows, gains[rows], uses[:, rows], own, weights, scores.counts[rows])

        if (groups := self.groups) is None:
            return [market(self.rows[:count])]
        # The table's rows are of all the groups together, so a group may treat only a few.
        members = (np.flatnonzero(groups.bins[:count] == k) for k in range(len(groups.sets) - 1))
        return [replace(market(rows), fewest=0) for rows in members]

    def flat(self, draft: Draft) -> Draft:
        """With one set of needs. Where the groups' differ, they become a variable's points."""
        if (groups := self.groups) is None or not draft.points:
            return replace(draft, needs=draft.needs[:1])
        # A group too small for a line gets the reference, and a new one the strictest needs.
        never = sum(points.max(axis=0) for points in draft.points.values()) + 1
        most = np.maximum(draft.needs.max(axis=0), never if groups.sets[-1] else draft.needs[0])
        points = np.pad(most - draft.needs, ((0, 2), (0, 0)))
        return Draft(draft.points | ({groups: points} if points.any() else {}), most[None])

    def chosen(self, draft: Draft) -> Ints:
        draft = self.flat(draft)
        return chosen(draft.totals(self.rows), draft.needs)

    def held_out(self, drafts: list[Draft]) -> Ints:
        folds, found = self.analysis.cross.unseen_by()[0], np.empty(len(self.rows), np.intp)
        for fold, draft in enumerate(drafts):
            found[folds == fold] = self.chosen(draft)[folds == fold]
        return found


def learn_card(analysis: Analysis, size: int | None, limits: Limits) -> tuple[ValuedRule, Origin]:
    if size is not None:
        check_count("size", size, 0)
        if size > _LARGEST:
            raise ValueError(f"A card has at most {_LARGEST} variables, not {size}. See rule().")
    if not (limits.within is None or isinstance(limits.within, str)):
        raise TypeError("A card asks for each person's group, so within= must name a column.")
    _SCORECARD.check(analysis.kinds)
    judged = EvaluatedRows.of(analysis)
    problem = _Problem(judged, limits, judged.policy(limits))
    require_overlap(analysis.cross.study)
    with single_threaded():
        drafts, markets = _drafts(problem, size)
    if not np.isfinite(drafts[-1].worth):
        raise DataError("No card keeps these limits: spend pays for no arm. Raise it.")
    found, plain = _valued(problem, drafts), one_arm(markets)
    if size is not None or not drafts[-1].points or not np.isfinite(plain.worth):
        return found
    unlimited = one_arm([replace(one, caps=one.caps + np.inf) for one in markets])
    if problem.policy.limited and unlimited.worth > plain.worth:
        # The best arm must be rationed even if its effect does not vary, and that takes variables.
        return found
    # A model's predictions vary even if they are only noise, which the outcomes must tell.
    # Where the effect is shown to vary, a gain of one standard error is enough.
    gain = _row(found[0], "gain")
    if gain["lower"] > 0:
        return found
    if gain["estimate"] > gain["se"] and test_heterogeneity(analysis).pvalue < 1 - USUAL_LEVEL:
        return found
    empty = _valued(problem, [plain] * len(drafts))
    return found if _row(empty[0], "loss")["lower"] > 0 else empty


def _row(valued: ValuedRule, name: str) -> pd.Series:
    return estimate_table(valued.estimates, list(valued.names), USUAL_LEVEL).loc[name]


def _drafts(problem: _Problem, size: int | None) -> tuple[list[Draft], list[Market]]:
    """The card of each refit, and last that of the fit, with the fit's markets."""
    analysis = problem.analysis
    cross, x, (folds, models) = analysis.cross, analysis.sample.x, analysis.cross.unseen_by()
    stakes = analysis.stakes(x)
    searched = [model.stakes(x[:_MOST_ROWS]) for model in models] + [stakes[:_MOST_ROWS]]
    markets, drafts = [problem.markets(one) for one in searched], []
    effects, weights = cross.scores.effects @ problem.contrasts.T, cross.scores.weights
    for fold, own in enumerate(markets):
        say = weights * (folds != fold)
        error = linalg.spread(effects, say).min() * np.linalg.norm(weights) / weights.sum()
        slack = _UNSEEN * error if size is None else None
        best = partial(
            search, problem.variables, most=_LARGEST if size is None else size, slack=slack
        )
        if problem.policy.limited and any(one.binds for one in own):
            moved = problem.markets(parted(searched[fold], x, cross.scores.effects, say))
            drafts.append(best_with_ties(best, own, moved))
        else:
            drafts.append(best(own))
    markets[-1] = problem.markets(stakes)
    drafts[-1] = _settled(problem, drafts[-1], markets[-1])
    if problem.policy.guardrail is not None:
        return _guarded(problem, drafts, markets)
    return drafts, markets[-1]


def _settled(problem: _Problem, draft: Draft, markets: list[Market]) -> Draft:
    """With needs for these markets. If all but a few then get one arm, it loses its variables."""
    if draft.points:
        draft = draft.settled(markets)
    people = np.bincount(problem.chosen(draft), problem.analysis.cross.scores.counts)
    return draft if people.sum() - people.max() >= HANDFUL else one_arm(markets)


def _guarded(
    problem: _Problem, drafts: list[Draft], markets: list[list[Market]]
) -> tuple[list[Draft], list[Market]]:
    """The caps on predicted harm move until the scores of the held-out cards meet the limits."""
    rail, cross = problem.policy.guardrail, problem.analysis.cross
    assert rail is not None
    predicted = rail.split(cross.held_out_stakes(problem.policy)[0])[1]
    uses = np.array([cross.scores.harms, predicted]) @ problem.contrasts.T
    weights, found = cross.scores.weights, list(drafts)

    def capped(own: list[Market], caps: Floats) -> list[Market]:
        return [replace(one, caps=np.r_[one.caps[: -len(caps)], caps]) for one in own]

    def trial(caps: Floats) -> tuple[Floats, Floats]:
        pairs = zip(drafts, markets, strict=True)
        found[:] = [_settled(problem, draft, capped(own, caps)) for draft, own in pairs]
        given = problem.held_out(found[:-1])[:, None] == 1 + np.arange(uses.shape[3])
        shown, used = (uses * given).sum(axis=3) @ weights / weights.sum()
        return shown, used

    caps = calibrated_caps(trial, rail.limits)
    if caps is None or not np.isfinite(found[-1].worth):
        # Nothing is gained by any arm, so everyone gets the reference.
        closed = [
            replace(one, gains=0 * one.gains) for one in capped(markets[-1], rail.caps + np.inf)
        ]
        return [one_arm(closed)] * len(drafts), closed
    return found, capped(markets[-1], caps)


def _valued(problem: _Problem, drafts: list[Draft]) -> tuple[ValuedRule, Origin]:
    analysis, judged, final = problem.analysis, problem.judged, problem.flat(drafts[-1])
    naming = analysis.naming
    drafts = drafts[:-1] if final.points else [final] * (len(drafts) - 1)
    held_out = problem.codes[problem.held_out(drafts)]
    items = tuple(variable.item(points) for variable, points in final.points.items())
    outcome, needs = analysis.roles.outcome, tuple(final.needs[0].tolist())
    own = outcome.expression
    card = Card(
        items,
        naming.name,
        problem.choices,
        needs,
        _table(problem, final, items, drafts),
        # Only its words are wanted, and no code or value that the formula captured.
        replace(outcome, expression=Expression(own.name, own.columns), memory=Memory()),
        _in_words(problem.limits, problem.policy),
    )
    unseen = partial(naming.label, by_fitted_row(analysis, held_out), judged.design.rows)
    guarded = problem.policy.guardrail is not None
    rule = LearnedRule(card.recommend, card.columns, judged.design, unseen, guarded)
    valued = ValuedRule(card, *with_loss(judged, problem.limits, rule))
    return valued, Origin(analysis, problem.limits, rule)


def _table(
    problem: _Problem, final: Draft, items: tuple[Item, ...], drafts: list[Draft]
) -> tuple[Any, ...]:
    cross, table = problem.analysis.cross, []
    folds, totals = cross.unseen_by()[0], final.totals(problem.rows)
    theirs = [problem.flat(one).totals(problem.rows) for one in drafts]
    low, high = problem.analysis.roles.outcome.differences
    for arm, contrast in enumerate(problem.contrasts):
        held_out = np.empty((2, len(folds)))
        for fold, own in enumerate(theirs):
            held_out[:, folds == fold] = ranks(own[:, arm], cross.scores.weights)[:, folds == fold]
        possible = [sum(end(row[arm] for row in one.points) for one in items) for end in (min, max)]
        need = int(final.needs[0, arm])
        found = bands(
            cross.scores,
            contrast,
            totals[:, arm],
            held_out,
            need,
            (possible[0], possible[1]),
        )
        table.append(tuple(band.clipped(low, high) for band in found))
    return tuple(table)


def _in_words(limits: Limits, policy: Policy) -> str:
    def amount(given: Any, form: Any = text) -> str:
        if isinstance(given, Mapping):
            return listed([f"{amount(one, form)} for {text(arm)}" for arm, one in given.items()])
        return form(given) if isinstance(given, Real) else "each person's own amount"

    parts = []
    if limits.cost is not None:
        parts.append(f"a cost of {amount(limits.cost)}")
    if limits.budget is not None:
        parts.append(f"a budget of {amount(limits.budget, lambda x: f'{100 * x:g}% of people')}")
    if limits.spend is not None:
        parts.append(f"a spend of {amount(limits.spend)} a person")
    if limits.within is not None:
        parts[-1] += f" within each {limits.within}"
    parts += ["a limit on harm"] * (policy.guardrail is not None)
    return listed(parts) if parts else ""
