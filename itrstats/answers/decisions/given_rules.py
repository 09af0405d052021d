"""What the user's own rule chooses for the rows on which it is judged."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.answers.people.recommend import decide
from itrstats.design import Design
from itrstats.design.rows import FEWEST_ROWS
from itrstats.errors import DataError, warn
from itrstats.fitted.absent import Absent
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.cache import Cache
from itrstats.fitted.evaluated import EvaluatedRows, refuse_outcome
from itrstats.fitted.grouping import column_of
from itrstats.fitted.labels import Naming, refuse_unknown, treatment_codes
from itrstats.fitted.requirements import ROW_VALUES
from itrstats.fitted.shared_rows import fitted_places
from itrstats.nuisance.blocks import compared_rows
from itrstats.nuisance.study import FEW_BOUNDED
from itrstats.partitions.decisions import decisions_for_all
from itrstats.partitions.given import grouped_decisions
from itrstats.partitions.source import on_partitions
from itrstats.rules.limits import Limits
from itrstats.rules.policy import Policy
from itrstats.sample.blocks import crossed, distinct_within
from itrstats.scores.decisions import Decisions, held_out_decisions, learned


@dataclass(frozen=True, eq=False)
class LearnedRule:
    """A rule that was learned from some rows, which must be judged by its choices without them."""

    choose: Callable[[pd.DataFrame], pd.Series]
    columns: Sequence[str]
    #: The design of those rows, and a function that gives each its held-out choice, or NaN.
    design: Design | None = None
    held_out: Callable[[], pd.Series] | None = None
    #: Whether it was learned under a guardrail, and so answers for its own harm.
    guarded: bool = False

    def __call__(self, frame: pd.DataFrame) -> pd.Series:
        return self.choose(frame)

    @classmethod
    def of(cls, other: Analysis, limits: Limits) -> LearnedRule:
        """Another fit's rule, under the same limits."""
        guarded = other.has_goal and other.policy.guardrail is not None
        # A guardrail's prices are set on the fitted rows.
        light = other if guarded else replace(other, all_rows=None, cache=Cache())

        def choose(frame: pd.DataFrame) -> pd.Series:
            return light.naming.label(
                decide(light, frame, light.encoder.transform(frame), **vars(limits)), frame.index
            )

        if isinstance(other.sample, Absent) or not ROW_VALUES.holds(other.kinds):
            return cls(choose, other.encoder.variables, guarded=guarded)

        def held_out() -> pd.Series:
            made = held_out_decisions(other.cross, EvaluatedRows.of(other).policy(limits))
            return other.naming.label(by_fitted_row(other, made.chosen), other.fitted.rows)

        return cls(choose, other.encoder.variables, other.fitted, held_out, guarded)

    def unseen(self, frame: pd.DataFrame, chosen: pd.Series) -> pd.Series:
        """``chosen``, with the held-out choice for each row that the rule was learned from."""
        if self.design is None or self.held_out is None:
            return chosen
        own = self.design.data
        if own.index.equals(frame.index):
            places = np.arange(len(own))
        elif own.index.is_unique:
            places = own.index.get_indexer(frame.index)
        else:
            places = np.full(len(frame), -1)
        same = places >= 0
        for name in {*self.columns, *self.design.roles.outcome.columns}.intersection(frame.columns):
            there, here = own[name].to_numpy(object)[places], frame[name].to_numpy(object)
            known = ~(pd.isna(there) | pd.isna(here))
            same[known] &= there[known] == here[known]
        if not same.all():
            places = np.where(same, places, fitted_places(self.design, frame))
            same = places >= 0
        if not same.any():
            return chosen
        other = self.held_out().to_numpy(object)[places]
        return pd.Series(
            np.where(same & ~pd.isna(other), other, chosen.to_numpy(object)), frame.index
        )


class GivesRule:
    """A public class that can be passed as ``rule=``."""

    def _as_rule(self) -> Analysis | LearnedRule:
        raise NotImplementedError


def as_rule(given: Any) -> Any:
    """Unwrap the public classes, and leave any other rule as it is."""
    return given._as_rule() if isinstance(given, GivesRule) else given


def by_fitted_row(analysis: Analysis, values: Floats) -> Floats:
    """From the sample's rows to the fitted ones, with NaN for those that are not compared."""
    found = np.full(len(analysis.fitted.rows), np.nan)
    found[analysis.compared] = values
    return found


def _require_support(judged: EvaluatedRows, option: str, codes: Floats) -> None:
    """``codes`` are for the design's rows."""
    design, study = judged.design, judged.source.study
    if not design.arms:
        return
    x, lacking = design.sample.confounders[design.position], np.zeros(len(codes), bool)
    for gap in judged.support.gaps if judged.support else ():
        lacking |= gap.clear & gap.holds(x) & (codes == gap.arm)
    # A block that lacks an arm enters no estimate, whether or not its factor is a covariate too.
    lacking &= compared_rows(design.sample)[design.position]
    chances, own = study.propensity.probabilities, codes[judged.places].astype(np.intp)
    rare = study.propensity.bounded & (own == chances.argmin(axis=1))
    if rare.mean() > FEW_BOUNDED:
        lacking[judged.places[rare]] = True
    if lacking.any():
        raise DataError(
            f"{option} gives {lacking.sum()} row(s) an arm that people like them all "
            "but never had, "
            "so there is no overlap from which to estimate its value. Change the rule for those "
            "rows, or leave them out: see diagnostics() and supported()."
        )


def _copies_own(judged: EvaluatedRows, option: str, chosen: Floats, policy: Policy) -> bool:
    """Whether the rule is the fit's recommendations, which have seen the outcomes that judge it."""
    cross = judged.source.cross
    x, weights = cross.study.sample.x, cross.scores.weights
    if cross.models == (cross.model,) or np.ptp(chosen) == 0:
        return False
    if (policy.decide(judged.analysis.stakes(x), weights) != chosen).any():
        return False
    if (held_out_decisions(cross, policy).chosen == chosen).all():
        return False
    # A protocol's rule can match the fit's row for row only if it sorts a few kinds of people.
    kinds = [pd.factorize(column)[0] for column in x.T]
    for codes in (*kinds, crossed(kinds)):
        few = FEWEST_ROWS * (codes.max() + 1) <= len(codes)
        if few and distinct_within(crossed([chosen]), codes).max() == 1:
            warn(
                f"{option} gives every row this fit's own recommendation. If it was fixed in "
                "advance, all is well. If it was copied from recommend(), its value here is too "
                f"optimistic: pass the results themselves as {option}=, to cross-fit them."
            )
            return False
    return True


def _readable(judged: EvaluatedRows, given: Any, limits: Limits) -> Any:
    """None for the fit's own, else as `column_of` takes it. A column wins over an arm's label."""
    given = as_rule(given)
    if given is None or given is judged.analysis:
        return None
    if isinstance(given, Analysis):
        return LearnedRule.of(given, limits)
    column = isinstance(given, str) and (
        given in judged.source.header or given not in judged.analysis.naming.arms
    )
    if column or callable(given) or np.ndim(given):
        return given
    return LearnedRule(lambda frame: pd.Series([given] * len(frame), frame.index), ())


def decisions_of_rules(
    judged: EvaluatedRows, rules: dict[str, Any], policy: Policy, limits: Limits
) -> list[Decisions]:
    """By each option's name, the user's rule; None stands for the fit's own. They share scores."""
    source, naming = judged.source, judged.analysis.naming
    rules = {option: _readable(judged, one, limits) for option, one in rules.items()}
    if len(rules) == 1 and rules["rule"] is None:
        return [decisions_for_all(source, policy)]
    found = []
    for made, (option, rule) in zip(_decisions(judged, rules, policy), rules.items(), strict=True):
        if rule is not None:
            made = _within_limits(made, policy, naming, option)
            made = made if getattr(rule, "guarded", False) else _within_guardrail(made, policy)
        found.append(made)
    return found


@on_partitions(grouped_decisions)
def _decisions(judged: EvaluatedRows, rules: dict[str, Any], policy: Policy) -> list[Decisions]:
    source, naming, found = judged.source, judged.analysis.naming, []
    for option, given in rules.items():
        if given is None:
            found.append(held_out_decisions(source.cross, policy))
            continue
        labels = column_of(judged.design, given, option)
        codes = treatment_codes(naming, labels)
        refuse_unknown(naming, option, int(np.isnan(codes).sum()), labels[np.isnan(codes)])
        made = Decisions(source.scores, codes[judged.places])
        if isinstance(given, LearnedRule) and given.design is not None:
            held_out = treatment_codes(naming, given.unseen(judged.design.data, labels))
            made = learned(
                source.scores,
                np.where(np.isnan(held_out), codes, held_out)[judged.places],
                made.chosen,
            )
        elif _copies_own(judged, option, made.chosen, policy):
            made = held_out_decisions(source.cross, policy)
        else:
            refuse_outcome(judged, option, made.chosen, source.study.sample.recorded_columns)
            _require_support(judged, option, codes)
        found.append(made)
    return found


def _within_guardrail(made: Decisions, policy: Policy) -> Decisions:
    """Followed by lot for as many people as the limits on its estimated harm allow."""
    if (rail := policy.guardrail) is None:
        return made
    harms = linalg.mean((made.scores.harms * made.terms).sum(axis=2).T, made.scores.weights)
    over = harms > rail.limits
    return replace(made, share=made.share * float((rail.limits[over] / harms[over]).min(initial=1)))


def _within_limits(made: Decisions, policy: Policy, naming: Naming, option: str) -> Decisions:
    """A rule does not rank people, so where it asks for too much it is followed by lot."""
    weights, chosen = made.scores.weights, made.chosen
    if (
        policy.groups is not None
        and distinct_within(crossed([chosen]), policy.groups).max() > 1
        and made.allowance == 1
    ):
        raise DataError(f"{option} gives several treatments within a group of per=. Give each one.")
    if not policy.limited:
        return made
    regions = replace(policy, groups=None).regions_of(len(chosen))
    totals = linalg.summing(regions, regions.max() + 1, weights)
    least = policy.uses(np.full(len(chosen), policy.reference))
    added = policy.uses(chosen) - least
    used, most = totals @ added, policy.room(np.bincount(regions, weights)) - totals @ least
    over = used > most + 1e-12 * np.abs(totals @ (added + least))
    if not over.any():
        return made
    if (most[over] < 0).any():
        raise DataError(f"spend pays neither for {option} nor for the reference. Raise it.")
    naming.require_control(f"To cut {option} down to the limit, value()")
    shares = np.divide(most, used, out=np.ones(used.shape), where=over)[regions]
    # With a budget for each arm, a row draws lots only for the arm that it asks for.
    shares = np.where(added > 0, shares, 1) if policy.by_arm else shares
    return replace(made, share=shares.min(axis=1, keepdims=True))
