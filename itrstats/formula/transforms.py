"""The functions that every formula can call."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstats.errors import warn
from itrstats.formula.limits import MOST_SPLINE_DEGREE, check_size


@dataclass(frozen=True, eq=False)
class Categories:
    """What ``C(...)`` and ``factor(...)`` return."""

    data: Any
    contrast: Any = None
    levels: Any = None
    #: Whether a covariate's default contrast is the polynomial one.
    ordered: bool = False

    def __eq__(self, other: object) -> Any:
        raise TypeError("compare the column itself, without C() or factor()")


@dataclass(frozen=True, eq=False)
class Amounts:
    """What ``Dose(...)`` returns."""

    data: Any
    #: None leaves the shape to be learned.
    degree: int | None = None


def _categories(data: Any, contrast: Any = None, levels: Any = None, contrasts: Any = None) -> Any:
    # patsy says contrast, and formulaic contrasts.
    contrast = contrasts if contrast is None else contrast
    if isinstance(data, Categories):
        levels = data.levels if levels is None else levels
        return Categories(data.data, contrast, levels, data.ordered)
    return Categories(data, contrast, levels)


def _survival(time: Any, event: Any, *more: Any) -> tuple[Any, ...]:
    if len(more) > 1:
        raise ValueError("write Surv(time, event); late entry and intervals are not modelled")
    return time, event, *more


def _spline(x: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
    """B-splines that stay level past the fitted range, where a cubic would run away."""
    from formulaic.transforms import basis_spline

    x = np.asarray(x, float)
    # R's names for the same options.
    if "Boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = map(float, options.pop("Boundary_knots"))
    if "intercept" in options:
        options["include_intercept"] = options.pop("intercept")
    if np.isscalar(options.get("knots")):
        options["knots"] = [options["knots"]]
    degree = args[2] if len(args) > 2 else options.get("degree", 3)
    check_size(int(degree), MOST_SPLINE_DEGREE, "degrees in a spline", "Lower the degree.")
    if _state and "extrapolation" not in options:
        low, high = _state["lower_bound"], _state["upper_bound"]
        outside = np.count_nonzero((x < low) | (x > high))
        if outside:
            warn(
                f"{outside} of {len(x)} values lie outside the range that bs() was fitted on "
                f"({low:g} to {high:g}), and are treated as the nearer end of it."
            )
            x = np.clip(x, low, high)
    return basis_spline(x, *args, _state=_state, **options)


_spline.__is_stateful_transform__ = True  # type: ignore[attr-defined]

_OWN = {
    "C": _categories,
    "Dose": Amounts,
    "Surv": _survival,
    "I": lambda values: values,
    "bs": _spline,
    "np": np,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")},
}
_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_FORMULAIC = ("center", "scale", "standardize", "poly", "cr", "cs", "cc", "contr")

PROVIDED = frozenset([*_OWN, *_CONTRASTS, *_FORMULAIC])
#: Part of the formula language, so no variable of the caller's can hide them.
RESERVED = frozenset(["C", "Dose", "I", "Surv", "contr", *_CONTRASTS])


def provided(name: str) -> Any:
    if name in _OWN:
        return _OWN[name]
    if name in _CONTRASTS:
        import patsy

        return getattr(patsy, name)
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS[name]
