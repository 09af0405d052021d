"""The band that a summary, a report and the default plot show."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.checks import check_level
from itrstats.answers.band.along import along_column, along_of, is_flat
from itrstats.answers.band.effect_band import EffectBand, compute_band, labelled_band
from itrstats.answers.heterogeneity.dependence import is_factor
from itrstats.answers.heterogeneity.importance import importance_shares
from itrstats.answers.heterogeneity.interactions import interactions
from itrstats.answers.people.expected_outcomes import reference_model
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Questions, answer
from itrstats.fitted.cache import USUAL_LEVEL, keyed
from itrstats.fitted.grouping import MOST_LEVELS
from itrstats.fitted.requirements import Requirement
from itrstats.formula.dates import time_kind
from itrstats.partitions.axes import axis_query
from itrstats.scores.source import Query

_ALONG_VARIABLE = Requirement("the summary's band along one variable", "That band", without="dask")

#: A variable carries the predictions if it has this share of their `importance`.
CARRIES = 0.8


def _fitted_axis(analysis: Analysis) -> str:
    return "index" if analysis.method_explains else "effect"


def _readable(analysis: Analysis, name: str) -> bool:
    """Whether a variable can be an axis. The outcome has no say in this."""
    values = analysis.design.data[name]
    if is_factor(analysis, name):
        return not time_kind(values) and 1 < values.nunique() <= MOST_LEVELS
    return analysis.blended and not time_kind(values) and values.nunique() > 1


def _telling_axis(analysis: Analysis, variables: list[str]) -> tuple[str, bool]:
    """One that tells people apart: its name, and whether that is a column's."""
    adjusted = interactions(analysis)["adjusted"][variables]
    shares = importance_shares(analysis)[variables]
    if len(carriers := adjusted.index[(shares >= CARRIES) & (adjusted < 1 - USUAL_LEVEL)]):
        return carriers[0], True
    if not (analysis.blended and is_flat(analysis, analysis.model)):
        return _fitted_axis(analysis), False
    # Predictions that hardly differ would only repeat the average for each person.
    if np.ptp(reference_model(analysis).predict(analysis.sample.x)):
        return "risk", False
    return adjusted.sort_values(kind="stable").index[0], True


def _candidates(analysis: Analysis) -> list[str]:
    """The variables among which the axis is chosen."""
    if not _ALONG_VARIABLE.holds(analysis.kinds) or analysis.lacks_overlap:
        return []
    return [name for name in analysis.encoder.variables if _readable(analysis, name)]


@answer("shown_axis")
def _shown_axis(analysis: Analysis) -> tuple[str, bool, tuple[Any, ...] | None]:
    """Its name, whether that is a column's, and any levels."""
    if not (variables := _candidates(analysis)):
        return _fitted_axis(analysis), False, None
    name, column = _telling_axis(analysis, variables)
    if not (column and is_factor(analysis, name)):
        return name, column, None
    levels = pd.factorize(analysis.design.data[name], sort=True)[1]
    return name, True, tuple(pd.Series(list(levels)).tolist())


@answer("shown_allowance", saves=True)
def _allowed(analysis: Analysis) -> float:
    """The shown axis's share of the chance of error.

    A variable is chosen in the rows that the band is drawn from. By Bonferroni's inequality, the
    band holds whichever was chosen if the variables share that chance. The effect and the risk are
    held out, and need no allowance.
    """
    return 1 / len(_candidates(analysis)) if _shown_axis(analysis)[1] else 1.0


def _saved(analysis: Analysis) -> Questions:
    ask = partial(shown_band, analysis)
    with suppress(DataError):
        if (shown := ask()).saved == "shown_populations":
            axis_and_band = dict.fromkeys(("shown_axis", "shown_band"), ask)
            return {**axis_and_band, "shown_populations": lambda: shown.populations}
    return {"shown_axis": ask}


def _queries(analysis: Analysis) -> Iterator[Query]:
    if not analysis.lacks_overlap:
        along = along_of(analysis, analysis.model, _fitted_axis(analysis))
        axes = along.axes(analysis.source.cross, analysis.naming.contrasts().matrix)
        yield from map(axis_query, axes)


@answer(saves=_saved, asks=_queries)
def shown_band(analysis: Analysis, level: float = USUAL_LEVEL) -> EffectBand:
    """The band of a summary, a report and the default plot: along what tells people apart."""
    check_level(level)
    (name, column, levels), allowed = _shown_axis(analysis), _allowed(analysis)
    if column:
        axis = along_column(analysis, name, levels and pd.Index(levels, dtype=object))
    else:
        axis = along_of(analysis, analysis.model, name)
    if allowed == 1 and not column and axis.name == along_of(analysis, analysis.model).name:
        return labelled_band(analysis, level)
    key, contrasts = keyed("shown_band", (level,), (USUAL_LEVEL,)), analysis.naming.contrasts()
    found = analysis.cache.get(
        key, partial(compute_band, axis, contrasts, level, "honest", "difference", allowed)
    )
    saved = "shown_populations" if key == "shown_band" else None
    return EffectBand(
        analysis, level, "honest", "difference", axis, contrasts, *found, saved, allowed < 1
    )


def chosen_band(
    analysis: Analysis, level: float, method: str, dose: Any, scale: str, along: str | None
) -> EffectBand:
    """Without an axis, the default fit's is the summary's, and a named method's is its index."""
    # The papers' bands and the log odds belong to the method's own model.
    if along is None and analysis.projects and method == "honest" and scale != "log_odds":
        if dose is None and scale == "difference":
            return shown_band(analysis, level)
        name, column, _ = _shown_axis(analysis)
        name = along_column(analysis, name, None).name if column else name
        return labelled_band(analysis, level, method, dose, scale, name, _allowed(analysis))
    return labelled_band(analysis, level, method, dose, scale, "index" if along is None else along)
