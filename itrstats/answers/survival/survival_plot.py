"""Each arm's adjusted survival curve, and the rule's."""

from __future__ import annotations

from typing import Any

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats._utils.text import text
from itrstats.answers.survival.hazards import survival_curves
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.scales import counts_events
from itrstats.plots import marks
from itrstats.plots.canvas import Canvas
from itrstats.plots.style import INK, Look
from itrstats.scores.estimates import critical_value


def survival_plot(analysis: Analysis, ax: Any, *, level: float = 0.95) -> Any:
    critical = float(critical_value(level, np.inf))
    times, means, errors = survival_curves(analysis)
    rising = counts_events(analysis)
    canvas, naming = Canvas(ax), analysis.naming
    panel = canvas.panel(0)
    for number, (mean, se) in enumerate(zip(means, errors, strict=True)):
        curves = _limits(mean, se, critical)
        estimate, lower, upper = curves if rising else 1 - curves
        if number < len(naming.arms):
            look = Look(number)
            area = {**look.area, "hatch": "", "linewidth": 0}
            panel.fill_between(times, lower, upper, step="post", gid="limits", **area)
            (line,) = panel.step(times, estimate, where="post", gid="estimate", **look.line)
            canvas.key(line, f"{naming.name} = {text(naming.arms[number])}")
        else:
            # Broad and beneath, since a rule that gives everyone one arm has that arm's curve.
            broad: dict[str, Any] = {"color": INK, "alpha": 0.35, "linewidth": 4.5, "zorder": 1.5}
            (line,) = panel.step(times, estimate, where="post", gid="rule", **broad)
            canvas.key(line, "following the rule")
    panel.set_xlim(0, times[-1])
    quantity = "Cumulative incidence" if rising else "Survival"
    title = (
        f"Adjusted {quantity.lower()} under each arm and the rule\n"
        f"{marks.percent(level)} pointwise intervals for the arms"
    )
    return canvas.finish(title, "Time", quantity if rising else "Probability of survival")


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
