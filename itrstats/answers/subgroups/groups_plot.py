"""The effect in one variable's groups, or by rank."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.text import text
from itrstats.answers.averages.ate import average_table
from itrstats.answers.subgroups.forest_plot import forest_plot
from itrstats.answers.subgroups.subgroups import ranking_word
from itrstats.answers.subgroups.subgroups import subgroups as subgroup_table
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.grouping import names_in
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas, height_for, name_rows
from itrstats.plots.style import INK


def subgroups_plot(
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
        return forest_plot(
            analysis, ax, by=by, level=level, quantiles=quantiles, dose=dose, scale=scale
        )
    whole = subgroup_table(analysis, by, level, quantiles=quantiles, dose=dose, scale=scale)
    return plot_subgroups(analysis, whole, ranking_word(analysis, by), ax, level, dose, scale)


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
    tables, average = (
        marks.by_contrast(whole),
        average_table(analysis, scale, dose=dose)["estimate"],
    )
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
