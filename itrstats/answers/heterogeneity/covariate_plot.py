"""The predicted effect against a column, with the subgroups' effects as a check on it."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.checks import check_choice, check_count, check_level
from itrstats._utils.text import text
from itrstats.answers.heterogeneity.importance import importance_shares as variable_importance
from itrstats.answers.subgroups.subgroups import subgroups as subgroup_table
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.grouping import column_of, groups_of
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas, fold, given_axes, name_axes
from itrstats.plots.style import INK, LITERAL, SMALL, Look


def covariate_plot(
    analysis: Analysis,
    ax: Any,
    *,
    by: Any = None,
    level: float = 0.95,
    quantiles: int = 4,
    dose: Any = None,
    others: str = "observed",
    scale: str = "difference",
) -> Any:
    check_choice("others", others, ("observed", "mean"))
    model = analysis.model_on(scale)
    check_level(level)
    check_count("quantiles", quantiles, 2)
    contrasts, given = analysis.naming.contrasts(dose), len(given_axes(ax))
    names, sample = contrasts.labels, analysis.sample
    columns = _columns(analysis, by, given or (4 if len(names) == 1 else 3))
    if given == 1 and len(columns) > 1:
        raise ValueError(f"by names {len(columns)} columns, so ax needs an Axes for each.")
    rows = marks.thinned(sample.weights)
    at_means = others == "mean"
    if at_means:
        moved = (_moved_alone(analysis, column)[rows] for column in columns)
        effects = [model.effects(x) @ contrasts.matrix.T for x in moved]
    else:
        effects = [model.effects(sample.x[rows]) @ contrasts.matrix.T] * len(columns)
    places = [_Places(analysis, column, quantiles, rows) for column in columns]
    tables = []
    # A subgroup's effect is a difference, averaged over the others as they are.
    comparable = not at_means and scale == "difference"
    if comparable and not analysis.study.lacks_overlap:
        found = (
            subgroup_table(analysis, c, level, quantiles=quantiles, dose=dose) for c in columns
        )
        tables = [marks.by_contrast(table) for table in found]
    # With one Axes for each column, the contrasts have to share it.
    shared = len(names) > 1 and given == len(columns)
    across = len(columns) if len(names) > 1 and len(columns) > 1 else None
    canvas = Canvas(ax, len(columns) * (1 if shared else len(names)), columns=across, sharey=True)
    for cell, (k, j) in enumerate(product(range(len(names)), range(len(columns)))):
        panel, look = canvas.panel(j if shared else cell), Look(k if shared else 0)
        cloud, centres = places[j].draw(panel, look, len(names) if shared else 1)
        heights, manner = effects[j][:, k], look.cloud
        if at_means:
            cloud, first = np.unique(
                cloud if places[j].continuous else centres[places[j].rows.astype(int)],
                return_index=True,
            )
            heights = heights[first]
            manner = look.line if places[j].continuous else {**look.point, "linestyle": "none"}
        (dots,) = panel.plot(cloud, heights, gid="predicted", **manner)
        canvas.key(dots, "predicted effect")
        handle = dots
        if tables:
            style = {"markeredgecolor": INK, "markersize": 7} if shared else {"color": INK}
            handle = marks.intervals(panel, centres, tables[j][names[k]], look, False, **style)
        if shared:
            canvas.key(handle, names[k])
        elif tables:
            canvas.key(handle, f"subgroup's effect, {marks.percent(level)} interval")
        if len(names) > 1 and not shared:
            panel.set_title(fold(names[k], 36), fontsize="medium", **LITERAL)
        marks.zero_line(panel)
    title = marks.heading(analysis, names)
    if at_means:
        title += "\nThe other covariates are at their means"
    elif comparable and not tables:
        title += "\nNo subgroup effects, for want of overlap"
    return canvas.finish(title, y=marks.effect_label(analysis, scale))


def _moved_alone(analysis: Analysis, by: Any) -> Floats:
    """The sample's covariates, with the columns of all variables but this one at their means."""
    sample, sources = analysis.sample, analysis.encoder.sources
    holding = [set(names) for names in sources if isinstance(by, str) and by in names]
    if not holding or any(len(names) > 1 for names in holding):
        raise ValueError(
            "With others='mean', by must name covariates of the formula that share no term with "
            "another. Name such a covariate, or use others='observed'."
        )
    own = [by in names for names in sources]
    return np.where(own, sample.x, linalg.mean(sample.x, sample.weights))


def _columns(analysis: Analysis, by: Any, most: int) -> list[Any]:
    """The columns to draw: the user's, or else the most important."""
    if by is None:
        shares = variable_importance(analysis)
        if shares.empty:
            raise ValueError("The fit has no covariates. Name a column with by=.")
        return list(shares.index[:most])
    several = isinstance(by, list | tuple) and 0 < len(by) < analysis.nobs
    return list(by) if several and all(isinstance(name, str) for name in by) else [by]


class _Places:
    """Where the rows and their subgroups lie along one column."""

    def __init__(self, analysis: Analysis, by: Any, quantiles: int, rows: Ints) -> None:
        column = column_of(analysis.fitted, by)
        groups, self.labels = groups_of(analysis, by, quantiles)
        self.name = "" if column.name is None else str(column.name)
        numeric = pd.api.types.is_numeric_dtype(column)
        self.continuous = numeric and column.nunique() > len(self.labels)
        self.rows: Floats = groups[rows].astype(float)
        self.centres: Floats = np.arange(len(self.labels), dtype=float)
        if self.continuous:
            values = column.to_numpy(float, na_value=np.nan)[analysis.compared]
            weights, count = analysis.sample.weights, len(self.labels)
            self.rows = values[rows]
            mass = np.bincount(groups, weights, count)
            self.centres = np.bincount(groups, weights * values, count) / np.where(
                mass, mass, np.nan
            )

    def draw(self, ax: Axes, look: Look, series: int) -> tuple[Floats, Floats]:
        """Label the axis, and give the places for one of the ``series`` that share it."""
        name_axes(ax, self.name)
        shift = marks.dodge(look, series)
        if self.continuous:
            spread = np.nanmax(self.centres) - np.nanmin(self.centres)
            return self.rows, self.centres + 0.08 * spread * shift
        names = [text(label) for label in self.labels]
        slant: dict[str, Any] = {}
        if max(map(len, names)) * len(names) > 36:
            slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(self.centres, names, fontsize=SMALL, **slant, **LITERAL)
        ax.set_xlim(-0.6, len(names) - 0.4)
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(self.rows)) / series
        return self.rows + shift + jitter, self.centres + shift
