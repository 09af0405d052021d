"""Average effects, in the study or in a target population."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_choice
from itrstats._utils.parallel import single_threaded
from itrstats.analysis import compliers, hazards, nnt
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.labels import (
    estimate_table,
)
from itrstats.analysis.people import confounders, extrapolated
from itrstats.errors import DataError, warn
from itrstats.formula import as_frame
from itrstats.inference import averages, targets
from itrstats.inference.estimates import Estimates
from itrstats.inference.evaluation import require_overlap
from itrstats.inference.source import Source
from itrstats.sample import TARGETS

SCALES = ("difference", "ratio", "risk_ratio", "odds_ratio", hazards.SCALE, "nnt")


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
    name = "risk_ratio" if scale == "ratio" else scale
    if scale == "nnt":
        nnt.require_risks(analysis)
        name = "risk_difference" if nnt.is_restricted_mean(analysis) else "difference"
    if scale == hazards.SCALE:
        hazards.check(analysis)
    compute = partial(_average, analysis, name, contrasts.matrix, target)
    table = estimate_table(_kept(analysis, name, compute, dose, target), labels, level)
    if name.endswith("ratio"):
        return hazards.labelled(analysis, scale, as_ratios(table))
    if analysis.roles.instrument is not None:
        table = compliers.with_valid_interval(_offer_means(analysis, name), table, level)
    return nnt.needed_to_treat(table, analysis.sign) if scale == "nnt" else table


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
    if analysis.roles.instrument is not None and not _is_everyone(target):
        raise DataError(
            "target= cannot be used with instrument=, since effects are known only among the "
            "study's compliers. See subgroups()."
        )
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


def _is_everyone(target: Any) -> bool:
    return isinstance(target, str) and target == "all"


def _average(analysis: Analysis, scale: str, contrasts: Floats, target: Any) -> Estimates:
    """A ratio is given as its logarithm."""
    if scale == hazards.SCALE:
        return hazards.log_ratios(analysis, target)
    if scale == "odds_ratio" and not analysis.design.binary:
        raise DataError("An odds ratio needs a binary outcome. Use scale='difference'.")
    instrumented = analysis.roles.instrument is not None
    if scale.endswith("ratio"):
        plain = _is_everyone(target) and not instrumented
        means = None if plain else _means(analysis, contrasts, target)
        return averages.log_ratios(analysis.evaluation, contrasts, scale == "odds_ratio", means)
    if instrumented:
        return compliers.complier_effect(_offer_means(analysis, scale))
    source = analysis.source
    if scale != "difference":
        source = Source(known_scores=nnt.horizon_scores(analysis))
    if _is_everyone(target):
        return averages.average_effects(source.evaluation, contrasts)
    matrix = np.column_stack([np.zeros(len(contrasts)), contrasts])
    return _in_target(analysis, source, target, matrix)


def _offer_means(analysis: Analysis, scale: str) -> Estimates:
    return (compliers.offer_means if scale == "difference" else nnt.horizon_offer_means)(analysis)


def _means(analysis: Analysis, contrasts: Floats, target: Any) -> Estimates:
    if analysis.roles.instrument is not None:
        return compliers.complier_means(analysis)
    if _is_everyone(target):
        return averages.treatment_means(analysis.evaluation, contrasts)
    return _in_target(analysis, analysis.source, target, averages.outcome_matrix(contrasts))


def _in_target(analysis: Analysis, source: Source, target: Any, matrix: Floats) -> Estimates:
    if isinstance(target, str):
        return targets.within_study(source, target, matrix)
    analysis.require_memory(
        "Another frame as target=", "Average predict(target), or see subgroups()."
    )
    x, own = analysis.rows(as_frame(target))[0], analysis.sample.confounders
    other = confounders(analysis, target, x, own.shape[1])
    # The adjust columns describe the target too, where it has them.
    shared = ~np.isnan(other).all(axis=0) | (np.arange(own.shape[1]) < x.shape[1])
    gaps = np.isnan(other[:, shared]).any(axis=1)
    unlike = extrapolated(analysis, target, x, "The average is over the others.")
    if gaps.any():
        warn(
            f"{gaps.sum()} of the target's {len(x)} rows were left out for missing covariates, or "
            "for a level that the study lacks."
        )
    if (gaps | unlike).all():
        raise DataError(
            "The target holds no complete row that is like the study's, so its average effect "
            "cannot be estimated. See supported()."
        )
    return targets.transported(
        source.scores, own[:, shared], other[~(gaps | unlike)][:, shared], matrix
    )


def arm_means(
    analysis: Analysis, level: float = 0.95, *, dose: Any = None, target: Any = "all"
) -> pd.DataFrame:
    contrasts = analysis.naming.contrasts(dose)
    labels = pd.Index([contrasts.reference, *contrasts.choices], name=analysis.naming.name)
    compute = partial(_means, analysis, contrasts.matrix, target)
    return estimate_table(_kept(analysis, "arm_means", compute, dose, target), labels, level)


def scores(analysis: Analysis, dose: Any = None) -> pd.DataFrame:
    """NaN for the rows in which the treatments cannot be compared."""
    contrasts = analysis.naming.contrasts(dose)
    labels = pd.Index([contrasts.reference, *contrasts.choices], name=analysis.naming.name)
    values = np.full((len(analysis.fitted.rows), len(labels)), np.nan)
    require_overlap(analysis.study)
    values[analysis.compared] = (
        analysis.evaluation.columns @ averages.outcome_matrix(contrasts.matrix).T
        if analysis.roles.instrument is None
        else analysis.offer.complier_scores()
    )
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
