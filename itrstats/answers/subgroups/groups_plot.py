"""The effect in one variable's groups, or by rank."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats.answers.averages.ate import contrast_table
from itrstats.answers.subgroups.forest_plot import forest_plot
from itrstats.answers.subgroups.groups import ranking_word
from itrstats.answers.subgroups.plot_names import contrast_name
from itrstats.answers.subgroups.subgroups import subgroups as subgroup_table
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.display import OWN_NAMES, DisplayNames
from itrstats.fitted.grouping import listed_variables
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
    labels: Any = None,
) -> Any:
    options = {"level": level, "quantiles": quantiles, "dose": dose, "scale": scale}
    if listed_variables(analysis.fitted, by):
        return forest_plot(analysis, ax, by=by, labels=labels, **options)
    names, word = DisplayNames.of(labels), ranking_word(analysis, by)
    whole = subgroup_table(analysis, by, **options)
    return plot_subgroups(analysis, whole, word, ax, level, dose, scale, names=names)


def plot_subgroups(
    analysis: Analysis,
    whole: pd.DataFrame,
    word: str | None,
    ax: Any,
    level: float = 0.95,
    dose: Any = None,
    scale: str = "difference",
    headline: str | None = None,
    names: DisplayNames = OWN_NAMES,
) -> Any:
    """``word`` says which `ranking` the groups are quantiles of, if any."""
    tables, variable = marks.by_contrast(whole), whole.index.name or "group"
    average = contrast_table(analysis, scale, dose=dose)["estimate"]
    shown = [contrast_name(analysis, one, scale, names) for one in tables]
    longest = max(tables.values(), key=len)
    canvas = Canvas(ax, len(tables), height=height_for(len(longest)))
    for (panel, look, name), (key, table) in zip(canvas.series(shown), tables.items(), strict=True):
        series = len(tables) if canvas.overlaid else 1
        at = np.arange(len(table)) + marks.dodge(look, series)
        points = marks.intervals(panel, at, table, look, across=True)
        canvas.key(points, f"effect, {marks.percent(level)} interval", name)
        colour = look.colour if canvas.overlaid else INK
        mean = panel.axvline(average[key], color=colour, linestyle=":", linewidth=1, gid="average")
        canvas.key(mean, "average effect")
        marks.effect_axis(panel, scale)
        if canvas.overlaid and word == "effect":
            # Each contrast has quantiles of its own, so no one count describes a row.
            name_rows(panel, list(longest.index))
        else:
            sizes = table["n"].items()
            name_rows(panel, [f"{names.level(variable, one)} (n = {n:,})" for one, n in sizes])
    quantiles = {"effect": "quantile of the predicted effect", "risk": "quantile of baseline risk"}
    grouping = quantiles[word] if word else names.variable(variable)
    title = (
        f"{headline}\n" * bool(headline) + f"{marks.heading(analysis, shown, names)}, by {grouping}"
    )
    return canvas.finish(title, marks.scale_label(analysis, scale, names))
