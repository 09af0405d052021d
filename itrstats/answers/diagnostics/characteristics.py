"""Who took part: each variable by arm, and the events."""

from __future__ import annotations

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.text import text
from itrstats.answers.heterogeneity.dependence import is_factor
from itrstats.design import Design
from itrstats.design.flow import DROPPED, GIVEN
from itrstats.design.rows import FEWEST_ROWS
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer, has_arms
from itrstats.fitted.grouping import MOST_LEVELS
from itrstats.fitted.requirements import Requirement
from itrstats.formula.dates import in_days

BASELINE_TABLE = Requirement(
    "the report's baseline characteristics", "That table", without="dose dask"
)

_MOST_VARIABLES = 40


def is_trial(analysis: Analysis) -> bool:
    return analysis.roles.propensity is not None


def as_numbers(design: Design, name: str, level: str) -> Floats:
    """A variable in the sample's order, with NaN where it is missing. A level is an indicator."""
    values = design.data[name]
    if not level:
        known, numbers = values.notna().to_numpy(), np.full(len(values), np.nan)
        numbers[known] = in_days(values[known]).to_numpy(float)
        return numbers[design.places]
    codes, levels = pd.factorize(values)
    matches = [text(one) == level for one in levels.astype(object)]
    return np.array([*matches, np.nan])[codes[design.places]]


def moments(design: Design, numbers: Floats, weights: Floats) -> tuple[float, float, float]:
    """The people who have one of these numbers, their mean and their standard deviation."""
    known = np.flatnonzero(~np.isnan(numbers) & (weights > 0))
    if not len(known):
        return 0.0, np.nan, np.nan
    own, mass = numbers[known], weights[known]
    mean = float(linalg.mean(own, mass))
    return design.sample.people[known].sum(), mean, float(linalg.spread(own, mass))


@answer("characteristics", saves=True)
def characteristics(analysis: Analysis) -> pd.DataFrame:
    """A row for each variable or level, and each arm. The arm -1 is everyone."""
    design, rows = analysis.fitted, []
    sample = design.sample
    names = dict.fromkeys([*analysis.encoder.variables, *analysis.roles.adjust.variables])
    for name in list(names)[:_MOST_VARIABLES]:
        values, levels = design.data[name].dropna(), [""]
        if is_factor(analysis, name) or values.nunique() == 2:
            # A rare level would come near to showing single people.
            common = values.value_counts().loc[lambda n: n >= FEWEST_ROWS].index[:MOST_LEVELS]
            levels = [text(one) for one in pd.factorize(values, sort=True)[1] if one in common]
            levels = levels[-1:] if values.nunique() == 2 else levels
        for level in levels:
            numbers = as_numbers(design, name, level)
            for arm in range(-1, len(design.arms)):
                weights = sample.weights * ((sample.assigned == arm) | (arm < 0))
                rows.append((name, level, arm, *moments(design, numbers, weights)))
    return pd.DataFrame(rows, columns=["variable", "level", "arm", "n", "mean", "sd"])


@answer("arm_counts", when=has_arms, saves=True)
def arm_counts(analysis: Analysis) -> pd.DataFrame:
    """By arm as assigned: the people, those whose outcome is known, and any events."""
    sample, count = analysis.fitted.sample, len(analysis.naming.arms)
    columns = {"Analysed": sample.people}
    if not sample.known.all():
        columns["With a known outcome"] = sample.people * sample.known
    if (events := analysis.roles.outcome.events(sample)) is not None:
        columns["Events"] = events
    return pd.DataFrame({k: np.bincount(sample.assigned, one, count) for k, one in columns.items()})


@answer("exclusions", needs=BASELINE_TABLE, saves=True)
def exclusions(analysis: Analysis) -> pd.DataFrame | None:
    """By arm, the rows that were given and those left out. Files of formats 1 to 3 lack it.

    Beside those of `count_flow`, it has the rows that were left out for ``"other"`` reasons.
    """
    design = analysis.fitted
    if (flow := design.flow) is None:
        return None
    arms = [text(arm) for arm in design.roles.assignment.arms]
    fitted = pd.Series(np.bincount(design.sample.assigned[design.position], None, len(arms)), arms)
    fitted = fitted.reindex(flow.columns, fill_value=0)
    other = flow.loc[GIVEN] - flow.loc[DROPPED] - fitted
    added = pd.DataFrame([other, fitted], pd.MultiIndex.from_product([["other", "fitted"], [""]]))
    return pd.concat([flow, added])


@answer(saves="nobs")
def nobs(analysis: Analysis) -> int:
    """The number of observations used in the fit.

    Returns
    -------
    int
        The number of fitted rows, which excludes any that were dropped.
    """
    return analysis.nobs
