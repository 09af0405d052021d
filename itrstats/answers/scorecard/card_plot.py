"""A scorecard: the points of each line, beside the effect at each total."""

from __future__ import annotations

from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from itrstats._utils.text import text
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas, height_for, name_axes, name_rows
from itrstats.plots.style import PALE, Look
from itrstats.rules.card import Card


def _points(ax: Axes, card: Card) -> None:
    lines = [f"{item.column}: {label}" for item in card.items for label in item.labels]
    name_rows(ax, lines)
    name_axes(ax, "Points")
    if not lines:
        marks.note(ax, "The card asks nothing.")
        ax.set_xticks([])
        return
    columns = np.vstack([item.points for item in card.items]).T
    for look, points in zip(map(Look, range(len(columns))), columns, strict=True):
        at = np.arange(len(lines)) + marks.dodge(look, len(columns))
        ax.hlines(at, 0, points, color=look.colour, linewidth=1.4)
        ax.plot(points, at, gid="points", **look.point)
    for end in accumulate(len(item.points) for item in card.items[:-1]):
        ax.axhline(end - 0.5, color=PALE, linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(axis="x", color=PALE, linewidth=0.4)


def _effects(canvas: Canvas, card: Card) -> None:
    ax, wording = canvas.panel(1), card.outcome.wording({})
    arms = list(map(text, card.choices[1:]))
    for place, (arm, bands, need) in enumerate(zip(arms, card.bands, card.needs, strict=True)):
        look = Look(place)
        low, high = np.array([(band.low, band.high) for band in bands]).T
        ends = [(band.effect, band.lower, band.upper) for band in bands]
        table = wording.factor * pd.DataFrame(ends, columns=["estimate", "lower", "upper"])
        shift = marks.dodge(look, len(arms)) / 2
        ax.hlines(table["estimate"], low - 0.5, high + 0.5, color=look.colour, alpha=0.4)
        mark = marks.intervals(ax, (low + high) / 2 + shift, table, look)
        if not low[0] < need <= high[-1]:
            canvas.key(mark, arm)
            continue
        line = ax.axvline(need - 0.5 + shift, color=look.colour, linestyle=":", gid="need")
        canvas.key((line, mark), f"{arm} (needs {need} points)")
    marks.zero_line(ax)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    unit = f" ({wording.unit})" * bool(wording.unit)
    name_axes(ax, "Total points", f"Effect on {card.outcome.name}{unit}")


def plot_card(card: Card, ax: Any) -> Any:
    rows = sum(len(item.points) for item in card.items)
    canvas = Canvas(ax, 2, height=max(3.6, height_for(rows) - 0.9))
    if canvas.overlaid:
        raise ValueError("This plot has two panels. Give a pair of Axes, or none.")
    _points(canvas.panel(0), card)
    _effects(canvas, card)
    against = f"effects against {text(card.choices[0])}, with 95% intervals"
    return canvas.finish(f"Scorecard for {card.name}: {against}")
