"""Power against the size of a trial."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from itrstats.plots import marks
from itrstats.plots.canvas import Canvas
from itrstats.plots.style import GREY, Look

_CURVES = {
    "average": "power: average effect",
    "heterogeneity": "power: heterogeneity",
    "decided": "people whom the band decides",
    "gain": "share of the best gain",
}


def plot_power(table: pd.DataFrame, ax: Any) -> Any:
    canvas = Canvas(ax)
    panel = canvas.panel(0)
    for number, (name, label) in enumerate(_CURVES.items()):
        if name not in table:
            continue
        values, margin, look = table[name], 1.96 * table[f"{name}_se"], Look(number)
        if values.notna().any():
            limits = {
                "estimate": values,
                "lower": values - margin,
                "upper": (values + margin).clip(upper=1),
            }
            points = marks.intervals(panel, table.index, pd.DataFrame(limits), look)
            canvas.key((panel.plot(table.index, values, **look.line)[0], points), label)
    panel.axhline(0.8, color=GREY, linewidth=0.8, linestyle=":", zorder=1)
    # A small trial's rule can lose many times the best gain, which would flatten the other curves.
    panel.set_ylim(np.clip(panel.get_ylim()[0], -0.25, 0), 1.02)
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    return canvas.finish("What a trial of each size would find", "Participants")
