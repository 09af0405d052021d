"""A simultaneous band, with the user's labels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.checks import check_choice, check_level
from itrstats._utils.parallel import single_threaded
from itrstats.analysis import hazards, heterogeneity
from itrstats.analysis.absent import Absent, require
from itrstats.analysis.along import Along, along_column, along_of
from itrstats.analysis.analysis import Analysis, answer
from itrstats.analysis.band_tables import band_frame, region_table, verdict_words
from itrstats.analysis.cache import USUAL_LEVEL, keyed
from itrstats.analysis.dependence import is_factor
from itrstats.analysis.grouping import MOST_LEVELS
from itrstats.analysis.importance import importance
from itrstats.analysis.labels import Contrasts
from itrstats.analysis.people import extrapolated
from itrstats.analysis.predictions import possible_limits
from itrstats.formula.dates import time_kind
from itrstats.inference.axis import (
    Population,
    axis_query,
    axis_values,
    fitted_along,
    over_all,
    population,
)
from itrstats.inference.band import ContrastBand, effect_band
from itrstats.inference.hazards import hazard_band
from itrstats.inference.source import Source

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

    @property
    def title(self) -> str:
        title = f"{100 * self.level:g}% simultaneous band"
        if self.scale == hazards.SCALE:
            title += f" for the log {hazards.ratio_name(self.analysis)}"
        if self.method == "paper":
            return f"{title}, as in the papers: drawn on the data that chose the index"
        return title

    @property
    def sign(self) -> int | None:
        """1 if an effect above 0 is a benefit, -1 if it is a harm, and None without a goal."""
        falls = self.scale == hazards.SCALE and not hazards.counts_events(self.analysis)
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
    def populations(self) -> list[Population]:
        def compute() -> list[Population]:
            return [
                population(*self.along.people(one), part.grid if part.discrete else None)
                for one, part in zip(self.contrasts.matrix, self.parts, strict=True)
            ]

        return self.analysis.cache.get(self.saved, compute, self.saved is not None)

    def classify(self, new: Any) -> pd.Series | pd.DataFrame:
        x, rows = self.analysis.rows(new)
        columns, decided = [], ~extrapolated(self.analysis, new, x, "They are undecided.")
        for part, contrast in zip(self.parts, self.contrasts.matrix, strict=True):
            positions = self.along.positions(new, x, contrast)
            verdicts = verdict_words(decided * part.verdicts(positions), self.sign)
            columns.append(np.where(np.isnan(positions), None, verdicts))
        table = pd.DataFrame(np.column_stack(columns), rows, list(self.contrasts.choices))
        return table.iloc[:, 0].rename("verdict") if len(columns) == 1 else table


def band(
    analysis: Analysis,
    level: float = USUAL_LEVEL,
    method: str = "honest",
    dose: Any = None,
    scale: str = "difference",
    along: str = "index",
) -> EffectBand:
    check_choice("method", method, ("honest", "paper"))
    check_level(level)
    contrasts = analysis.naming.contrasts(dose)
    check_choice("scale", scale, ("difference", "log_odds", hazards.SCALE))
    if scale == hazards.SCALE:
        analysis.check(scale)
    if method == "paper" or scale == "log_odds":
        analysis.check("paper_band")
    # Hazard ratios are drawn along the axes of the fit's own effect.
    model = analysis.model if scale == hazards.SCALE else analysis.model_on(scale)
    axis, default = along_of(analysis, model, along), along_of(analysis, model).name
    usual = (USUAL_LEVEL, "honest", analysis.naming.contrasts().choices, "difference", default)
    key = keyed("band", (level, method, contrasts.choices, scale, axis.name), usual)
    found = analysis.cache.get(key, partial(_compute, axis, contrasts, level, method, scale))
    saved = "populations" if key == "band" else None
    return EffectBand(analysis, level, method, scale, axis, contrasts, *found, saved)


#: A variable carries the predictions if it has this share of their `importance`.
CARRIES = 0.8


def method_explains(analysis: Analysis) -> bool:
    """Whether the method's own model was asked for by name, or makes most of the prediction."""
    members = analysis.fit.extras.members
    if analysis.fit.blend is None or members is None or analysis.reason is None:
        return True
    return bool(members[analysis.method] >= 0.5)


@answer("shown_axis")
def _shown_axis(analysis: Analysis) -> tuple[str, bool, tuple[Any, ...] | None]:
    """Its name, whether that is a column's, and any levels."""
    shares = importance(analysis)
    name, data = shares.index[0], analysis.design.data
    factor = is_factor(analysis, name)
    readable = (analysis.blended or factor) and not time_kind(data[name])
    if readable and shares[name] >= CARRIES and not analysis.partitioned:
        # A variable that the same rows single out is a fair axis only if its adjusted test agrees.
        clear = heterogeneity.interactions(analysis).loc[name, "adjusted"] < 1 - USUAL_LEVEL
        if clear and not (factor and data[name].nunique() > MOST_LEVELS):
            levels = pd.Series(list(pd.factorize(data[name], sort=True)[1])).tolist()
            return name, True, tuple(levels) if factor else None
    return "index" if method_explains(analysis) else "effect", False, None


def shown_band(analysis: Analysis, level: float = USUAL_LEVEL) -> EffectBand:
    """The band of a summary, a report and the default plot: along whatever predicts."""
    check_level(level)
    if isinstance(analysis.sample, Absent) and "shown_axis" not in analysis.cache.known:
        return band(analysis, level)
    name, column, levels = _shown_axis(analysis)
    if column:
        axis = along_column(analysis, name, levels and pd.Index(levels, dtype=object))
    elif (axis := along_of(analysis, analysis.model, name)).name == along_of(
        analysis, analysis.model
    ).name:
        return band(analysis, level)
    key, contrasts = keyed("shown_band", (level,), (USUAL_LEVEL,)), analysis.naming.contrasts()
    found = analysis.cache.get(
        key, partial(_compute, axis, contrasts, level, "honest", "difference")
    )
    saved = "shown_populations" if key == "shown_band" else None
    return EffectBand(analysis, level, "honest", "difference", axis, contrasts, *found, saved)


def _compute(
    along: Along, contrasts: Contrasts, level: float, method: str, scale: str
) -> tuple[tuple[ContrastBand, ...], tuple[Regions, ...]]:
    analysis, sample = along.analysis, along.analysis.sample
    require(sample)
    with single_threaded():
        own, hazard = None, scale == hazards.SCALE
        if method == "paper" and along.name == "index" and not hazard:
            own = analysis.estimator.paper_band(
                analysis.study, analysis.fit, level, scale == "log_odds"
            )
        if own is None:
            cross = analysis.cross if hazard else analysis.cross_on(scale)
            axes = along.axes(cross, contrasts.matrix)
            if method == "paper":
                axes = [replace(axis, honest=axis.fitted, instability=0.0) for axis in axes]
            if hazard:
                parts = hazard_band(hazards.histories(analysis), axes, level)
            else:
                source = analysis.partitioned or Source(known_scores=cross.scores)
                source.prefetch(map(axis_query, axes))
                placed = [over_all(source, axis) for axis in axes]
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
            *possible_limits(analysis, scale, s.estimate, s.lower, s.upper),
            s.discrete,
        )
        for s in parts
    ]
    regions = tuple(
        part.regions(*along.people(contrast), along.levels is None)
        for part, contrast in zip(parts, contrasts.matrix, strict=True)
    )
    return tuple(parts), regions


def populations(
    analysis: Analysis, dose: Any = None, scale: str = "difference"
) -> list[Population]:
    """For the plot of a rule that has no band."""
    model = analysis.model_on(scale)
    sample, contrasts = analysis.sample, analysis.naming.contrasts(dose)

    def compute() -> list[Population]:
        return [
            population(
                axis_values(model, sample.x, contrast),
                sample.weights,
                curve=partial(fitted_along, model, sample, contrast),
            )
            for contrast in contrasts.matrix
        ]

    return analysis.cache.get("populations", compute, dose is None and scale == "difference")
