"""The Qini curve, with its pointwise intervals."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.ticker import PercentFormatter

from itrstats._utils.text import number
from itrstats.answers.decisions.ranking import qini_tables
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas
from itrstats.plots.style import GREY


def qini_plot(
    analysis: Analysis,
    ax: Any,
    *,
    level: float = 0.95,
    dose: Any = None,
    score: Any = None,
    data: Any = None,
) -> Any:
    return plot_qini(
        analysis, *qini_tables(EvaluatedRows.of(analysis, data), level, dose, score), ax
    )


def plot_qini(analysis: Analysis, frame: pd.DataFrame, area: pd.DataFrame, ax: Any) -> Any:
    tables = marks.by_contrast(frame)
    canvas = Canvas(ax, len(tables), sharey=True)
    areas = {
        name: f"area {number(row['estimate'], 3)} (se {number(row['se'], 2)})"
        for name, row in area.iterrows()
    }
    names = [f"{name}\n{areas[name]}" for name in tables]
    for (panel, look, name), table in zip(canvas.series(names), tables.values(), strict=True):
        line, limits = marks.ribbon(panel, table["share"], table, look)
        canvas.key((limits, line), "by the ranking, with pointwise intervals", name)
        canvas.key(panel.axhline(0, color=GREY, linewidth=0.8), "by lot")
        panel.set_xlim(0, 1)
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    return canvas.finish(
        f"Qini curve of {marks.subject(analysis, names)}",
        "Share treated",
        f"Gain in {analysis.naming.outcome} per person",
    )
