"""The bootstrap's draws, and the intervals that they give."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Floats
from itrstats._utils.checks import check_choice
from itrstats.fitted.labels import estimate_table
from itrstats.scores.estimates import Estimates


@dataclass(frozen=True, eq=False)
class BootstrapDraws:
    failed: int
    interrupted: bool
    params: pd.Series
    #: Draws x parameters.
    values: Floats
    #: Gives each variable's share of the refits, which may have to be made first.
    selected: Callable[[], pd.Series]
    df: float
    #: Which parameters have a p-value.
    tested: Bools | bool = True
    #: Which have an interval. Resampling repeats a lone row's error, or a model's guess, unseen.
    measured: Bools | bool = True

    @property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, columns=self.params.index, copy=True)

    def tidy(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        check_choice("method", method, ("percentile", "normal"))
        variances = np.diag(self.values.var(axis=0, ddof=1))
        estimates = Estimates(self.params.to_numpy(), variances, self.df)
        table = estimate_table(estimates, self.params.index, level)
        if method == "percentile":
            tails = [(1 - level) / 2, (1 + level) / 2]
            table["lower"], table["upper"] = np.quantile(self.values, tails, axis=0)
        for name in ("se", "lower", "upper"):
            table[name] = np.where(self.measured, table[name], np.nan)
        return table.assign(pvalue=np.where(self.tested, table["pvalue"], np.nan))


NOT_THESE_DRAWS = "bootstrap must be what bootstrap() returned for these results."


def or_bootstrap(table: pd.DataFrame, level: float, draws: BootstrapDraws | None) -> pd.DataFrame:
    """A table of estimates, or else the same with the draws' intervals."""
    if draws is None:
        return table
    if not draws.params.equals(table["estimate"]):
        raise ValueError(NOT_THESE_DRAWS)
    return draws.tidy(level)
