"""The fitted curve beside the limits of its permutations."""

from __future__ import annotations

from typing import Any

import pandas as pd

from itrstats.fitted.analysis import Analysis
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas


def plot_permutation(
    analysis: Analysis, frame: pd.DataFrame, level: float, reps: int, ax: Any
) -> Any:
    tables = marks.by_contrast(frame)
    canvas = Canvas(ax, len(tables), sharey=True)
    limits = f"{marks.percent(1 - level)} to {marks.percent(level)} of the refits"
    for panel, look, name in canvas.series(list(tables)):
        line, area = marks.ribbon(panel, tables[name]["index"], tables[name], look)
        canvas.key(line, "fitted curve", name)
        canvas.key(area, limits)
        marks.zero_line(panel)
    title = (
        f"{marks.heading(analysis, list(tables))}\n"
        f"The fit beside {reps} refits with the treatment shuffled"
    )
    return canvas.finish(title, marks.axis_label(analysis), marks.effect_label(analysis))
