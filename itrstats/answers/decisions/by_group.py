"""A fit judged in each trial or site: by a fit to the others, or as it is in another study."""

from __future__ import annotations

from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import each, single_threaded
from itrstats._utils.text import text
from itrstats.answers.decisions.comparator import comparator
from itrstats.answers.decisions.policy_value import net
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.grouping import column_of
from itrstats.fitted.labels import estimate_table, stack
from itrstats.fitted.requirements import ROW_VALUES
from itrstats.methods.ensemble import blended
from itrstats.models.base import EffectModel
from itrstats.nuisance.study import Study
from itrstats.rules.limits import Limits
from itrstats.sample.blocks import distinct_within
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.decisions import held_out_choices
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import comparable, group_effects, side_by_side
from itrstats.scores.totals import overall, predicted_average

#: Each group costs a whole fit, and a row of the table and of the plot.
_MOST_GROUPS = 100


def read_groups(judged: EvaluatedRows, by: Any) -> tuple[Ints, pd.Index]:
    """A code for each of the scores' rows, and the groups' labels."""
    ROW_VALUES.check(judged.source.kinds)
    values = column_of(judged.design, by).iloc[judged.places]
    if role := judged.analysis.roles.role_of(values.name):
        raise DataError(f"by is the {role}, {values.name}. Name the column of trials or sites.")
    codes, labels = pd.factorize(values, sort=True)
    if lacking := np.count_nonzero(codes < 0):
        raise DataError(f"by is missing in {lacking} row(s). Give every row its group.")
    if not 2 <= len(labels) <= _MOST_GROUPS:
        raise DataError(
            f"by makes {len(labels)} group(s), and validate() takes 2 to {_MOST_GROUPS}. Name a "
            "column of trials or sites, and merge small ones into regions."
        )
    return codes.astype(np.intp), pd.Index(list(labels), name=values.name)


def _fit_to_others(shared: tuple[Analysis, Ints, pd.Index], group: int) -> EffectModel:
    """Its nuisance models are fitted anew too, so that nothing is learned from the group."""
    analysis, groups, labels = shared
    settings, estimator = replace(analysis.settings, n_jobs=1), analysis.estimator
    study = Study(analysis.design.take(groups != group).sample, settings)
    try:
        study.require_units()
        if len(np.unique(study.sample.assigned)) < max(len(analysis.naming.arms), 2):
            raise DataError("They lack one of the treatments.")
        fit = estimator.fit(study)
        blends = analysis.blended and not estimator.blends
        return (blended(study, estimator, fit) if blends else fit).predictor
    except DataError as error:
        raise DataError(
            f"The rows outside the group {text(labels[group])} cannot be fitted. {error}"
        ) from error


def left_out(judged: EvaluatedRows, groups: Ints, labels: pd.Index) -> EvaluatedRows:
    """The fitted rows, each with the fit to the other groups."""
    analysis, sample = judged.analysis, judged.analysis.sample
    if analysis.correction is not None:
        raise DataError(
            "An earlier stage's outcome includes what the later rules add, and those were learned "
            "from every group. Use validate(by=) on the last stage."
        )
    if distinct_within(groups, sample.units).max() > 1:
        raise DataError(
            "by divides some clusters or matched sets, so its groups are not independent of each "
            "other. Name a column that keeps them whole."
        )
    with single_threaded():
        cross = cross_fit_by_group(analysis, groups, labels)
    return replace(judged, source=replace(judged.source, fit_folds=lambda: cross))


def fits_to_others(analysis: Analysis, groups: Ints, labels: pd.Index) -> tuple[EffectModel, ...]:
    shared, jobs = (analysis, groups, labels), analysis.settings.n_jobs
    return tuple(each(_fit_to_others, shared, range(len(labels)), n_jobs=jobs, name="validating"))


@singledispatch
def cross_fit_by_group(analysis: Analysis, groups: Ints, labels: pd.Index) -> CrossFit:
    models, sample = fits_to_others(analysis, groups, labels), analysis.sample
    effects = np.empty(sample.terms.shape)
    for group, model in enumerate(models):
        effects[groups == group] = model.effects(sample.x[groups == group])
    scores = analysis.cross.scores
    return CrossFit(analysis.study, analysis.model, groups, models, effects, scores, drawn=False)


def within_groups(judged: EvaluatedRows) -> EvaluatedRows:
    """The `left_out` predictions less their group's mean, as the calibration takes them.

    That mean is low just when the group's own effect is high, so a ranking that used it would be
    worse than chance where nothing varies.
    """
    cross = judged.source.cross
    effects, weights = cross.effects.copy(), cross.scores.weights
    for group in range(len(cross.models)):
        rows = cross.folds == group
        # One prediction for all must leave exact ties.
        own = effects[rows] - effects[rows][0]
        effects[rows] = own - linalg.mean(own, weights[rows])
    centred = replace(cross, effects=effects + linalg.mean(cross.effects, weights))
    return replace(judged, source=replace(judged.source, fit_folds=lambda: centred))


def group_table(
    judged: EvaluatedRows, groups: Ints, labels: pd.Index, limits: Limits, level: float
) -> pd.DataFrame:
    """Each group's effect beside its prediction, and what the rule gains there."""
    cross, policy, count = judged.source.cross, judged.policy(limits), len(labels)
    scores, contrasts = cross.scores, judged.analysis.naming.contrasts()
    chosen = held_out_choices(cross, policy)
    own, other = policy.treatment.terms(chosen), comparator(scores, policy, chosen).shares

    def gain(one: Evaluation) -> Floats:
        return policy.sign * (net(one, policy, own) - net(one, policy, other))[:, None]

    members = [groups == group for group in range(count)]
    parts = [overall(scores).mean(gain, rows[:, None]) for rows in members]
    sound = np.all([comparable(scores.sample, one, groups, count) for one in contrasts.matrix], 0)
    gains = estimate_table(side_by_side(parts, sound), labels, level)
    gains = (
        gains.drop(columns="pvalue").add_prefix("gain_").rename(columns={"gain_estimate": "gain"})
    )
    tables = []
    for contrast in contrasts.matrix:
        table = estimate_table(group_effects(scores, contrast, groups, count), labels, level)
        predicted = [
            predicted_average(scores, cross.effects, contrast[None], rows).item()
            for rows in members
        ]
        tables.append(table.assign(n=scores.sizes(groups, count), predicted=predicted).join(gains))
    return stack(contrasts.labels, tables)
