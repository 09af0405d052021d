"""Answers for each person of a Dask frame, as a Dask collection that is not yet computed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.errors import DataError
from itrstats.fitted.absent import Absent, require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import DECLARED
from itrstats.fitted.cache import Cache
from itrstats.fitted.requirements import DIVIDED_LIMITS
from itrstats.formula.frame import as_frame, empty_like, is_partitioned
from itrstats.models.base import Fit
from itrstats.models.extras import Extras
from itrstats.nuisance.study import Study
from itrstats.partitions.passes import Partitions, each_partition, with_columns
from itrstats.partitions.rationing import Ration
from itrstats.partitions.source import PartitionedSource
from itrstats.rules.limits import Limits
from itrstats.scores.means import outcome_matrix

_NO_ROWS: Any = Absent("workers")


def _without_rows(analysis: Analysis) -> Analysis:
    """What the workers are sent."""
    lacking = dict.fromkeys(("sample", "data", "position", "kept", "lost"), _NO_ROWS)
    settings, fit = replace(analysis.settings, propensity=None, baseline=None), analysis.fit
    extras = Extras(members=fit.extras.members, backfitted=fit.extras.backfitted)
    sent = ["support", *(one.key or one.saves for one in DECLARED.values() if one.sent)]
    return replace(
        analysis,
        design=replace(analysis.design, **lacking),
        study=Study(_NO_ROWS, settings, _NO_ROWS),
        fit=Fit(fit.model, _NO_ROWS, blend=fit.blend, extras=extras),
        cache=Cache(
            {key: analysis.cache.known[key] for key in sent if key in analysis.cache.known}
        ),
        with_gaps=None,
        correction=None,
        all_rows=None,
    )


@dataclass(frozen=True, eq=False)
class _Task:
    answer: Callable[..., Any]
    analysis: Analysis
    options: dict[str, Any]

    def __call__(self, frame: pd.DataFrame) -> Any:
        return _steady(self.answer(self.analysis, frame, **self.options), self.analysis)

    def over(self, data: Any) -> Any:
        """The answer for each partition. What workers could not answer is refused here."""
        return each_partition(self, self(empty_like(data)), data)


def _steady(found: Any, analysis: Analysis) -> Any:
    """With a type that does not depend on whether a partition has a row with no answer."""
    arms = pd.Series(analysis.naming.arms)
    if isinstance(found, pd.Series) and len(arms) and found.name == analysis.naming.name:
        return found.astype(arms.convert_dtypes().dtype)
    verdicts = isinstance(found, pd.Series) and found.name == "verdict"
    if verdicts or (isinstance(found, pd.DataFrame) and (found.dtypes.map(str) != "float64").all()):
        return found.astype("string")
    return found


def by_row(
    answer: Callable[..., Any],
    analysis: Analysis,
    new: Any,
    columns: Sequence[str] = (),
    **options: Any,
) -> Any:
    """``answer(analysis, new, **options)``, which may also read these ``columns``."""
    if new is None and isinstance(analysis.all_rows, PartitionedSource):
        new = analysis.all_rows.frame
    if not is_partitioned(new):
        return answer(analysis, new, **options)
    _check(options)
    new = with_columns(new, _wanted(analysis, columns))
    # Bad options are refused here, and whatever the answer needs of the fitted rows is kept.
    answer(analysis, empty_like(new), **options)
    return _Task(answer, _without_rows(analysis), options).over(new)


def _wanted(analysis: Analysis, columns: Sequence[str]) -> tuple[str, ...]:
    return (*analysis.encoder.variables, *analysis.roles.adjust.variables, *columns)


def rationed_by_row(
    recommend: Callable[..., Any], analysis: Analysis, new: Any, **options: Any
) -> Any:
    """A budget or a spend is shared out over the whole frame, which is read at once for that."""
    limits = Limits(**options)
    if new is None and isinstance(analysis.all_rows, PartitionedSource):
        new = analysis.all_rows.frame
    given = [
        one
        for both in (limits.price, limits.cost)
        for one in (both.values() if isinstance(both, Mapping) else [both])
    ]
    columns = [one for one in given if isinstance(one, str)]
    if not is_partitioned(new) or (limits.spend is None and limits.budget is None):
        return by_row(recommend, analysis, new, columns, **options)
    if limits.divided:
        DIVIDED_LIMITS.check(["dask"])
    _check(options)
    counts = analysis.roles.frequency
    wanted = _wanted(analysis, [*columns, counts.name] if counts else columns)
    new = with_columns(new, wanted)
    recommend(analysis, empty_like(new), **options)
    bare = _without_rows(analysis)
    ration = Ration.of(bare, limits, Partitions(new, wanted))
    offers = _Task(ration.offers, bare, {"limits": limits}).over(new)
    # Dask's running sum of a whole frame would start again after an empty partition.
    return _Task(ration.granted, bare, {}).over(offers.assign(used=offers["cost"].cumsum()))


def _check(options: dict[str, Any]) -> None:
    if options.get("per") is not None:
        raise DataError("per= needs all of a group's rows at once. Call .compute() first.")
    for name in ("cost", "dose", "price"):
        given = options.get(name)
        parts = given.values() if isinstance(given, Mapping) else [given]
        if any(isinstance(one, np.ndarray | pd.Series) or is_partitioned(one) for one in parts):
            raise DataError(
                f"With a Dask frame, {name} cannot have a value for each row. Give one for all, "
                "or call .compute() first."
            )


def lazy_scores(analysis: Analysis, contrasts: Floats, labels: pd.Index) -> Any:
    assert isinstance(analysis.all_rows, PartitionedSource)
    return analysis.all_rows.lazy_scores(outcome_matrix(contrasts), labels)


def for_each_row(
    function: Callable[[pd.DataFrame], Any], new: Any, analysis: Analysis | None = None
) -> Any:
    """For a function that holds all it needs. If rows may get no arm, give its ``analysis``."""
    if not is_partitioned(new):
        return function(as_frame(new))
    if analysis is None:
        return new.map_partitions(function, meta=function(empty_like(new)))
    return _Task(partial(_without_fit, function), analysis, {}).over(new)


def _without_fit(function: Callable[[pd.DataFrame], Any], _: Analysis, frame: pd.DataFrame) -> Any:
    return function(as_frame(frame))


def fitted_rows(analysis: Analysis) -> Any:
    """All of them, even if they are a Dask frame's."""
    if isinstance(analysis.all_rows, PartitionedSource):
        return analysis.all_rows.frame
    require(analysis.fitted.data)
    return analysis.fitted.data
