"""A frozen fit, judged in another study."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.checks import check_level
from itrstats.answers.decisions.by_group import group_table, left_out, read_groups, within_groups
from itrstats.answers.decisions.calibration import calibration_groups, calibration_table
from itrstats.answers.decisions.ranking import qini_tables
from itrstats.answers.decisions.value import labelled_values, value_estimates
from itrstats.answers.diagnostics.characteristics import as_numbers, characteristics, moments
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.held_out import require_new_rows
from itrstats.fitted.labels import estimate_table
from itrstats.rules.limits import Limits
from itrstats.scores.means import average_effects
from itrstats.scores.totals import predicted_average


@dataclass(frozen=True, eq=False)
class Validated:
    analysis: Analysis
    level: float
    nobs: int
    #: None if the first study's people cannot be described.
    people: pd.DataFrame | None
    #: The rows that are unlike any of the first study's.
    unsupported: int
    effect: pd.DataFrame
    calibration: pd.DataFrame
    groups: pd.DataFrame
    curve: pd.DataFrame
    qini: pd.DataFrame
    value: pd.DataFrame
    notes: tuple[str, ...]
    #: With ``by``, a row for each of its groups.
    by_group: pd.DataFrame | None = None
    #: Whether the rows are the fitted ones, each judged by a fit to the other groups.
    internal: bool = False


def _people(judged: EvaluatedRows) -> pd.DataFrame | None:
    """Each variable's mean in the two studies, and their standardized difference."""
    analysis, design = judged.analysis, judged.design
    try:
        first = characteristics(analysis)
    except DataError:
        return None
    rows = {}
    for own in first.query("arm < 0").itertuples():
        if own.variable in design.data:
            numbers = as_numbers(design, str(own.variable), str(own.level))
            _, mean, sd = moments(design, numbers, design.sample.weights)
            name = f"{own.variable} = {own.level}" if own.level else own.variable
            rows[name] = (
                own.mean,
                mean,
                (mean - own.mean) / (np.sqrt((own.sd**2 + sd**2) / 2) or np.inf),
            )
    return pd.DataFrame.from_dict(rows, orient="index", columns=["fitted", "new", "difference"])


def validated(
    analysis: Analysis, data: Any, level: float, propensity: Any, by: Any, **options: Any
) -> Validated:
    check_level(level)
    if data is None and by is None:
        raise TypeError(
            "validate() needs the other study's rows, or by= to judge each of this study's trials "
            "or sites by the others. See also summary()."
        )
    limits, contrasts = Limits(**options), analysis.naming.contrasts()
    if data is not None:
        require_new_rows(analysis, data, "validate()")
    judged, by_group = EvaluatedRows.of(analysis, data, propensity), None
    if by is not None:
        groups, labels = read_groups(judged, by)
        # Whatever is wrong with the goal or the limits is refused before the many fits.
        judged.policy(limits)
        judged = left_out(judged, groups, labels) if data is None else judged
        by_group = group_table(judged, groups, labels, limits, level)
    cross, sample = judged.source.cross, judged.design.sample
    effect = estimate_table(
        average_effects(cross.scores, contrasts.matrix), contrasts.labels, level
    )
    predicted = predicted_average(cross.scores, cross.effects, contrasts.matrix)
    beyond = (
        np.zeros(len(sample))
        if analysis.support is None
        else analysis.support.surprising(sample.x).any(axis=1)
    )
    return Validated(
        analysis,
        level,
        round((cross.scores.sample if data is None else sample).people.sum()),
        None if data is None else _people(judged),
        round(float(sample.people @ beyond)),
        effect.assign(predicted=predicted),
        calibration_table(judged, level),
        calibration_groups(judged, level, 4),
        *qini_tables(within_groups(judged) if data is None else judged, level),
        labelled_values(analysis, *value_estimates(judged, limits), level, limits.cost is None),
        (*judged.design.notes, *cross.study.cautions()),
        by_group,
        data is None,
    )
