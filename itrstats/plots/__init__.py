"""The table of plots. Only this folder imports matplotlib."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from itrstats._utils.checks import check_choice, suggestion
from itrstats.analysis.analysis import Analysis
from itrstats.plots import (
    band,
    components,
    contour,
    covariate,
    curves,
    diagnostics,
    dose,
    estimates,
    forest,
    groups,
    path,
    rules,
    shift,
    survival,
    tree,
)

#: Each takes the analysis and ``ax``. Its keyword-only parameters are the kind's options.
KINDS: dict[str, Callable[..., Any]] = {
    "curve": band.curve,
    "contour": contour.contour,
    "covariate": covariate.covariate,
    "dose": dose.dose,
    "survival": survival.survival,
    "shift": shift.shift,
    "coefficients": estimates.coefficients,
    "importance": estimates.importance,
    "subgroups": groups.subgroups,
    "forest": forest.forest,
    "calibration": groups.calibration,
    "qini": curves.qini,
    "spend": rules.spend,
    "path": path.path,
    "tree": tree.tree,
    "components": components.components,
    "overlap": diagnostics.overlap,
    "balance": diagnostics.balance,
    "bootstrap": estimates.bootstrap,
}


def draw(analysis: Analysis, kind: str | None, ax: Any, options: Mapping[str, Any]) -> Any:
    """Draw one kind of plot. Returns the Axes, or the Figure if there are panels."""
    if kind is None and set(options) <= {"level"}:
        return band.default(analysis, ax, **options)
    kind = "curve" if kind is None else kind
    check_choice("kind", kind, tuple(KINDS))
    parameters = inspect.signature(KINDS[kind]).parameters.values()
    known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    for name in options:
        if name not in known:
            takes = f"Its options are {', '.join(known)}." if known else "It takes none."
            raise TypeError(
                f"The {kind!r} plot has no option {name!r}.{suggestion(name, known)} {takes}"
            )
    return KINDS[kind](analysis, ax, **options)
