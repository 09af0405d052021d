"""Rows that are the same people again: repeated visits, and imputations stacked in one frame."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.design.design import Design, _frozen
from itrstats.errors import DataError, warn
from itrstats.formula.cells import Column
from itrstats.formula.frame import Table
from itrstats.learners.base import N_FOLDS
from itrstats.sample import Sample
from itrstats.sample.blocks import crossed, joined_units, totals_within

#: What mice, Stata, SAS and SPSS call the number of the imputation.
_IMPUTATION = re.compile(r"X?\.imp|_mi_m|_mj|_Imputation_|Imputation_")
_PERSON = re.compile(r"(?i)\.?id|u?(subj|subject|patient|person|participant)[._ ]?(id)?")
#: The sample's order is random, so its first rows hold some of each frame's repeats.
_GLANCE = 20_000
#: People keep their treatment if it changes between their rows under this share as often as
#: between strangers. A few change, where two people happen to have the same baseline values.
_CHANGES = 0.05
#: Strangers would have shown at least this many changes, so that chance explains none of it.
_EXPECTED_CHANGES = 10
#: The one-sided 1% point of the test that a person's outcomes are correlated.
_EVIDENT = 2.33

_POOL = (
    "Stacked imputations would count each person several times, and leave out the doubt about "
    "the imputed values. Fit each imputation by itself, and combine the fits with pool(), as in "
    "itr.pool([itr.fit(formula, one) for _, one in data.groupby({name!r})])."
)


def _labels(design: Design) -> Iterator[tuple[str, pd.Series | pd.Index]]:
    """The frame's columns and the levels of its index, in the user's order."""
    yield from ((str(name), values) for name, values in design.data.items())
    index = design.data.index
    if not isinstance(index, pd.RangeIndex):
        for level, name in enumerate(index.names):
            yield str(name or "the index"), index.get_level_values(level)


def refuse_imputations(design: Design) -> None:
    for name, values in _labels(design):
        if _IMPUTATION.fullmatch(name) and (count := values.nunique()) > 1:
            raise DataError(
                f"The column {name} numbers {count} imputations. {_POOL.format(name=name)} Leave "
                "out imputation 0, if it is there: that is the incomplete data. If the column "
                "means something else, rename it."
            )


def _keeps_treatment(codes: Ints, given: Ints) -> bool:
    """Whether rows that share a code all but always share their treatment."""
    first = np.unique(codes, return_index=True)[1][codes]
    shares = np.bincount(given) / len(given)
    expected = (1 - shares[given[first]]) @ (first != np.arange(len(codes)))
    return bool(
        expected >= _EXPECTED_CHANGES and (given != given[first]).sum() <= _CHANGES * expected
    )


def _is_measured(values: Column) -> bool:
    return values.dtype.kind == "f" and bool((values != np.round(values)).any())


def _candidates(design: Design, covariates: dict[str, Column]) -> Iterator[tuple[str, Ints]]:
    """Whatever may tell people apart, with its codes: a label, or the covariates themselves."""
    given, places = crossed([design.sample.assigned[:_GLANCE]]), design.places
    for name, values in _labels(design):
        if name in covariates or pd.api.types.infer_dtype(values) in ("mixed", "unknown-array"):
            continue
        head = np.asarray(values.take(places[:_GLANCE]))
        if not _is_measured(head) and _keeps_treatment(crossed([head]), given):
            yield name, crossed([np.asarray(values.take(places))])
    if covariates and _keeps_treatment(crossed([v[:_GLANCE] for v in covariates.values()]), given):
        yield "their covariates", crossed(list(covariates.values()))
    for name, column in covariates.items():
        if _keeps_treatment(crossed([column[:_GLANCE]]), given):
            yield name, crossed([column])


def _varying_share(values: Column, people: Ints) -> float:
    """The share of people whose rows differ in these values."""
    codes, first = crossed([values]), np.unique(people, return_index=True)[1]
    return float(np.mean(np.bincount(people, codes != codes[first][people]) > 0))


def _outcomes_are_correlated(sample: Sample, people: Ints) -> bool:
    """Beyond what the treatment and lines in the covariates explain."""
    outcome = np.nan_to_num(sample.recorded, nan=float(np.nanmean(sample.recorded)))
    used = sample.confounders[:, : linalg.count_units(people) // 5]
    columns = linalg.with_intercept(np.hstack([sample.terms, used]))
    left: Floats = outcome - columns @ linalg.least_squares(columns, outcome, np.ones(len(people)))
    products = left * (totals_within(left, people) - left)
    # Independent rows give each product of two a variance that is its own square.
    variance = 2 * left**2 @ (totals_within(left**2, people) - left**2)
    return bool(products.sum() > _EVIDENT * np.sqrt(max(variance, 0.0)))


def _has_enough(design: Design, people: Ints) -> bool:
    arms = design.sample.assigned if design.arms else np.zeros(len(people))
    return all(linalg.count_units(people[arms == arm]) >= N_FOLDS for arm in np.unique(arms))


def merge_visits(design: Design, table: Table) -> Design:
    """Count a person's rows as one independent unit. ``table`` is in the sample's order."""
    sample, roles = design.sample, design.roles
    if design.clustered or design.counted_rows:
        return design
    names = dict.fromkeys([*roles.covariates.variables, *roles.adjust.variables])
    covariates = {name: table[name] for name in names}
    for name, people in _candidates(design, covariates):
        if not _has_enough(design, people):
            continue
        varying = [_varying_share(values, people) for values in covariates.values()]
        # A factor that keeps to one treatment may only follow from it. People keep more than that.
        own = name in covariates and not _is_measured(covariates[name])
        if varying.count(0.0) <= own and not _PERSON.fullmatch(name):
            continue
        if not any(_varying_share(values, people) for values in sample.recorded_columns):
            if not any(varying):
                # Exact copies, which may be the cells of a table, are for `merge_repeats`.
                continue
            _refuse_unnamed_imputations(people, varying)
        if not _outcomes_are_correlated(sample, people):
            continue
        first = np.unique(people, return_index=True)[1][people]
        units = joined_units(sample.units, first)
        if units.max() == sample.units.max():
            return design
        if _has_enough(design, units):
            return _merged(design, units, name)
    return design


def _refuse_unnamed_imputations(people: Ints, varying: list[float]) -> None:
    """Everyone is there equally often with one outcome, and only some people's values differ."""
    sizes = np.bincount(people)
    if np.ptp(sizes) == 0 and max(varying) < 1:
        raise DataError(
            f"Each of {len(sizes)} people seems to be there {sizes[0]} times, with the same "
            f"outcome and some covariates that differ. {_POOL.format(name='imputation')} If "
            "these are not imputations, pass cluster= the column that tells the people apart."
        )


def _merged(design: Design, units: Ints, name: str) -> Design:
    note = (
        f"Rows that agree in {name} share their treatment and have correlated outcomes, as one "
        f"person's visits do. They count as one independent unit, which leaves {units.max() + 1} "
        f"units in {len(units)} rows. Pass cluster= the column that tells the people apart, or if "
        "every row is another person, one that numbers the rows."
    )
    warn(note)
    sample = replace(design.sample, units=_frozen(units, np.intp))
    return replace(design, sample=sample).noting([note])
