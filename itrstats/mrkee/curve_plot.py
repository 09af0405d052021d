"""The curves of mrkee, with their band or their pointwise intervals."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from itrstats.mrkee.analysis import CurveAnalysis
from itrstats.mrkee.band import MeanBand
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas
from itrstats.plots.style import GREY, INK, Look


def _draw(analysis: CurveAnalysis, ax: Axes, at: Any, table: pd.DataFrame, look: Look) -> Any:
    if analysis.curves.bandwidths:
        return marks.ribbon(ax, at, table, look)[0]
    return marks.intervals(ax, at, table, look)


def _complete_cases(analysis: CurveAnalysis, ax: Axes, curve: int, at: Any, colour: str) -> Any:
    values = analysis.complete_cases.at(curve, at)[0]
    return ax.plot(at, values, color=colour, linestyle=(0, (1, 1)), gid="complete cases")[0]


def plot_curve_band(band: MeanBand, ax: Any, complete_cases: bool) -> Any:
    analysis, tables = band.analysis, marks.by_contrast(band.frame)
    names = analysis.names
    canvas = Canvas(ax, len(tables), sharey=True)
    series = canvas.series(list(tables))
    for curve, (panel, look, name) in zip(analysis.curves.main, series, strict=True):
        at = tables[name]["index"].to_numpy()
        canvas.key(_draw(analysis, panel, at, tables[name], look), "estimate", name)
        panel.axhline(band.against, color=GREY, linewidth=0.8, zorder=1)
        if complete_cases:
            colour = look.colour if canvas.overlaid else INK
            canvas.key(_complete_cases(analysis, panel, curve, at, colour), "complete cases")
    subject = f"Mean of {names.outcome}"
    if names.arms:
        subject = f"Difference in {names.outcome} by {names.treatment}"
        subject += f": {next(iter(tables))}" if len(tables) == 1 else ""
    title = f"{subject}\n{marks.percent(band.level)} simultaneous band"
    return canvas.finish(title, names.axis, "Difference" if names.arms else names.outcome)


def plot_arms(analysis: CurveAnalysis, ax: Any, level: float, complete_cases: bool) -> Any:
    names, grid, table = analysis.names, analysis.curves.grid, analysis.tidy(level)
    canvas = Canvas(ax)
    for arm, label in enumerate(analysis.labels[: len(names.arms)]):
        panel, look = canvas.panel(0), Look(arm)
        own = table.iloc[arm * len(grid) : (arm + 1) * len(grid)]
        canvas.key(_draw(analysis, panel, grid, own, look), label)
        if complete_cases:
            line = _complete_cases(analysis, panel, arm, grid, look.colour)
            canvas.key(line, f"{label}, complete cases")
    title = f"Mean of {names.outcome} by {names.treatment}"
    return canvas.finish(
        f"{title}\n{marks.percent(level)} pointwise intervals", names.axis, names.outcome
    )
