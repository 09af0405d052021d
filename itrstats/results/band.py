"""A simultaneous band, with the user's labels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from itrstats import linalg
from itrstats._typing import Floats
from itrstats.inference.axis import Population, axis_values, population
from itrstats.inference.band import Strip
from itrstats.methods.base import EffectModel
from itrstats.results.band_tables import BandTables, region_table
from itrstats.results.labels import Contrasts

if TYPE_CHECKING:
    from itrstats.results.rule import Rule

_VERDICTS = np.array(["harm", "undecided", "benefit"], dtype=object)
#: Start, end, the effect's sign and the share of the rows.
Regions = list[tuple[float, float, int, float]]


@dataclass(frozen=True, eq=False, repr=False)
class Band(BandTables):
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
    _regions: tuple[Regions, ...]
    #: Whether it has the default options, and so is the band that a saved file holds.
    _usual: bool
    scale: str = "difference"

    @property
    def _populations(self) -> list[Population]:
        def compute() -> list[Population]:
            return [
                population(self._model, self._rule._study.sample, contrast, strip.grid)
                for strip, contrast in zip(self._strips, self._contrasts.matrix, strict=True)
            ]

        return self._rule._answer("populations", compute, self._usual)

    @property
    def _labels(self) -> list[str]:
        return self._contrasts.labels

    @property
    def regions(self) -> pd.DataFrame:
        """``contrast, start, end, verdict, share``: the share is of all the fitted rows."""
        rows = [
            (label, start, end, _VERDICTS[1 + self._rule._sign * sign], share)
            for label, regions in zip(self._contrasts.labels, self._regions, strict=True)
            for start, end, sign, share in regions
        ]
        return region_table(rows)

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
