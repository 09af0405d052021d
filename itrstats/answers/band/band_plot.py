"""The effect along an axis: its band, the regions, and where the people are."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_choice, check_level
from itrstats.answers.band.effect_band import EffectBand, histograms
from itrstats.answers.band.histogram import Histogram
from itrstats.answers.band.shown import chosen_band, shown_band
from itrstats.answers.band.tables import band_frame
from itrstats.answers.band.ticks import round_ticks
from itrstats.answers.findings import known_headline
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.fitted.display import OWN_NAMES, DisplayNames
from itrstats.fitted.scales import RATIOS
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas, fold
from itrstats.plots.style import GREY, LITERAL, PALE, SMALL, VERDICTS, Look

#: Shares of the height: the histogram below the curves, and each row of verdicts above them.
_FLOOR, _ROW = 0.13, 0.065


def band_plot(
    analysis: Analysis,
    ax: Any,
    shown: DisplayNames = OWN_NAMES,
    *,
    level: float = 0.95,
    method: str = "honest",
    along: str | None = None,
    dose: Any = None,
    scale: str = "difference",
    margin: float | None = None,
) -> Any:
    needs_band = along not in (None, "index") or scale in RATIOS or margin is not None
    if needs_band or not analysis.lacks_overlap:
        band = chosen_band(analysis, level, method, dose, scale, along)
        return plot_band(band.against(margin), ax)
    check_level(level)
    check_choice("method", method, ("honest", "paper"))
    contrasts = analysis.naming.contrasts(dose)
    titles = [shown.contrast(analysis.naming, label) for label in contrasts.labels]
    canvas = Canvas(ax, len(titles), sharey=True)
    heights = []
    for (panel, look, name), people in zip(
        canvas.series(titles), histograms(analysis, dose, scale), strict=True
    ):
        _population(canvas, panel, look, people, analysis.dimension == 1, people.edges)
        at, effect = people.at, people.effect
        style = look.line if len(at) > 12 else look.point
        canvas.key(panel.plot(at, effect, gid="fitted", **style)[0], "fitted curve", name)
        heights.append(effect)
    _frame(canvas, np.concatenate(heights), 0)
    title = (
        f"{marks.heading(analysis, titles, shown)}\nNo band, for want of overlap: "
        "the curve rests on the outcome's model alone"
    )
    return canvas.finish(
        title, marks.axis_label(analysis), marks.effect_label(analysis, scale, shown)
    )


def default_plot(
    analysis: Analysis, ax: Any, level: float = 0.95, shown: DisplayNames = OWN_NAMES
) -> Any:
    """The summary's band, under its finding."""
    if analysis.lacks_overlap:
        return band_plot(analysis, ax, shown, level=level)
    said = known_headline(analysis) if level == USUAL_LEVEL else None
    return plot_band(shown_band(analysis, level), ax, said, shown)


def plot_band(
    band: EffectBand, ax: Any = None, headline: str | None = None, shown: DisplayNames = OWN_NAMES
) -> Any:
    analysis, names, along = band.analysis, band.contrasts.labels, band.along
    canvas = Canvas(ax, len(names), sharey=True)
    tables = marks.by_contrast(band_frame(names, band.parts))
    regions = marks.by_contrast(band.numeric_regions)
    pooled = along.name in ("effect", "index", "risk", "everyone") and all(band.averages)
    titles = [shown.contrast(analysis.naming, name) for name in names]
    series, heights = list(canvas.series(titles)), [np.array([band.threshold])]
    for (panel, look, _), part, people in zip(series, band.parts, band.populations, strict=True):
        heights += [part.estimate, part.lower, part.upper]
        if not pooled:
            _population(canvas, panel, look, people, along.name != "effect", part.grid)
    low, high = _frame(canvas, np.concatenate(heights), len(names) if canvas.overlaid else 1)
    units, meanings = along.own_units(), band.meanings
    ends = band.parts[0].grid[[0, -1]]
    for (panel, look, name), own, part in zip(series, names, band.parts, strict=True):
        # An infinite limit runs to the edge of the picture.
        table, stretches = tables[own].replace({-np.inf: low, np.inf: high}), regions[own]
        if pooled:
            panel.set(xlim=(0, 1), xticks=[])
            table = table.iloc[[0, 0]].assign(index=[0, 1])
            stretches = stretches.assign(start=0, end=1)
        elif along.levels is not None:
            _name_levels(panel, [shown.level(along.label, one) for one in along.levels])
        elif units is not None:
            panel.set_xticks(*round_ticks(units, *ends))
        if band.margin is not None:
            line = panel.axhline(band.threshold, color=GREY, linestyle="--", zorder=1, gid="margin")
            # The margin is a ratio, and the axis holds logarithms.
            at = f"log({band.margin:g})" if band.scale in RATIOS else f"{band.margin:g}"
            canvas.key(line, f"margin of {at}")
        if part.discrete and not pooled:
            canvas.key(marks.intervals(panel, table["index"], table, look), "estimate", name)
        else:
            line, area = marks.ribbon(panel, table["index"], table, look)
            canvas.key((area, line), "estimate and band", name)
        _verdicts(
            canvas,
            panel,
            look.number,
            stretches,
            part.discrete and not pooled,
            along.levels is not None,
            meanings,
        )
    _confine(canvas)
    title = f"{marks.heading(analysis, titles, shown)}\n{band.title}"
    if headline:
        title = f"{headline}\n{marks.heading(analysis, titles, shown)}, {band.title}"
    label = (
        shown.axis(analysis, along.label)
        if units is None
        else f"{units.name}, spaced as {along.label}"
    )
    if pooled:
        label = "The average over everyone: this axis tells nobody apart"
    return canvas.finish(title, label, marks.effect_label(analysis, band.scale, shown))


def _name_levels(ax: Axes, levels: list[str]) -> None:
    names = [fold(level, 20) for level in levels]
    upright = sum(map(len, names)) > 40
    ax.set_xticks(range(len(names)), names, rotation=90 * upright, fontsize=SMALL, **LITERAL)
    ax.set_xlim(-0.5, len(names) - 0.5)


def _population(
    canvas: Canvas, ax: Axes, look: Look, people: Histogram, shared: bool, grid: Floats
) -> None:
    """Draw the axis's histogram: once, if the contrasts share the axis and a panel."""
    span = min(people.edges[0], grid[0]), max(people.edges[-1], grid[-1])
    if look.number:
        ax.set_xlim(min(span[0], ax.get_xlim()[0]), max(span[1], ax.get_xlim()[1]))
    else:
        ax.set_xlim(*span)
    if not look.number or not shared:
        style: dict[str, Any] = {"color": PALE, "fill": True}
        if canvas.overlaid and not shared:
            style = {**look.line, "linewidth": 0.8}
        bars = ax.stairs(
            0.85 * _FLOOR * people.mass / people.mass.max(),
            people.edges,
            transform=ax.get_xaxis_transform(),
            gid="distribution",
            **style,
        )
        canvas.key(bars, "distribution of people")


def _frame(canvas: Canvas, heights: Floats, rows: int) -> tuple[float, float]:
    """Fit the heights and zero between the histogram and ``rows`` rows of verdicts."""
    heights = np.r_[heights[np.isfinite(heights)], 0.0]
    below, above = _FLOOR + 0.02, min(rows * _ROW, 0.5) + 0.04
    full = (np.ptp(heights) or 1.0) / (1 - below - above)
    limits = heights.min() - below * full, heights.min() + (1 - below) * full
    canvas.ceiling = 1.03 - above
    for ax in canvas.axes:
        ax.set_ylim(*limits)
        marks.zero_line(ax)
    return limits


def _confine(canvas: Canvas) -> None:
    """Keep infinite limits out of the histogram and the verdicts."""
    for ax in canvas.axes:
        room = Rectangle((0, _FLOOR), 1, canvas.ceiling - _FLOOR, transform=ax.transAxes)
        for area in ax.collections:
            if area.get_gid() == "limits":
                area.set_clip_path(room)


def _verdicts(
    canvas: Canvas,
    ax: Axes,
    row: int,
    regions: pd.DataFrame,
    discrete: bool,
    levels: bool,
    meanings: dict[str, str],
) -> None:
    """A strip along the top, with each region's share of the people."""
    left, right = ax.get_xlim()
    height = min(_ROW, 0.5 / canvas.count) if canvas.overlaid else _ROW
    bottom, place = 1 - (row + 1) * height, ax.get_xaxis_transform()
    words: dict[str, Any] = {"size": "x-small", "va": "center", "zorder": 7, **LITERAL}
    words["bbox"] = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
    # A region of one group has no width of its own.
    slack = discrete * (0.45 if levels else 0.015 * (right - left))
    for name, start, end, verdict, share in regions.itertuples(index=False):
        width = end - start + 2 * slack
        box = Rectangle((start - slack, bottom), width, 0.85 * height, **VERDICTS[verdict])
        box.set(transform=place, linewidth=0.6, gid=verdict, zorder=6)
        canvas.key(ax.add_artist(box), meanings.get(verdict, verdict))
        middle = bottom + 0.42 * height
        near, far = max(start - slack, left), min(end + slack, right)
        if far - near > 0.09 * (right - left):
            ax.text((near + far) / 2, middle, f"{share:.0%}", transform=place, ha="center", **words)
        if canvas.overlaid and start == regions["start"].iloc[0]:
            ax.text(1.005, middle, name, transform=ax.transAxes, color=GREY, **words)
