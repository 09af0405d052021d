"""The band around a curve in one covariate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from itrstats.inference.band import Strip
from itrstats.results.labels import number, stack

if TYPE_CHECKING:
    from itrstats.results.curve import CurveResults


@dataclass(frozen=True, eq=False, repr=False)
class CurveBand:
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
    def frame(self) -> pd.DataFrame:
        """``contrast, index, estimate, lower, upper``, where ``index`` is the covariate."""
        tables = [
            pd.DataFrame(
                {"index": s.grid, "estimate": s.estimate, "lower": s.lower, "upper": s.upper}
            )
            for s in self._strips
        ]
        return stack(self._labels, tables).reset_index(drop=True)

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
        return pd.DataFrame(rows, columns=["contrast", "start", "end", "verdict", "share"])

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

    def __repr__(self) -> str:
        return f"{self._title}\n{self.regions.to_string(index=False)}"

    def _repr_html_(self) -> str:
        return f"<p><b>{self._title}</b></p>{self.regions.to_html(index=False)}"
