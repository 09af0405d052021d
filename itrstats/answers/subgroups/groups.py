"""All the rows by group, and whether the groups are confounded."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, cast

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.answers.band.along import along_of
from itrstats.answers.subgroups.held_out_groups import held_out_groups
from itrstats.errors import DataWarning, warn
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.grouping import GroupingVariable, determines, listed_variables
from itrstats.fitted.terms import term_expression
from itrstats.formula.frame import read_columns
from itrstats.outcomes.base import Outcome
from itrstats.partitions.axes import axis_query, scores_along
from itrstats.partitions.groups import groups_query
from itrstats.sample import Arms, Sample
from itrstats.scores.axis import Axis, effect_axis
from itrstats.scores.means import quantile_groups
from itrstats.scores.source import Grouped, Part, Query, Source


def _warn_if_confounded(analysis: Analysis, grouping: Grouped, name: Any) -> None:
    if confounded_within(grouping, len(analysis.sample)):
        warn(
            f"{'These groups' if name is None else f'The groups of {name}'} differ in their "
            "treatment by more than the propensity explains, so their effects may be biased. If "
            "they were settled before the treatment, fit again with them in adjust=."
        )


@dataclass(frozen=True, eq=False)
class Subgrouping:
    """All the rows in the groups of one variable."""

    variable: GroupingVariable
    grouping: Grouped
    #: Groups x arms: the events that were seen, if they can be counted.
    events: Floats | None = None
    #: Whether the fit's models could tell the groups apart.
    modelled: bool = True
    #: If the groups were formed on the same rows: see `Axis.allowance`.
    allowance: float = 1.0
    #: Further columns of its table.
    columns: Mapping[str, Floats] = field(default_factory=dict)


def ranking_word(analysis: Analysis, by: Any) -> str | None:
    """``"risk"`` or ``"effect"``, if that is what ``by`` asks for. A column of that name wins."""
    word = isinstance(by, str) and by in ("risk", "effect") and by not in analysis.source.header
    return "effect" if by is None else by if word else None


def ranking_axes(analysis: Analysis, word: str, contrasts: Floats) -> list[Axis]:
    if word == "effect":
        return [effect_axis(analysis.cross, contrast) for contrast in contrasts]
    return along_of(analysis, analysis.model, word).axes(analysis.cross, contrasts)


def ranked(
    analysis: Analysis, source: Source, axis: Axis, quantiles: int, word: str
) -> Subgrouping:
    """By quantile of an axis. The rows that have no place on it are in a last, unnamed group."""
    scores, axis = scores_along(source, axis)
    order = analysis.roles.outcome.risk_sign if word == "risk" else 1
    groups = quantile_groups(order * axis.honest, scores.weights, quantiles)
    count = groups[~np.isnan(axis.honest)].max() + 1
    labels = pd.Index([f"Q{k + 1}" for k in range(count)], name="quantile")
    own = axis.honest if axis.expected is None else axis.expected.effects
    means = np.bincount(groups, scores.weights * own) / np.bincount(groups, scores.weights)
    return Subgrouping(
        GroupingVariable(word, (), labels, "quantiles"),
        Grouped(scores, groups, ()),
        None
        if scores.people is not None
        else _events(analysis.roles.outcome, scores.sample, groups, count),
        allowance=axis.allowance,
        columns={"baseline" if word == "risk" else "predicted": means[:count]},
    )


def by_arm(sample: Sample, values: Floats, groups: Ints, count: int) -> Floats | None:
    """Groups x arms: the totals of the values. None for a dose."""
    if not isinstance(sample.treatment, Arms):
        return None
    arms = sample.treatment.count
    totals = np.bincount(groups * arms + sample.assigned, values, count * arms)
    return totals[: count * arms].reshape(count, arms)


def _events(outcome: Outcome, sample: Sample, groups: Ints, count: int) -> Floats | None:
    events = outcome.events(sample)
    return None if events is None else by_arm(sample, events, groups, count)


def _events_in(outcome: Outcome, query: Query, part: Part) -> Floats | None:
    return _events(outcome, part.study.sample, query.read(part)[0], query.groups or 1)


def _queries(analysis: Analysis, query: Query) -> list[Query]:
    """That of the groups, and then that of their events if there are any to count."""
    outcome = analysis.roles.outcome
    if not analysis.naming.arms or outcome.events(analysis.sample) is None:
        return [query]
    read = partial(_events_in, outcome, query)
    return [query, Query(("events", query.key), read, columns=query.columns)]


def subgroup_queries(analysis: Analysis, by: str, quantiles: int) -> list[Query]:
    """All that one variable's table needs of the rows."""
    return _queries(analysis, groups_query(analysis, by, quantiles)[0])


def _divided(
    analysis: Analysis, variables: Sequence[Any], quantiles: int, option: str
) -> list[tuple[Query, GroupingVariable]]:
    source = analysis.source
    terms = [
        term_expression(one, source.header, option) for one in variables if isinstance(one, str)
    ]
    source.preview([name for term in terms for name in term.columns])
    return [groups_query(analysis, by, quantiles, option) for by in variables]


def grouped(
    analysis: Analysis, variables: Sequence[Any], quantiles: int, option: str = "by"
) -> list[tuple[Grouped, pd.Index]]:
    """All the rows by each variable's groups, from one reading. Confounding is warned of."""
    source, divided = analysis.source, _divided(analysis, variables, quantiles, option)
    source.prefetch(query for query, _ in divided)
    found = [(source.grouped(query), variable.labels) for query, variable in divided]
    for groups, labels in found:
        _warn_if_confounded(analysis, groups, labels.name)
    return found


def _is_modelled(analysis: Analysis, by: Any, query: Query) -> bool:
    """Whether one variable of the fit decides the groups, however the user spelled them."""
    roles, source = analysis.roles, analysis.source
    names = [name for encoder in roles.encoders for name in encoder.variables]
    names += [one.name for one in roles.strata if one.in_data]
    if isinstance(by, str) and by in names and by in source.header:
        return True
    # Of a Dask frame only the term's own columns are at hand, and only a term can be asked for.
    names = [name for name in names if name in query.columns or not query.columns]
    frame, rows, _ = source.preview(query.columns)
    [codes] = query.read(cast("Part", Source(read_data=lambda: (frame, rows))))
    columns = read_columns(frame, names).values()
    # What decides the groups does so in any rows, and a few suffice to rule out most variables.
    return any(
        all(
            determines(pd.Series(one[rows[part]]), codes[part])
            for part in (slice(200), slice(None))
        )
        for one in columns
    )


def _subgrouping(
    analysis: Analysis, by: Any, query: Query, variable: GroupingVariable
) -> Subgrouping:
    source = analysis.source
    grouping, modelled = source.grouped(query), _is_modelled(analysis, by, query)
    if not isinstance(by, str) and (
        own := held_out_groups(analysis, grouping.codes, variable, modelled)
    ):
        events = _events(
            analysis.roles.outcome, grouping.scores.sample, own[0], len(variable.labels)
        )
        return Subgrouping(variable, Grouped(grouping.scores, own[0], ()), events, allowance=own[1])
    _warn_if_confounded(analysis, grouping, variable.labels.name)
    events = next(map(source.total, _queries(analysis, query)[1:]), None)
    return Subgrouping(variable, grouping, events, modelled)


def subgroupings(
    analysis: Analysis, by: Any, quantiles: int, contrasts: Floats
) -> list[list[Subgrouping]]:
    """For each contrast, one for each variable of ``by``. The rows are read once."""
    source, listed = analysis.source, listed_variables(analysis.fitted, by)
    variables = listed or {"": by}
    words = {name: word for name, one in variables.items() if (word := ranking_word(analysis, one))}
    axes = {name: ranking_axes(analysis, word, contrasts) for name, word in words.items()}
    given = {name: one for name, one in variables.items() if name not in words}
    divided = _divided(analysis, list(given.values()), quantiles, "by") if given else []
    source.prefetch(
        chain(
            map(axis_query, chain(*axes.values())),
            (one for query, _ in divided for one in _queries(analysis, query)),
        )
    )
    found = {
        name: [_subgrouping(analysis, one, *division)] * len(contrasts)
        for (name, one), division in zip(given.items(), divided, strict=True)
    }
    for name, word in words.items():
        found[name] = [ranked(analysis, source, axis, quantiles, word) for axis in axes[name]]

    def named(one: Subgrouping, name: str) -> Subgrouping:
        return replace(one, variable=replace(one.variable, name=name)) if listed else one

    return [[named(found[name][k], name) for name in variables] for k in range(len(contrasts))]


def grouping_variables(analysis: Analysis, by: Any, quantiles: int = 4) -> list[GroupingVariable]:
    """The facts about each variable of ``by``."""
    with warnings.catch_warnings():
        # No effect is estimated here, so there is none to be cautioned about.
        warnings.simplefilter("ignore", DataWarning)
        [found] = subgroupings(analysis, by, quantiles, analysis.naming.contrasts().matrix[:1])
    return [one.variable for one in found]


def confounded_within(grouping: Grouped, learned: int) -> bool:
    """Whether some cell's treatments stray from their propensities, beyond any doubt of chance.

    The propensity is only as precise as the number of rows that it was ``learned`` on allows.
    """
    study, groups = grouping.scores.study, grouping.codes
    sample, limit = study.sample, 20 * max(grouping.scores.counts.sum() / learned, 1)
    # Rows that are pooled keep their mean dose, and not the means of its other terms.
    terms = slice(None if isinstance(sample.treatment, Arms) else 1)
    for group in range(groups.max() + 1):
        rows = np.flatnonzero(groups == group)
        weights = sample.weights[rows]
        totals = linalg.unit_totals(
            study.treatment_residual[rows, terms] * weights[:, None], sample.units[rows]
        )
        # A small group that lacks a rare arm shows too little of its own spread.
        expected = np.einsum("n,nkk->k", weights**2, study.propensity.covariance[rows])[terms]
        if (totals.sum(axis=0) ** 2 > limit * np.maximum((totals**2).sum(axis=0), expected)).any():
            return True
    return False
