"""Each arm's adjusted survival curve, overall or by subgroup, above the numbers at risk."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.checks import check_count
from itrstats._utils.limits import check_size
from itrstats.answers.subgroups.groups import ranking_word, subgroupings
from itrstats.answers.subgroups.plot_names import named_variables
from itrstats.answers.survival.group_curves import (
    at_risk_by_group,
    curves_by_group,
    numbers_at_risk,
)
from itrstats.answers.survival.hazards import SURVIVAL_CURVES, survival_curves
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.display import DisplayNames
from itrstats.fitted.scales import counts_events
from itrstats.plots import marks
from itrstats.plots.canvas import PAGE_WIDTH, Canvas
from itrstats.plots.style import INK, Look
from itrstats.plots.typeset import put, text_width
from itrstats.scores.estimates import critical_value

_MOST_PANELS = 24
#: In points: the numbers' type, a line of them, the axis with its name above them, and the widest
#: name of an arm that stands beside its numbers.
_SIZE, _LINE, _AXIS, _BESIDE = 8.0, 10.5, 36.0, 55.0


def survival_plot(
    analysis: Analysis,
    ax: Any,
    *,
    by: Any = None,
    level: float = 0.95,
    quantiles: int = 4,
    labels: Any = None,
) -> Any:
    SURVIVAL_CURVES.check(analysis.kinds)
    check_count("quantiles", quantiles, 2)
    names, rising = DisplayNames.of(labels), counts_events(analysis)
    arms = [names.arm(analysis, arm) for arm in analysis.naming.arms]
    curves = _Curves(arms, float(critical_value(level, np.inf)), rising)
    if by is None:
        canvas = _everyone(analysis, curves, ax)
    else:
        canvas = _by_subgroup(
            analysis, curves, ax, list(_groupings(analysis, by, quantiles, names))
        )
    quantity = "Cumulative incidence" if rising else "Survival"
    title = (
        f"Adjusted {quantity.lower()} under each arm{' and the rule' * (by is None)}\n"
        f"{marks.percent(level)} pointwise intervals for the arms"
    )
    column = analysis.roles.outcome.expression.columns[0]
    time = "Time" if names.variable(column) == column else names.variable(column)
    return canvas.finish(title, time, quantity if rising else "Probability of survival")


class _Curves:
    """How the arms are drawn and counted in every panel."""

    def __init__(self, arms: list[str], critical: float, rising: bool) -> None:
        self.arms, self.critical, self.rising = arms, critical, rising
        self.beside = text_width("\n".join(arms), _SIZE) <= _BESIDE
        self.depth = _LINE * (1 + len(arms) * (1 if self.beside else 2))

    def shown(self, mean: Floats, se: Floats) -> Floats:
        limits = _limits(mean, se, self.critical)
        return limits if self.rising else 1 - limits

    def draw(self, canvas: Canvas, ax: Axes, times: Floats, means: Floats, errors: Floats) -> None:
        for number, (arm, mean, se) in enumerate(zip(self.arms, means, errors, strict=False)):
            if not (known := ~np.isnan(mean)).any():
                continue
            (estimate, lower, upper), look = self.shown(mean[known], se[known]), Look(number)
            area = {**look.area, "hatch": "", "linewidth": 0}
            ax.fill_between(times[known], lower, upper, step="post", gid="limits", **area)
            (line,) = ax.step(times[known], estimate, where="post", gid="estimate", **look.line)
            canvas.key(line, arm)
        ax.set_xlim(0, times[-1])

    def count(self, canvas: Canvas, ax: Axes, times: Floats, counts: Floats) -> None:
        """The numbers at risk, each under its tick."""
        ax.set_xticks(times, [f"{time:.6g}" for time in times])
        cells = [[f"{count:,.0f}" for count in row] for row in counts]
        start = -max(text_width(row[0], _SIZE) for row in cells) / 2
        style: dict[str, Any] = {"size": _SIZE, "va": "top"}
        down = -_AXIS
        put(ax, "Number at risk", (0, 0), "axes fraction", (start, down), weight="bold", **style)
        for number, (arm, row) in enumerate(zip(self.arms, cells, strict=True)):
            down, colour = down - _LINE, Look(number).colour
            side: dict[str, Any] = {"ha": "right" if self.beside else "left", "color": colour}
            put(ax, arm, (0, 0), "axes fraction", (start - 6 * self.beside, down), **side, **style)
            down -= _LINE * (not self.beside)
            for time, cell in zip(times, row, strict=True):
                place = (time, 0), ("data", "axes fraction"), (0, down)
                put(ax, cell, *place, ha="center", gid="at risk", **style)
        canvas.depth = _AXIS + self.depth


def _everyone(analysis: Analysis, curves: _Curves, ax: Any) -> Canvas:
    times, means, errors = survival_curves(analysis)
    canvas = Canvas(ax, height=3.6 + curves.depth / 72)
    panel = canvas.panel(0)
    curves.draw(canvas, panel, times, means, errors)
    # Broad and beneath, since a rule that gives everyone one arm has that arm's curve.
    broad: dict[str, Any] = {"color": INK, "alpha": 0.35, "linewidth": 4.5, "zorder": 1.5}
    rule = curves.shown(means[-1], errors[-1])[0]
    canvas.key(panel.step(times, rule, where="post", gid="rule", **broad)[0], "following the rule")
    # A file from before format 4 that was saved without its rows has the curves alone.
    with suppress(DataError):
        ticks, counts = numbers_at_risk(analysis)
        curves.count(canvas, panel, ticks, counts[0])
    return canvas


def _groupings(
    analysis: Analysis, by: Any, quantiles: int, names: DisplayNames
) -> Iterator[tuple[Ints, list[str]]]:
    """For each variable, the rows' groups and the titles of their panels."""
    variables, names = named_variables(analysis, by, names)
    contrasts = analysis.naming.contrasts().matrix
    if len(contrasts) > 1 and any(
        ranking_word(analysis, v) == "effect" for v in variables.values()
    ):
        raise DataError(
            "With over two arms, each contrast ranks the people in its own way, so by='effect' "
            "makes no one set of panels. Group by a column, or by 'risk'."
        )
    for one in subgroupings(analysis, variables, quantiles, contrasts[:1])[0]:
        name, labels = one.variable.name, one.variable.labels
        titles = [f"{names.variable(name)}: {names.level(name, label)}" for label in labels]
        yield one.grouping.codes, titles


def _by_subgroup(
    analysis: Analysis, curves: _Curves, ax: Any, groupings: list[tuple[Ints, list[str]]]
) -> Canvas:
    titles = [title for _, own in groupings for title in own]
    check_size(len(titles), _MOST_PANELS, "panels of survival curves", "Ask for fewer subgroups.")
    columns, height = min(len(titles), 2), 2.6 + curves.depth / 72
    canvas = Canvas(ax, len(titles), columns=columns, height=height, sharey=True)
    if canvas.overlaid:
        raise ValueError(f"Each subgroup needs its own panel. Give {len(titles)} Axes, or none.")
    if canvas.own:
        figure: Any = canvas.panel(0).figure
        figure.set_figwidth(PAGE_WIDTH / 72)
        figure.set_layout_engine("constrained", hspace=0.08)
    panels = canvas.series(titles)
    for codes, own in groupings:
        count = max(len(own), codes.max() + 1)
        times, means, errors = curves_by_group(analysis, codes, count)
        ticks, counts = at_risk_by_group(analysis, codes, count)
        for group, (panel, _, _) in zip(range(len(own)), panels, strict=False):
            curves.draw(canvas, panel, times, means[group], errors[group])
            curves.count(canvas, panel, ticks, counts[group])
    return canvas


def _limits(mean: Floats, se: Floats, critical: float) -> Floats:
    """An incidence that never falls, and its limits from the complementary log-log scale."""
    from sklearn.isotonic import isotonic_regression

    mean = isotonic_regression(mean, y_min=0, y_max=1)
    inside = (mean > 0) & (mean < 1)
    hazard = -np.log1p(-np.where(inside, mean, 0.5))
    margin = np.minimum(critical * se * np.exp(hazard) / hazard, 30)
    limits = -np.expm1(-hazard * np.exp([-margin, margin]))
    # Next to 0 or 1, that scale would stretch a small error over the whole picture.
    limits = np.clip(limits, mean - 3 * critical * se, mean + 3 * critical * se)
    return np.vstack([mean, np.where(inside, limits, mean)])
