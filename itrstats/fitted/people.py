"""Which of some people the study can speak for."""

from __future__ import annotations

from typing import Any

import numpy as np

from itrstats._utils.arrays import Bools, Floats
from itrstats.errors import DataError, warn
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.support import Support, gaps_of, support_of
from itrstats.formula import as_frame
from itrstats.formula.frame import listing
from itrstats.nuisance.positivity import inside


def support_known(analysis: Analysis) -> Support:
    """A file of format version 1 holds none, but may hold the rows to find it from."""
    if analysis.support is not None:
        return analysis.support
    design, study = analysis.design, analysis.study
    return analysis.cache.get("support", lambda: support_of(design, gaps_of(design, study), study))


def confounders(analysis: Analysis, new: Any, x: Floats, width: int) -> Floats:
    """The covariates ``x`` with the ``adjust`` columns, which are NaN if the rows lack them."""
    if new is None:
        return analysis.fitted.sample.confounders[analysis.fitted.position]
    frame, adjust = as_frame(new), analysis.roles.adjust
    rest = np.full((len(x), width - x.shape[1]), np.nan)
    if adjust.columns and set(adjust.variables) <= set(frame.columns):
        try:
            rest[:, : len(adjust.columns)] = adjust.transform(frame, strict=False)
        except DataError as error:
            raise DataError(
                f"{error} This is an adjust column, which says whom these rows are like. Mend it, "
                "or drop it from them."
            ) from None
    return np.hstack([x, rest]) if rest.shape[1] else x


def extrapolated(analysis: Analysis, new: Any, x: Floats, consequence: str) -> Bools:
    """Which rows lie in a gap or outside the fitted data. If any does, that is warned of."""
    known = analysis.support
    if known is None:
        return np.zeros(len(x), bool)
    width = len(known.margins) - 1
    try:
        x = confounders(analysis, new, x, width)
    except DataError:
        # A prediction does not need the adjust columns, so these rows are as good as without them.
        x = np.hstack([x, np.full((len(x), width - x.shape[1]), np.nan)])
    beyond = known.surprising(x)
    found = inside(known.gaps, x) | beyond.any(axis=1)
    if found.any():
        reasons = [known.named([gap.clear and bool(gap.holds(x).any()) for gap in known.gaps])]
        if beyond.any():
            names = np.compress(beyond.any(axis=0), analysis.encoder.columns).tolist()
            reasons.append(f"outside the fitted range of {listing(names, show=str)}")
        warn(
            f"The study holds no one like {found.sum()} of these {len(x)} rows under every "
            f"treatment ({'; '.join(filter(None, reasons))}). {consequence} See supported()."
        )
    return found
