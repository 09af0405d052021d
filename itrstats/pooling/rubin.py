"""Rubin's rules for estimates and tests from several imputations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.scores.estimates import Estimates
from itrstats.scores.score_tests import deviate


def rubin(values: Floats, se: Floats, complete_df: Floats | float) -> tuple[Estimates, Floats]:
    """From imputations x estimates. Also gives each one's fraction of missing information.

    The degrees of freedom are Barnard and Rubin's (1999).
    """
    count = len(values)
    between = (1 + 1 / count) * values.var(axis=0, ddof=1)
    total = (se**2).mean(axis=0) + between
    share = np.minimum(between / np.where(total > 0, total, 1), 1 - 1e-12)
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    df = np.maximum(1 / (share**2 / (count - 1) + 1 / observed), 1e-3)
    return Estimates(values.mean(axis=0), np.diag(total), df), missing_information(share, df)


def missing_information(share: Floats, df: Floats | float) -> Floats:
    """From the ``share`` of the variance that is due to imputing."""
    return share + 2 * (1 - share) / (df + 3)


def rubin_jointly(parts: Sequence[Estimates]) -> Estimates:
    """`rubin` with the covariances too, so that any combination of the estimates is pooled."""
    values, se = np.array([one.values for one in parts]), np.array([one.se for one in parts])
    found = rubin(values, se, np.array([one.df for one in parts]).min(axis=0))[0]
    between = (1 + 1 / len(parts)) * np.cov(values.T)
    total = np.mean([one.covariance for one in parts], axis=0) + between
    return Estimates(found.values, total, found.df)


def pooled_pvalues(pvalues: Floats) -> Floats:
    """From imputations x tests: the D2 rule of Li, Meng, Raghunathan and Rubin (1991).

    Each p-value is taken as that of a chi-squared statistic on one degree of freedom.
    """
    from scipy.special import fdtrc

    count, roots = len(pvalues), deviate(pvalues)
    increase = (1 + 1 / count) * roots.var(axis=0, ddof=1)
    statistic = ((roots**2).mean(axis=0) - (count + 1) / (count - 1) * increase) / (1 + increase)
    df = (count - 1) * (1 + 1 / np.maximum(increase, 1e-4)) ** 2
    return np.asarray(fdtrc(1, df, np.maximum(statistic, 0)))
