"""The object that a fit returns."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from itrstats.inference.estimates import Estimates, freedom
from itrstats.methods.base import check_choice
from itrstats.results import report
from itrstats.results.labels import estimate_table
from itrstats.results.rule import Rule
from itrstats.results.summary import Summary


class Results(Rule):
    """A fitted treatment rule. It cannot be changed, and without ``new`` uses the fitted rows."""

    @cached_property
    def _estimates(self) -> Estimates:
        assert self._fit.covariance is not None
        values = self.basis.to_numpy().T.ravel()
        return Estimates(values, self._fit.covariance, freedom(self._study.sample.units))

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters with their standard errors, intervals and p-values."""
        return estimate_table(self._estimates, self._encoder.columns, level).copy()

    @property
    def params(self) -> pd.Series:
        return self.tidy()["estimate"]

    @property
    def bse(self) -> pd.Series:
        return self.tidy()["se"]

    @property
    def pvalues(self) -> pd.Series:
        return self.tidy()["pvalue"]

    def cov_params(self) -> pd.DataFrame:
        names = self.params.index
        return pd.DataFrame(self._estimates.covariance, names, names, copy=True)

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        return self.tidy(level)[["lower", "upper"]]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        return self.confint(1 - alpha)

    def summary(self, level: float = 0.95) -> Summary:
        return report.build(self, level)

    def plot(self, kind: str = "curve", ax: Any = None) -> Any:
        import matplotlib.pyplot as plt

        check_choice("kind", kind, ("curve",))
        ax = ax or plt.subplots(layout="constrained")[1]
        index = self.index().to_numpy()
        order = index.argsort()
        ax.plot(index[order], self.predict().to_numpy()[order])
        ax.set_xlabel("Index")
        ax.set_ylabel(f"Effect on {self._naming.outcome}", parse_math=False)
        return ax
