"""A simultaneous band, with the user's labels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from itrstats import linalg
from itrstats._typing import Floats
from itrstats.inference.axis import axis_values
from itrstats.inference.band import Strip
from itrstats.methods.base import EffectModel
from itrstats.results.labels import Contrasts

if TYPE_CHECKING:
    from itrstats.results.rule import Rule

_VERDICTS = np.array(["harm", "undecided", "benefit"], dtype=object)


@dataclass(frozen=True, eq=False, repr=False)
class Band:
    """A band that holds at once over the whole index and every contrast.

    It covers the mean effect among the people at each value of the fitted index. ``method`` is
    ``"honest"``, or ``"paper"`` for a band drawn on the data that chose the index.
    """

    level: float
    method: str
    _rule: Rule
    #: The rule's model, on the band's scale.
    _model: EffectModel
    _contrasts: Contrasts
    _strips: tuple[Strip, ...]
    #: For each contrast: start, end, the effect's sign and the share of the rows.
    _regions: tuple[list[tuple[float, float, int, float]], ...]
    scale: str = "difference"

    @classmethod
    def _of(
        cls,
        rule: Rule,
        model: EffectModel,
        contrasts: Contrasts,
        strips: list[Strip],
        level: float,
        method: str,
        scale: str = "difference",
    ) -> Band:
        sample = rule._study.sample
        regions = tuple(
            strip.regions(axis_values(model, sample.x, contrast), sample.weights)
            for strip, contrast in zip(strips, contrasts.matrix, strict=True)
        )
        return cls(level, method, rule, model, contrasts, tuple(strips), regions, scale)

    @property
    def frame(self) -> pd.DataFrame:
        """``contrast, index, estimate, lower, upper`` on a grid."""
        parts = [
            pd.DataFrame(
                {
                    "contrast": label,
                    "index": strip.grid,
                    "estimate": strip.estimate,
                    "lower": strip.lower,
                    "upper": strip.upper,
                }
            )
            for label, strip in zip(self._contrasts.labels, self._strips, strict=True)
        ]
        return pd.concat(parts, ignore_index=True)

    @property
    def regions(self) -> pd.DataFrame:
        """``contrast, start, end, verdict, share``: the share is of all the fitted rows."""
        rows = [
            (label, start, end, _VERDICTS[1 + self._rule._sign * sign], share)
            for label, regions in zip(self._contrasts.labels, self._regions, strict=True)
            for start, end, sign, share in regions
        ]
        return pd.DataFrame(rows, columns=["contrast", "start", "end", "verdict", "share"])

    def _positions(self, x: Floats) -> list[Floats]:
        """Where rows lie on each contrast's axis."""
        model = self._model
        return [
            linalg.on_complete_rows(lambda known, c=contrast: axis_values(model, known, c), x)  # type: ignore[misc]
            for contrast in self._contrasts.matrix
        ]

    def classify(self, new: Any = None) -> pd.Series | pd.DataFrame:
        """``"benefit"``, ``"harm"`` or ``"undecided"`` for each row.

        Outside the band's range, undecided.
        A Series for one contrast, else a column for each arm or dose.
        """
        x, rows = self._rule._rows(new)
        columns = []
        for strip, positions in zip(self._strips, self._positions(x), strict=True):
            verdicts = _VERDICTS[1 + self._rule._sign * strip.verdicts(positions)]
            columns.append(np.where(np.isnan(positions), None, verdicts))
        table = pd.DataFrame(np.column_stack(columns), rows, list(self._contrasts.choices))
        return table.iloc[:, 0].rename("verdict") if len(columns) == 1 else table

    def plot(self, ax: Any = None) -> Any:
        """The curve, its band, the regions and the index's distribution."""
        from itrstats.results.plots.band import plot_band

        return plot_band(self, ax)

    @property
    def _title(self) -> str:
        title = f"{100 * self.level:g}% simultaneous band"
        if self.method == "paper":
            return f"{title}, as in the papers: drawn on the data that chose the index"
        return title

    def __repr__(self) -> str:
        return f"{self._title}\n{self.regions.to_string(index=False)}"

    def _repr_html_(self) -> str:
        return f"<p><b>{self._title}</b></p>{self.regions.to_html(index=False)}"
