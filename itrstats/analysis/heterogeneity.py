"""Whether the effect differs between people, and how well the fit ranks them."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats._utils.checks import check_level
from itrstats._utils.parallel import single_threaded
from itrstats.analysis.absent import require
from itrstats.analysis.analysis import Analysis, answer
from itrstats.formula import Encoder
from itrstats.formula.labelled import is_labelled, non_answers
from itrstats.inference.heterogeneity import (
    HeterogeneityTest,
    heterogeneity_test,
    prediction_pvalue,
)
from itrstats.inference.modifiers import ModifierTests, Variable, modifier_tests
from itrstats.inference.score_tests import deviate
from itrstats.inference.spread import spread_bounds

_ORDERED = re.compile(r"^(as\.)?ordered\(|ordered\s*=\s*T|\bPoly\b")


def variable_columns(encoder: Encoder) -> dict[str, Ints]:
    """Each variable's own columns or, if it has none, those that it shares with others."""
    own: dict[str, list[int]] = {name: [] for name in encoder.variables}
    shared: dict[str, list[int]] = {name: [] for name in encoder.variables}
    for column, names in enumerate(encoder.sources):
        for name in set(names):
            (own if len(set(names)) == 1 else shared)[name].append(column)
    return {name: np.array(own[name] or shared[name]) for name in own}


def tested_variables(analysis: Analysis) -> list[Variable]:
    """Whether a value was recorded is no part of the test of its interaction."""
    encoder, data, found = analysis.encoder, analysis.design.data, []
    terms = {term.columns: term for term in encoder.categorical}
    flags = [k for k, name in enumerate(encoder.columns) if name in encoder.filling.flags]
    for name, columns in variable_columns(encoder).items():
        own, flag = columns[~np.isin(columns, flags)], None
        if len(own) and name in encoder.filling.flags.values():
            # Variables that are missing together share one flag.
            gaps = data[name].isna().to_numpy()[analysis.design.places]
            flag = next((k for k in flags if np.array_equal(analysis.sample.x[:, k], gaps)), None)
            columns = own
        term = terms.get(tuple(columns)) if len(columns) > 1 else None
        ordered = term is not None and (
            (is_labelled(data[name]) and not non_answers(data[name].cat.categories.tolist()))
            or _ORDERED.search(encoder.coding_of(columns[0]).expression.name)
        )
        found.append(Variable(columns, term if ordered else None, flag))
    return found


@answer("modifier_tests")
def _modifier_tests(analysis: Analysis) -> ModifierTests:
    require(analysis.sample)
    with single_threaded():
        return modifier_tests(analysis.source, tested_variables(analysis))


@answer("heterogeneity")
def test(analysis: Analysis) -> HeterogeneityTest:
    return heterogeneity_test(_modifier_tests(analysis).pvalue, prediction_pvalue(analysis.source))


@answer("interactions")
def _interactions(analysis: Analysis) -> pd.DataFrame:
    tests = _modifier_tests(analysis)
    return pd.DataFrame(
        {"statistic": deviate(tests.pvalues), "pvalue": tests.pvalues, "adjusted": tests.adjusted},
        pd.Index(analysis.encoder.variables, name="variable"),
    )


def interactions(analysis: Analysis) -> pd.DataFrame:
    """A row for each variable, in the formula's order."""
    return _interactions(analysis).copy()


def bound(analysis: Analysis, level: float = 0.95) -> pd.Series:
    """By contrast, an upper confidence bound on the spread of the effect's linear projection.

    It is a standard deviation in the outcome's units, and infinite with too many columns.
    """
    check_level(level)
    contrasts = analysis.naming.contrasts()
    with single_threaded():
        bounds = spread_bounds(analysis.source, contrasts.matrix, level)
    return pd.Series(bounds, pd.Index(contrasts.labels, name="contrast"), name="bound")
