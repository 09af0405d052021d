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
from itrstats.answers.averages.ate import average_table
from itrstats.answers.band.along import along_of
from itrstats.answers.subgroups.groups import grouped
from itrstats.answers.subgroups.ratios import group_means, log_ratios_by_group
from itrstats.answers.survival.cox_equation import log_hazard_scores
from itrstats.answers.survival.hazards import HAZARD_RATIOS, histories_of
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Pooling, answer
from itrstats.fitted.grouping import MISSING_LEVEL, names_in, stratifies
from itrstats.fitted.labels import clip_estimates, estimate_table, stack
from itrstats.fitted.networks import pair_fits
from itrstats.fitted.requirements import Requirement
from itrstats.fitted.scales import HAZARD_RATIO, RATIOS, as_ratios, with_ratio_name
from itrstats.partitions.axes import axis_query, scores_along
from itrstats.scores.axis import Axis, effect_axis
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import group_effects, quantile_groups, with_allowance
from itrstats.scores.score_tests import group_pvalue
from itrstats.scores.source import Grouped, Source
from itrstats.scores.totals import overall

_RATIOS_IN_GROUPS = Requirement(
    '`subgroups(scale="ratio")`',
    "A ratio",
    without="instrument",
    reasons={
        "instrument": "cannot be used in subgroups with instrument=. Use scale='difference', "
        "or see ate('ratio') for all the compliers."
    },
)


@answer(pools=Pooling.EFFECTS)
def subgroups(
    analysis: Analysis,
    by: Any = None,
    level: float = 0.95,
    *,
    quantiles: int = 4,
    dose: Any = None,
    scale: str = "difference",
) -> pd.DataFrame:
    """Estimate doubly robust average treatment effects within subgroups.

    Subgroups must be defined before treatment. The confidence intervals are not adjusted for
    multiplicity. With ``strata``, an interaction is judged as in `interactions`.

    Parameters
    ----------
    by : str, list of str or array-like, optional
        The name of a column, a list of names, or a value for each row. A numeric variable with
        more than 10 distinct values is cut at its quantiles. By default the subgroups are
        quantile groups of the effect as predicted without the participant's own outcome, for
        which ``"effect"`` also stands. ``"risk"`` gives quantile groups of the held-out outcome
        expected under the reference, from the lowest risk up. A column of either name wins.
    level : float, default 0.95
        The confidence level, between 0 and 1.
    quantiles : int, default 4
        The number of groups to form when cutting at quantiles, at least 2.
    dose : float or list of float, optional
        For a continuous treatment, the doses to compare with the reference. The default is the
        quartiles of the observed doses.
    scale : {"difference", "ratio", "risk_ratio", "odds_ratio", "hazard_ratio"}
        The effect measure, as in `ate`; by default the difference. The interaction is tested
        on the same scale. A ratio is NaN in a subgroup in which an arm has no events.

    Returns
    -------
    DataFrame
        One row for each subgroup and ``contrast``, with the subgroup's size ``n`` and the
        columns ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``. Without ``by``,
        a table of differences has ``predicted``, the subgroup's mean predicted effect, and one
        by risk has ``baseline``, its mean expected outcome under the reference. With a
        list of names, the index is the ``variable`` and its ``group`` as text, and
        ``interaction`` is the p-value of a test that the variable's groups share one effect.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> list(res.subgroups(quantiles=2).index)
    ['Q1', 'Q2']
    >>> int(res.subgroups("x1")["n"].sum())
    200
    >>> res.subgroups(["x1", "x2"], quantiles=2).loc["x1", "interaction"].nunique()
    1
    """
    check_count("quantiles", quantiles, 2)
    check_choice("scale", scale, ("difference", *RATIOS))
    if fits := pair_fits(analysis).values():
        options = {"quantiles": quantiles, "dose": dose, "scale": scale}
        return pd.concat([subgroups(fit, by, level, **options) for fit in fits])
    contrasts = analysis.naming.contrasts(dose)
    if scale == HAZARD_RATIO:
        HAZARD_RATIOS.check(analysis.kinds)
    elif scale != "difference":
        _RATIOS_IN_GROUPS.check(analysis.kinds)
        # What the whole study cannot give, no group can.
        average_table(analysis, scale, dose=dose)
    measures = [Measure(analysis, one, scale, level) for one in contrasts.matrix]
    if (word := ranking_word(analysis, by)) is not None:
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
        columns = [name for name in names if ranking_word(analysis, name) is None]
        groupings = dict(zip(columns, grouped(analysis, columns, quantiles), strict=True))
        tables = [one.by_variables(names, groupings, quantiles) for one in measures]
    return with_ratio_name(analysis, scale, stack(contrasts.labels, tables))


def ranking_word(analysis: Analysis, by: Any) -> str | None:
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
        if self.scale == HAZARD_RATIO:
            arm = 1 + int(contrast.argmax())
            with single_threaded():
                values = log_hazard_scores(histories_of(analysis), arm, groups, count)
            return group_means(scores, values, groups, count), values
        if self.scale in RATIOS:
            return log_ratios_by_group(scores, contrast, self.scale == "odds_ratio", groups, count)
        effects = group_effects(scores, contrast, groups, count)
        return effects, overall(scores).contrasted(contrast[None], groups)[:, 0]

    def table(self, effects: Estimates, labels: pd.Index, sizes: Ints) -> pd.DataFrame:
        table = estimate_table(effects, labels, self.level)
        if self.scale in RATIOS:
            return as_ratios(table).assign(n=sizes)
        return clip_estimates(table, *self.analysis.roles.outcome.differences).assign(n=sizes)

    def by_rank(
        self, source: Source, axis: Axis, quantiles: int, word: str
    ) -> tuple[pd.DataFrame, Grouped, Floats]:
        """By quantile of an axis. Also gives the groups, and the values whose means are theirs."""
        scores, axis = scores_along(source, axis)
        order = self.analysis.roles.outcome.risk_sign if word == "risk" else 1
        groups = quantile_groups(order * axis.honest, scores.weights, quantiles)
        sizes, count = scores.sizes(groups), groups[~np.isnan(axis.honest)].max() + 1
        effects, values = self.effects(scores, groups, len(sizes))
        effects = with_allowance(effects, self.effects(scores, 0 * groups, 1)[0], axis.allowance)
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
            fixed = stratifies(self.analysis.roles, name)
            tables[name] = table.assign(interaction=group_pvalue(*known, fixed))
        return pd.concat(tables, names=["variable", "group"])
