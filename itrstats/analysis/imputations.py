"""Fits to several imputations of one study, as one analysis."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_level
from itrstats.analysis import averages, heterogeneity, nnt, value
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.held_out import require_new_rows
from itrstats.analysis.judging import Learned
from itrstats.analysis.labels import estimate_table, possible
from itrstats.analysis.people import extrapolated
from itrstats.analysis.policy import Limits, make_policy
from itrstats.analysis.provenance import provenance
from itrstats.errors import DataError
from itrstats.formula.frame import as_frame, listing
from itrstats.inference.heterogeneity import HeterogeneityTest
from itrstats.inference.pooling import pooled_pvalues, rubin
from itrstats.inference.score_tests import deviate

_POOLED = ["estimate", "se", "lower", "upper", "pvalue"]


def _options(analysis: Analysis) -> dict[str, str]:
    """As the call wrote them. Imputations may well be fitted with different seeds."""
    call = re.sub(r"<(\w+)>", r"\1", provenance(analysis.cache).call or "fit()")
    keywords = cast("ast.Call", ast.parse(call, mode="eval").body).keywords
    found = {str(one.arg): ast.unparse(one.value) for one in keywords if one.arg != "seed"}
    return found | {"formula": analysis.design.formula, "method": analysis.method}


@dataclass(frozen=True, eq=False)
class Imputations:
    fits: tuple[Analysis, ...]

    def __post_init__(self) -> None:
        if len(self.fits) < 2:
            raise ValueError("Pooling needs fits to at least two imputed frames.")
        if any(one.partitioned for one in self.fits):
            raise DataError("Fits to large Dask frames cannot be pooled. Call .compute() first.")
        first, usual = self.fits[0], _options(self.fits[0])
        for number, other in enumerate(self.fits[1:], 2):
            own = _options(other)
            for name in dict.fromkeys([*usual, *own]):
                if usual.get(name) != own.get(name):
                    one, two = (given.get(name, "the default") for given in (usual, own))
                    raise DataError(
                        f"Fits 1 and {number} differ in their {name}: {one} and {two}. Fit every "
                        "imputed frame with the same call."
                    )
            if first.naming.arms != other.naming.arms:
                arms = " and ".join(f"({listing(one.naming.arms)})" for one in (first, other))
                raise DataError(f"Fits 1 and {number} differ in their arms: {arms}.")
            rows = first.fitted.rows, other.fitted.rows
            if not rows[0].equals(rows[1]):
                raise DataError(
                    f"Fits 1 and {number} differ in their rows: they have {len(rows[0])} and "
                    f"{len(rows[1])}, with {len(rows[0].symmetric_difference(rows[1]))} "
                    "labels in only "
                    "one. Every imputed frame must hold the same people, in the same order."
                )

    @property
    def first(self) -> Analysis:
        return self.fits[0]

    def table(
        self, ask: Callable[[Analysis], pd.DataFrame], level: float, ratios: bool = False
    ) -> pd.DataFrame:
        """An estimate table, with ``df`` and the fraction of missing information, ``fmi``."""
        check_level(level)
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
        found, missing = rubin(values, se, min(one.sample.freedom() for one in self.fits))
        pooled = estimate_table(found, tables[0].index, level)
        pooled, table = averages.as_ratios(pooled) if ratios else pooled, tables[0].copy()
        for name in table.columns.drop("contrast", errors="ignore"):
            if name in _POOLED:
                table[name] = pooled[name].to_numpy()
            else:
                table[name] = (
                    pooled_pvalues(stacked(name))
                    if name == "interaction"
                    else stacked(name).mean(axis=0)
                )
        return table.assign(df=found.df, fmi=missing).set_axis(_shared_labels(tables))

    def ate(self, scale: str, level: float, **options: Any) -> pd.DataFrame:
        if scale == "nnt":
            self.first.check(scale)
            if nnt.is_restricted_mean(self.first):
                raise DataError("To pool a number needed to treat, fit with estimand='survival'.")
            return nnt.needed_to_treat(self.ate("difference", level, **options), self.first.sign)
        table = self.table(
            lambda one: averages.ate(one, scale, **options), level, scale != "difference"
        )
        return (
            possible(table, *self.first.roles.outcome.differences)
            if scale == "difference"
            else table
        )

    def interactions(self) -> pd.DataFrame:
        tables = [heterogeneity.interactions(one) for one in self.fits]
        own, adjusted = (
            pooled_pvalues(np.array([one[name] for one in tables]))
            for name in ("pvalue", "adjusted")
        )
        return tables[0].assign(
            statistic=deviate(own), pvalue=own, adjusted=np.maximum(own, adjusted)
        )

    def test(self) -> HeterogeneityTest:
        pvalue = pooled_pvalues(
            np.array([[heterogeneity.test(one).pvalue] for one in self.fits])
        ).item()
        return HeterogeneityTest(float(deviate(pvalue)), pvalue)

    def _effects(self, new: Any, held_out: bool = False) -> Floats:
        if any(one.naming.treatment != self.first.naming.treatment for one in self.fits):
            raise DataError(
                "The imputations learned different shapes for the dose, so their rules cannot be "
                "averaged. Fix the shape, as in Dose(dose, degree=2)."
            )
        total = np.zeros(())
        for one in self.fits:
            effects = one.effects(one.rows(new)[0])
            if held_out:
                effects[one.compared] = one.cross.effects
            total = total + effects / len(self.fits)
        return total

    def recommend(self, new: Any, limits: Limits, held_out: bool = False) -> pd.Series:
        first, (x, rows) = self.first, self.first.rows(new)
        policy = make_policy(
            first.naming, first.sign, limits, first.fitted if new is None else as_frame(new)
        )
        extrapolated(first, new, x, "Their recommendations are extrapolations.")
        return first.naming.label(policy.decide(self._effects(new, held_out)), rows)

    def value(
        self, data: Any, level: float, rule: Any, against: Any, propensity: Any, **options: Any
    ) -> pd.DataFrame:
        """Each imputation values the one pooled rule."""
        limits = Limits(**options)
        if data is not None:
            # Other rows were not imputed with these, so there is one value and nothing to pool.
            for one in self.fits if rule is None else ():
                require_new_rows(one, data, "The pooled rule's value in data")
            own = Learned(lambda frame: self.recommend(frame, limits), ()) if rule is None else rule
            return value.value(
                self.first, data, level, rule=own, against=against, propensity=propensity, **options
            )
        final, unseen = (self.recommend(None, limits, held_out) for held_out in (False, True))

        def ask(one: Analysis) -> pd.DataFrame:
            own = (
                Learned(lambda frame: final, (), one.fitted, lambda: unseen)
                if rule is None
                else rule
            )
            return value.value(one, rule=own, against=against, propensity=propensity, **options)

        return self.table(ask, level)


def _shared_labels(tables: list[pd.DataFrame]) -> pd.Index:
    """Those of the first, since an imputed number's quantiles differ a little between frames."""
    first = tables[0].index
    if any(set(first) == set(one.index) and not first.equals(one.index) for one in tables):
        raise DataError("The imputations list their groups in different orders. Code them alike.")
    return first
