"""The full rule, with cut-offs that are fixed on the fitted people."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.text import number, percent, text
from itrstats.answers.decisions.bare_fit import BareFit
from itrstats.errors import DataError
from itrstats.fitted.grouping import column_of
from itrstats.fitted.people import extrapolated
from itrstats.fitted.policy import make_policy
from itrstats.formula.factors import level_codes
from itrstats.formula.one_row import OneRow
from itrstats.rules.cutoffs import Cutoffs, cutoffs
from itrstats.rules.limits import Limits
from itrstats.rules.policy import Policy, best_treatment
from itrstats.rules.prices import lots
from itrstats.sample import Arms

#: So many rows are predicted at a time, so that the models' copies of them stay in the cache.
_BLOCK = 8192
_NO_COLUMNS = pd.DataFrame(index=range(1))


@dataclass(frozen=True, eq=False)
class Menu:
    """What some rows can be given under a limit, laid out as `Cutoffs` takes it."""

    #: Rows x options: the arms' codes, or the reference and each row's best dose.
    options: Floats
    gains: Floats
    uses: Floats
    #: What each row uses at the least, and its lot.
    least: Floats
    drawn: Floats

    @classmethod
    def of(cls, policy: Policy, stakes: Floats, x: Floats) -> Menu:
        rail, treatment = policy.guardrail, policy.treatment
        gains = policy.sign * (stakes if rail is None else rail.charged(stakes)) - policy.cost
        gains, options = np.nan_to_num(gains), np.arange(gains.shape[1] + 1.0)
        if not isinstance(treatment, Arms):
            best = best_treatment(treatment, gains)
            gains = linalg.row_dot(treatment.terms(best), gains)[:, None]
            options = np.column_stack([np.full(len(x), policy.reference), best])
        gains = np.column_stack([np.zeros(len(x)), gains])
        if policy.price is not None:
            uses = np.atleast_2d(policy.price)[None]
        else:
            arms = np.eye(gains.shape[1])[1:, None]
            uses = arms if len(policy.caps) > 1 else arms.sum(axis=0, keepdims=True)
        least = uses.min(axis=2, keepdims=True)
        # People with the same covariates are not alike if their costs or prices differ.
        own = [one for one in map(np.asarray, (policy.cost, policy.price)) if one.ndim == 2]
        return cls(
            np.broadcast_to(options, gains.shape),
            gains,
            np.broadcast_to(uses - least, (len(uses), *gains.shape)),
            np.broadcast_to(least[0, :, 0], len(x)),
            _in_blocks(lots, np.hstack([x, *own]) if own else x),
        )

    def fix(self, policy: Policy, groups: Ints, weights: Floats, people: Floats) -> list[Cutoffs]:
        """For each group."""
        found = []
        for rows in _members(groups).values():
            least = float(linalg.mean(self.least[rows], weights[rows]))
            if (least > policy.caps * (1 + 1e-12)).any():
                raise DataError(
                    "spend is less than it costs to give everyone their cheapest arm "
                    f"({least:.3g} a person). Raise it."
                )
            # An exception for some kind of people would do harm that the guardrail did not price.
            counts = None if policy.guardrail else people[rows]
            gains, uses, drawn = self.gains[rows], self.uses[:, rows], self.drawn[rows]
            caps = np.maximum(policy.caps - least, 0)
            found.append(cutoffs(gains, uses, caps, drawn, weights[rows], counts))
        return found

    def choose(self, fixed: Sequence[Cutoffs], groups: Ints) -> Floats:
        chosen = np.empty(len(groups), np.intp)
        for group, rows in _members(groups).items():
            own = self.gains[rows], self.uses[:, rows], self.drawn[rows]
            chosen[rows] = fixed[group].choose(*own)
        return self.options[np.arange(len(chosen)), chosen]


def _in_blocks(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    starts = range(0, max(len(x), 1), _BLOCK)
    return np.concatenate([function(x[start : start + _BLOCK]) for start in starts])


def _members(groups: Ints) -> dict[int, Any]:
    if not groups.any():
        return {0: slice(None)}
    order = np.argsort(groups, kind="stable")
    codes, starts = np.unique(groups[order], return_index=True)
    return dict(zip(codes.tolist(), np.split(order, starts[1:]), strict=True))


@dataclass(frozen=True, eq=False)
class FullRule:
    """It holds no rows."""

    fit: BareFit
    #: The groups of ``within``, if any.
    levels: tuple[Any, ...]
    #: For each group, or for all; none without a budget or a spend.
    cutoffs: tuple[Cutoffs, ...]
    #: Groups x arms: the shares of the fitted people. For a dose: the reference, and any other.
    #: None if the fit had been loaded without its rows.
    shares: Floats | None
    #: Why the study could not value it, if it could not.
    unvalued: str | None = None

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.fit.roles.covariates.variables, *named(self.fit.limits)]))

    @cached_property
    def _ungrouped(self) -> Limits:
        return replace(self.fit.limits, within=None)

    def recommend(self, frame: pd.DataFrame) -> pd.Series:
        groups = group_codes(frame, self.fit.limits.within, self.levels)
        return self._labels(frame, self.fit.analysis.rows(frame)[0], groups, frame.index)

    def recommend_one(self, new: Any) -> pd.Series | None:
        """`recommend` at less cost, if ``new`` is one row of ordinary values."""
        encoder, within = self.fit.analysis.new_encoder, self.fit.limits.within
        row = OneRow.of(new, all(one.expression.code is None for one in encoder.codings))
        if row is None:
            return None
        adjust = [name for name in self.fit.roles.adjust.variables if name in row.values]
        columns, others = map(row.columns, (encoder.variables, [*named(self._ungrouped), *adjust]))
        if columns is None or others is None:
            return None
        if within is not None and (
            row.columns([within]) is None or row.values[within] not in self.levels
        ):
            return None
        groups = np.array([0 if within is None else self.levels.index(row.values[within])])
        frame = pd.DataFrame(others, copy=False) if others else _NO_COLUMNS
        return self._labels(frame, encoder.encode(columns, 1), groups, row.index)

    def _labels(self, frame: pd.DataFrame, x: Floats, groups: Ints, index: pd.Index) -> pd.Series:
        """The frame gives the costs, the prices and the ``adjust`` columns."""
        analysis = self.fit.analysis
        policy = make_policy(analysis.naming, analysis.sign, self._ungrouped, frame)
        stakes = _in_blocks(analysis.stakes, x)
        chosen = self.decide(analysis.guarded(policy), stakes, x, groups)
        extrapolated(analysis, frame, x, "Their recommendations are extrapolations.")
        return analysis.naming.label(chosen, index)

    def decide(self, policy: Policy, stakes: Floats, x: Floats, groups: Ints) -> Floats:
        if not self.cutoffs:
            return policy.decide(stakes)
        chosen = Menu.of(policy, stakes, x).choose(self.cutoffs, groups)
        return np.where(np.isnan(stakes.sum(axis=1)), np.nan, chosen)

    def lines(self) -> list[str]:
        return describe(self)


def group_codes(frame: pd.DataFrame, within: str | None, levels: Sequence[Any]) -> Ints:
    if within is None:
        return np.zeros(len(frame), np.intp)
    labels = column_of(frame, within, "within")
    if missing := labels.isna().sum():
        raise DataError(f"{within} is missing in {missing} rows, and each group has its cut-off.")
    return level_codes(labels.array, levels, within)


def given_values(limits: Limits) -> list[tuple[str, Any]]:
    """Each cost, price and grouping, with its option's name."""
    return [
        (option, one)
        for option in ("cost", "price", "within")
        if (given := getattr(limits, option)) is not None
        for one in (given.values() if isinstance(given, Mapping) else [given])
    ]


def named(limits: Limits) -> list[str]:
    return [one for _, one in given_values(limits) if isinstance(one, str)]


def by_name_only(limits: Limits) -> bool:
    """Whether the limits hold no value for each row, and so mean something for other rows."""
    return all(isinstance(one, str | Real) for _, one in given_values(limits))


def describe(rule: FullRule) -> list[str]:
    naming, limits = rule.fit.naming, rule.fit.limits
    given = ", ".join(f"{name}={one!r}" for name, one in rule.fit.options.items())
    net = ", net of its cost" * (limits.cost is not None)
    net += ", less the price of its harm" * rule.fit.guarded
    lines = [
        f"The full rule for {naming.name}" + f", with {given}" * bool(given),
        f"Give the {'arm' if naming.arms else 'dose'} with the largest predicted benefit in "
        f"{naming.outcome} over {text(naming.contrasts().reference)}{net}.",
    ]
    for group, level in enumerate(rule.levels or [None]):
        own = _cutoff_lines(rule, rule.cutoffs[group]) if rule.cutoffs else []
        if rule.shares is not None:
            pairs = zip(option_labels(rule), rule.shares[group], strict=True)
            shown = ", ".join(f"{percent(share)} get {label}" for label, share in pairs)
            own.append(f"Of the fitted people, {shown}.")
        head = [f"where {limits.within} = {text(level)}:"] * bool(rule.levels)
        lines += [*head, *("    " * len(head) + line for line in own)]
    ties = "Ties go by a lot that is computed from the covariates: identical people get one arm."
    return lines + [ties] * any(one.lot for one in rule.cutoffs)


def option_labels(rule: FullRule) -> list[str]:
    naming = rule.fit.naming
    return list(map(text, naming.arms or [naming.contrasts().reference, "another dose"]))


def _cutoff_lines(rule: FullRule, fixed: Cutoffs) -> list[str]:
    limits, prices = rule.fit.limits, [number(one, 4) for one in fixed.prices]
    if np.isinf(fixed.prices).all():
        lines = ["The limit leaves nothing to give out."]
    elif limits.spend is not None:
        lines = [f"Cut-off: first take {prices[0]} off that benefit for each unit of its price."]
    elif isinstance(limits.budget, Mapping):
        pairs = zip(option_labels(rule)[1:], prices, strict=True)
        shown = ", ".join(f"{price} for {label}" for label, price in pairs)
        lines = [f"Cut-offs, which are first taken off that benefit: {shown}."]
    else:
        lines = [f"Cut-off: that benefit must exceed {prices[0]}."]
    if count := len(fixed.exceptions):
        lines.append(f"To make the best use of the limit, {count} kind(s) of people are excepted.")
    lumps = "Large groups of identical people cannot be split, so some of the limit may be left."
    return lines + [lumps] * fixed.lumpy
