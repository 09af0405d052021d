"""Answers for each person of a Dask frame, as a Dask collection that is not yet computed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.analysis.absent import Absent
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.band import EffectBand
from itrstats.analysis.cache import Cache
from itrstats.analysis.policy import Limits, make_policy
from itrstats.analysis.predictions import recommend
from itrstats.errors import DataError
from itrstats.formula.frame import empty_like, is_partitioned
from itrstats.models.base import Fit
from itrstats.models.extras import Extras
from itrstats.nuisance.study import Study
from itrstats.partitions.passes import with_columns
from itrstats.partitions.source import PartitionedSource
from itrstats.rules.knapsack import Upgrades

_NO_ROWS: Any = Absent("workers")
#: The answers that predictions are built on.
_SENT = ("reference_model", "jackknife", "support")


#: Gains per price are told apart to about one part in this many.
_STEPS = 2**14


def _without_rows(analysis: Analysis) -> Analysis:
    """What the workers are sent."""
    lacking = dict.fromkeys(("sample", "data", "position", "kept", "lost"), _NO_ROWS)
    settings, fit = replace(analysis.settings, propensity=None, baseline=None), analysis.fit
    return replace(
        analysis,
        design=replace(analysis.design, **lacking),
        study=Study(_NO_ROWS, settings, _NO_ROWS),
        fit=Fit(fit.model, _NO_ROWS, blend=fit.blend, extras=Extras(members=fit.extras.members)),
        cache=Cache(
            {key: analysis.cache.known[key] for key in _SENT if key in analysis.cache.known}
        ),
        with_gaps=None,
        correction=None,
        partitioned=None,
    )


@dataclass(frozen=True, eq=False)
class _Task:
    answer: Callable[..., Any]
    analysis: Analysis
    options: dict[str, Any]

    def __call__(self, frame: pd.DataFrame) -> Any:
        return _steady(self.answer(self.analysis, frame, **self.options), self.analysis)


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
    if new is None and isinstance(analysis.partitioned, PartitionedSource):
        new = analysis.partitioned.frame
    if not is_partitioned(new):
        return answer(analysis, new, **options)
    _check(options)
    wanted = (*analysis.encoder.variables, *analysis.roles.adjust.variables, *columns)
    new = with_columns(new, wanted)
    # Bad options are refused here, and whatever the answer needs of the fitted rows is kept.
    answer(analysis, empty_like(new), **options)
    task = _Task(answer, _without_rows(analysis), options)
    from dask import delayed

    sent = delayed(task, traverse=False, pure=False)
    return new.map_partitions(_run, sent, meta=task(empty_like(new)))


def recommend_by_row(analysis: Analysis, new: Any, **options: Any) -> Any:
    """To spend on a Dask frame, one reading first finds the least gain per price to pay for."""
    limits = Limits(**options)
    if new is None and isinstance(analysis.partitioned, PartitionedSource):
        new = analysis.partitioned.frame
    given = [
        one
        for both in (limits.price, limits.cost)
        for one in (both.values() if isinstance(both, Mapping) else [both])
    ]
    columns = [one for one in given if isinstance(one, str)]
    if is_partitioned(new) and limits.spend is not None:
        from dask import compute, delayed

        _check(options)
        task = delayed(
            partial(_demand, _without_rows(analysis), limits), traverse=False, pure=False
        )
        parts = with_columns(new, (*analysis.encoder.variables, *columns)).to_delayed()
        keys, costs, least, people = zip(
            *compute(*(delayed(_run)(one, task) for one in parts)), strict=True
        )
        if sum(least) > limits.spend * sum(people) * (1 + 1e-12):
            raise DataError(
                "spend is less than it costs to give everyone their cheapest arm. Raise it."
            )
        steps = pd.Series(np.concatenate(costs)).groupby(np.concatenate(keys)).sum().iloc[::-1]
        over = steps.index[steps.cumsum() > limits.spend * sum(people) - sum(least)]
        options["worthwhile"] = float(over[0]) if len(over) else 0.0
    return by_row(recommend, analysis, new, columns, **options)


def _demand(
    analysis: Analysis, limits: Limits, frame: pd.DataFrame
) -> tuple[Floats, Floats, float, int]:
    """Gains per price, rounded up; the price of the steps at each; the least price; the rows."""
    policy = make_policy(analysis.naming, analysis.sign, limits, frame)
    gains = policy.sign * analysis.effects(analysis.rows(frame)[0]) - policy.cost
    known, price = ~np.isnan(gains).any(axis=1), np.asarray(policy.price)
    steps = Upgrades.of(
        gains[known], price[known] if price.ndim == 2 else price, np.ones(known.sum())
    )
    fractions, powers = np.frexp(steps.ratios)
    keys, places = np.unique(
        np.ldexp(np.ceil(fractions * _STEPS) / _STEPS, powers), return_inverse=True
    )
    return keys, np.bincount(places, steps.costs, len(keys)), steps.least, int(known.sum())


def classify_by_row(band: EffectBand, new: Any) -> Any:
    column = getattr(band.along, "column", None)
    bare = replace(band, analysis=_NO_ROWS, along=replace(band.along, analysis=_NO_ROWS))
    return by_row(partial(_classify, bare), band.analysis, new, [column] if column else ())


def _classify(band: EffectBand, analysis: Analysis, new: Any) -> Any:
    along = replace(band.along, analysis=analysis)
    return replace(band, analysis=analysis, along=along).classify(new)


def _run(frame: pd.DataFrame, task: Callable[[pd.DataFrame], Any]) -> Any:
    return task(frame)


def _check(options: dict[str, Any]) -> None:
    if options.get("budget") is not None:
        raise DataError(
            "budget= ranks all the rows against each other, which cannot be done one partition at "
            "a time. Find the cost= that treats that share of a sample, or call .compute() first."
        )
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
