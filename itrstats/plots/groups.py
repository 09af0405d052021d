"""Doubly robust effects by group: one grouping at a time, and against what was predicted."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.text import text
from itrstats.analysis import averages
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.grouping import names_in
from itrstats.analysis.judging import Judged
from itrstats.analysis.ranking import calibration_groups
from itrstats.analysis.subgroups import ranking
from itrstats.analysis.subgroups import subgroups as subgroup_table
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas, height_for, name_rows
from itrstats.plots.forest import forest
from itrstats.plots.style import GREY, INK


def subgroups(
    analysis: Analysis,
    ax: Any,
    *,
    by: Any = None,
    level: float = 0.95,
    quantiles: int = 4,
    dose: Any = None,
    scale: str = "difference",
) -> Any:
    if by is not None and names_in(analysis.fitted, by):
        return forest(analysis, ax, by=by, level=level, quantiles=quantiles, dose=dose, scale=scale)
    whole = subgroup_table(analysis, by, level, quantiles=quantiles, dose=dose, scale=scale)
    return plot_subgroups(analysis, whole, ranking(analysis, by), ax, level, dose, scale)


def plot_subgroups(
    analysis: Analysis,
    whole: pd.DataFrame,
    word: str | None,
    ax: Any,
    level: float = 0.95,
    dose: Any = None,
    scale: str = "difference",
    headline: str | None = None,
) -> Any:
    """``word`` says which `ranking` the groups are quantiles of, if any."""
    tables, average = marks.by_contrast(whole), averages.ate(analysis, scale, dose=dose)["estimate"]
    longest = max(tables.values(), key=len)
    canvas = Canvas(ax, len(tables), height=height_for(len(longest)))
    for panel, look, name in canvas.series(list(tables)):
        table, series = tables[name], len(tables) if canvas.overlaid else 1
        at = np.arange(len(table)) + marks.dodge(look, series)
        points = marks.intervals(panel, at, table, look, across=True)
        canvas.key(points, f"effect, {marks.percent(level)} interval", name)
        colour = look.colour if canvas.overlaid else INK
        mean = panel.axvline(average[name], color=colour, linestyle=":", linewidth=1, gid="average")
        canvas.key(mean, "average effect")
        marks.effect_axis(panel, scale)
        if canvas.overlaid and word == "effect":
            # Each contrast has quantiles of its own, so no one count describes a row.
            name_rows(panel, list(longest.index))
        else:
            name_rows(panel, [f"{text(group)} (n = {n:,})" for group, n in table["n"].items()])
    quantiles = {"effect": "quantile of the predicted effect", "risk": "quantile of baseline risk"}
    grouping = quantiles[word] if word else whole.index.name or "group"
    title = (
        f"{headline}\n" * bool(headline) + f"{marks.heading(analysis, list(tables))}, by {grouping}"
    )
    return canvas.finish(title, marks.scale_label(analysis, scale))


def calibration(
    analysis: Analysis,
    ax: Any,
    *,
    level: float = 0.95,
    quantiles: int = 4,
    dose: Any = None,
    score: Any = None,
    data: Any = None,
) -> Any:
    groups = calibration_groups(Judged.of(analysis, data), level, quantiles, dose, score)
    return plot_calibration(analysis, groups, level, ax, score is None)


def plot_calibration(
    analysis: Analysis, groups: pd.DataFrame, level: float, ax: Any, own: bool = True
) -> Any:
    """``own`` says that the score is the fit's prediction."""
    tables = marks.by_contrast(groups)
    canvas = Canvas(ax, len(tables))
    for panel, look, name in canvas.series(list(tables)):
        predicted = tables[name]["predicted"]
        points = marks.intervals(panel, predicted, tables[name], look)
        canvas.key(points, f"quantile group, {marks.percent(level)} interval", name)
        lower, upper = tables[name]["lower"].min(), tables[name]["upper"].max()
        # A score in other units than the effect's has no business with the diagonal.
        if own or predicted.between(2 * lower - upper, 2 * upper - lower).all():
            middle = (float(predicted.mean()),) * 2
            diagonal = panel.axline(middle, slope=1, color=GREY, linestyle="--", linewidth=1)
            canvas.key(diagonal, "perfect calibration")
        panel.margins(0.1)
    return canvas.finish(
        f"Calibration of {marks.subject(analysis, list(tables))}",
        "Predicted effect (held out)" if own else "Score",
        f"{marks.effect_label(analysis)} (doubly robust)",
    )
