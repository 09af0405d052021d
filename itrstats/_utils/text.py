"""Labels and numbers as people write them."""

from typing import Any

import numpy as np


def text(label: Any) -> str:
    """A label as people write it: 1, not 1.0."""
    if isinstance(label, float):
        short = f"{label:.10g}"
        return short if float(short) == label else f"{label:.4g}"
    return str(label)


def number(value: float, digits: int = 4) -> str:
    """To some significant digits, without an exponent where people would not write one."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    if 10 ** (digits - 1) <= abs(value) < 1e8 or value == 0:
        return f"{value + 0.0:.0f}"
    if 1e-3 <= abs(value) < 1e8:
        return f"{value:#.{digits}g}".rstrip(".")
    return f"{value:.2e}"
