"""Text that is measured in points, for plots that are partly tables."""

from __future__ import annotations

import textwrap
import warnings
from typing import Any

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from itrstats.plots.style import LITERAL


def text_width(words: str, size: float, bold: bool = False) -> float:
    """Of the longest line."""
    font = FontProperties(size=size, weight="bold" if bold else "normal")
    with warnings.catch_warnings():
        # If the font lacks a letter, drawing it says so.
        warnings.simplefilter("ignore", UserWarning)
        measure = text_to_path.get_text_width_height_descent
        return max((measure(line, font, False)[0] for line in words.splitlines()), default=0.0)


def wrap(words: str, width: float, size: float, bold: bool = False) -> str:
    """In lines no wider than ``width``."""
    letters, folded = len(words), words
    while (taken := text_width(folded, size, bold)) > width and letters > 1:
        letters = max(min(letters - 1, int(1.15 * letters * width / taken)), 1)
        folded = "\n".join(textwrap.fill(line, letters) for line in words.splitlines())
    return folded


def line_count(words: str) -> int:
    return words.count("\n") + 1


def put(ax: Axes, words: str, at: Any, coords: Any, offset: Any, **style: Any) -> None:
    """Write some points away from a place, which may be outside the axes."""
    where = {"xycoords": coords, "xytext": offset, "textcoords": "offset points"}
    ax.annotate(words, at, annotation_clip=False, **where, **LITERAL, **style)
