"""Estimates with their covariance, and the intervals and tests that follow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats._utils.checks import check_level
from itrstats.sample.rows import Sample


def freedom(units: Ints) -> float:
    """Degrees of freedom: few clusters call for Student's t."""
    return float(max(linalg.count_units(units) - 1, 1))


def critical_value(level: float, df: float | Floats) -> Floats:
    from scipy.special import stdtrit

    check_level(level)
    return np.asarray(stdtrit(df, 0.5 + level / 2))


def two_sided(values: Floats, se: Floats, df: float | Floats) -> Floats:
    """The p-values of t tests against 0. A value with no error is either 0 or surely not."""
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(df, -np.abs(values) / np.maximum(se, 1e-150)))


@dataclass(frozen=True, eq=False)
class Estimates:
    """A variance of 0 marks a value that was fixed rather than estimated."""

    values: Floats
    covariance: Floats
    df: float | Floats

    @classmethod
    def from_influence(cls, values: Floats, influence: Floats, sample: Sample) -> Estimates:
        return cls(values, sample.sandwich(influence), sample.freedom())

    def with_variance(self, added: Floats) -> Estimates:
        return Estimates(self.values, self.covariance + np.diag(added), self.df)

    def without_errors(self, unknown: Bools) -> Estimates:
        """The same values, of which the ``unknown`` have no standard error."""
        covariance = np.where(unknown[:, None] | unknown, np.nan, self.covariance)
        return Estimates(self.values, covariance, self.df)

    @property
    def se(self) -> Floats:
        return np.sqrt(np.maximum(np.diagonal(self.covariance), 0))

    @property
    def pvalues(self) -> Floats:
        fixed = (self.se == 0) & (self.values != 0)
        return np.where(fixed, np.nan, two_sided(self.values, self.se, self.df))

    def interval(self, level: float) -> tuple[Floats, Floats]:
        margin = critical_value(level, self.df) * self.se
        return self.values - margin, self.values + margin
