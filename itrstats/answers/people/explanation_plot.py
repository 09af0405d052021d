"""One person's way from the average effect to their own."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.text import number, text
from itrstats.answers.people.explain import contributions
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.display import DisplayNames
from itrstats.formula import as_frame
from itrstats.formula.frame import read_series
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas, height_for, name_rows
from itrstats.plots.style import GREY, INK, SMALL, Look

#: Any further variables share one bar.
_MOST_BARS = 10


def explanation_plot(
    analysis: Analysis, ax: Any, *, new: Any = None, dose: Any = None, labels: Any = None
) -> Any:
    names, contrasts = DisplayNames.of(labels), analysis.naming.contrasts(dose)
    person = _one_person(new)
    values = contributions(analysis, person)[0][0] @ contrasts.matrix.T
    if np.isnan(values).any():
        raise DataError("This person lacks a covariate, and so has no prediction to explain.")
    sizes = np.abs(values[1:]).max(axis=1, initial=0)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    shown = order if len(order) <= _MOST_BARS else order[: _MOST_BARS - 1]
    rows = [_described(names, person, analysis.encoder.variables[place]) for place in shown]
    parts = values[1 + shown]
    if rest := len(order) - len(shown):
        rows.append(f"{rest} other variables")
        parts = np.vstack([parts, values[1 + order[len(shown) :]].sum(axis=0)])
    titles = [names.contrast(analysis.naming, label) for label in contrasts.labels]
    canvas = Canvas(ax, len(titles), height=height_for(len(rows) + 2), sharey=True)
    if canvas.overlaid:
        raise ValueError(f"This plot has {len(titles)} panels. Give one Axes for each.")
    for (panel, _, _), average, own in zip(canvas.series(titles), values[0], parts.T, strict=True):
        _waterfall(panel, average, own, analysis.sign if analysis.has_goal else 1)
        name_rows(panel, ["Average in the study", *rows, "This person"])
        if canvas.own:
            panel.tick_params(labelleft=panel.get_subplotspec().is_first_col())  # type: ignore[union-attr]
    return canvas.finish(
        f"One person's predicted effect of {marks.subject(analysis, titles, names)}",
        f"Difference in {names.outcome(analysis)}",
    )


def _one_person(new: Any) -> pd.DataFrame:
    if isinstance(new, pd.Series):
        new = pd.DataFrame([new.to_dict()])
    if new is None or len(person := as_frame(new)) != 1:
        raise DataError("This plot is of one person. Give their row, as in new=df.iloc[[0]].")
    return person


def _described(names: DisplayNames, person: pd.DataFrame, name: str) -> str:
    value = read_series(person, name).iloc[0]
    shown = "missing" if pd.isna(value) else names.level(name, value)
    if isinstance(value, float) and shown == text(value):
        shown = text(float(number(value)))
    return f"{names.variable(name)} = {shown}"


def _waterfall(panel: Any, average: float, parts: Floats, sign: int) -> None:
    ends, last = average + np.r_[0, np.cumsum(parts)], len(parts) + 1
    panel.vlines(ends, np.arange(last), np.arange(last) + 1, color=GREY, linewidth=0.6, zorder=0)
    # As in the band, blue is for benefit.
    colours = [Look(int(sign * part < 0)).colour for part in parts]
    bars = panel.barh(np.arange(1, last), parts, 0.6, left=ends[:-1], color=colours)
    for bar in bars:
        bar.sticky_edges.x.clear()
    panel.plot(ends[[0, -1]], [0, last], "D", color=INK, markersize=5, gid="ends")
    words = [number(average, 3), *("+" * int(v > 0) + number(v, 2) for v in parts)]
    places = [average, *np.maximum(ends[1:], ends[:-1]), ends[-1]]
    for row, (word, place) in enumerate(zip([*words, number(ends[-1], 3)], places, strict=True)):
        panel.annotate(
            word, (place, row), (6, 0), textcoords="offset points", va="center", size=SMALL
        )
    panel.axvline(0, color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    low, high = panel.get_xlim()
    panel.set_xlim(low, high + 0.15 * (high - low))
