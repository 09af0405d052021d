"""What a summary, a report and a file will ask of a Dask frame, so that one reading serves."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from itrstats.analysis.along import along_of
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.band import method_explains
from itrstats.analysis.forest import usual_variables
from itrstats.analysis.grouping import groups_query
from itrstats.analysis.heterogeneity import tested_variables
from itrstats.analysis.value import agreement_query
from itrstats.errors import DataError
from itrstats.inference.axis import axis_query
from itrstats.inference.diagnostics import balance_query
from itrstats.inference.heterogeneity import prediction_query
from itrstats.inference.modifiers import modifier_queries
from itrstats.inference.source import EVERYONE, Query
from itrstats.inference.spread import spread_queries
from itrstats.inference.targets import target_query
from itrstats.inference.value import decisions_query
from itrstats.sample import TARGETS

TARGET_QUERIES = tuple(target_query(name) for name in TARGETS if name != "all")


def summary_queries(analysis: Analysis) -> Iterator[Query]:
    source, contrasts = analysis.source, analysis.naming.contrasts().matrix
    yield EVERYONE
    if analysis.naming.arms:
        yield balance_query(source.study)
    if analysis.study.poor_overlap and analysis.naming.arms and analysis.supports("target"):
        yield from TARGET_QUERIES
    if not analysis.lacks_overlap:
        along = along_of(
            analysis,
            analysis.model,
            "index" if method_explains(analysis) else "effect",
            shaped=True,
        )
        yield from map(axis_query, along.axes(source.cross, contrasts))
        if analysis.has_goal:
            yield decisions_query(source.cross, analysis.policy)
        yield prediction_query(source)
        yield from modifier_queries(source, tested_variables(analysis))
        yield from (query for query, _ in spread_queries(source, contrasts))


def report_queries(analysis: Analysis) -> Iterator[Query]:
    """Those that a report and a saved file add."""
    if analysis.naming.arms and analysis.has_goal:
        yield agreement_query(analysis)
    if analysis.supports("target"):
        yield from TARGET_QUERIES if analysis.naming.arms else [target_query("overlap")]
    # What cannot be answered is refused again, with its reason, when it is really asked.
    with suppress(DataError):
        yield from (groups_query(analysis, name, 4)[0] for name in usual_variables(analysis)[0])
