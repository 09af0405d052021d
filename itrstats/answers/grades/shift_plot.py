"""Each arm's adjusted distribution over the grades of an ordered outcome."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import PercentFormatter

from itrstats._utils.text import text
from itrstats.answers.grades.grades import grade_shares
from itrstats.fitted.analysis import Analysis
from itrstats.plots.canvas import Canvas
from itrstats.plots.style import INK, LITERAL

#: A grade that holds less of an arm has no room for its label.
_LABELLED = 0.04


def shift_plot(analysis: Analysis, ax: Any) -> Any:
    shares = grade_shares(analysis)
    canvas = Canvas(ax, height=max(2.8, 1.8 + 0.6 * len(shares)))
    panel, places, ends = canvas.panel(0), np.arange(len(shares)), shares.to_numpy().cumsum(axis=1)
    for (level, own), end, depth in zip(
        shares.items(), ends.T, np.linspace(0.08, 0.95, shares.shape[1]), strict=True
    ):
        look = {"color": colormaps["Blues"](depth), "edgecolor": INK, "linewidth": 0.5}
        bars = panel.barh(places, own, 0.6, left=end - own, gid="share", **look)
        labels = [f"{100 * one:.0f}" if one >= _LABELLED else "" for one in own]
        ink = "white" if depth > 0.55 else INK
        panel.bar_label(bars, labels, label_type="center", color=ink, fontsize="small")
        canvas.key(bars[0], text(level))
    for place in places[:-1]:
        panel.plot(
            ends[[place, place + 1], :-1], [place + 0.3, place + 0.7], ":", color=INK, lw=0.7
        )
    panel.set_yticks(places, [text(arm) for arm in shares.index], **LITERAL)
    panel.set(xlim=(0, 1), ylim=(len(shares) - 0.5, -0.5))
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    title = f"Adjusted distribution of {analysis.roles.outcome.name} under each arm"
    return canvas.finish(title, "Share of participants", analysis.naming.name)
