"""The effect by quantile of a score, against that score."""

from __future__ import annotations

from typing import Any

import pandas as pd

from itrstats.answers.decisions.calibration import calibration_groups
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas
from itrstats.plots.style import GREY


def calibration_plot(
    analysis: Analysis,
    ax: Any,
    *,
    level: float = 0.95,
    quantiles: int = 4,
    dose: Any = None,
    score: Any = None,
    data: Any = None,
) -> Any:
    groups = calibration_groups(EvaluatedRows.of(analysis, data), level, quantiles, dose, score)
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
