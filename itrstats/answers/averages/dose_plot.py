"""The mean outcome against the dose."""

from __future__ import annotations

from typing import Any

import numpy as np

from itrstats.answers.averages.dose_curve import DOSE_CURVE, dose_curve
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.display import OWN_NAMES, DisplayNames
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas
from itrstats.plots.style import GREY, Look
from itrstats.sample import Dose


def dose_plot(
    analysis: Analysis,
    ax: Any,
    rows: bool = True,
    names: DisplayNames = OWN_NAMES,
    *,
    level: float = 0.95,
) -> Any:
    """Without ``rows``, no mark stands for one person."""
    naming, shape = analysis.naming, analysis.naming.treatment
    DOSE_CURVE.check(analysis.kinds)
    assert isinstance(shape, Dose)
    table = dose_curve(analysis, level)
    doses = table["dose"].to_numpy()
    canvas, look = Canvas(ax), Look()
    panel = canvas.panel(0)
    for start, end in shape.ranges:
        inside = (doses >= start) & (doses <= end)
        line, area = marks.ribbon(panel, doses[inside], table[inside], look)
        canvas.key(line, "mean outcome")
        canvas.key(area, f"{marks.percent(level)} simultaneous band")
    # A range that holds a single dose has no width, and would not show as a curve.
    apart = np.isin(doses, [*shape.jumps, *(start for start, end in shape.ranges if start == end)])
    if apart.any():
        canvas.key(marks.intervals(panel, doses[apart], table[apart], look), "at a common dose")
    if rows:
        given = np.unique(analysis.sample.assigned[marks.thinned(analysis.sample.weights)])
        rug: dict[str, Any] = {"color": GREY, "marker": "|", "linestyle": "none", "alpha": 0.5}
        heights, place = np.full(len(given), 0.015), panel.get_xaxis_transform()
        (ticks,) = panel.plot(given, heights, gid="doses", transform=place, **rug)
        canvas.key(ticks, "doses given")
    mean = f"Mean of {names.outcome(analysis)}"
    return canvas.finish(
        f"{mean} if everyone were given one dose", names.variable(naming.name), mean
    )
