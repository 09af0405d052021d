"""Fits to several imputations of one study, as one analysis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.checks import check_level
from itrstats.answers.averages.ate import ate, check_scale
from itrstats.answers.averages.nnt import needed_to_treat, require_pooled_risk
from itrstats.answers.compliers.compliers import (
    Compliers,
    complier_effect,
    population_of,
    with_valid_interval,
)
from itrstats.answers.decisions.given_rules import LearnedRule
from itrstats.answers.decisions.value import value
from itrstats.answers.heterogeneity.overall import HeterogeneityTest
from itrstats.design import Design
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import DECLARED, Pooling
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.fitted.headcount import headcount
from itrstats.fitted.held_out import require_new_rows
from itrstats.fitted.labels import clip_estimates, estimate_table, showing_df
from itrstats.fitted.people import extrapolated
from itrstats.fitted.policy import make_policy
from itrstats.fitted.provenance import description
from itrstats.fitted.requirements import Requirement
from itrstats.fitted.scales import RATIOS, as_ratios
from itrstats.formula.frame import as_frame, listing
from itrstats.pooling.rubin import missing_information, pooled_pvalues, rubin, rubin_jointly
from itrstats.rules.limits import Limits
from itrstats.rules.too_few import require_one_person
from itrstats.scores.score_tests import deviate

_POOLING = Requirement("`pool()`", "pool()", without="dask", advice="Call .compute() first.")
#: An answer of one fit, with all its options given.
Ask = Callable[..., Any]

_POOLED = ["estimate", "se", "lower", "upper", "pvalue"]


@dataclass(frozen=True, eq=False)
class Imputations:
    fits: tuple[Analysis, ...]

    def __post_init__(self) -> None:
        if len(self.fits) < 2:
            raise ValueError("Pooling needs fits to at least two imputed frames.")
        _POOLING.check(kind for one in self.fits for kind in one.kinds)
        first, usual = self.fits[0], description(self.fits[0])
        for number, other in enumerate(self.fits[1:], 2):
            own = description(other)
            for name in dict.fromkeys([*usual, *own]):
                if usual.get(name) != own.get(name):
                    one, two = (given.get(name, "None") for given in (usual, own))
                    raise DataError(
                        f"Fits 1 and {number} differ in their {name}: {one} and {two}. Fit every "
                        "imputed frame with the same call."
                    )
            if first.naming.arms != other.naming.arms:
                arms = " and ".join(f"({listing(one.naming.arms)})" for one in (first, other))
                raise DataError(f"Fits 1 and {number} differ in their arms: {arms}.")
            if not _same_people(first, other):
                rows = first.fitted.rows, other.fitted.rows
                raise DataError(
                    f"Fits 1 and {number} differ in their rows: they have {len(rows[0])} and "
                    f"{len(rows[1])}, with {len(rows[0].symmetric_difference(rows[1]))} labels in "
                    "only one. Every imputed frame must hold the same people, in the same order."
                )

    @cached_property
    def everyone(self) -> Design:
        """For its rows alone: those that any fit kept, since each trims by its own propensities."""
        designs = [one.fitted for one in self.fits]
        kept, first = np.unique(np.concatenate([one.kept for one in designs]), return_index=True)
        return replace(
            designs[0], data=pd.concat(one.data for one in designs).iloc[first], kept=kept
        )

    def _places(self, one: Analysis) -> Ints:
        """Where a fit's rows are among `everyone`."""
        return np.searchsorted(self.everyone.kept, one.fitted.kept)

    def _mean(self, parts: list[Floats], new: Any) -> Floats:
        """Of the fits' values for new rows; or else for `everyone`, by the fits that kept each."""
        if new is not None:
            return np.mean(parts, axis=0)
        places = np.concatenate([self._places(one) for one in self.fits])
        shares = 1 / np.bincount(places)[places]
        return linalg.summing(places, len(self.everyone.kept), shares) @ np.concatenate(parts)

    @property
    def first(self) -> Analysis:
        return self.fits[0]

    def answer(self, function: Callable[..., Any], **options: Any) -> Any:
        """Pool an answer as its declaration says."""
        ask, level = partial(function, **options), options.get("level", USUAL_LEVEL)
        match DECLARED[function].pools:
            case Pooling.EFFECTS:
                scale = options.get("scale", "difference")
                return self._effects_table(ask, level, scale, average=function is ate)
            case Pooling.MEANS:
                return clip_estimates(self._table(ask, level), *self.first.roles.outcome.bounds)
            case Pooling.TEST:
                return self._test(ask)
            case Pooling.TESTS:
                return self._tests(ask)
            case Pooling.PREDICTIONS:
                return self._predictions(ask, options.get("new"))
            case Pooling.CHOICES:
                return self._recommend(options.pop("new"), Limits(**options))
            case Pooling.VALUE:
                return self._value(**options)
        return self._table(ask, level, options.get("scale") in RATIOS)

    def _table(self, ask: Ask, level: float, ratios: bool = False) -> pd.DataFrame:
        """An estimate table, with ``df`` and the fraction of missing information, ``fmi``."""
        check_level(level)
        with showing_df():
            tables = [ask(one) for one in self.fits]
        if len({len(one) for one in tables}) > 1:
            raise DataError(
                "The imputations give different groups or terms. Make the groups a column, with "
                "the same levels in every frame."
            )

        def stacked(name: str) -> Floats:
            return np.array([one[name].to_numpy(float) for one in tables])

        values, se = stacked("estimate"), stacked("se")
        values, se = (np.log(values), se / values) if ratios else (values, se)
        found, missing = rubin(values, se, stacked("df").min(axis=0))
        pooled = estimate_table(found, tables[0].index, level)
        pooled, table = as_ratios(pooled) if ratios else pooled, tables[0].drop(columns="df")
        for name in table.columns.drop(["contrast", "strata"], errors="ignore"):
            if name in _POOLED:
                table[name] = pooled[name].to_numpy()
            else:
                table[name] = (
                    pooled_pvalues(stacked(name))
                    if name == "interaction"
                    else stacked(name).mean(axis=0)
                )
        return table.assign(df=found.df, fmi=missing).set_axis(_shared_labels(tables))

    def _effects_table(self, ask: Ask, level: float, scale: str, average: bool) -> pd.DataFrame:
        if scale == "nnt":
            check_scale(self.first, scale)
            require_pooled_risk(self.first)
            differences = self._effects_table(
                partial(ask, scale="difference"), level, "difference", average
            )
            return needed_to_treat(differences, self.first.sign)
        if scale != "difference":
            return self._table(ask, level, ratios=True)
        table, limits = self._table(ask, level), self.first.roles.outcome.differences
        offers = [
            one.offer()
            for one in map(population_of, self.fits)
            if average and isinstance(one, Compliers)
        ]
        if not offers:
            return clip_estimates(table, *limits)
        # The offer's effects are near normal, as Rubin's rules ask. Their ratio need not be.
        means = rubin_jointly(offers)
        effect = complier_effect(means)
        within = np.mean(
            [complier_effect(replace(means, covariance=one.covariance)).se ** 2 for one in offers]
        )
        table = clip_estimates(estimate_table(effect, table.index, level), *limits)
        return with_valid_interval(means, table, level).assign(
            df=effect.df, fmi=missing_information(1 - within / effect.se**2, effect.df)
        )

    def _predictions(self, ask: Ask, new: Any) -> pd.Series | pd.DataFrame:
        parts = list(map(ask, self.fits))
        first, values = parts[0], self._mean([one.to_numpy() for one in parts], new)
        rows = self.everyone.rows if new is None else first.index
        if isinstance(first, pd.Series):
            return pd.Series(values, rows, name=first.name)
        return pd.DataFrame(values, rows, first.columns)

    def _tests(self, ask: Ask) -> pd.DataFrame:
        tables = list(map(ask, self.fits))
        own, adjusted = (
            pooled_pvalues(np.array([one[name] for one in tables]))
            for name in ("pvalue", "adjusted")
        )
        return tables[0].assign(
            statistic=deviate(own), pvalue=own, adjusted=np.maximum(own, adjusted)
        )

    def _test(self, ask: Ask) -> HeterogeneityTest:
        pvalue = pooled_pvalues(np.array([[ask(one).pvalue] for one in self.fits])).item()
        return HeterogeneityTest(float(deviate(pvalue)), pvalue)

    def _effects(self, new: Any, held_out: bool = False) -> Floats:
        if any(one.naming.treatment != self.first.naming.treatment for one in self.fits):
            raise DataError(
                "The imputations learned different shapes for the dose, so their rules cannot be "
                "averaged. Fix the shape, as in Dose(dose, degree=2)."
            )
        parts = []
        for one in self.fits:
            effects = one.effects(one.rows(new)[0])
            if held_out:
                effects[one.compared] = one.cross.effects
            parts.append(effects)
        return self._mean(parts, new)

    def _recommend(self, new: Any, limits: Limits, held_out: bool = False) -> pd.Series:
        first, frame = self.first, self.everyone.data if new is None else as_frame(new)
        policy = make_policy(
            first.naming, first.sign, limits, self.everyone if new is None else frame
        )
        extrapolated(first, new, first.rows(new)[0], "Their recommendations are extrapolations.")
        people = headcount(first.roles, frame) if policy.limited or limits.per is not None else None
        effects = self._effects(new, held_out)
        if held_out and people is not None:
            folds = np.zeros(len(frame), np.intp)
            folds[self._places(first)[first.compared]] = first.cross.folds
            if policy.ranks_apart(folds):
                return first.naming.label(policy.decide_apart(effects, people, folds), frame.index)
        require_one_person(policy, effects, people)
        return first.naming.label(policy.decide(effects, people), frame.index)

    def _value(
        self,
        level: float,
        data: Any = None,
        rule: Any = None,
        against: Any = None,
        propensity: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Each imputation values the one pooled rule."""
        limits = Limits(**options)
        if data is not None:
            # Other rows were not imputed with these, so there is one value and nothing to pool.
            for one in self.fits if rule is None else ():
                require_new_rows(one, data, "The pooled rule's value in data")
            own = (
                LearnedRule(lambda frame: self._recommend(frame, limits), ())
                if rule is None
                else rule
            )
            return value(
                self.first, data, level, rule=own, against=against, propensity=propensity, **options
            )
        final, unseen = (self._recommend(None, limits, held_out) for held_out in (False, True))

        def ask(one: Analysis) -> pd.DataFrame:
            rows = self._places(one)
            own = (
                LearnedRule(
                    lambda frame: final.iloc[rows], (), one.fitted, lambda: unseen.iloc[rows]
                )
                if rule is None
                else rule
            )
            return value(one, rule=own, against=against, propensity=propensity, **options)

        return self._table(ask, level)


def _same_people(first: Analysis, other: Analysis) -> bool:
    """Whether they were given the same rows, of which trimming may have kept different ones."""
    one, two = first.fitted, other.fitted
    if first.settings.trim is None:
        return np.array_equal(one.kept, two.kept) and one.rows.equals(two.rows)
    _, here, there = np.intersect1d(one.kept, two.kept, return_indices=True)
    return np.array_equal(one.lost, two.lost) and one.rows[here].equals(two.rows[there])


def _shared_labels(tables: list[pd.DataFrame]) -> pd.Index:
    """Those of the first, since an imputed number's quantiles differ a little between frames."""
    first = tables[0].index
    if any(set(first) == set(one.index) and not first.equals(one.index) for one in tables):
        raise DataError("The imputations list their groups in different orders. Code them alike.")
    return first
