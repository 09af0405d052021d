"""How things look. No two series differ by colour alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from matplotlib.colors import to_rgba

INK, GREY, PALE = "#222222", "#777777", "#d5d5d5"
SMALL = "small"
#: For any text that may hold the user's words, which must not be read as markup.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

# Okabe and Ito's palette, without its yellow, which is faint on white.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_MARKERS = "os^DvPX*"
_HATCHES = ("", "//", "\\\\", "..", "xx", "||")

VERDICTS: dict[str, dict[str, Any]] = {
    "benefit": {"facecolor": "#cfe6f5", "edgecolor": "#0072b2", "hatch": "////"},
    "harm": {"facecolor": "#fbdcc4", "edgecolor": "#d55e00", "hatch": "xxxx"},
    "higher": {"facecolor": "#e4daf0", "edgecolor": "#6a4c93", "hatch": "////"},
    "lower": {"facecolor": "#f3e9c6", "edgecolor": "#8c6d1f", "hatch": "xxxx"},
    "undecided": {"facecolor": "#f2f2f2", "edgecolor": GREY},
}


@dataclass(frozen=True)
class Look:
    """The look of a plot's ``number``-th series, as matplotlib's keywords."""

    number: int = 0

    def _of(self, choices: Any) -> Any:
        return choices[self.number % len(choices)]

    @property
    def colour(self) -> str:
        return str(self._of(_COLOURS))

    @property
    def line(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": self._of(_DASHES), "linewidth": 2}

    @property
    def point(self) -> dict[str, Any]:
        marker = self._of(_MARKERS)
        return {"color": self.colour, "marker": marker, "markersize": 5.5, "linestyle": "none"}

    @property
    def cloud(self) -> dict[str, Any]:
        return {**self.point, "markersize": 2.5, "alpha": 0.3, "markeredgewidth": 0}

    @property
    def area(self) -> dict[str, Any]:
        return {
            "facecolor": to_rgba(self.colour, 0.16),
            "edgecolor": to_rgba(self.colour, 0.55),
            "hatch": self._of(_HATCHES),
            "linewidth": 0.6,
        }
