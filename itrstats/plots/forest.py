"""A forest plot as a journal sets it: a table, with the intervals drawn in one of its columns.

Lengths are in points. A panel's vertical axis counts lines of text from the top.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from itrstats._utils.arrays import Floats
from itrstats.plots import marks
from itrstats.plots.canvas import PAGE_HEIGHT, PAGE_WIDTH, Canvas, new_figure
from itrstats.plots.style import GREY, INK, LITERAL, Look
from itrstats.plots.typeset import line_count, put, text_width, wrap

_MARGIN, _GAP, _INDENT, _TITLE_SIZE = 5.0, 8.0, 7.0, 9.0
#: The least width of the intervals' column, and the most of a name before it is folded.
_LEAST_PLOT, _MOST_NAME = 110.0, 105.0
#: From one line to the next, in font sizes: within a cell, and the most between rows.
_LEADING, _LOOSEST = 1.22, 1.9
#: An interval this many times as wide as the median may leave the axis, or it would cramp the rest.
_WIDE = 2.5
#: A column is given up only if the figure then comes within this factor of the page.
_TOLERATED = 1.1
_LIMITS = ["estimate", "lower", "upper"]
_PLAIN: dict[str, Any] = {"color": INK, "marker": "s"}
_SHRUNKEN: dict[str, Any] = {"color": Look().colour, "marker": "o", "markerfacecolor": "white"}

#: A heading, and a cell for each row.
TextColumn = tuple[str, list[str]]


@dataclass(frozen=True, eq=False)
class ForestPanel:
    """One contrast. Its first row is everyone, and then each variable heads its groups."""

    name: str
    #: ``label``, whether it ``heads`` others, and the estimate with its limits.
    rows: pd.DataFrame
    shrunken: pd.DataFrame | None
    #: What stands before the intervals, and after them. The last column is of the variables.
    before: list[TextColumn]
    after: list[TextColumn]
    #: What it means to lie left of no effect, and right of it.
    sides: tuple[str, str]


@dataclass(frozen=True, eq=False)
class Forest:
    panels: list[ForestPanel]
    title: str
    axis_name: str
    ratios: bool
    level: float

    @property
    def null(self) -> float:
        return float(self.ratios)

    def narrowed(self) -> Forest:
        """With the shrunken estimates as marks alone."""
        panels = [replace(one, after=[one.after[0], one.after[-1]]) for one in self.panels]
        return replace(self, panels=panels)

    def limits(self) -> Floats:
        """Of the axis, which all panels share."""
        rows = [one.rows for one in self.panels]
        ends = pd.concat(rows)[["lower", "upper"]].to_numpy(float)
        with np.errstate(divide="ignore"):
            ends = np.log(ends) if self.ratios else ends
        ends = ends[np.isfinite(ends).all(axis=1)]
        widths = np.ptp(ends, axis=1)
        held = np.append(ends[widths <= _WIDE * np.median(widths)] if len(ends) else [], 0)
        # Both sides of no effect are named, so both must be seen.
        span = np.ptp(held) or 1.0
        limits = np.array([min(held.min(), -0.15 * span), max(held.max(), 0.15 * span)])
        limits += 0.04 * span * np.array([-1, 1])
        return np.exp(limits) if self.ratios else limits


class Setting:
    """Where everything goes at one size of type, with variables above their groups or beside."""

    def __init__(self, forest: Forest, size: float, beside: bool) -> None:
        self.forest, self.size, self.beside, self.line = forest, size, beside, _LEADING * size
        panels = forest.panels
        self.before = self._widths([one.before for one in panels])
        self.after = self._widths([one.after for one in panels])
        self._set_names(panels)
        self.left = self.names + sum(self.before) + _GAP
        self.plot = max(PAGE_WIDTH - 2 * _MARGIN - self.left - sum(self.after), _LEAST_PLOT)
        self.width = self.left + self.plot + sum(self.after) + 2 * _MARGIN
        self.title = wrap(forest.title, self.width - 2 * _MARGIN, _TITLE_SIZE)
        self.axis_name = wrap(forest.axis_name, self.plot + 2 * _MOST_NAME, size)
        # The words for each side run on beneath the columns of text.
        ends = np.log(forest.limits()) if forest.ratios else forest.limits()
        rooms = np.abs(ends) / np.ptp(ends) * self.plot + [self.left, sum(self.after)] - _GAP
        self.sides = [list(map(wrap, one.sides, rooms, [size] * 2)) for one in panels]
        self.captions = [wrap(one.name, self.plot, size, True) for one in panels]
        headings = [self.heading(name) for one in panels for name, _ in one.before + one.after]
        headings += self.captions * (len(panels) > 1)
        self.head = 5 + self.line * max(map(line_count, headings))
        self.side_depth = self.line * max(line_count(side) for two in self.sides for side in two)
        self.foot = 14 + self.line * (1 + line_count(self.axis_name)) + self.side_depth
        self.top = _MARGIN + _LEADING * _TITLE_SIZE * line_count(self.title) + 4
        self.places = [
            self._places(one, labels) for one, labels in zip(panels, self.labels, strict=True)
        ]
        lines = sum(depth for *_, depth in self.places)
        fixed = self.top + len(panels) * (self.head + self.foot) + self.line + 2 * _MARGIN
        self.pitch = float(np.clip((PAGE_HEIGHT - fixed) / lines, self.line, _LOOSEST * size))
        self.height = fixed + lines * self.pitch

    @property
    def excess(self) -> float:
        """How far it must be reduced to fit the page."""
        return round(max(self.width / PAGE_WIDTH, self.height / PAGE_HEIGHT, 1), 6)

    def heading(self, words: str) -> str:
        return wrap(words, 9 * self.size, self.size, True)

    def _widths(self, panels: Sequence[list[TextColumn]]) -> list[float]:
        def width(heading: str, cells: list[str]) -> float:
            own = text_width(self.heading(heading), self.size, True)
            return _GAP + max(own, text_width("\n".join(cells), self.size))

        return [max(width(*one) for one in column) for column in zip(*panels, strict=True)]

    def _set_names(self, panels: list[ForestPanel]) -> None:
        rows = pd.concat([one.rows.iloc[1:] for one in panels])
        heads, groups = (rows.loc[rows["heads"] == kind, "label"] for kind in (True, False))
        spare = PAGE_WIDTH - 2 * _MARGIN - _LEAST_PLOT - sum(self.before + self.after) - 2 * _GAP
        most = float(np.clip(spare / (1 + self.beside), 8 * self.size, _MOST_NAME))

        def widest(labels: pd.Series, room: float, bold: bool) -> float:
            folded = (wrap(label, room, self.size, bold) for label in labels.unique())
            return text_width("\n".join(folded), self.size, bold)

        own = widest(groups, most, False)
        if self.beside:
            room = max(most, min(spare - own, _MOST_NAME))
            self.indent = widest(heads, room, True) + _GAP
            self.names = self.indent + own
        else:
            # A variable has no counts, so its name may run on over their columns.
            room, self.indent = most + sum(self.before), _INDENT
            self.names = max(_INDENT + own, widest(heads, room, True) - sum(self.before))
        self.names = max(self.names, text_width(panels[0].rows["label"].iloc[0], self.size, True))
        self.labels = [
            [
                wrap(label, room if bold else most, self.size, bold)
                for label, bold in zip(one.rows["label"], one.rows["heads"], strict=True)
            ]
            for one in panels
        ]

    def _places(self, panel: ForestPanel, labels: list[str]) -> tuple[Floats, Floats, float]:
        """The middle of each row, the edges of each variable's block, and the depth of them all."""
        middles, edges, used, claimed = [], [], 0.0, 0.0
        for number, (label, heads) in enumerate(zip(labels, panel.rows["heads"], strict=True)):
            if heads:
                used = max(used, claimed)
                edges.append(used)
            middles.append(used + line_count(label) / 2)
            if heads and number and self.beside:
                claimed = used + line_count(label)
            else:
                used += line_count(label)
        depth = max(used, claimed)
        return np.array(middles), np.array([*edges, depth]), depth


def draw_forest(forest: Forest, ax: Any) -> Any:
    """On a page of its own, or on the user's axes with the table around them."""
    if ax is not None:
        return _on_given_axes(forest, Canvas(ax, len(forest.panels)))
    setting = _best_setting(forest)
    forest = setting.forest
    figure = new_figure((setting.width / 72, setting.height / 72), "none")
    page, top = np.array([setting.width, setting.height] * 2), setting.height - setting.top
    for number, (*_, depth) in enumerate(setting.places):
        top -= setting.head + depth * setting.pitch
        box = _MARGIN + setting.left, top, setting.plot, depth * setting.pitch
        panel = figure.add_axes(tuple(box / page))
        keys = _fill(panel, forest, setting, number)
        _rule_and_shade(panel, setting, number)
        panel.set_xlabel(setting.axis_name, size=setting.size, **LITERAL)
        top -= setting.foot
    legend = {"ncols": len(keys), "fontsize": setting.size, "frameon": False, "borderpad": 0}
    figure.legend(keys.values(), keys, loc="lower center", **legend)
    return _with_title(figure, setting)


def _best_setting(forest: Forest) -> Setting:
    """The roomiest that fits the page, in type of at least 7 points. Else the page grows."""
    tried = []
    for way in ((forest, 8, False), (forest, 7, False), (forest, 7, True)):
        tried.append(Setting(*way))
        # Larger type is not worth cramping the intervals for.
        if tried[-1].excess == 1 and (way[1] == 7 or tried[-1].plot >= 1.25 * _LEAST_PLOT):
            return tried[-1]
    narrow = [Setting(forest.narrowed(), 7, beside) for beside in (False, True)]
    tried = tried[1:] + [one for one in narrow if one.excess < _TOLERATED]
    return min(tried, key=lambda one: (one.width > PAGE_WIDTH + 1, one.excess))


def _with_title(figure: Any, setting: Setting) -> Any:
    if len(figure.axes) > 1:
        figure.suptitle(setting.title, y=1 - _MARGIN / setting.height, size=_TITLE_SIZE, **LITERAL)
        for panel, caption in zip(figure.axes, setting.captions, strict=True):
            panel.set_title(caption, y=1, pad=5, size=setting.size, weight="bold", **LITERAL)
        return figure
    middle = (setting.width / 2 - _MARGIN - setting.left) / setting.plot
    place = {"x": middle, "y": 1, "pad": setting.head + 6}
    figure.axes[0].set_title(setting.title, size=_TITLE_SIZE, **place, **LITERAL)
    return figure.axes[0]


def _on_given_axes(forest: Forest, canvas: Canvas) -> Any:
    if canvas.overlaid:
        return _overlaid(forest, canvas)
    setting = Setting(forest, 7, False)
    for number, (panel, _, _) in enumerate(canvas.series([one.name for one in forest.panels])):
        keys = _fill(panel, forest, setting, number)
    # Inside the axes, a legend would hide some row.
    below = offset_copy(
        panel.transAxes, cast(Any, panel.figure), y=-setting.foot - 6, units="points"
    )
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": below,
    }
    panel.legend(keys.values(), keys, fontsize=setting.size, frameon=False, **place)
    drawn = canvas.finish(forest.title, forest.axis_name)
    for panel in canvas.axes:
        panel.set_title(panel.get_title(), size="medium", pad=setting.head + 4, **LITERAL)
    return drawn


def _overlaid(forest: Forest, canvas: Canvas) -> Any:
    """One Axes has room for every contrast's marks and tests, but not for their numbers."""
    setting, count = Setting(forest, 7, False), len(forest.panels)
    labels = forest.panels[0].rows["label"]
    if not all(labels.equals(one.rows["label"]) for one in forest.panels):
        raise ValueError("These contrasts have different subgroups. Give one Axes for each.")
    ax, at = canvas.panel(0), setting.places[0][0]
    _axes(ax, forest, setting, 0, setting.names + _GAP)
    for one, (_, look, name) in zip(
        forest.panels, canvas.series([one.name for one in forest.panels]), strict=True
    ):
        style = {"color": look.colour, "marker": look.point["marker"]}
        own = at + marks.dodge(look, count)
        canvas.key(_intervals(ax, own, one.rows, style, 4), name)
        if one.shrunken is not None:
            style["markerfacecolor"] = "white"
            points = _intervals(ax, own + 0.3 / count, one.shrunken, style, 4, "shrunken")
            canvas.key(points, "shrunken (open)")
        _average(ax, one, look.colour)
    tests = zip(*(one.after[-1][1] for one in forest.panels), strict=True)
    column = forest.panels[0].after[-1][0], [", ".join(filter(None, row)) for row in tests]
    _column(ax, setting, column, at, 1, _GAP, "left")
    return canvas.finish(forest.title, forest.axis_name)


def _fill(ax: Axes, forest: Forest, setting: Setting, number: int) -> dict[str, Any]:
    """Draw one panel, and give the entries of its legend."""
    panel, at = forest.panels[number], setting.places[number][0]
    _axes(ax, forest, setting, number, setting.left)
    _sides(ax, forest, setting, number)
    for column, end in zip(panel.before, np.cumsum(setting.before), strict=True):
        _column(ax, setting, column, at, 0, setting.names - setting.left + end, "right")
    for column, end in zip(panel.after, np.cumsum(setting.after), strict=True):
        _column(ax, setting, column, at, 1, end, "right")
    paired = panel.shrunken is not None
    shift = 0.2 * paired * (np.arange(len(at)) > 0)
    size = min(4.5, setting.pitch * (0.32 if paired else 0.45))
    points = _intervals(ax, at - shift, panel.rows, _PLAIN, size)
    keys = {f"Estimate, {marks.percent(forest.level)} interval": points}
    if panel.shrunken is not None:
        keys["Shrunken estimate"] = _intervals(
            ax, at + shift, panel.shrunken, _SHRUNKEN, 1.1 * size, "shrunken"
        )
    estimate, lower, upper = panel.rows[_LIMITS].iloc[0]
    if np.isfinite([lower, upper]).all():
        corners = [lower, estimate, upper, estimate], at[0] + np.array([0, 0.36, 0, -0.36])
        ax.fill(*corners, color=INK, linewidth=0, zorder=5, gid="overall")
    return keys | {"Overall effect": _average(ax, panel, INK)}


def _average(ax: Axes, panel: ForestPanel, colour: str) -> Any:
    average = panel.rows["estimate"].iloc[0]
    return ax.axvline(average, color=colour, linestyle=":", linewidth=0.8, gid="average")


def _axes(ax: Axes, forest: Forest, setting: Setting, number: int, left: float) -> None:
    """The scale beneath, and the rows' names from this far to the left."""
    (at, _, depth), limits = setting.places[number], forest.limits()
    ax.set(xscale="log" if forest.ratios else "linear", xlim=limits, ylim=(depth, 0))
    ticks = _ticks(limits, forest.ratios, setting)
    ax.set_xticks(ticks, [_tick_label(tick) for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.tick_params(labelsize=setting.size, pad=2)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.axvline(forest.null, color=GREY, linewidth=0.8, zorder=1)
    # Ticks at one place would share one label.
    ax.set_yticks(
        at + 1e-9 * np.arange(len(at)), setting.labels[number], ha="left", va="center", **LITERAL
    )
    for label, heads in zip(ax.get_yticklabels(), forest.panels[number].rows["heads"], strict=True):
        start = (0 if heads else setting.indent) - left
        figure: Any = ax.figure
        label.set_transform(offset_copy(ax.get_yaxis_transform(), figure, start, units="points"))
        label.set_fontweight("bold" if heads else "normal")


def _tick_label(value: float) -> str:
    return f"{value + 0.0:,.10g}".replace("-", "\N{MINUS SIGN}")


def _ticks(limits: Floats, ratios: bool, setting: Setting) -> Floats:
    """The most round numbers that stand well apart, with no effect among them."""
    low, high = limits
    ladders: list[Any] = [
        MaxNLocator(n, steps=[1, 2, 5, 10]).tick_values(low, high) for n in range(9, 1, -1)
    ]
    if ratios:
        powers = np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        # Even steps suit only an axis so short that it is nearly linear.
        ladders = [one for one in ladders if high < 4 * low and np.isclose(one, 1).any()]
        decades = (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3)
        ladders += [np.outer(10**powers, steps).ravel() for steps in decades]
        ladders += [10 ** powers[powers % stride == 0] for stride in (1, 2, 5, 10)]
    scaled: Any = np.log if ratios else np.asarray

    def fits(ticks: Floats) -> bool:
        gaps = np.diff(scaled(ticks)) * setting.plot / np.ptp(scaled(limits))
        widest = text_width("\n".join(map(_tick_label, ticks)), setting.size)
        return bool((gaps >= widest + setting.size).all())

    inside = (one[(low <= one) & (one <= high)] for one in ladders)
    return max(filter(fits, inside), key=len, default=np.array([float(ratios)]))


def _sides(ax: Axes, forest: Forest, setting: Setting, number: int) -> None:
    place, down = ((forest.null, 0), ("data", "axes fraction")), -6 - setting.line
    style = {"size": setting.size, "va": "baseline", "gid": "side"}
    for words, side, align in zip(setting.sides[number], (-1, 1), ("right", "left"), strict=True):
        put(
            ax,
            words,
            *place,
            (5 * side, down - setting.line * line_count(words)),
            ha=align,
            **style,
        )
    ax.xaxis.labelpad = setting.side_depth + 6


def _column(
    ax: Axes, setting: Setting, column: TextColumn, at: Floats, edge: int, x: float, align: str
) -> None:
    heading, cells = column
    style = {"size": setting.size, "ha": align}
    above = {"weight": "bold", "va": "bottom", **style}
    put(ax, setting.heading(heading), (edge, 1), "axes fraction", (x, 3), **above)
    for row, cell in zip(at, cells, strict=True):
        if cell:
            put(ax, cell, (edge, row), ("axes fraction", "data"), (x, 0), va="center", **style)


def _intervals(
    ax: Axes,
    at: Floats,
    rows: pd.DataFrame,
    style: dict[str, Any],
    size: float,
    gid: str = "estimate",
) -> Any:
    """Points and bars, with an arrow at each end that is cut off."""
    (low, high), (estimate, lower, upper) = ax.get_xlim(), rows[_LIMITS].to_numpy(float).T
    known, colour = ~np.isnan(lower + 0 * estimate), style["color"]
    ends = np.clip([lower[known], upper[known]], low, high)
    ax.hlines(at[known], *ends, color=colour, linewidth=0.9, zorder=3, gid=f"{gid} limits")
    mark: dict[str, Any] = {
        "linestyle": "",
        "markersize": size,
        "markeredgewidth": 0.8,
        "zorder": 4,
    }
    for edge, cut, arrow in ((low, lower < low, "<"), (high, upper > high, ">")):
        if cut.any():
            tips = np.full(cut.sum(), edge), at[cut]
            ax.plot(*tips, color=colour, marker=arrow, clip_on=False, gid=f"{gid} {arrow}", **mark)
    return ax.plot(estimate, at, gid=gid, **style, **mark)[0]


def _rule_and_shade(ax: Axes, setting: Setting, number: int) -> None:
    """A line under the headings, and a tint on every other variable to lead the eye across."""
    across = -(setting.left + 2) / setting.plot, 1 + (sum(setting.after) + 2) / setting.plot
    edges = setting.places[number][1]
    ax.patch.set_visible(False)
    ax.axhline(0, *across, color=INK, linewidth=0.6, clip_on=False)
    for start, end in zip(edges[1::2], edges[2::2], strict=False):
        ax.axhspan(start, end, *across, color="#f1f1f1", linewidth=0, clip_on=False, zorder=0)
