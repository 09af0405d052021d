"""Each group's effect beside its prediction, and the rule's gain there."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from itrstats._utils.text import text
from itrstats.plots import marks
from itrstats.plots.canvas import fold
from itrstats.plots.style import GREY, LITERAL, SMALL, Look


def _rows(ax: Axes, labels: pd.Index, title: str) -> None:
    ax.set_yticks(np.arange(len(labels)), [fold(text(one), 24) for one in labels], **LITERAL)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_title(title, fontsize="medium", **LITERAL)


def plot_groups(table: pd.DataFrame, level: float, effects: Axes, gains: Axes) -> None:
    parts = list(table.groupby("contrast", sort=False))
    first = parts[0][1]
    places, interval = np.arange(len(first)), f"with {marks.percent(level)} intervals"
    handles = []
    for number, (_, part) in enumerate(parts):
        look = Look(number)
        at = places + 0.6 * ((number + 0.5) / len(parts) - 0.5)
        handles.append(marks.intervals(effects, at, part, look, True))
        (cross,) = effects.plot(
            part["predicted"], at, "x", color="black", gid="predicted", zorder=5
        )
    names = [*(str(label) for label, _ in parts), "predicted"]
    legend = effects.legend([*handles, cross], names, fontsize=SMALL)
    for entry in legend.get_texts():
        entry.set(**LITERAL)
    _rows(effects, first.index, f"Average effect, {interval}")
    own = first[["gain", "gain_lower", "gain_upper"]].set_axis(
        ["estimate", "lower", "upper"], axis=1
    )
    marks.intervals(gains, places, own, Look(0), True)
    _rows(gains, first.index, f"The rule's gain, {interval}")
