"""Marks and wording that several plots share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.checks import check_count
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.display import OWN_NAMES, DisplayNames
from itrstats.fitted.scales import HAZARD_RATIO, RATIOS, scale_words
from itrstats.plots.style import GREY, LITERAL, SMALL, Look

MOST_POINTS = 2000
MOST_ROWS = 30


def effect_label(
    analysis: Analysis, scale: str = "difference", names: DisplayNames = OWN_NAMES
) -> str:
    if scale in RATIOS:
        return f"Log {scale_words(analysis, scale)}"
    units = " (log odds ratio)" if scale == "log_odds" else ""
    return f"Effect on {names.outcome(analysis)}{units}"


def effect_axis(ax: Axes, scale: str) -> None:
    """Mark no effect on the horizontal axis, which for a ratio is logarithmic."""
    if scale not in RATIOS:
        zero_line(ax, vertical=True)
        return
    ax.set_xscale("log")
    ax.axvline(1, color=GREY, linewidth=0.8, zorder=1)
    ax.autoscale(axis="x")
    low, high = np.log10(ax.get_xlim())
    steps = (1, 2, 5) if high - low < 2.5 else (1,)
    ax.xaxis.set_major_locator(LogLocator(subs=steps) if high - low > 0.8 else MaxNLocator(5))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(NullLocator())


def scale_label(analysis: Analysis, scale: str, names: DisplayNames = OWN_NAMES) -> str:
    if scale not in RATIOS:
        return effect_label(analysis, names=names)
    of = "" if scale == HAZARD_RATIO else f" for {names.outcome(analysis)}"
    return scale_words(analysis, scale).capitalize() + of


def axis_label(analysis: Analysis) -> str:
    return "Index" if analysis.dimension == 1 else "Predicted effect"


def subject(analysis: Analysis, contrasts: list[str], names: DisplayNames = OWN_NAMES) -> str:
    """The treatment's name, and the contrast if no panel or legend will name it."""
    return names.variable(analysis.naming.name) + (
        f": {contrasts[0]}" if len(contrasts) == 1 else ""
    )


def heading(analysis: Analysis, contrasts: list[str], names: DisplayNames = OWN_NAMES) -> str:
    return f"Effect of {subject(analysis, contrasts, names)}"


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def by_contrast(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(name): part for name, part in table.groupby("contrast", sort=False)}


def thinned(weights: Floats) -> Ints:
    """The rows to scatter: all, or a draw by weight, so that the cloud shows the population."""
    if len(weights) <= MOST_POINTS:
        return np.arange(len(weights))
    waits = np.random.default_rng(0).exponential(size=len(weights)) / weights
    return np.sort(np.argpartition(waits, MOST_POINTS)[:MOST_POINTS])


def largest(sizes: Any, top: int) -> Ints:
    """The places of the ``top`` largest sizes, largest first."""
    check_count("top", top)
    return np.argsort(-np.nan_to_num(np.asarray(sizes, float)), kind="stable")[:top]


def omitted(shown: int, total: int) -> str:
    return f"\n(the largest {shown} of {total})" if shown < total else ""


def dodge(look: Look, count: int) -> float:
    """A shift that keeps the marks of ``count`` series in one row apart."""
    return 0.7 * (look.number - (count - 1) / 2) / count


def zero_line(ax: Axes, vertical: bool = False) -> None:
    (ax.axvline if vertical else ax.axhline)(0, color=GREY, linewidth=0.8, zorder=1)


def note(ax: Axes, words: str) -> None:
    """Say why a plot is empty."""
    ax.text(
        0.5, 0.5, words, transform=ax.transAxes, ha="center", va="center", size=SMALL, **LITERAL
    )


def intervals(
    ax: Axes, at: Any, table: pd.DataFrame, look: Look, across: bool = False, **style: Any
) -> Any:
    """Each row's estimate as a point and its interval as a bar, upright unless ``across``."""
    point = {**look.point, "zorder": 4, **style}
    at, estimate = np.asarray(at, float), table["estimate"].to_numpy(float)
    ends = table[["lower", "upper"]].to_numpy(float)
    known = np.isfinite(ends).all(axis=1)
    bars = ax.hlines if across else ax.vlines
    bars(at[known], *ends[known].T, color=point["color"], linewidth=1.4, zorder=3)
    return ax.plot(*((estimate, at) if across else (at, estimate)), gid="estimate", **point)[0]


def ribbon(ax: Axes, at: Any, table: pd.DataFrame, look: Look) -> tuple[Any, Any]:
    """The estimate as a line, and the area between the limits."""
    at = np.asarray(at, float)
    area = ax.fill_between(at, table["lower"], table["upper"], gid="limits", **look.area)
    (line,) = ax.plot(at, table["estimate"].to_numpy(), gid="estimate", zorder=4, **look.line)
    return line, area
