"""The band around a curve in one covariate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from itrstats.inference.band import Strip
from itrstats.results.band_tables import BandTables, region_table
from itrstats.results.labels import number

if TYPE_CHECKING:
    from itrstats.results.curve import CurveResults


@dataclass(frozen=True, eq=False, repr=False)
class CurveBand(BandTables):
    """A band that holds at once along the curve, or along every difference between arms.

    Verdicts compare it with ``against``: ``"above"``, ``"below"`` or ``"undecided"``; for a
    difference, ``"benefit"``, ``"harm"`` or ``"undecided"``.
    """

    level: float
    against: float
    _results: CurveResults
    _strips: tuple[Strip, ...]
    #: Whether it has the default options, and so is the band that a saved file holds.
    _usual: bool

    @property
    def _labels(self) -> list[str]:
        return [self._results._labels[curve] for curve in self._results._curves.main]

    @property
    def _shifted(self) -> list[Strip]:
        by = self.against
        return [replace(s, lower=s.lower - by, upper=s.upper - by) for s in self._strips]

    def _words(self, signs: Any) -> Any:
        words = ["harm", "undecided", "benefit"]
        if not self._results._names.arms:
            words = ["below", "undecided", "above"]
        return np.array(words, object)[1 + self._results._sign * np.asarray(signs)]

    @property
    def regions(self) -> pd.DataFrame:
        """``contrast, start, end, verdict, share``: the share is of all the fitted rows."""
        return self._results._answer("regions", self._regions, self._usual).copy()

    def _regions(self) -> pd.DataFrame:
        sample = self._results._design.sample
        rows = [
            (label, start, end, self._words(sign), share)
            for label, strip in zip(self._labels, self._shifted, strict=True)
            for start, end, sign, share in strip.regions(sample.x[:, 0], sample.weights)
        ]
        return region_table(rows)

    def classify(self, new: Any = None) -> pd.Series | pd.DataFrame:
        """Each row's verdict, undecided beyond the band. With over two arms, a column for each."""
        z, rows = self._results._rows(new)
        columns = [np.where(np.isnan(z), None, self._words(s.verdicts(z))) for s in self._shifted]
        return self._results._by_arm(columns, rows, "verdict")

    def plot(self, ax: Any = None, *, complete_cases: bool = False) -> Any:
        """The curve and its band, and if asked the curve from complete cases alone."""
        from itrstats.results.plots.mean_curve import plot_curve_band

        return plot_curve_band(self, ax, complete_cases)

    @property
    def _title(self) -> str:
        return f"{100 * self.level:g}% simultaneous band, against {number(self.against)}"
