"""The forest plot of a trial report: subgroups of several variables, with interaction tests."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from itrstats._utils.checks import check_count
from itrstats._utils.text import number, p_cell
from itrstats.answers.averages.ate import average_table
from itrstats.answers.subgroups.forest import MOST_VARIABLES, usual_variables
from itrstats.answers.subgroups.subgroups import subgroups as subgroup_table
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.grouping import names_in
from itrstats.fitted.scales import RATIOS
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas, height_for, name_rows
from itrstats.plots.style import INK, LITERAL, SMALL

#: Inches for a panel with its two columns of text.
_WIDTH = 7.4


def forest_plot(
    analysis: Analysis,
    ax: Any,
    *,
    by: Any = None,
    level: float = 0.95,
    quantiles: int = 4,
    top: int | None = None,
    dose: Any = None,
    scale: str = "difference",
) -> Any:
    if top is not None:
        check_count("top", top)
        if by is not None:
            raise ValueError("top= limits the default variables. Give it or by=, not both.")
    top = top or MOST_VARIABLES
    names, note = usual_variables(analysis, top) if by is None else (_named(analysis, by), "")
    table = subgroup_table(analysis, names, level, quantiles=quantiles, dose=dose, scale=scale)
    return plot_forest(analysis, table, note, ax, level, dose, scale)


def plot_forest(
    analysis: Analysis,
    subgroups: pd.DataFrame,
    note: str,
    ax: Any,
    level: float = 0.95,
    dose: Any = None,
    scale: str = "difference",
) -> Any:
    tables = marks.by_contrast(subgroups)
    # Each variable's groups hold all the rows.
    rows = next(iter(tables.values()))["n"].groupby(level="variable").sum().max()
    overall = average_table(analysis, scale, level, dose=dose).assign(n=rows)
    lines = {name: _lines(overall.loc[name], table) for name, table in tables.items()}
    count = len(next(iter(lines.values())))
    decimals = _decimals(pd.concat(lines), scale)
    canvas = Canvas(ax, len(lines), columns=min(len(lines), 3), height=height_for(count))
    for panel, look, name in canvas.series(list(lines)):
        table = lines[name]
        at = np.arange(count) + marks.dodge(look, len(lines) if canvas.overlaid else 1)
        points = marks.intervals(panel, at, table, look, across=True)
        canvas.key(points, f"effect, {marks.percent(level)} interval", name)
        colour = look.colour if canvas.overlaid else INK
        average = overall.loc[name, "estimate"]
        mean = panel.axvline(average, color=colour, linestyle=":", linewidth=1, gid="average")
        canvas.key(mean, "average effect")
        marks.effect_axis(panel, scale)
        name_rows(panel, list(table["label"]))
        for label, heads in zip(panel.get_yticklabels(), table["heads"], strict=True):
            label.set_fontweight("bold" if heads else "normal")
        if not canvas.overlaid:
            _column(
                panel,
                8,
                f"{'Ratio' if scale in RATIOS else 'Effect'} ({marks.percent(level)} CI)",
                _intervals(table, decimals),
            )
            _column(panel, 140, "Interaction p", [p_cell(p) for p in table["interaction"]])
    if canvas.overlaid:
        # One Axes has no room for every contrast's limits.
        pvalues = np.column_stack([table["interaction"] for table in lines.values()])
        cells = ["" if np.isnan(row).all() else ", ".join(map(p_cell, row)) for row in pvalues]
        _column(canvas.panel(0), 8, "Interaction p", cells)
    if canvas.own:
        figure: Any = canvas.panel(0).figure
        figure.set_figwidth(1 + _WIDTH * min(len(lines), 3))
    title = f"{marks.heading(analysis, list(tables))}, by subgroup{note}"
    return canvas.finish(title, marks.scale_label(analysis, scale))


def _named(analysis: Analysis, by: Any) -> list[str]:
    names = [by] if isinstance(by, str) else names_in(analysis.fitted, by)
    if names is None:
        raise ValueError(
            "The forest plot takes the names of columns, as in by=['sex', 'age']. For a value for "
            "each row, use plot('subgroups')."
        )
    return names


def _lines(overall: pd.Series, table: pd.DataFrame) -> pd.DataFrame:
    """A row for each line of the plot: everyone, and then each variable above its groups."""

    def line(label: str, row: pd.Series, heads: bool) -> dict[str, Any]:
        limits = row[["estimate", "lower", "upper"]].to_dict()
        return {"label": f"{label} (n = {int(row['n']):,})", "heads": heads, **limits}

    lines = [line("All", overall, True)]
    for name, groups in table.groupby(level="variable", sort=False):
        lines.append({"label": name, "heads": True, "interaction": groups["interaction"].iloc[0]})
        lines += [line(group, row, False) for (_, group), row in groups.iterrows()]
    return pd.DataFrame(lines)


def _decimals(table: pd.DataFrame, scale: str) -> int:
    """Those that give a typical interval's width two significant digits."""
    width = (table["upper"] - table["lower"]).median()
    decimals = max(1 - int(np.floor(np.log10(width / 2))), 0) if width > 0 else 2
    return max(decimals, 2 * (scale in RATIOS))


def _intervals(table: pd.DataFrame, decimals: int) -> list[str]:
    def show(value: float) -> str:
        return f"{value:.{decimals}f}" if decimals < 5 and abs(value) < 1e6 else number(value, 3)

    return [
        f"{show(row.estimate)} ({show(row.lower)}, {show(row.upper)})"
        if np.isfinite(row.lower)
        else ("" if row.heads else "not estimable")
        for row in table.itertuples()
    ]


def _column(panel: Axes, points: float, heading: str, cells: list[str]) -> None:
    """Text beside each row, this far to the right of the panel."""
    style: dict[str, Any] = {"xytext": (points, 0), "textcoords": "offset points", **LITERAL}
    panel.annotate(heading, (1, 1), xycoords="axes fraction", size=SMALL, weight="bold", **style)
    for row, cell in enumerate(cells):
        if cell:
            where = ("axes fraction", "data")
            panel.annotate(cell, (1, row), xycoords=where, size=SMALL, va="center", **style)
