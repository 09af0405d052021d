"""The table of plots."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from itrstats._utils.checks import check_choice, suggestion
from itrstats.answers.averages.dose_plot import dose_plot
from itrstats.answers.band.band_plot import band_plot, default_plot
from itrstats.answers.decisions.calibration_plot import calibration_plot
from itrstats.answers.decisions.qini_plot import qini_plot
from itrstats.answers.decisions.rule_plot import spend_plot
from itrstats.answers.diagnostics.overlap_plot import balance_plot, overlap_plot
from itrstats.answers.grades.shift_plot import shift_plot
from itrstats.answers.heterogeneity.covariate_plot import covariate_plot
from itrstats.answers.parameters.coefficients_plot import (
    bootstrap_plot,
    coefficients_plot,
    importance_plot,
)
from itrstats.answers.parameters.components_plot import components_plot
from itrstats.answers.parameters.contour_plot import contour_plot
from itrstats.answers.parameters.path_plot import path_plot
from itrstats.answers.parameters.tree_plot import tree_plot
from itrstats.answers.people.explanation_plot import explanation_plot
from itrstats.answers.subgroups.forest_plot import forest_plot
from itrstats.answers.subgroups.groups_plot import subgroups_plot
from itrstats.answers.survival.survival_plot import survival_plot
from itrstats.fitted.analysis import Analysis

#: Each takes the analysis and ``ax``. Its keyword-only parameters are the kind's options.
KINDS: dict[str, Callable[..., Any]] = {
    "curve": band_plot,
    "contour": contour_plot,
    "covariate": covariate_plot,
    "dose": dose_plot,
    "survival": survival_plot,
    "shift": shift_plot,
    "coefficients": coefficients_plot,
    "importance": importance_plot,
    "explanation": explanation_plot,
    "subgroups": subgroups_plot,
    "forest": forest_plot,
    "calibration": calibration_plot,
    "qini": qini_plot,
    "spend": spend_plot,
    "path": path_plot,
    "tree": tree_plot,
    "components": components_plot,
    "overlap": overlap_plot,
    "balance": balance_plot,
    "bootstrap": bootstrap_plot,
}


def draw(
    analysis: Analysis,
    kind: str | None,
    ax: Any,
    options: Mapping[str, Any],
    kinds: Mapping[str, Callable[..., Any]] = KINDS,
) -> Any:
    """Draw one kind of plot. Returns the Axes, or the Figure if there are panels."""
    if kind is None and set(options) <= {"level"}:
        return default_plot(analysis, ax, **options)
    kind = "curve" if kind is None else kind
    check_choice("kind", kind, tuple(kinds))
    parameters = inspect.signature(kinds[kind]).parameters.values()
    known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    for name in options:
        if name not in known:
            takes = f"Its options are {', '.join(known)}." if known else "It takes none."
            raise TypeError(
                f"The {kind!r} plot has no option {name!r}.{suggestion(name, known)} {takes}"
            )
    return kinds[kind](analysis, ax, **options)
