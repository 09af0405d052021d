"""Labels, numbers and lists as people write them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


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


def with_interval(row: pd.Series, level: float) -> str:
    ends = f"{number(row['lower'], 3)} to {number(row['upper'], 3)}"
    if np.isinf(row[["lower", "upper"]]).all():
        ends = "unbounded"
    return f"{number(row['estimate'], 3)} ({100 * level:g}% confidence interval {ends})"


def p_cell(value: float) -> str:
    """A p-value in a table. It is never rounded to 0 or to 1."""
    if np.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else ">0.999" if value > 0.999 else f"{value:.3f}"


def p_value(value: float) -> str:
    cell = p_cell(value)
    return f"p {cell[0]} {cell[1:]}" if cell.startswith(("<", ">")) else f"p = {cell}"


def percent(share: float) -> str:
    """Never rounded to none or to all."""
    if 0.005 <= share < 0.995 or share < 1e-9 or share > 1 - 1e-9:
        return f"{share:.0%}"
    return "under 1%" if share < 0.5 else "over 99%"


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def shortlist(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
