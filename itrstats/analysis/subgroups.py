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
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.averages import as_ratios, ate
from itrstats.analysis.grouping import MISSING_LEVEL, grouped, names_in
from itrstats.analysis.labels import estimate_table, possible, stack
from itrstats.inference import averages, ratios
from itrstats.inference.axis import axis_query, effect_axis
from itrstats.inference.estimates import Estimates
from itrstats.inference.evaluation import Evaluation
from itrstats.inference.hazards import log_ratio_scores
from itrstats.inference.score_tests import group_pvalue
from itrstats.inference.source import Grouped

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
    measures = [_Measure(analysis, one, scale, level) for one in contrasts.matrix]
    if by is None:
        ranks = (effect_axis(analysis.cross, contrast) for contrast in contrasts.matrix)
        analysis.source.prefetch(map(axis_query, ranks))
        tables = [one.by_rank(quantiles) for one in measures]
    elif (names := names_in(analysis.fitted, by)) is None:
        [grouping] = grouped(analysis, [by], quantiles)
        tables = [one.by_group(*grouping)[0] for one in measures]
    else:
        groupings = dict(zip(names, grouped(analysis, names, quantiles), strict=True))
        tables = [one.by_variables(groupings) for one in measures]
    return hazards.labelled(analysis, scale, stack(contrasts.labels, tables))


@dataclass(frozen=True, eq=False)
class _Measure:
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

    def by_rank(self, quantiles: int) -> pd.DataFrame:
        ranked = averages.ranked_effects(
            self.analysis.source, self.contrast, quantiles, lambda *by: self.effects(*by)[0]
        )
        labels = pd.Index([f"Q{k + 1}" for k in range(len(ranked.sizes))], name="quantile")
        table = self.table(ranked.effects, labels, ranked.sizes)
        return table if self.scale in RATIOS else table.assign(predicted=ranked.predicted)

    def by_group(self, grouping: Grouped, labels: pd.Index) -> tuple[pd.DataFrame, Floats]:
        effects, values = self.effects(grouping.scores, grouping.codes, len(labels))
        return self.table(
            effects, labels, grouping.scores.sizes(grouping.codes, len(labels))
        ), values

    def by_variables(self, groupings: dict[str, tuple[Grouped, pd.Index]]) -> pd.DataFrame:
        """Each variable's groups, with a test that those with an estimate share one effect."""
        tables = {}
        for name, (grouping, labels) in groupings.items():
            # As text, or one variable's True and another's 1 would become one label.
            table, values = self.by_group(grouping, labels.astype(object).map(text))
            tested = table["se"].notna().to_numpy() & (table.index != MISSING_LEVEL)
            rows = np.flatnonzero(tested[grouping.codes])
            known = values[rows], grouping.codes[rows], grouping.scores.sample.take(rows)
            tables[name] = table.assign(interaction=group_pvalue(*known))
        return pd.concat(tables, names=["variable", "group"])
