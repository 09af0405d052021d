"""What enters a selecting method's fit as its penalty falls."""

from __future__ import annotations

from typing import Any

import numpy as np

from itrstats.answers.parameters.extras import penalty_path
from itrstats.fitted.analysis import Analysis
from itrstats.plots.canvas import Canvas
from itrstats.plots.style import INK, PALE, Look

_NAMED = 7


def path_plot(analysis: Analysis, ax: Any) -> Any:
    """With several penalties: along the first, and the others at their chosen values."""
    solutions = penalty_path(analysis)
    first, *others = (
        values for name, values in solutions.table.items() if name in ("penalty", "ratio")
    )
    rows = np.ones(len(first), bool)
    for values in others:
        rows &= values == values[solutions.chosen]
    parts = {"Modifiers": solutions.modifiers, "Prognostic": solutions.prognostic}
    chosen = np.maximum(solutions.modifiers, 0.5 * solutions.prognostic)[solutions.chosen]
    named = [column for column in np.argsort(-chosen)[:_NAMED] if chosen[column] > 0]
    canvas = Canvas(ax, 1 if ax is not None and np.ndim(ax) == 0 else 2, sharey=True)
    for panel, _, part in canvas.series(list(parts)[: canvas.count]):
        sizes = parts[part][rows]
        panel.plot(first[rows], np.delete(sizes, named, axis=1), color=PALE, linewidth=0.8)
        for number, column in enumerate(named):
            (line,) = panel.plot(first[rows], sizes[:, column], **Look(number).line)
            canvas.key(line, analysis.encoder.columns[solutions.columns[column]])
        canvas.key(panel.axvline(first[solutions.chosen], color=INK, linewidth=0.8), "chosen")
        panel.set_xscale("log")
        panel.minorticks_off()
        ticks = np.geomspace(first[rows].min(), first[rows].max(), 4)
        panel.set_xticks(ticks, [f"{tick:.2g}" for tick in ticks])
        panel.xaxis.set_inverted(True)
    return canvas.finish("Selection as the penalty falls", "Penalty", "Size, standardized")
