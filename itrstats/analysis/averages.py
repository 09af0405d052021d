"""Average effects, in the study or in a target population."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.checks import check_choice
from itrstats._utils.parallel import single_threaded
from itrstats._utils.text import text
from itrstats.analysis import grades, hazards, nnt
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.compliers import population_of
from itrstats.analysis.labels import (
    estimate_table,
    possible,
)
from itrstats.analysis.population import is_everyone
from itrstats.analysis.support_table import SUPPORT
from itrstats.errors import DataError, warn
from itrstats.inference.averages import outcome_matrix
from itrstats.inference.estimates import Estimates
from itrstats.inference.evaluation import require_overlap
from itrstats.sample import TARGETS

SCALES = ("difference", "ratio", "risk_ratio", "odds_ratio", hazards.SCALE, grades.SCALE, "nnt")


def ate(
    analysis: Analysis,
    scale: str = "difference",
    level: float = 0.95,
    *,
    dose: Any = None,
    target: Any = "all",
) -> pd.DataFrame:
    check_choice("scale", scale, SCALES)
    contrasts = analysis.naming.contrasts(dose)
    labels = pd.Index(contrasts.labels, name="contrast")
    if scale in SUPPORT:
        analysis.check(scale)
    name, people = scale_name(analysis, scale), population_of(analysis)
    at_horizon = name == "risk_difference"
    if at_horizon and analysis.partitioned:
        raise DataError(
            "On a large Dask frame, a number needed to treat needs estimand='survival'."
        )

    def compute() -> Estimates:
        """A ratio is given as its logarithm."""
        if scale == hazards.SCALE:
            return hazards.log_ratios(analysis, target)
        if scale == grades.SCALE:
            if not is_everyone(target):
                raise ValueError("The win odds are those of the whole study. Leave target out.")
            return grades.log_win_odds(analysis)
        if name.endswith("ratio"):
            return people.log_ratios(contrasts.matrix, scale == "odds_ratio", target)
        return people.effects(contrasts.matrix, target, at_horizon)

    table = estimate_table(_kept(analysis, name, compute, dose, target), labels, level)
    if name.endswith(("ratio", "odds")):
        return hazards.labelled(analysis, scale, as_ratios(table))
    limits = (-1.0, 1.0) if at_horizon else analysis.roles.outcome.differences
    table = people.with_limits(possible(table, *limits), level, at_horizon)
    return nnt.needed_to_treat(table, analysis.sign) if scale == "nnt" else table


def scale_name(analysis: Analysis, scale: str) -> str:
    """That of the estimates from which the scale's table follows."""
    if scale == "nnt":
        return "risk_difference" if nnt.is_restricted_mean(analysis) else "difference"
    return "risk_ratio" if scale == "ratio" else scale


def relative_effect(analysis: Analysis, scale: str, level: float = 0.95) -> pd.DataFrame:
    """Labelled as quotients, since beside them 'B - A' is a subtraction."""
    contrasts = analysis.naming.contrasts()
    labels = [f"{text(choice)} / {text(contrasts.reference)}" for choice in contrasts.choices]
    return ate(analysis, scale, level).set_axis(labels)


def as_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """From a table of their logarithms."""
    with np.errstate(over="ignore"):
        ratios = {name: np.exp(table[name]) for name in ("estimate", "lower", "upper")}
    return table.assign(**ratios, se=table["se"] * ratios["estimate"])


def answer_name(name: str, target: str) -> str:
    return name if target == "all" else f"{name} {target}"


def _kept(
    analysis: Analysis, name: str, compute: Callable[[], Estimates], dose: Any, target: Any
) -> Estimates:
    named = isinstance(target, str)
    if not is_everyone(target):
        analysis.check("target")
    if named:
        check_choice("target", target, TARGETS)
    elif np.ndim(target) == 1 and np.asarray(target).dtype == bool:
        raise TypeError(
            "target takes the people themselves, not True or False for each. Pass df[chosen], "
            "or see subgroups()."
        )
    with single_threaded():
        return analysis.cache.get(
            answer_name(name, target) if named else None, compute, named and dose is None
        )


def arm_means(
    analysis: Analysis, level: float = 0.95, *, dose: Any = None, target: Any = "all"
) -> pd.DataFrame:
    contrasts = analysis.naming.contrasts(dose)
    labels = pd.Index([contrasts.reference, *contrasts.choices], name=analysis.naming.name)
    compute = partial(population_of(analysis).means, contrasts.matrix, target)
    table = estimate_table(_kept(analysis, "arm_means", compute, dose, target), labels, level)
    return possible(table, *analysis.roles.outcome.bounds)


def scores(analysis: Analysis, dose: Any = None) -> pd.DataFrame:
    """NaN for the rows in which the treatments cannot be compared."""
    analysis.check("scores")
    contrasts = analysis.naming.contrasts(dose)
    labels = pd.Index([contrasts.reference, *contrasts.choices], name=analysis.naming.name)
    require_overlap(analysis.study)
    if analysis.partitioned:
        return analysis.partitioned.lazy_scores(outcome_matrix(contrasts.matrix), labels)
    design, values = analysis.design, np.full((len(analysis.fitted.rows), len(labels)), np.nan)
    own = design.per_row(population_of(analysis).scores(contrasts.matrix))
    values[analysis.compared[design.position]] = own
    return pd.DataFrame(values, analysis.fitted.rows, labels)


def warn_of_gaps(analysis: Analysis, target: Any) -> None:
    """The user asked for a population of which only a part can be compared."""
    support = analysis.support
    if support is None or analysis.settings.trim is not None or not isinstance(target, str):
        return
    # A gap that lacks the arm of the target's people holds none of them.
    own = {"untreated": 0, "treated": 1 if len(analysis.naming.arms) == 2 else None}.get(target)
    named = support.named([gap.clear and gap.arm != own for gap in support.gaps])
    if named and target != "overlap":
        warn(f"This average leaves out the people in whom nothing can be compared ({named}).")
