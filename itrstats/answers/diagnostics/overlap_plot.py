"""Whether the treatment groups can be compared: overlap and balance."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.diagnostics.overlap import (
    EDGES,
    comparability_tables,
    dose_spread,
    expected_doses,
    propensity_shares,
)
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.display import OWN_NAMES, DisplayNames
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas, height_for, name_axes, name_rows
from itrstats.plots.style import GREY, Look
from itrstats.sample import Dose

#: The customary limit on a standardized difference.
_BALANCED = 0.1


def overlap_plot(
    analysis: Analysis, ax: Any, rows: bool = True, names: DisplayNames = OWN_NAMES
) -> Any:
    """Without ``rows``, no mark stands for one person."""
    naming = population_of(analysis).assignment
    title = "No overlap" if analysis.lacks_overlap else "Overlap"
    if isinstance(naming.treatment, Dose):
        return _dose_overlap(
            analysis, naming.treatment, ax, title, rows, names.variable(naming.name)
        )
    histograms, edges = propensity_shares(analysis), EDGES
    arms = [names.named_arm(naming, arm) for arm in naming.arms]
    verb = population_of(analysis).verb
    # With two arms, one propensity says it all.
    targets = [1] if len(arms) == 2 else list(range(len(arms)))
    canvas = Canvas(ax, len(targets))
    for number, target in enumerate(targets):
        panel = canvas.panel(number)
        for arm in [target] if canvas.overlaid else range(len(arms)):
            shares, look = histograms[target, arm], Look(arm)
            area = panel.stairs(shares, edges, fill=True, **look.area)
            line = panel.stairs(shares, edges, gid="shares", **{**look.line, "linewidth": 1.3})
            canvas.key((area, line), f"{verb} {arms[arm]}")
        of = "the arm received" if canvas.overlaid else arms[target]
        name_axes(panel, f"Propensity for {of}")
        panel.set_xlim(edges[0], edges[-1])
        panel.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return canvas.finish(f"{title} of the arms", y="Share of the arm")


def _dose_overlap(
    analysis: Analysis, dose: Dose, ax: Any, title: str, rows: bool, name: str
) -> Any:
    """The nearer the doses are to the diagonal, the less the covariates leave to compare."""
    if rows:
        shown = marks.thinned(analysis.sample.weights)
        cloud = expected_doses(analysis, dose)[shown], analysis.sample.assigned[shown]
    else:
        spread = dose_spread(analysis)
    canvas = Canvas(ax)
    panel = canvas.panel(0)
    if rows:
        canvas.key(panel.plot(*cloud, gid="doses", **Look().cloud)[0], "people")
    else:
        points = marks.intervals(panel, spread["expected"], spread, Look())
        canvas.key(points, "median, 10th to 90th percentile")
    (line,) = panel.plot(*[[dose.low, dose.high]] * 2, color=GREY, linestyle="--", linewidth=1)
    canvas.key(line, "a dose that the covariates decide")
    return canvas.finish(
        f"{title} of the doses", f"{name} expected from the covariates", f"{name} received"
    )


def balance_plot(
    analysis: Analysis, ax: Any, names: DisplayNames = OWN_NAMES, *, top: int = marks.MOST_ROWS
) -> Any:
    found = comparability_tables(analysis)
    naming = population_of(analysis).assignment
    tables = {
        names.contrast(naming, label): one
        for label, one in marks.by_contrast(found.balance).items()
    }
    sizes = np.array([t[["before", "after"]].abs().max(axis=1) for t in tables.values()])
    shown = marks.largest(sizes.max(axis=0), top)
    canvas = Canvas(ax, len(tables), height=height_for(len(shown)))
    for panel, look, name in canvas.series(list(tables)):
        before, after = tables[name][["before", "after"]].to_numpy()[shown].T
        at = np.arange(len(shown)) + marks.dodge(look, len(tables) if canvas.overlaid else 1)
        # Larger, so that it still shows in a trial, where adjustment changes nothing.
        ring = {**look.point, "markerfacecolor": "white", "markersize": 9}
        (hollow,) = panel.plot(before, at, gid="before", **ring)
        prefix = f"{name}, " if canvas.overlaid else ""
        canvas.key(hollow, f"{prefix}before adjustment")
        if found.has_overlap:
            panel.hlines(at, before, after, color=look.colour, linewidth=0.6, zorder=1)
            canvas.key(panel.plot(after, at, gid="after", **look.point)[0], f"{prefix}after")
        for limit in (-_BALANCED, _BALANCED):
            guide = panel.axvline(limit, color=GREY, linestyle=":", linewidth=1)
            canvas.key(guide, f"±{_BALANCED}")
        marks.zero_line(panel, vertical=True)
        name_rows(panel, list(map(names.column, tables[name].index[shown])))
    treatment = names.variable(naming.name)
    contrast = f": {next(iter(tables))}" if naming.arms and len(tables) == 1 else ""
    title = f"Balance of {treatment}{contrast}"
    if not found.has_overlap:
        title += "\nNo adjustment, for want of overlap"
    measure = "Standardized difference" if naming.arms else f"Correlation with {treatment}"
    return canvas.finish(title + marks.omitted(len(shown), sizes.shape[1]), measure)
