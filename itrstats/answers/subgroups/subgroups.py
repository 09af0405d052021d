"""Average effects by group and by rank, on any scale."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.checks import check_choice, check_count
from itrstats._utils.text import text
from itrstats.answers.averages.ate import average_table
from itrstats.answers.subgroups.groups import Subgrouping, by_arm, ranked, subgroupings
from itrstats.answers.subgroups.ratios import log_hazard_ratios_by_group, log_ratios_by_group
from itrstats.answers.subgroups.shrinkage import SHRINKAGE, PlainEffects, shrunken
from itrstats.answers.survival.hazards import HAZARD_RATIOS, histories_of
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Pooling, answer
from itrstats.fitted.grouping import MISSING_LEVEL, GroupingVariable, listed_variables, stratifies
from itrstats.fitted.labels import clip_estimates, estimate_table, stack
from itrstats.fitted.networks import pair_fits
from itrstats.fitted.requirements import Requirement
from itrstats.fitted.scales import HAZARD_RATIO, RATIOS, as_ratios, with_ratio_name
from itrstats.scores.adjustment import adjusted_for_groups, welch_freedom
from itrstats.scores.axis import Axis
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import group_effects, with_allowance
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
    shrink: bool = False,
) -> pd.DataFrame:
    """Estimate doubly robust average treatment effects within subgroups.

    Subgroups must be defined before treatment. The confidence intervals are not adjusted for
    multiplicity. With ``strata``, an interaction is judged as in `interactions`. If no variable
    of the fit decides the groups, the scores are adjusted for them. Groups that follow the fit's
    own `recommend` or `predict` are formed again from held-out predictions.

    Parameters
    ----------
    by : str, array-like, list or dict, optional
        The name of a column, a formula's term such as ``"cut(age, c(0, 65, Inf))"`` or
        ``"age >= 65"``, or a value for each row; or a list of any of those, or a dict of them
        by display name. A numeric variable with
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
    shrink : bool, default False
        Draw the estimates and intervals towards the overall effect, as far as the data support,
        by one hierarchical model of all the variables. ``estimate`` and ``se`` are then a
        posterior mean and standard deviation, and ``pvalue`` agrees with their interval: it is no
        test of the subgroup's own data. ``interaction`` is unchanged.

    Returns
    -------
    DataFrame
        One row for each subgroup and ``contrast``, with the columns ``estimate``, ``se``,
        ``lower``, ``upper`` and ``pvalue``, and the subgroup's size ``n``. With arms,
        ``n_treated`` and ``n_reference`` count the people in the contrast's two, and
        ``events_treated`` and ``events_reference`` their events, if the outcome has any. The
        counts are not weighted. ``interaction`` is the p-value of a test that the variable's
        groups share one effect. Without ``by``, a table of differences has ``predicted``, the
        subgroup's mean predicted effect, and one by risk has ``baseline``, its mean expected
        outcome under the reference. With a list or a dict, the index is the ``variable`` and its
        ``group`` as text.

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
    check_choice("shrink", shrink, (False, True))
    if shrink:
        SHRINKAGE.check(analysis.kinds)
    if fits := pair_fits(analysis).values():
        options = {"quantiles": quantiles, "dose": dose, "scale": scale, "shrink": shrink}
        return pd.concat([subgroups(fit, by, level, **options) for fit in fits])
    contrasts = analysis.naming.contrasts(dose)
    if scale == HAZARD_RATIO:
        HAZARD_RATIOS.check(analysis.kinds)
    elif scale != "difference":
        _RATIOS_IN_GROUPS.check(analysis.kinds)
        # What the whole study cannot give, no group can.
        average_table(analysis, scale, dose=dose)
    measures = [Measure(analysis, one, scale, level) for one in contrasts.matrix]
    listed, tables = listed_variables(analysis.fitted, by) is not None, []
    for measure, variables in zip(
        measures, subgroupings(analysis, by, quantiles, contrasts.matrix), strict=True
    ):
        found = [measure.estimate(one) for one in variables]
        parts = measure.shrunken_tables(found) if shrink else list(map(measure.table, found))
        tables.append(_joined(variables, parts) if listed else parts[0])
    return with_ratio_name(analysis, scale, stack(contrasts.labels, tables))


def _joined(variables: list[Subgrouping], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One under another. A ranking's own column stays only if it is alone."""
    named = {}
    for one, table in zip(variables, tables, strict=True):
        own = table.drop(columns=list(one.columns) * (len(tables) > 1), errors="ignore")
        # As text, or one variable's True and another's 1 would become one label.
        named[one.variable.name] = own.set_axis(own.index.astype(object).map(text))
    return pd.concat(named, names=["variable", "group"])


@dataclass(frozen=True, eq=False)
class GroupEffects:
    """One variable's effects. Ratios are given as their logarithms."""

    subgrouping: Subgrouping
    effects: Estimates
    #: A value for each row, whose mean in a group is the group's effect and has its error.
    values: Floats

    @property
    def grouping(self) -> Grouped:
        return self.subgrouping.grouping

    @property
    def variable(self) -> GroupingVariable:
        return self.subgrouping.variable


@dataclass(frozen=True, eq=False)
class Measure:
    """One contrast on one scale."""

    analysis: Analysis
    contrast: Floats
    scale: str
    level: float

    @property
    def arm(self) -> int:
        return 1 + int(self.contrast.argmax())

    def effects(
        self, scores: Evaluation, groups: Ints, count: int, modelled: bool = True
    ) -> tuple[Estimates, Floats]:
        """Each group's effect, and values for the rows whose means they are.

        The scores are adjusted for the groups, unless the fit has ``modelled`` those already.
        """
        contrast = self.contrast
        if self.scale == HAZARD_RATIO:
            histories = histories_of(self.analysis)
            effects, values = log_hazard_ratios_by_group(
                scores, histories, self.arm, groups, count, modelled
            )
        else:
            own = scores if modelled else adjusted_for_groups(scores, groups)
            if self.scale in RATIOS:
                odds = self.scale == "odds_ratio"
                effects, values = log_ratios_by_group(own, contrast, odds, groups, count)
            else:
                effects = group_effects(own, contrast, groups, count)
                values = overall(own).contrasted(contrast[None], groups)[:, 0]
        if not modelled:
            effects = replace(
                effects, df=np.minimum(effects.df, welch_freedom(scores, contrast, groups, count))
            )
        return effects, values

    def estimate(self, one: Subgrouping) -> GroupEffects:
        scores, groups, _ = one.grouping
        count = len(one.variable.labels)
        effects, values = self.effects(scores, groups, max(count, groups.max() + 1), one.modelled)
        if one.allowance > 1:
            effects = with_allowance(effects, self.effects(scores, 0 * groups, 1)[0], one.allowance)
        df = np.broadcast_to(effects.df, effects.values.shape)[:count]
        effects = Estimates(effects.values[:count], effects.covariance[:count, :count], df)
        return GroupEffects(one, effects, values)

    def shown(self, effects: Estimates, labels: pd.Index) -> pd.DataFrame:
        """Estimates as the user sees them."""
        table = estimate_table(effects, labels, self.level)
        if self.scale in RATIOS:
            return as_ratios(table)
        return clip_estimates(table, *self.analysis.roles.outcome.differences)

    def _brief_table(self, found: GroupEffects) -> pd.DataFrame:
        (scores, groups, _), labels = found.grouping, found.variable.labels
        table = self.shown(found.effects, labels)
        table = table.assign(
            n=scores.sizes(groups, len(labels))[: len(labels)], **found.subgrouping.columns
        )
        # The predictions are differences.
        return table.drop(columns=["predicted"] * (self.scale in RATIOS), errors="ignore")

    def table(self, found: GroupEffects) -> pd.DataFrame:
        table, (scores, groups, _) = self._brief_table(found), found.grouping
        people = by_arm(scores.sample, scores.counts, groups, len(table))
        for name, counts in (("n", people), ("events", found.subgrouping.events)):
            if counts is not None:
                whole = (
                    counts.round().astype(np.intp)
                    if name == "n" or np.allclose(counts, counts.round())
                    else counts
                )
                table[f"{name}_treated"], table[f"{name}_reference"] = whole[:, [self.arm, 0]].T
        return table.assign(interaction=self._interaction(found))

    def shrunken_tables(self, found: list[GroupEffects]) -> list[pd.DataFrame]:
        """Each variable's `table`, whose counts and test stay the plain ones."""
        plain = [PlainEffects(one.effects, one.grouping.codes, one.values) for one in found]
        effects = shrunken(plain, found[0].grouping.scores.sample, logs=self.scale in RATIOS)
        return [
            self.table(one).assign(
                **self.shown(own, pd.RangeIndex(len(own.values))).to_dict("list")
            )
            for one, own in zip(found, effects, strict=True)
        ]

    def _interaction(self, found: GroupEffects) -> float:
        """The p-value of a test that the groups with an estimate share one effect."""
        (scores, groups, _), variable = found.grouping, found.variable
        tested = np.flatnonzero(~np.isnan(found.effects.se) & (variable.labels != MISSING_LEVEL))
        rows = np.flatnonzero(np.isin(groups, tested))
        # To draw the groups' means together is to multiply the variance of their differences.
        drawn = (1 - found.subgrouping.allowance**-0.5) * found.effects.values[groups[rows]]
        fixed = any(stratifies(self.analysis.roles, name) for name in variable.sources)
        return group_pvalue(
            found.values[rows] - drawn, groups[rows], scores.sample.take(rows), fixed
        )

    def by_rank(
        self, source: Source, axis: Axis, quantiles: int, word: str
    ) -> tuple[pd.DataFrame, Grouped, Floats]:
        """By quantile of an axis. Also gives the groups, and the values whose means are theirs."""
        found = self.estimate(ranked(self.analysis, source, axis, quantiles, word))
        return self._brief_table(found), found.grouping, found.values
