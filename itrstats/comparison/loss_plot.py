"""How far each method falls behind the best."""

from __future__ import annotations

from typing import Any

import pandas as pd

from itrstats.plots.canvas import Canvas, height_for, name_rows
from itrstats.plots.style import GREY, Look


def plot_comparison(table: pd.DataFrame, ax: Any = None) -> Any:
    canvas = Canvas(ax, height=height_for(len(table)))
    panel = canvas.panel(0)
    panel.axvline(0, color=GREY, linewidth=0.8)
    panel.errorbar(table["difference"], range(len(table)), xerr=1.96 * table["se"], **Look().point)
    name_rows(panel, [str(name) for name in table.index])
    return canvas.finish("Held-out error of the effect", "Loss above the best, 95% interval")
