"""A report's subgroup analyses, with what a reader needs in order to judge a claim from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstats.answers.heterogeneity.interactions import interactions
from itrstats.answers.subgroups.forest import publishable, usual_subgroups, usual_variables
from itrstats.answers.subgroups.groups import subgroupings
from itrstats.answers.subgroups.shrinkage import SHRINKAGE
from itrstats.errors import DataError, collected_warnings
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.fitted.grouping import display_name, listed_variables
from itrstats.fitted.scales import RATIOS
from itrstats.sample.blocks import distinct_within
from itrstats.scores.within import blocks_of

#: ICEMAN is meant for an interaction with a p-value below this (Schandelmaier and others, 2020).
SUGGESTIVE = 0.1
#: More would make a report too long to read.
MOST_CLAIMS = 6
#: An exploratory claim is shrunk with this many variables, to stay within `shrinkage.MOST_GROUPS`.
_MOST_SHRUNK = 20
#: Stands for the source of the groups of ``"risk"``, which is no column.
BASELINE_RISK = "(baseline risk)"


class Division(NamedTuple):
    """How a variable divides the participants."""

    #: The columns that it is made from.
    sources: tuple[str, ...]
    #: None, ``"user"`` or ``"quantiles"``.
    cut: str | None
    #: Whether no stratum holds two of its groups, so that only whole strata are compared.
    between: bool


class SubgroupAnalyses(NamedTuple):
    """Either those of the protocol, or the exploratory ones."""

    #: A row for each ``variable``, ``scale`` and ``contrast``, with ``pvalue`` and ``adjusted``.
    #: The contrast is empty where one test covers them all.
    tests: pd.DataFrame
    #: The variables whose interaction is worth appraising, the strongest first.
    claims: list[str]
    divisions: dict[str, Division]
    #: By scale, the tables of `subgroups`.
    plain: dict[str, pd.DataFrame]
    shrunk: dict[str, pd.DataFrame]
    cautions: list[str]


def subgroup_scales(analysis: Analysis) -> list[str]:
    """The difference, and the ratio that journals expect beside it for events."""
    relative = analysis.roles.outcome.relative
    return ["difference", *(one for one in (relative or ())[1:] if one in RATIOS)]


def _tables(analysis: Analysis, by: Any, scales: Sequence[str], shrink: bool) -> dict[str, Any]:
    """Only the plain differences are refused. A study may be unable to give the others."""
    tables = {}
    for scale in scales if SHRINKAGE.holds(analysis.kinds) or not shrink else ():
        with suppress(*[DataError] * (shrink or scale != "difference")):
            tables[scale] = publishable(analysis, by, scale, shrink)
    return tables


def _divisions(analysis: Analysis, by: Any) -> dict[str, Division]:
    [variables], found = subgroupings(analysis, by, 4, analysis.naming.contrasts().matrix[:1]), {}
    for one in variables:
        blocks = blocks_of(one.grouping.scores.sample).codes
        between = np.ptp(blocks) > 0 and distinct_within(one.grouping.codes, blocks).max() == 1
        sources = (BASELINE_RISK,) if "baseline" in one.columns else one.variable.sources
        found[one.variable.name] = Division(sources, one.variable.cut, bool(between))
    return found


def _below(tests: pd.DataFrame, column: str, limit: float) -> list[str]:
    return list(dict.fromkeys(tests[tests[column] < limit].sort_values(column)["variable"]))


def _holm(table: pd.DataFrame) -> pd.DataFrame:
    """One scale's tests, adjusted over the variables and the contrasts."""
    from statsmodels.stats.multitest import multipletests

    tests = table.groupby(["variable", "contrast"], sort=False)["interaction"].first()
    adjusted, made = tests.copy(), tests.notna()
    if made.any():
        adjusted[made] = multipletests(tests[made], method="holm")[1]
    return pd.DataFrame({"pvalue": tests, "adjusted": adjusted}).reset_index()


def _stacked(tests: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([one.assign(scale=scale) for scale, one in tests.items()], ignore_index=True)


def prespecified(analysis: Analysis, by: Any) -> SubgroupAnalyses:
    """``by`` is anything that `subgroups` takes."""
    by = listed_variables(analysis.fitted, by) or {display_name(by) or "group": by}
    scales = subgroup_scales(analysis)
    with collected_warnings() as cautions:
        plain = _tables(analysis, by, scales, shrink=False)
        shrunk, divisions = _tables(analysis, by, list(plain), True), _divisions(analysis, by)
    tests = _stacked({scale: _holm(table) for scale, table in plain.items()})
    claims = _below(tests, "pvalue", SUGGESTIVE)
    return SubgroupAnalyses(tests, claims, divisions, plain, shrunk, cautions)


def _in_memory_scales(analysis: Analysis) -> list[str]:
    """A Dask frame would have to be read again for the ratios."""
    return subgroup_scales(analysis)[: None if SHRINKAGE.holds(analysis.kinds) else 1]


@answer("relative_forest", saves=True)
def usual_ratios(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """By scale, the groups of `usual_subgroups` as ratios."""
    with collected_warnings():
        names = list(usual_subgroups(analysis)[0].index.unique("variable"))
        return _tables(analysis, names, _in_memory_scales(analysis)[1:], shrink=False)


@answer("exploratory", saves=True)
def _exploratory(analysis: Analysis) -> tuple[Any, ...]:
    by_scale = {}
    for scale in _in_memory_scales(analysis):
        with suppress(*[DataError] * (scale != "difference")), collected_warnings():
            by_scale[scale] = interactions(analysis, scale).reset_index().assign(contrast="")
    tests = _stacked(by_scale).drop(columns="statistic")
    claims, divisions = _below(tests, "adjusted", 1 - USUAL_LEVEL), {}
    tables: list[dict[str, pd.DataFrame]] = [{}, {}]
    # The forest plot gives the cautions, and a factor may have too many levels to be shown.
    with collected_warnings(), suppress(DataError):
        if shown := claims[:MOST_CLAIMS]:
            divisions = {name: tuple(one) for name, one in _divisions(analysis, shown).items()}
            # Shrinking the winners by themselves would forget that they were chosen.
            rivals = list(dict.fromkeys([*shown, *usual_variables(analysis, _MOST_SHRUNK)[0]]))
            tables = [
                {k: one.loc[shown] for k, one in _tables(analysis, by, list(by_scale), s).items()}
                for by, s in ((shown, False), (rivals, True))
            ]
    return tests, claims, divisions, *tables


def exploratory(analysis: Analysis) -> SubgroupAnalyses:
    """The tests of all the formula's variables. Only the claims have divisions and tables."""
    tests, claims, divisions, plain, shrunk = _exploratory(analysis)
    divisions = {name: Division(*one) for name, one in divisions.items()}
    return SubgroupAnalyses(tests, claims, divisions, plain, shrunk, [])
