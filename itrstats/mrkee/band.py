"""The band around a curve in one covariate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.parallel import single_threaded
from itrstats._utils.text import number
from itrstats.answers.band.simultaneous import ContrastBand, sup_t
from itrstats.answers.band.smoothing import band_grid
from itrstats.answers.band.tables import band_frame, region_table, verdict_words
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.mrkee.analysis import CurveAnalysis


@dataclass(frozen=True, eq=False)
class MeanBand:
    analysis: CurveAnalysis
    level: float
    against: float
    parts: tuple[ContrastBand, ...]
    #: Whether it has the default options, and so is the band that a saved file holds.
    usual: bool

    @property
    def frame(self) -> pd.DataFrame:
        return band_frame(self._labels, self.parts)

    @property
    def _labels(self) -> list[str]:
        return [self.analysis.labels[curve] for curve in self.analysis.curves.main]

    @property
    def _shifted(self) -> list[ContrastBand]:
        by = self.against
        return [replace(s, lower=s.lower - by, upper=s.upper - by) for s in self.parts]

    def _words(self, signs: Any) -> Any:
        if self.analysis.names.arms:
            return verdict_words(signs, self.analysis.sign)
        return np.array(["below", "undecided", "above"], object)[1 + np.asarray(signs)]

    @property
    def regions(self) -> pd.DataFrame:
        return self.analysis.cache.get("regions", self._regions, self.usual).copy()

    def _regions(self) -> pd.DataFrame:
        sample = self.analysis.design.sample
        rows = [
            (label, start, end, self._words(sign), share)
            for label, part in zip(self._labels, self._shifted, strict=True)
            for start, end, sign, share in part.regions(sample.x[:, 0], sample.weights)
        ]
        return region_table(rows)

    def classify(self, new: Any = None) -> pd.Series | pd.DataFrame:
        z, rows = self.analysis.rows(new)
        columns = [np.where(np.isnan(z), None, self._words(s.verdicts(z))) for s in self._shifted]
        return self.analysis.by_arm(columns, rows, "verdict")

    @property
    def title(self) -> str:
        return f"{100 * self.level:g}% simultaneous band, against {number(self.against)}"


def mean_band(
    analysis: CurveAnalysis, level: float = USUAL_LEVEL, against: float | None = None
) -> MeanBand:
    usual = level == USUAL_LEVEL and against is None
    if against is None:
        against = 0.0 if analysis.names.arms else analysis.fit.mean
    if not (isinstance(against, Real) and np.isfinite(against)):
        raise ValueError(f"against must be a number, not {against!r}.")
    with single_threaded():
        parts = analysis.cache.get("band", lambda: _parts(analysis, level), level == USUAL_LEVEL)
    return MeanBand(analysis, level, float(against), tuple(parts), usual)


def _parts(analysis: CurveAnalysis, level: float) -> list[ContrastBand]:
    """Jointly over the main curves, and all but the covariate's thin ends."""
    fit, sample, seed = analysis.fit, analysis.design.sample, analysis.seed
    curves, z = fit.curves, sample.x[:, 0]
    discrete = not curves.bandwidths
    inside = np.ones(len(curves.grid), bool)
    if not discrete:
        shared = (z >= curves.grid[0]) & (z <= curves.grid[-1])
        ends = band_grid(z[shared], curves.grid, sample.weights[shared])
        first, last = np.abs(curves.grid[:, None] - ends[[0, -1]]).argmin(axis=0)
        inside[:first] = inside[max(last, first + 1) + 1 :] = False
    operator = fit.operator.reshape(*curves.values.shape, -1)[list(curves.main)][:, inside]
    widths = sup_t(np.concatenate(operator), fit.totals, level, seed).reshape(len(operator), -1)
    bands = []
    for curve, width in zip(curves.main, widths, strict=True):
        estimate = curves.values[curve, inside]
        lower, upper = curves.limits(curve, estimate, width)
        bands.append(ContrastBand(curves.grid[inside], estimate, lower, upper, discrete))
    return bands
