"""The Qini curve, with its pointwise intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.ticker import PercentFormatter

from itrstats._utils.text import number
from itrstats.answers.decisions.ranking import compared_tables, qini_tables
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas
from itrstats.plots.style import GREY, Look


def qini_plot(
    analysis: Analysis,
    ax: Any,
    *,
    level: float = 0.95,
    dose: Any = None,
    score: Any = None,
    data: Any = None,
) -> Any:
    tables = compared_tables if isinstance(score, Mapping) else qini_tables
    frame, area, *_ = tables(EvaluatedRows.of(analysis, data), level, dose, score)
    return plot_qini(analysis, frame, area, ax)


def _area(row: Any) -> str:
    return f"area {number(row['estimate'], 3)} (se {number(row['se'], 2)})"


def _draw_scores(canvas: Canvas, tables: dict[str, pd.DataFrame], area: pd.DataFrame) -> None:
    """Their intervals would hide each other, and overlapping is no test of a paired difference."""
    for (panel, shift, contrast), table in zip(
        canvas.series(list(tables)), tables.values(), strict=True
    ):
        curves = table.groupby("score", sort=False)
        for place, (name, curve) in enumerate(curves):
            look = Look(shift.number * len(curves) + place)
            (line,) = panel.plot(curve["share"], curve["estimate"], gid="estimate", **look.line)
            label = (
                f"{name}\n{_area(area.loc[(name, contrast)])}" if len(tables) == 1 else str(name)
            )
            canvas.key(line, label, f"{name}: {contrast}")


def _draw_score(canvas: Canvas, tables: dict[str, pd.DataFrame], names: list[str]) -> None:
    for (panel, look, name), table in zip(canvas.series(names), tables.values(), strict=True):
        line, limits = marks.ribbon(panel, table["share"], table, look)
        canvas.key((limits, line), "by the ranking, with pointwise intervals", name)


def plot_qini(analysis: Analysis, frame: pd.DataFrame, area: pd.DataFrame, ax: Any) -> Any:
    tables = marks.by_contrast(frame)
    canvas = Canvas(ax, len(tables), sharey=True)
    if "score" in frame:
        names = list(tables)
        _draw_scores(canvas, tables, area)
    else:
        areas = {name: _area(row) for name, row in area.iterrows()}
        names = [f"{name}\n{areas[name]}" for name in tables]
        _draw_score(canvas, tables, names)
    for panel in canvas.axes:
        canvas.key(panel.axhline(0, color=GREY, linewidth=0.8), "by lot")
        panel.set_xlim(0, 1)
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    return canvas.finish(
        f"Qini curve of {marks.subject(analysis, names)}",
        "Share treated",
        f"Gain in {analysis.naming.outcome} per person",
    )
