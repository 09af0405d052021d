"""Natural cubic splines, in the basis that R's ``splines::ns`` reports."""

from __future__ import annotations

from typing import Any

import numpy as np

from itrstats._utils.arrays import Floats


def _quantile_knots(x: Floats, count: int, low: float, high: float) -> Floats:
    knots = np.quantile(x[(x >= low) & (x <= high)], np.arange(1, count + 1) / (count + 1))
    for end in (low, high):
        tied = knots == end
        if count and tied.all():
            raise ValueError(f"so many values equal {end:g} that every knot does. Give knots=")
        if tied.any():
            # As in R, a knot on the boundary moves an eighth of the way to the next.
            nulls = knots[~tied] - end
            knots[tied] += nulls[np.abs(nulls).argmin()] / 8
    return knots


def natural_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    _state: dict[str, Any],
) -> Floats:
    """Cubic between the boundary knots, and linear beyond them."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, float)
    if not _state:
        ends = (np.nanmin(x), np.nanmax(x)) if Boundary_knots is None else Boundary_knots
        low, high = sorted(map(float, ends))
        if knots is None:
            count = 0 if df is None else df - 1 - bool(intercept)
            if count < 0 or count != int(count):
                raise ValueError(f"df must be a whole number, {1 + bool(intercept)} or more")
            knots = _quantile_knots(x, int(count), low, high)
        knots = np.sort(np.ravel(knots).astype(float))
        if not (low < high and np.all((low < knots) & (knots < high))):
            raise ValueError(f"the values must vary, with knots between {low:g} and {high:g}")
        _state["knots"] = np.r_[[low] * 4, knots, [high] * 4]
    knots = _state["knots"]
    splines = BSpline(knots, np.eye(len(knots) - 4)[:, 0 if intercept else 1 :], 3)
    nearest = np.clip(x, knots[0], knots[-1])
    basis = splines(nearest) + (x - nearest)[:, None] * splines(nearest, 1)
    # The combinations whose second derivative is zero at both ends.
    rotation, _ = np.linalg.qr(splines(knots[[0, -1]], 2).T, mode="complete")
    return basis @ rotation[:, 2:]
