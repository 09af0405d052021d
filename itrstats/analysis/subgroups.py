"""Average effects by group and by rank, on any scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.checks import check_choice, check_count
from itrstats._utils.parallel import single_threaded
from itrstats._utils.text import text
from itrstats.analysis import hazards
from itrstats.analysis.along import along_of
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.averages import as_ratios, ate
from itrstats.analysis.grouping import MISSING_LEVEL, grouped, names_in
from itrstats.analysis.labels import estimate_table, possible, stack
from itrstats.inference import averages, ratios
from itrstats.inference.axis import Axis, axis_query, effect_axis, over_all
from itrstats.inference.estimates import Estimates
from itrstats.inference.evaluation import Evaluation
from itrstats.inference.hazards import log_ratio_scores
from itrstats.inference.score_tests import group_pvalue
from itrstats.inference.source import Grouped, Source

#: The scales that are estimated, tested and drawn as logarithms.
RATIOS = ("ratio", "risk_ratio", "odds_ratio", hazards.SCALE)


def subgroups(
    analysis: Analysis,
    by: Any = None,
    level: float = 0.95,
    *,
    quantiles: int = 4,
    dose: Any = None,
    scale: str = "difference",
) -> pd.DataFrame:
    check_count("quantiles", quantiles, 2)
    check_choice("scale", scale, ("difference", *RATIOS))
    contrasts = analysis.naming.contrasts(dose)
    if scale == hazards.SCALE:
        analysis.check(scale)
    elif scale != "difference":
        analysis.check("subgroup_ratios")
        # What the whole study cannot give, no group can.
        ate(analysis, scale, dose=dose)
    measures = [Measure(analysis, one, scale, level) for one in contrasts.matrix]
    if (word := ranking(analysis, by)) is not None:
        axes = ranking_axes(analysis, word, contrasts.matrix)
        analysis.source.prefetch(map(axis_query, axes))
        tables = [
            one.by_rank(analysis.source, axis, quantiles, word)[0]
            for one, axis in zip(measures, axes, strict=True)
        ]
    elif (names := names_in(analysis.fitted, by)) is None:
        [grouping] = grouped(analysis, [by], quantiles)
        tables = [one.by_group(*grouping)[0] for one in measures]
    else:
        columns = [name for name in names if ranking(analysis, name) is None]
        groupings = dict(zip(columns, grouped(analysis, columns, quantiles), strict=True))
        tables = [one.by_variables(names, groupings, quantiles) for one in measures]
    return hazards.labelled(analysis, scale, stack(contrasts.labels, tables))


def ranking(analysis: Analysis, by: Any) -> str | None:
    """``"risk"`` or ``"effect"``, if that is what ``by`` asks for. A column of that name wins."""
    word = isinstance(by, str) and by in ("risk", "effect") and by not in analysis.source.header
    return "effect" if by is None else by if word else None


def ranking_axes(analysis: Analysis, word: str, contrasts: Floats) -> list[Axis]:
    if word == "effect":
        return [effect_axis(analysis.cross, contrast) for contrast in contrasts]
    return along_of(analysis, analysis.model, word).axes(analysis.cross, contrasts)


@dataclass(frozen=True, eq=False)
class Measure:
    """One contrast on one scale."""

    analysis: Analysis
    contrast: Floats
    scale: str
    level: float

    def effects(self, scores: Evaluation, groups: Ints, count: int) -> tuple[Estimates, Floats]:
        """Each group's effect, and values for the rows whose means they are."""
        analysis, contrast = self.analysis, self.contrast
        if self.scale == hazards.SCALE:
            arm = 1 + int(contrast.argmax())
            with single_threaded():
                values = log_ratio_scores(hazards.histories(analysis), arm, groups, count)
        elif self.scale in RATIOS:
            odds = self.scale == "odds_ratio"
            values = ratios.log_ratio_scores(scores, contrast, odds, groups, count)
        else:
            effects = averages.group_effects(scores, contrast, groups, count)
            return effects, scores.effects @ contrast
        return ratios.group_means(scores, values, groups, count), values

    def table(self, effects: Estimates, labels: pd.Index, sizes: Ints) -> pd.DataFrame:
        table = estimate_table(effects, labels, self.level)
        if self.scale in RATIOS:
            return as_ratios(table).assign(n=sizes)
        return possible(table, *self.analysis.roles.outcome.differences).assign(n=sizes)

    def by_rank(
        self, source: Source, axis: Axis, quantiles: int, word: str
    ) -> tuple[pd.DataFrame, Grouped, Floats]:
        """By quantile of an axis. Also gives the groups, and the values whose means are theirs."""
        scores, axis = over_all(source, axis)
        order = self.analysis.roles.outcome.risk_sign if word == "risk" else 1
        groups = averages.quantile_groups(order * axis.honest, scores.weights, quantiles)
        sizes, count = scores.sizes(groups), groups[~np.isnan(axis.honest)].max() + 1
        effects, values = self.effects(scores, groups, len(sizes))
        effects = averages.with_allowance(
            effects, self.effects(scores, 0 * groups, 1)[0], axis.allowance
        )
        labels = pd.Index([f"Q{k + 1}" for k in range(len(sizes))], name="quantile")
        table = self.table(effects, labels, sizes)
        if word != "effect" or self.scale not in RATIOS:
            own = axis.honest if axis.expected is None else axis.expected.effects
            means = np.bincount(groups, scores.weights * own) / np.bincount(groups, scores.weights)
            table["baseline" if word == "risk" else "predicted"] = means
        return table.iloc[:count], Grouped(scores, groups, ()), values

    def by_group(self, grouping: Grouped, labels: pd.Index) -> tuple[pd.DataFrame, Floats]:
        effects, values = self.effects(grouping.scores, grouping.codes, len(labels))
        return self.table(
            effects, labels, grouping.scores.sizes(grouping.codes, len(labels))
        ), values

    def by_variables(
        self, names: list[str], groupings: dict[str, tuple[Grouped, pd.Index]], quantiles: int
    ) -> pd.DataFrame:
        """Each variable's groups, with a test that those with an estimate share one effect."""
        tables = {}
        for name in names:
            if name in groupings:
                # As text, or one variable's True and another's 1 would become one label.
                grouping, labels = groupings[name]
                table, values = self.by_group(grouping, labels.astype(object).map(text))
            else:
                [axis] = ranking_axes(self.analysis, name, self.contrast[None])
                table, grouping, values = self.by_rank(self.analysis.source, axis, quantiles, name)
                table = table.drop(columns=["baseline", "predicted"], errors="ignore")
            tested = np.flatnonzero(table["se"].notna() & (table.index != MISSING_LEVEL))
            rows = np.flatnonzero(np.isin(grouping.codes, tested))
            known = values[rows], grouping.codes[rows], grouping.scores.sample.take(rows)
            tables[name] = table.assign(interaction=group_pvalue(*known))
        return pd.concat(tables, names=["variable", "group"])
