"""A simultaneous band, with the user's labels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_choice, check_level
from itrstats._utils.parallel import single_threaded
from itrstats.answers.band.along import Along, along_of
from itrstats.answers.band.histogram import Histogram, histogram
from itrstats.answers.band.ratio_band import ratio_band
from itrstats.answers.band.simultaneous import ContrastBand, effect_band
from itrstats.answers.band.tables import band_frame, region_table, verdict_words
from itrstats.answers.heterogeneity.relative import ratio_scores
from itrstats.answers.people.predictions import clip_limits
from itrstats.answers.survival.cox_equation import hazard_band
from itrstats.answers.survival.hazards import HAZARD_RATIOS, histories_of
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.cache import USUAL_LEVEL, keyed
from itrstats.fitted.labels import Contrasts
from itrstats.fitted.people import extrapolated
from itrstats.fitted.requirements import Requirement
from itrstats.fitted.scales import HAZARD_RATIO, RATIOS, counts_events, scale_words
from itrstats.partitions.axes import axis_query, scores_along
from itrstats.scores.axis import axis_values, fitted_along

_PAPER = Requirement(
    '`band(method="paper")`',
    "The papers' band, or one of log odds,",
    without="dask",
    advice="Use the default band.",
)

#: Start, end, the effect's sign and the share of the rows.
Regions = list[tuple[float, float, int, float]]


@dataclass(frozen=True, eq=False)
class EffectBand:
    analysis: Analysis
    level: float
    method: str
    scale: str
    along: Along
    contrasts: Contrasts
    parts: tuple[ContrastBand, ...]
    stretches: tuple[Regions, ...]
    #: If it is a band that a saved file holds, the name of its `populations` there.
    saved: str | None
    #: Whether it is widened because the data chose its axis.
    chosen: bool = False
    #: What the verdicts compare the effect with, as the user gave it; None for no effect.
    margin: float | None = None

    @property
    def title(self) -> str:
        title = f"{100 * self.level:g}% simultaneous band"
        if self.scale in RATIOS:
            title += f" for the log {scale_words(self.analysis, self.scale)}"
        if self.method == "paper":
            return f"{title}, as in the papers: drawn on the data that chose the index"
        return title

    @property
    def averages(self) -> list[bool]:
        """For each contrast, whether the axis tells nobody apart, so that it has one interval."""
        return [len(part.grid) == 1 for part in self.parts]

    @property
    def threshold(self) -> float:
        """The `margin` on the scale of the limits."""
        if self.margin is None:
            return 0.0
        return float(np.log(self.margin)) if self.scale in RATIOS else self.margin

    @property
    def meanings(self) -> dict[str, str]:
        """What each decided verdict says of the effect, if there is a `margin`."""
        if self.margin is None:
            return {}
        what = "ratio" if self.scale in RATIOS else "effect"
        return {
            verdict_words(sign, self.sign): f"{what} {side} {self.margin:g}"
            for sign, side in ((1, "above"), (-1, "below"))
        }

    def against(self, margin: Any) -> EffectBand:
        """The same limits, with verdicts against this margin."""
        if margin is None:
            return self
        _check_margin(self.analysis, margin, self.scale)
        require(self.analysis.sample)
        band = replace(self, margin=float(margin))
        parts = [part.against(band.threshold) for part in self.parts]
        return replace(band, stretches=_stretches(self.along, parts, self.contrasts.matrix))

    @property
    def sign(self) -> int | None:
        """1 if an effect above 0 is a benefit, -1 if it is a harm, and None without a goal."""
        falls = self.scale == HAZARD_RATIO and not counts_events(self.analysis)
        return -self.analysis.sign if falls else self.analysis.settings.sign

    @property
    def frame(self) -> pd.DataFrame:
        return self._named(band_frame(self.contrasts.labels, self.parts), "index")

    @property
    def regions(self) -> pd.DataFrame:
        return self._named(self.numeric_regions, "start", "end")

    @property
    def numeric_regions(self) -> pd.DataFrame:
        """With a factor's levels as their positions."""
        return region_table(
            (label, start, end, verdict_words(sign, self.sign), share)
            for label, regions in zip(self.contrasts.labels, self.stretches, strict=True)
            for start, end, sign, share in regions
        )

    def _named(self, table: pd.DataFrame, *columns: str) -> pd.DataFrame:
        if (levels := self.along.levels) is None:
            return table
        return table.assign(**{name: levels[table[name].to_numpy(int)] for name in columns})

    @property
    def populations(self) -> list[Histogram]:
        def compute() -> list[Histogram]:
            return [
                histogram(*self.along.people(one), part.grid if part.discrete else None)
                for one, part in zip(self.contrasts.matrix, self.parts, strict=True)
            ]

        return self.analysis.cache.get(self.saved, compute, self.saved is not None)

    def classify(self, new: Any) -> pd.Series | pd.DataFrame:
        x, rows = self.analysis.rows(new)
        columns, decided = [], ~extrapolated(self.analysis, new, x, "They are undecided.")
        for part, contrast in zip(self.parts, self.contrasts.matrix, strict=True):
            positions = self.along.positions(new, x, contrast)
            signs = part.against(self.threshold).verdicts(positions)
            verdicts = verdict_words(decided * signs, self.sign)
            columns.append(np.where(np.isnan(positions), None, verdicts))
        table = pd.DataFrame(np.column_stack(columns), rows, list(self.contrasts.choices))
        return table.iloc[:, 0].rename("verdict") if len(columns) == 1 else table


def _check_margin(analysis: Analysis, margin: Any, scale: str) -> None:
    if isinstance(margin, bool) or not isinstance(margin, Real) or not np.isfinite(float(margin)):
        raise ValueError(f"margin must be a finite number, not {margin!r}.")
    if scale in RATIOS and margin <= 0:
        raise ValueError(
            f"On this scale margin is a ratio, such as 0.8 or 1.3, and not {margin!r}. "
            "Do not take its logarithm."
        )
    most = np.ptp(analysis.roles.outcome.bounds)
    if scale == "difference" and abs(float(margin)) >= most:
        raise ValueError(
            f"margin is {margin!r}, but an effect lies between {-most:g} and {most:g}. Give it in "
            "the outcome's units, such as 0.05 for a risk of 5 percentage points."
        )


def labelled_band(
    analysis: Analysis,
    level: float = USUAL_LEVEL,
    method: str = "honest",
    dose: Any = None,
    scale: str = "difference",
    along: str = "index",
    allowed: float = 1.0,
) -> EffectBand:
    """``allowed`` is this axis's share of the chance of error, if the data chose it."""
    check_choice("method", method, ("honest", "paper"))
    check_level(level)
    contrasts = analysis.naming.contrasts(dose)
    check_choice("scale", scale, ("difference", "log_odds", *RATIOS))
    if scale == HAZARD_RATIO:
        HAZARD_RATIOS.check(analysis.kinds)
    if method == "paper" or scale == "log_odds":
        _PAPER.check(analysis.kinds)
    # Ratios are drawn along the axes of the fit's own effect.
    model = analysis.model if scale in RATIOS else analysis.model_on(scale)
    axis, default = along_of(analysis, model, along), along_of(analysis, model).name
    usual = (USUAL_LEVEL, "honest", analysis.naming.contrasts().choices, "difference", default, 1.0)
    key = keyed("band", (level, method, contrasts.choices, scale, axis.name, allowed), usual)
    compute = partial(compute_band, axis, contrasts, level, method, scale, allowed)
    found = analysis.cache.get(key, compute)
    saved = "populations" if key == "band" else None
    return EffectBand(analysis, level, method, scale, axis, contrasts, *found, saved, allowed < 1)


def compute_band(
    along: Along, contrasts: Contrasts, level: float, method: str, scale: str, allowed: float
) -> tuple[tuple[ContrastBand, ...], tuple[Regions, ...]]:
    analysis, sample = along.analysis, along.analysis.sample
    require(sample)
    level += (1 - level) * (1 - allowed)
    with single_threaded():
        own, relative = None, scale in RATIOS
        if method == "paper" and along.name == "index" and not relative:
            own = analysis.estimator.paper_band(
                analysis.study, analysis.fit, level, scale == "log_odds"
            )
        if own is None:
            cross = analysis.cross if relative else analysis.cross_on(scale)
            axes = along.axes(cross, contrasts.matrix)
            if method == "paper":
                axes = [replace(axis, honest=axis.fitted, instability=0.0) for axis in axes]
            if scale == HAZARD_RATIO:
                parts = hazard_band(histories_of(analysis), axes, level)
            elif relative:
                parts = ratio_band(ratio_scores(analysis, scale), axes, contrasts.matrix, level)
            else:
                source = analysis.source.standing_for_all(scores=cross.scores)
                source.prefetch(map(axis_query, axes))
                placed = [scores_along(source, axis) for axis in axes]
                parts = effect_band(placed, contrasts.matrix, level)
        else:
            parts = [
                ContrastBand(own[0], one[0], one[1], one[2], False)
                for one in np.moveaxis(own[1], 2, 0)
            ]
    parts = [
        ContrastBand(
            s.grid,
            s.estimate,
            *clip_limits(analysis, scale, s.estimate, s.lower, s.upper),
            s.discrete,
        )
        for s in parts
    ]
    return tuple(parts), _stretches(along, parts, contrasts.matrix)


def _stretches(along: Along, parts: list[ContrastBand], contrasts: Floats) -> tuple[Regions, ...]:
    return tuple(
        part.regions(*along.people(contrast), along.levels is None)
        for part, contrast in zip(parts, contrasts, strict=True)
    )


def histograms(analysis: Analysis, dose: Any = None, scale: str = "difference") -> list[Histogram]:
    """For the plot of a rule that has no band."""
    model = analysis.model_on(scale)
    sample, contrasts = analysis.sample, analysis.naming.contrasts(dose)

    def compute() -> list[Histogram]:
        return [
            histogram(
                axis_values(model, sample.x, contrast),
                sample.weights,
                curve=partial(fitted_along, model, sample, contrast),
            )
            for contrast in contrasts.matrix
        ]

    return analysis.cache.get("populations", compute, dose is None and scale == "difference")
