"""What the effect depends on: coefficients, their bootstrap draws, and importance."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from itrstats._utils.arrays import Floats
from itrstats.answers.heterogeneity.importance import importance_shares as variable_importance
from itrstats.answers.parameters.bootstrap_plot import plot_bootstrap
from itrstats.answers.parameters.draws import BootstrapDraws
from itrstats.answers.parameters.resampling import bootstrap_draws
from itrstats.answers.parameters.tidy import (
    column_spreads,
    interval_table,
    parameter_estimates,
)
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.labels import index_names
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas, given_axes, height_for, name_rows
from itrstats.plots.style import SMALL, Look

_ENDS = ["estimate", "lower", "upper"]


def coefficients_plot(
    analysis: Analysis,
    ax: Any,
    *,
    level: float = 0.95,
    standardize: bool = True,
    top: int = marks.MOST_ROWS,
    bootstrap: BootstrapDraws | None = None,
) -> Any:
    table, title = (
        interval_table(analysis, level, bootstrap),
        parameter_estimates(analysis).title,
    )
    label = "Coefficient"
    spreads = _spreads(analysis, table.index)
    if standardize and np.isfinite(spreads).any():
        # An intercept has no spread, and is not comparable with the rest.
        table = table[[*_ENDS, "se"]].mul(spreads, axis=0)[np.isfinite(spreads)]
        label += " per standard deviation"
    unused = (table["estimate"] == 0) & ~(table["se"] > 0)
    used = table[~unused]
    shown = used.iloc[marks.largest(used["estimate"].abs(), top)]
    canvas = Canvas(ax, height=height_for(len(shown)))
    panel = canvas.panel(0)
    marks.intervals(panel, range(len(shown)), shown, Look(), across=True)
    marks.zero_line(panel, vertical=True)
    name_rows(panel, list(shown.index))
    if shown.empty:
        marks.note(panel, "Every coefficient is 0")
    title += marks.omitted(len(shown), len(used))
    if unused.any():
        title += f"\n(zeros not shown: {unused.sum()})"
    if shown["lower"].notna().any():
        label += f", {marks.percent(level)} interval"
    return canvas.finish(title, label)


def _spreads(analysis: Analysis, names: pd.Index) -> Floats:
    """The standard deviation of each parameter's covariate; NaN if it has none."""
    spreads = dict(zip(analysis.encoder.columns, column_spreads(analysis), strict=True))
    blocks = [
        "",
        *(
            f"{b}: "
            for b in [*index_names(analysis.dimension), *analysis.naming.contrasts().labels]
        ),
    ]
    crossed = {block + name: value for block in blocks for name, value in spreads.items()}
    return np.array([crossed.get(name, np.nan) for name in names])


def importance_plot(analysis: Analysis, ax: Any, *, top: int = marks.MOST_ROWS) -> Any:
    shares = variable_importance(analysis)
    shown = shares[shares > 0]
    shown = shown.iloc[marks.largest(shown, top)]
    canvas = Canvas(ax, height=height_for(len(shown)))
    panel = canvas.panel(0)
    bars = panel.barh(range(len(shown)), shown.to_numpy(), 0.65, color=Look().colour)
    panel.bar_label(bars, [f"{share:.1%}" for share in shown], padding=3, fontsize=SMALL)
    panel.set_xlim(0, 1.15 * max(shown, default=1 / 1.15))
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    name_rows(panel, list(shown.index))
    if shown.empty:
        marks.note(panel, "The fitted effect is the same for everyone")
    title = "Importance" + (marks.omitted(len(shown), len(shares)) if len(shown) else "")
    return canvas.finish(title, "Share of the fitted effect's variation")


def bootstrap_plot(
    analysis: Analysis,
    ax: Any,
    *,
    bootstrap: BootstrapDraws | None = None,
    reps: int | None = None,
    level: float = 0.95,
    n_jobs: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Any:
    settings = {"reps": reps, "n_jobs": n_jobs, "seed": seed, "progress": progress}
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    if bootstrap is not None and given:
        raise ValueError(f"bootstrap= is already drawn, so {next(iter(given))}= cannot be used.")
    # Bad arguments should fail before the refits, not after them.
    given_axes(ax)
    # The display was opened by the public call.
    given.pop("progress", None)
    interval_table(analysis, level, bootstrap)
    return plot_bootstrap(bootstrap or bootstrap_draws(analysis, **given), ax, level)
