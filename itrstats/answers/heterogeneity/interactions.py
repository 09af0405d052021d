"""Each variable's test of interaction, with the user's labels."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Ints
from itrstats._utils.parallel import single_threaded
from itrstats.answers.heterogeneity.modifier_tests import (
    ModifierTests,
    TestedVariable,
    modifier_queries,
    modifier_tests,
)
from itrstats.answers.heterogeneity.relative import RatioSource, is_relative, ratio_scores
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Pooling, answer, has_overlap
from itrstats.fitted.grouping import stratifies
from itrstats.formula import Encoder
from itrstats.formula.labelled import is_labelled, non_answers
from itrstats.scores.score_tests import deviate

_ORDERED = re.compile(r"^(as\.)?ordered\(|ordered\s*=\s*T|\bPoly\b")


def variable_columns(encoder: Encoder) -> dict[str, Ints]:
    """Each variable's own columns or, if it has none, those that it shares with others."""
    own: dict[str, list[int]] = {name: [] for name in encoder.variables}
    shared: dict[str, list[int]] = {name: [] for name in encoder.variables}
    for column, names in enumerate(encoder.sources):
        for name in set(names):
            (own if len(set(names)) == 1 else shared)[name].append(column)
    return {name: np.array(own[name] or shared[name]) for name in own}


def tested_variables(analysis: Analysis) -> list[TestedVariable]:
    """Whether a value was recorded is no part of the test of its interaction."""
    analysis.require_covariates()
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
        fixed = stratifies(analysis.roles, name)
        found.append(TestedVariable(columns, term if ordered else None, flag, fixed))
    return found


@answer(
    "modifier_tests",
    when=lambda analysis: analysis.has_covariates and has_overlap(analysis),
    asks=lambda analysis: modifier_queries(analysis.source, tested_variables(analysis)),
)
def tests_of_variables(analysis: Analysis) -> ModifierTests:
    require(analysis.sample)
    with single_threaded():
        return modifier_tests(analysis.source, tested_variables(analysis))


def tests_of_ratios(analysis: Analysis, scale: str) -> ModifierTests:
    source = RatioSource(known_study=analysis.study, ratios=ratio_scores(analysis, scale))
    with single_threaded():
        return analysis.cache.get(
            ("ratio_tests", scale), lambda: modifier_tests(source, tested_variables(analysis))
        )


@answer("interactions", saves=True)
def _interactions(analysis: Analysis) -> pd.DataFrame:
    return _table(analysis, tests_of_variables(analysis))


def _table(analysis: Analysis, tests: ModifierTests) -> pd.DataFrame:
    return pd.DataFrame(
        {"statistic": deviate(tests.pvalues), "pvalue": tests.pvalues, "adjusted": tests.adjusted},
        pd.Index(analysis.encoder.variables, name="variable"),
    )


@answer(pools=Pooling.TESTS)
def interactions(analysis: Analysis, scale: str = "difference") -> pd.DataFrame:
    """Test each variable for an interaction with the treatment.

    Each is a robust score test of one variable by itself, over all the arms or doses, and does
    not depend on the method. A numeric variable is tested for a trend and, with a small share
    of the level, for a U shape. A variable that is correlated with a modifier shows an
    interaction too; `projection` holds the others fixed.

    With ``strata``, a person's variable is judged within the blocks, and one that is constant
    within them is judged between them.

    Parameters
    ----------
    scale : {"difference", "ratio", "risk_ratio", "odds_ratio", "hazard_ratio"}
        The scale on which the effect is constant under the null hypothesis. The default is the
        difference. A ratio is that among people with the same covariates, as in a Poisson,
        logistic or Cox regression that includes them.

    Returns
    -------
    DataFrame
        One row for each variable of the formula, even a factor or a spline. ``pvalue`` is the
        variable's own p-value, ``statistic`` is the absolute normal deviate with that p-value,
        and ``adjusted`` controls the family-wise error over all the rows.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> table = itr.single_index(study.formula, study.data).interactions()
    >>> list(table.index), list(table.columns)
    (['x1', 'x2'], ['statistic', 'pvalue', 'adjusted'])
    """
    if is_relative(scale):
        return _table(analysis, tests_of_ratios(analysis, scale))
    return _interactions(analysis).copy()
