"""A frozen fit, judged in another study."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.checks import check_level
from itrstats.analysis import ranking, value
from itrstats.analysis.absent import Absent
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.characteristics import characteristics, moments
from itrstats.analysis.held_out import require_new_rows
from itrstats.analysis.judging import Judged
from itrstats.analysis.labels import estimate_table
from itrstats.analysis.policy import Limits
from itrstats.inference.averages import average_effects


@dataclass(frozen=True, eq=False)
class Validated:
    analysis: Analysis
    level: float
    nobs: int
    #: None for a rule that an earlier version saved without its rows.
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


def _people(judged: Judged) -> pd.DataFrame | None:
    """Each variable's mean in the two studies, and their standardized difference."""
    analysis, design = judged.analysis, judged.design
    if isinstance(analysis.sample, Absent) and "characteristics" not in analysis.cache.known:
        return None
    rows = {}
    for own in characteristics(analysis).query("arm < 0").itertuples():
        if own.variable in design.data:
            _, mean, sd = moments(design, str(own.variable), str(own.level), design.sample.weights)
            name = f"{own.variable} = {own.level}" if own.level else own.variable
            rows[name] = (
                own.mean,
                mean,
                (mean - own.mean) / (np.sqrt((own.sd**2 + sd**2) / 2) or np.inf),
            )
    return pd.DataFrame.from_dict(rows, orient="index", columns=["fitted", "new", "difference"])


def validate(
    analysis: Analysis, data: Any, level: float, propensity: Any, **options: Any
) -> Validated:
    check_level(level)
    if data is None:
        raise TypeError("validate() needs the other study's rows. For this study, see summary().")
    limits, contrasts = Limits(**options), analysis.naming.contrasts()
    require_new_rows(analysis, data, "validate()")
    judged = Judged.of(analysis, data, propensity)
    cross, sample = judged.source.cross, judged.design.sample
    effect = estimate_table(
        average_effects(cross.scores, contrasts.matrix), contrasts.labels, level
    )
    predicted = linalg.mean(cross.effects @ contrasts.matrix.T, cross.scores.weights)
    beyond = (
        np.zeros(len(sample))
        if analysis.support is None
        else analysis.support.surprising(sample.x).any(axis=1)
    )
    return Validated(
        analysis,
        level,
        round(sample.people.sum()),
        _people(judged),
        round(float(sample.people @ beyond)),
        effect.assign(predicted=predicted),
        ranking.calibration(judged, level),
        ranking.calibration_groups(judged, level, 4),
        *ranking.qini(judged, level),
        value.table_of(analysis, *value.estimates(judged, limits), level, limits.cost is None),
        (*judged.design.notes, *cross.study.cautions()),
    )
