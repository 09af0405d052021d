"""The effect by quarter of baseline risk, as the PATH statement asks (Kent and others, 2020)."""

from __future__ import annotations

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats.answers.subgroups.groups import ranking_axes
from itrstats.answers.subgroups.subgroups import Measure, subgroups
from itrstats.errors import DataError, DataWarning
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.fitted.labels import stack
from itrstats.fitted.requirements import Requirement
from itrstats.scores.estimates import two_sided

_QUARTERS = Requirement(
    "the summary's effects by quarter of risk",
    "The table by risk",
    "binary rate censored competing rmst",
    "dose instrument earlier dask",
)


@answer("risk_quarters", saves=True)
def usual_quarters(analysis: Analysis) -> pd.DataFrame | None:
    return _quarters(analysis, USUAL_LEVEL)


def risk_quarters(analysis: Analysis, level: float) -> pd.DataFrame | None:
    """`subgroups` of risk, with the relative effect and each arm's events, if there are events."""
    return usual_quarters(analysis) if level == USUAL_LEVEL else _quarters(analysis, level)


def _quarters(analysis: Analysis, level: float) -> pd.DataFrame | None:
    outcome, sample, contrasts = (
        analysis.roles.outcome,
        analysis.sample,
        analysis.naming.contrasts(),
    )
    if not _QUARTERS.holds(analysis.kinds) or (events := outcome.events(sample)) is None:
        return None
    assert outcome.relative is not None
    axis, tables = ranking_axes(analysis, "risk", contrasts.matrix)[0], []
    for arm, contrast in enumerate(contrasts.matrix, 1):
        asked = analysis.source, axis, 4, "risk"
        table, groups, _ = Measure(analysis, contrast, "difference", level).by_rank(*asked)
        if len(table) < 2:
            # The model of risk tells nobody apart, and its one group is the average effect.
            return None
        table = table.assign(ratio=np.nan, ratio_lower=np.nan, ratio_upper=np.nan)
        # A study with too few events has its differences shown alone.
        with suppress(DataError):
            ratios = Measure(analysis, contrast, outcome.relative[1], level).by_rank(*asked)[0]
            table[["ratio", "ratio_lower", "ratio_upper"]] = ratios[["estimate", "lower", "upper"]]
        for name, code in (("reference", 0), ("treated", arm)):
            for what, values in (("events", events), ("people", sample.people)):
                own = values * (sample.assigned == code)
                table[f"{name}_{what}"] = np.bincount(groups.codes, own, len(table))
        tables.append(table)
    return stack(contrasts.labels, tables)


def trend_pvalue(analysis: Analysis) -> float:
    """Of a trend in some contrast's difference over the quarters of risk, by Bonferroni.

    Each quarter counts by the inverse of its variance, which is least where the risk is low.
    """
    table, pvalues = usual_quarters(analysis), [1.0]
    assert table is not None
    for _, own in table[table["se"] > 0].groupby("contrast"):
        precision, places = own["se"].to_numpy() ** -2, np.arange(len(own))
        centred = places - linalg.mean(places, precision)
        if len(own) > 1:
            slope = (precision * centred) @ own["estimate"] / np.sqrt(precision @ centred**2)
            pvalues.append(float(two_sided(slope, np.ones(1), analysis.sample.freedom())[0]))
    return min(min(pvalues) * table["contrast"].nunique(), 1.0)


def constant_ratio(analysis: Analysis, names: list[str], alpha: float) -> str | None:
    """A relative scale on which neither risk nor these variables are seen to change the effect."""
    outcome = analysis.roles.outcome
    assert outcome.relative is not None
    odds = outcome.relative[1] == "risk_ratio"
    for scale in [outcome.relative[1], *["odds_ratio"] * odds]:
        with suppress(DataError), warnings.catch_warnings():
            # Only the tests are used, so a caution about the groups' effects would puzzle.
            warnings.simplefilter("ignore", DataWarning)
            table = subgroups(analysis, ["risk", *names], scale=scale)
            tests = table.groupby(["contrast", "variable"])["interaction"].first().dropna()
            if len(tests) and tests.min() * len(tests) > alpha:
                return scale
    return None
