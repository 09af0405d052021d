"""The Qini curve, and the fitted curve beside its permutations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.ticker import PercentFormatter

from itrstats.results.labels import number
from itrstats.results.plots import marks
from itrstats.results.plots.canvas import Canvas
from itrstats.results.plots.style import GREY

if TYPE_CHECKING:
    from itrstats.results.exhibits import PermutationCurve, Qini
    from itrstats.results.results import Results


def qini(results: Results, ax: Any, *, level: float = 0.95, dose: Any = None) -> Any:
    return results.qini(level, dose=dose).plot(ax)


def plot_qini(qini: Qini, ax: Any = None) -> Any:
    tables = marks.by_contrast(qini.frame)
    canvas = Canvas(ax, len(tables), sharey=True)
    areas = {
        name: f"area {number(row['estimate'], 3)} (se {number(row['se'], 2)})"
        for name, row in qini.area.iterrows()
    }
    names = [f"{name}\n{areas[name]}" for name in tables]
    for (panel, look, name), table in zip(canvas.series(names), tables.values(), strict=True):
        line, area = marks.ribbon(panel, table["share"], table, look)
        canvas.key((area, line), "by predicted benefit, with pointwise intervals", name)
        canvas.key(panel.axhline(0, color=GREY, linewidth=0.8), "by lot")
        panel.set_xlim(0, 1)
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    return canvas.finish(
        f"Qini curve of {marks.subject(qini._results, names)}",
        "Share treated",
        f"Gain in {qini._results._naming.outcome} per person",
    )


def plot_permutation(curve: PermutationCurve, ax: Any = None) -> Any:
    rule, tables = curve._results, marks.by_contrast(curve.frame)
    canvas = Canvas(ax, len(tables), sharey=True)
    limits = f"{marks.percent(1 - curve.level)} to {marks.percent(curve.level)} of the refits"
    for panel, look, name in canvas.series(list(tables)):
        line, area = marks.ribbon(panel, tables[name]["index"], tables[name], look)
        canvas.key(line, "fitted curve", name)
        canvas.key(area, limits)
        marks.zero_line(panel)
    title = (
        f"{marks.heading(rule, list(tables))}\n"
        f"The fit beside {curve.reps} refits with the treatment shuffled"
    )
    return canvas.finish(title, marks.axis_label(rule), marks.effect_label(rule))
