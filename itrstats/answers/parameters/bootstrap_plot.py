"""The bootstrap distribution of each parameter."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from itrstats.answers.parameters.draws import BootstrapDraws
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas, given_axes, name_axes, name_rows
from itrstats.plots.style import INK, Look

_MOST_PANELS = 12
_ENDS = ["estimate", "lower", "upper"]


def plot_bootstrap(bootstrap: BootstrapDraws, ax: Any = None, level: float = 0.95) -> Any:
    """A histogram for each parameter; on a single Axes, a row for each."""
    table, draws, given = bootstrap.tidy(level), bootstrap.frame, len(given_axes(ax))
    varying = table[np.ptp(draws.to_numpy(), axis=0) > 0]
    most = {0: _MOST_PANELS, 1: marks.MOST_ROWS}.get(given, given)
    shown = varying.iloc[np.sort(marks.largest(varying["estimate"].abs() / varying["se"], most))]
    canvas = Canvas(ax, max(len(shown), 1), height=2.1 if len(shown) > 1 else None)
    for number, (name, row) in enumerate(shown.iterrows()):
        panel, unit = canvas.panel(number), row["se"] if canvas.overlaid else 1.0
        counts, edges = np.histogram(draws[name] / unit, min(int(2 * len(draws) ** 0.5), 30))
        base = number if canvas.overlaid else 0
        heights = base - 0.55 * counts / counts.max() if canvas.overlaid else counts
        area = panel.stairs(heights, edges, baseline=base, fill=True, gid="draws", **Look().area)
        ends = shown.iloc[[number]][_ENDS] / unit
        point = marks.intervals(panel, [base], ends, Look(), True, color=INK)
        canvas.key(area, "draws")
        canvas.key(point, f"estimate, {marks.percent(level)} percentile interval")
        if not canvas.overlaid:
            name_axes(panel, str(name), "Draws")
            panel.set_ylim(-0.08 * counts.max(), 1.05 * counts.max())
            panel.xaxis.set_major_locator(MaxNLocator(4))
            panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        if edges[0] < 0 < edges[-1]:
            marks.zero_line(panel, vertical=True)
    if canvas.overlaid:
        name_rows(canvas.panel(0), list(shown.index))
    if shown.empty:
        marks.note(canvas.panel(0), "No parameter varies between the draws")
    title = f"{len(draws)} bootstrap draws"
    if len(shown) < len(varying):
        title += f"\n(the {len(shown)} clearest of {len(varying)} parameters)"
    return canvas.finish(title, "Coefficient, in standard errors" if canvas.overlaid else None)
