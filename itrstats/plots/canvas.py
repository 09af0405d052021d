"""Where a plot goes: a new figure or the user's axes, and the words around it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from itrstats.plots.style import LITERAL, SMALL, Look

_PANEL = (3.7, 3.3)
#: In points: two columns of a journal, and a page that leaves room for a caption. 180 by 230 mm.
PAGE_WIDTH, PAGE_HEIGHT = 510.0, 651.0
#: Whether new figures are for a report: as narrow as a page, and unknown to pyplot's windows.
ON_PAGE = ContextVar("on_page", default=False)


class VectorFigure(Figure):
    """Its words stay text in a PDF or an SVG, in the kind of font that publishers accept."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context({"svg.fonttype": "none", "pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)


def new_figure(inches: tuple[float, float], layout: Any = "constrained") -> Figure:
    if ON_PAGE.get():
        return Figure(inches, layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=inches, layout=layout, FigureClass=VectorFigure)


def given_axes(ax: Any) -> list[Axes]:
    """The user's axes as a list, which is empty if there are none."""
    if ax is None:
        return []
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise TypeError(f"ax must be a matplotlib Axes or a sequence of them, not {ax!r}.")
    return axes


def height_for(rows: int) -> float:
    """Inches for a panel with a line of text for each row."""
    return max(2.8, 1.6 + 0.24 * rows)


class Canvas:
    """``count`` panels, which all fall on one Axes if that is what the user gave."""

    def __init__(
        self,
        ax: Any,
        count: int = 1,
        *,
        columns: int | None = None,
        height: float | None = None,
        sharey: bool = False,
    ) -> None:
        self.own = ax is None
        self.axes = given_axes(ax) or _new_axes(count, columns, height, sharey)
        if len(self.axes) not in (1, count):
            raise ValueError(
                f"This plot has {count} panel(s), and ax has {len(self.axes)}. "
                "Give one Axes for each panel, or a single one."
            )
        self.count = count
        self.overlaid = len(self.axes) < count
        #: The share of a panel's height that a legend inside it may use.
        self.ceiling = 1.0
        #: The points beneath a panel that its axis and any table take up.
        self.depth = 36.0
        self._keys: dict[str, Any] = {}

    def panel(self, number: int) -> Axes:
        return self.axes[0 if self.overlaid else number]

    def series(self, names: Sequence[str]) -> Iterator[tuple[Axes, Look, str]]:
        """A titled panel for each name; or, overlaid, a look for each."""
        for number, name in enumerate(names):
            if len(self.axes) > 1:
                self.panel(number).set_title(fold(name, 36), fontsize="medium", **LITERAL)
            yield self.panel(number), Look(number if self.overlaid else 0), name

    def key(self, handle: Any, label: str, series: str | None = None) -> None:
        """Enter an artist in the legend, once. Overlaid, it goes by its series' name."""
        self._keys.setdefault(series if series is not None and self.overlaid else label, handle)

    def finish(self, title: str, x: str | None = None, y: str | None = None) -> Any:
        """Add the words, and return the Axes, or the Figure if there are panels."""
        first, panels = self.axes[0], len(self.axes) > 1
        figure: Any = first.figure
        for ax in self.axes:
            name_axes(ax, x, y, 38 if panels else 60)
        if self.own and panels:
            figure.suptitle(fold(title, 80), **LITERAL)
        elif panels:
            # The rest of the figure is the user's, so the first panel carries the title.
            both = f"{fold(title, 44)}\n{first.get_title()}".strip()
            first.set_title(both, fontsize="medium", **LITERAL)
        else:
            first.set_title(fold(title, 66 if self.own else 50), fontsize="medium", **LITERAL)
        if self._keys:
            self._legend(first, figure, panels)
        return figure if panels else first

    def _legend(self, first: Axes, figure: Any, panels: bool) -> None:
        # matplotlib drops a label that starts with an underscore, so the words go in afterwards.
        entries = list(self._keys.values()), ["key"] * len(self._keys)
        if not self.own:
            legend = first.legend(
                *entries,
                loc="best",
                bbox_to_anchor=(0, 0, 1, self.ceiling),
                ncols=1 + (len(self._keys) > 4),
                fontsize="x-small",
                framealpha=0.85,
            )
            legend.set_zorder(10)
        elif panels or ON_PAGE.get():
            ncols = 3 if ON_PAGE.get() else 4
            legend = figure.legend(
                *entries, loc="outside lower center", ncols=ncols, fontsize=SMALL, frameon=False
            )
        else:
            legend = first.legend(
                *entries,
                loc="upper center",
                bbox_to_anchor=(0.5, 0),
                bbox_transform=offset_copy(first.transAxes, figure, y=-self.depth, units="points"),
                ncols=3,
                fontsize=SMALL,
                frameon=False,
            )
        for text, label in zip(legend.get_texts(), self._keys, strict=True):
            text.set(text=label, **LITERAL)


def _new_axes(count: int, columns: int | None, height: float | None, sharey: bool) -> list[Axes]:
    columns = columns or (2 if count == 4 else min(count, 3))
    if ON_PAGE.get():
        columns, height = 1 + (count > 3), height or (3.2 if count == 1 else 2.7)
    rows = -(-count // columns)
    width = max(6.6, _PANEL[0] * columns + 0.6)
    size = width, rows * (height or (4.0 if count == 1 else _PANEL[1])) + 0.9
    figure = new_figure(size)
    if ON_PAGE.get():
        # Stacked, one panel's axis label would read as part of the next one's title.
        figure.set_layout_engine("constrained", hspace=0.08)
    axes: list[Axes] = []
    for number in range(count):
        shared = axes[0] if sharey and axes else None
        axes.append(figure.add_subplot(rows, columns, number + 1, sharey=shared))
        axes[-1].spines[["top", "right"]].set_visible(False)
    return axes


def fold(text: str, width: int) -> str:
    return "\n".join(
        textwrap.fill(line, width, break_on_hyphens=False) for line in text.splitlines()
    )


def name_axes(ax: Axes, x: str | None, y: str | None = None, width: int = 38) -> None:
    if x is not None:
        ax.set_xlabel(fold(x, width), **LITERAL)
    if y is not None:
        ax.set_ylabel(fold(y, min(width, 44)), **LITERAL)


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Label rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(names)), [fold(name, 40) for name in names], fontsize=SMALL, **LITERAL)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
