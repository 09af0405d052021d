"""The band that a summary, a report and the default plot show."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from itrstats._utils.checks import check_level
from itrstats.answers.band.along import along_column, along_of
from itrstats.answers.band.effect_band import EffectBand, compute_band, labelled_band
from itrstats.answers.heterogeneity.dependence import is_factor
from itrstats.answers.heterogeneity.importance import importance_shares
from itrstats.answers.heterogeneity.interactions import interactions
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


@answer("shown_axis")
def _shown_axis(analysis: Analysis) -> tuple[str, bool, tuple[Any, ...] | None]:
    """Its name, whether that is a column's, and any levels."""
    shares = importance_shares(analysis)
    name, data = shares.index[0], analysis.design.data
    factor = is_factor(analysis, name)
    readable = (analysis.blended or factor) and not time_kind(data[name])
    carries = readable and shares[name] >= CARRIES and not analysis.lacks_overlap
    if carries and _ALONG_VARIABLE.holds(analysis.kinds):
        # A variable that the same rows single out is a fair axis only if its adjusted test agrees.
        clear = interactions(analysis).loc[name, "adjusted"] < 1 - USUAL_LEVEL
        if clear and not (factor and data[name].nunique() > MOST_LEVELS):
            levels = pd.Series(list(pd.factorize(data[name], sort=True)[1])).tolist()
            return name, True, tuple(levels) if factor else None
    return "index" if analysis.method_explains else "effect", False, None


def _saved(analysis: Analysis) -> Questions:
    ask = partial(shown_band, analysis)
    with suppress(DataError):
        if (shown := ask()).saved == "shown_populations":
            axis_and_band = dict.fromkeys(("shown_axis", "shown_band"), ask)
            return {**axis_and_band, "shown_populations": lambda: shown.populations}
    return {"shown_axis": ask}


def _queries(analysis: Analysis) -> Iterator[Query]:
    if not analysis.lacks_overlap:
        name = "index" if analysis.method_explains else "effect"
        along = along_of(analysis, analysis.model, name, shaped=True)
        axes = along.axes(analysis.source.cross, analysis.naming.contrasts().matrix)
        yield from map(axis_query, axes)


@answer(saves=_saved, asks=_queries)
def shown_band(analysis: Analysis, level: float = USUAL_LEVEL) -> EffectBand:
    """The band of a summary, a report and the default plot: along whatever predicts."""
    check_level(level)
    name, column, levels = _shown_axis(analysis)
    if column:
        axis = along_column(analysis, name, levels and pd.Index(levels, dtype=object))
    elif (axis := along_of(analysis, analysis.model, name)).name == along_of(
        analysis, analysis.model
    ).name:
        return labelled_band(analysis, level)
    key, contrasts = keyed("shown_band", (level,), (USUAL_LEVEL,)), analysis.naming.contrasts()
    found = analysis.cache.get(
        key, partial(compute_band, axis, contrasts, level, "honest", "difference")
    )
    saved = "shown_populations" if key == "shown_band" else None
    return EffectBand(analysis, level, "honest", "difference", axis, contrasts, *found, saved)


def chosen_band(
    analysis: Analysis, level: float, method: str, dose: Any, scale: str, along: str | None
) -> EffectBand:
    """Without an axis, the default fit's is the summary's, and a named method's is its index."""
    # The papers' bands and the log odds belong to the method's own model.
    if along is None and analysis.projects and method == "honest" and scale != "log_odds":
        if dose is None and scale == "difference":
            return shown_band(analysis, level)
        name, column, _ = _shown_axis(analysis)
        along = along_column(analysis, name, None).name if column else name
    return labelled_band(analysis, level, method, dose, scale, "index" if along is None else along)
