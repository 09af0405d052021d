"""The rows on which a rule or a score is judged, and what the user's rule or score says of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
from scipy.special import gammaln

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.analysis.absent import Absent, require
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.cache import Cache
from itrstats.analysis.common_support import Support
from itrstats.analysis.grouping import column_of
from itrstats.analysis.held_out import evaluate_rows, with_scored_outcome
from itrstats.analysis.labels import Naming
from itrstats.analysis.policy import Limits, make_policy
from itrstats.analysis.predictions import decide
from itrstats.analysis.shared_rows import CHANCE, fitted_places
from itrstats.design import Design
from itrstats.design.new_rows import encode_rows
from itrstats.design.rows import FEWEST_ROWS
from itrstats.errors import DataError, warn
from itrstats.formula.frame import listing
from itrstats.inference.axis import Axis, Placement, effect_axis
from itrstats.inference.source import Part, Query, Source
from itrstats.inference.value import (
    Decisions,
    decisions_for_all,
    dose_edges,
    held_out_decisions,
    learned,
)
from itrstats.nuisance.study import FEW_BOUNDED
from itrstats.rules.policy import Policy
from itrstats.sample import Dose
from itrstats.sample.blocks import crossed, distinct_within


@dataclass(frozen=True, eq=False)
class Judged:
    """The fitted rows, each with the refit that did not see it; or other rows, with the fit.

    Fitted rows that are given again as other rows keep their refits.
    """

    analysis: Analysis
    source: Source
    #: All the rows, whether they can be compared or not; and where the scores' rows are among them.
    design: Design
    places: Ints
    support: Support | None

    @classmethod
    def of(cls, analysis: Analysis, data: Any = None, propensity: Any = None) -> Judged:
        if data is None:
            if propensity is not None:
                raise ValueError("propensity= describes held-out rows, so it needs data= too.")
            require(analysis.sample)
            return cls(
                analysis, analysis.source, analysis.fitted, analysis.compared, analysis.support
            )
        analysis.check("held_out")
        design = encode_rows(analysis.roles, data, propensity=propensity)
        return cls.encoded(analysis, with_scored_outcome(analysis, design))[0]

    @classmethod
    def encoded(cls, analysis: Analysis, design: Design) -> tuple[Judged, Design]:
        """From other rows whose outcome is scored. Also gives the design of those compared."""
        part, cross, support = evaluate_rows(analysis, design)
        places = np.flatnonzero(np.isin(design.kept, part.kept))[part.places]
        source = Source(lambda: cross, read_data=lambda: (design.data, places))
        return cls(analysis, source, design, places, support), part

    def policy(self, limits: Limits) -> Policy:
        if self.source.partitioned and (limits.by_row or limits.per is not None):
            self.analysis.check("row_values")
        if limits.price is not None and (self.source.partitioned or not self.design.arms):
            self.analysis.check("spending")
        return make_policy(
            self.analysis.naming, self.analysis.sign, limits, self.design, self.places
        )

    def reader(
        self, given: Any, option: str
    ) -> tuple[Callable[[Part], pd.Series], tuple[str, ...]]:
        """A function that gives the user's values for any part of the rows, and what it reads."""
        if not self.source.partitioned:
            values = column_of(self.design, given, option).iloc[self.places]
            return lambda part: values, ()
        if not (isinstance(given, str) or callable(given)):
            self.analysis.check("row_values")
        header = self.source.header
        if isinstance(given, str):
            column_of(header, given, option)
            if self.analysis.roles.role_of(given) == "outcome":
                raise _is_outcome(self, option)
        columns = (given,) if isinstance(given, str) else getattr(given, "columns", header.columns)
        return lambda part: column_of(part.data[0].iloc[part.data[1]], given, option), tuple(
            columns
        )


@dataclass(frozen=True, eq=False)
class Learned:
    """A rule that was learned from some rows, which must be judged by its choices without them."""

    choose: Callable[[pd.DataFrame], pd.Series]
    columns: Sequence[str]
    #: The design of those rows, and a function that gives each its held-out choice, or NaN.
    design: Design | None = None
    held_out: Callable[[], pd.Series] | None = None

    def __call__(self, frame: pd.DataFrame) -> pd.Series:
        return self.choose(frame)

    @classmethod
    def of(cls, other: Analysis, limits: Limits) -> Learned:
        """Another fit's rule, under the same limits."""
        light = replace(other, partitioned=None, cache=Cache())

        def choose(frame: pd.DataFrame) -> pd.Series:
            return light.naming.label(
                decide(light, frame, light.encoder.transform(frame), **vars(limits)), frame.index
            )

        if other.partitioned or isinstance(other.sample, Absent):
            return cls(choose, other.encoder.variables)

        def held_out() -> pd.Series:
            made = held_out_decisions(other.cross, Judged.of(other).policy(limits))
            return other.naming.label(by_fitted_row(other, made.chosen), other.fitted.rows)

        return cls(choose, other.encoder.variables, other.fitted, held_out)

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


def by_fitted_row(analysis: Analysis, values: Floats) -> Floats:
    """From the sample's rows to the fitted ones, with NaN for those that are not compared."""
    found = np.full(len(analysis.fitted.rows), np.nan)
    found[analysis.compared] = values
    return found


def _codes(naming: Naming, labels: pd.Series) -> Floats:
    """NaN for whatever is not one of the treatments."""
    if isinstance(dose := naming.treatment, Dose):
        doses = pd.to_numeric(labels.astype(object), errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        slack = 0.01 * (dose.high - dose.low)
        return np.where(np.abs(dose.nearest(np.nan_to_num(doses)) - doses) <= slack, doses, np.nan)
    places, seen = pd.factorize(labels.astype(object))
    codes = [naming.arms.index(one) if one in naming.arms else np.nan for one in seen]
    return np.array([*codes, np.nan], float)[places]


def _refuse_unknown(naming: Naming, option: str, count: int, labels: Any = ()) -> None:
    if count:
        wanted = (
            f"The arms are {listing(naming.arms)}"
            if naming.arms
            else "Keep to the doses that were observed"
        )
        shown = (
            f" ({listing(pd.Series(labels, dtype=object).drop_duplicates().tolist()[:5])})"
            if len(labels)
            else ""
        )
        raise DataError(
            f"{option} gives {count} row(s) a treatment that is missing or "
            f"unknown{shown}. {wanted}."
        )


def _require_support(judged: Judged, option: str, codes: Floats) -> None:
    """``codes`` are for the design's rows."""
    design, study = judged.design, judged.source.study
    if not design.arms:
        return
    x, lacking = design.sample.confounders[design.position], np.zeros(len(codes), bool)
    for gap in judged.support.gaps if judged.support else ():
        lacking |= gap.clear & gap.holds(x) & (codes == gap.arm)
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


def _copies_own(judged: Judged, option: str, chosen: Floats, policy: Policy) -> bool:
    """Whether the rule is the fit's recommendations, which have seen the outcomes that judge it."""
    cross = judged.source.cross
    x, weights = cross.study.sample.x, cross.scores.weights
    if cross.models == (cross.model,) or np.ptp(chosen) == 0:
        return False
    if (policy.decide(judged.analysis.effects(x), weights) != chosen).any():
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


def _refuse_outcome(judged: Judged, option: str, values: Floats, outcomes: list[Floats]) -> None:
    """Refuse values that are one of the columns of these rows' outcome, or a recoding of it."""
    for outcome in outcomes:
        order = np.argsort(outcome)[: np.count_nonzero(~np.isnan(outcome))]
        rises, steps = np.diff(outcome[order].astype(float)) > 0, np.diff(values[order])
        # In a few rows, any values might fall in the outcome's order by luck.
        counts = np.unique(values[order], return_counts=True)[1]
        arrangements = gammaln(len(order) + 1) - gammaln(counts + 1).sum()
        monotone = (steps >= 0).all() or (steps <= 0).all()
        if monotone and not steps[~rises].any() and arrangements > -np.log(CHANCE):
            raise _is_outcome(judged, option)


def _is_outcome(judged: Judged, option: str) -> DataError:
    return DataError(
        f"{option} is the outcome ({judged.analysis.naming.outcome}) or follows from it, so it is "
        "not known when the treatment is chosen. Give one that uses only what is known by then."
    )


def _as_rule(judged: Judged, given: Any, limits: Limits) -> Any:
    """None for the fit's own, else as `column_of` takes it. A column wins over an arm's label."""
    if given is None or given is judged.analysis:
        return None
    if isinstance(given, Analysis):
        return Learned.of(given, limits)
    column = isinstance(given, str) and (
        given in judged.source.header or given not in judged.analysis.naming.arms
    )
    if column or callable(given) or np.ndim(given):
        return given
    return Learned(lambda frame: pd.Series([given] * len(frame), frame.index), ())


def decisions(
    judged: Judged, rules: dict[str, Any], policy: Policy, limits: Limits
) -> list[Decisions]:
    """By each option's name, the user's rule; None stands for the fit's own. They share scores."""
    source, naming = judged.source, judged.analysis.naming
    rules = {option: _as_rule(judged, one, limits) for option, one in rules.items()}
    if len(rules) == 1 and rules["rule"] is None:
        return [decisions_for_all(source, policy)]
    if source.partitioned:
        return _of_partitions(judged, rules, policy)
    found = []
    for option, given in rules.items():
        if given is None:
            found.append(held_out_decisions(source.cross, policy))
            continue
        labels = column_of(judged.design, given, option)
        codes = _codes(naming, labels)
        _refuse_unknown(naming, option, int(np.isnan(codes).sum()), labels[np.isnan(codes)])
        made = Decisions(source.scores, codes[judged.places])
        if isinstance(given, Learned) and given.design is not None:
            held_out = _codes(naming, given.unseen(judged.design.data, labels))
            made = learned(
                source.scores,
                np.where(np.isnan(held_out), codes, held_out)[judged.places],
                made.chosen,
            )
        elif _copies_own(judged, option, made.chosen, policy):
            made = held_out_decisions(source.cross, policy)
        else:
            _refuse_outcome(judged, option, made.chosen, source.study.sample.recorded_columns)
            _require_support(judged, option, codes)
        found.append(_within_limits(made, policy, naming, option))
    return found


def _within_limits(made: Decisions, policy: Policy, naming: Naming, option: str) -> Decisions:
    """A rule does not rank people, so where it asks for too much it is followed by lot."""
    weights, chosen = made.scores.weights, made.chosen
    if (
        policy.groups is not None
        and distinct_within(crossed([chosen]), policy.groups).max() > 1
        and made.allowance == 1
    ):
        raise DataError(f"{option} gives several treatments within a group of per=. Give each one.")
    if policy.budget is not None:
        used, most = linalg.mean(chosen != policy.reference, weights), policy.budget
    elif policy.price is not None and policy.spend is not None:
        prices = np.broadcast_to(policy.price, (len(chosen), policy.price.shape[-1]))
        least = float(linalg.mean(prices[:, 0], weights))
        used = linalg.mean(prices[np.arange(len(chosen)), chosen.astype(np.intp)], weights) - least
        most = policy.spend - least
        if most < min(float(used), 0):
            raise DataError(f"spend pays neither for {option} nor for the reference. Raise it.")
    else:
        return made
    if used <= most:
        return made
    naming.require_control(f"To cut {option} down to the limit, value()")
    return replace(made, share=float(most / used))


def _of_partitions(judged: Judged, rules: dict[str, Any], policy: Policy) -> list[Decisions]:
    """The rows are grouped by the arms that the rules give them. The last code is for no arm."""
    naming, count, edges = judged.analysis.naming, len(judged.analysis.naming.arms) + 1, None
    if isinstance(naming.treatment, Dose):
        edges = dose_edges(naming.treatment, 100 if len(rules) == 1 else 20)
        count = len(edges) + 2
    if policy.limited and any(one is None for one in rules.values()):
        raise DataError(
            "With a large Dask frame, the fit's own rule takes budget= or against=, not both."
        )
    readers = [None if one is None else judged.reader(one, option) for option, one in rules.items()]

    def read(part: Part) -> tuple[Ints, Floats]:
        codes = [
            policy.decide(part.effects) if one is None else _codes(naming, one[0](part))
            for one in readers
        ]
        bins = codes if edges is None else np.searchsorted(edges, codes)
        known = np.where(np.isnan(codes), count - 1, bins).astype(np.intp)
        return np.ravel_multi_index(tuple(known), (count,) * len(codes)), np.nan_to_num(codes).T

    columns = tuple(name for one in readers if one is not None for name in one[1])
    groups = judged.source.grouped(Query(uuid4(), read, count ** len(rules), columns))
    found, means = [], groups.group_means(groups.carried[0]).T
    for option, codes, doses in zip(
        rules, np.unravel_index(groups.codes, (count,) * len(rules)), means, strict=True
    ):
        _refuse_unknown(naming, option, round(groups.scores.counts @ (codes == count - 1)))
        made = Decisions(groups.scores, codes if edges is None else doses)
        found.append(_within_limits(made, policy, naming, option))
    return found


def score_axes(judged: Judged, score: Any, contrasts: Floats) -> list[Axis]:
    """For each contrast, the user's score; by default, the held-out prediction."""
    if score is None:
        return [effect_axis(judged.source.cross, contrast) for contrast in contrasts]
    read, columns = judged.reader(score, "score")

    def place(part: Part) -> Floats:
        values = read(part)
        if getattr(values.dtype, "ordered", False):
            values = values.cat.codes.where(values.notna())
        numbers = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        if wrong := np.count_nonzero(~np.isfinite(numbers)):
            raise DataError(
                f"score is missing or not a number in {wrong} row(s). Give each row one."
            )
        return numbers

    frame, rows, _ = judged.source.preview(columns)
    values = place(Source(read_data=lambda: (frame, rows)))
    cross = judged.source.cross
    outcomes = cross.study.sample.recorded_columns
    if judged.source.partitioned:
        # The rows in view are not the sample's, so their own column must stand for the outcome.
        own = frame.loc[:, [judged.analysis.roles.role_of(name) == "outcome" for name in frame]]
        outcomes = list(own.select_dtypes(["number", "bool"]).to_numpy(float, na_value=np.nan).T)
    _refuse_outcome(judged, "score", values, outcomes)
    if not judged.source.partitioned and cross.models != (cross.model,):
        # The fit's own predictions have seen the outcomes that judge them.
        own = judged.analysis.effects(cross.study.sample.x) @ contrasts.T
        if len(contrasts) == 1 and np.abs(values - own[:, 0]).max() < 1e-6 * np.ptp(values):
            return score_axes(judged, None, contrasts)
    return [Axis(values, values, 0.0, placement=Placement(uuid4(), place, columns=columns))] * len(
        contrasts
    )
