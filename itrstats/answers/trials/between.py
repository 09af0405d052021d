"""How the average effect differs between blocks that are large enough to have their own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer, has_overlap
from itrstats.fitted.grouping import MOST_GROUPS
from itrstats.fitted.networks import pair_fits
from itrstats.sample.blocks import LARGE_BLOCK, distinct_within
from itrstats.scores.estimates import Estimates, critical_value
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import group_effects
from itrstats.scores.within import blocks_of

_COLUMNS = ["count", "pvalue", "sd", "mean", "se"]
#: The share of the level for variation that is not along a covariate: between blocks, or with risk.
#: Any keeps the level, and this costs the covariates' tests at most 2.5 points of power.
FURTHER = 0.15


def _own_effects(scores: Evaluation, contrast: Floats) -> Estimates | None:
    """Of the large blocks, if at least two have one, and no more than `subgroups` would show."""
    sample = scores.sample
    codes = blocks_of(sample).codes
    units = distinct_within(sample.units, codes) + np.bincount(codes, sample.copies - 1)
    large = units >= LARGE_BLOCK
    if not 2 <= (count := int(large.sum())) <= MOST_GROUPS:
        return None
    groups = np.where(large, np.cumsum(large) - 1, count)[codes]
    found = group_effects(scores, contrast, groups, count + 1)
    kept = np.flatnonzero(found.se[:count] > 0)
    own = Estimates(found.values[kept], np.diag(found.se[kept] ** 2), np.asarray(found.df)[kept])
    return own if len(kept) > 1 else None


def equality_pvalue(effects: Estimates) -> float:
    """Cochran's Q, with Welch's (1951) allowance for variances that were estimated."""
    from scipy.special import fdtrc

    precision, count = effects.se**-2, len(effects.values)
    shares = precision / precision.sum()
    q = precision @ (effects.values - shares @ effects.values) ** 2
    doubt = np.sum((1 - shares) ** 2 / effects.df) / (count**2 - 1)
    return float(fdtrc(count - 1, 1 / (3 * doubt), q / (count - 1) / (1 + 2 * (count - 2) * doubt)))


def random_effects(effects: Estimates) -> tuple[float, float, float]:
    """By REML: the true effects' standard deviation, their mean, and its standard error."""
    from scipy.optimize import minimize_scalar

    scale = np.ptp(effects.values) + effects.se.min()
    values, variances = effects.values / scale, (effects.se / scale) ** 2

    def deviance(sd: float) -> float:
        precision = 1 / (variances + sd**2)
        apart = values - precision @ values / precision.sum()
        return float(precision @ apart**2 - np.log(precision).sum() + np.log(precision.sum()))

    found = minimize_scalar(deviance, bounds=(0, 1), method="bounded", options={"xatol": 1e-8})
    sd = found.x if found.fun < deviance(0) - 1e-10 else 0.0
    precision = 1 / (variances + sd**2)
    return sd * scale, precision @ values / precision.sum() * scale, precision.sum() ** -0.5 * scale


@answer("between_blocks", when=has_overlap, saves=True)
def between_blocks(analysis: Analysis) -> pd.DataFrame:
    """A two-stage meta-analysis, with a row for each contrast that several large blocks hold."""
    rows = {}
    for fit in list(pair_fits(analysis).values()) or [analysis]:
        contrasts = fit.naming.contrasts()
        for label, contrast in zip(contrasts.labels, contrasts.matrix, strict=True):
            if (effects := _own_effects(fit.cross.scores, contrast)) is not None:
                test = len(effects.values), equality_pvalue(effects)
                rows[label] = (*test, *random_effects(effects))
    return pd.DataFrame(list(rows.values()), list(rows), _COLUMNS, float)


def in_a_new_block(analysis: Analysis, level: float) -> pd.DataFrame:
    """`between_blocks`, with the prediction interval of Higgins, Thompson and Spiegelhalter (2009).

    Two blocks leave it no degree of freedom.
    """
    table = between_blocks(analysis)
    df = (table["count"] - 2).where(table["count"] > 2).to_numpy()
    margin = critical_value(level, df) * np.hypot(table["sd"], table["se"])
    ends = {"lower": table["mean"] - margin, "upper": table["mean"] + margin}
    limits = analysis.roles.outcome.differences
    return table.assign(**{name: end.clip(*limits) for name, end in ends.items()})


def between_pvalues(table: pd.DataFrame) -> pd.Series:
    """Adjusted by Bonferroni, for the contrasts and for the test of heterogeneity within blocks."""
    return table["pvalue"] * len(table) / FURTHER


def differing(analysis: Analysis, level: float) -> pd.DataFrame:
    """The rows of `in_a_new_block` whose adjusted test is significant."""
    table = in_a_new_block(analysis, level)
    return table[between_pvalues(table) < 1 - level]
