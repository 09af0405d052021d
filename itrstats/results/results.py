"""The object that a fit returns."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from itrstats._typing import Floats
from itrstats.formula import Arms, Design, as_frame
from itrstats.inference.estimates import Estimates, freedom
from itrstats.inference.policy import best_treatment
from itrstats.methods.base import Estimator, Fit, check_choice
from itrstats.nuisance.study import Study
from itrstats.results import report
from itrstats.results.labels import Naming, estimate_table, index_names, text
from itrstats.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results:
    """A fitted treatment rule. It cannot be changed, and without ``new`` uses the fitted rows."""

    _design: Design
    _study: Study
    _estimator: Estimator
    _fit: Fit
    _reason: str | None

    def __init__(
        self, design: Design, study: Study, estimator: Estimator, fit: Fit, reason: str | None
    ) -> None:
        vars(self).update(
            _design=design, _study=study, _estimator=estimator, _fit=fit, _reason=reason
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("Results cannot be changed. Fit again with other options.")

    @cached_property
    def _naming(self) -> Naming:
        return Naming.of(self._design)

    @cached_property
    def _estimates(self) -> Estimates:
        assert self._fit.covariance is not None
        values = self.basis.to_numpy().T.ravel()
        return Estimates(values, self._fit.covariance, freedom(self._study.sample.units))

    @property
    def method(self) -> str:
        return self._estimator.name

    @property
    def nobs(self) -> int:
        return len(self._study.sample)

    @property
    def basis(self) -> pd.DataFrame:
        basis = self._fit.model.basis.copy()  # type: ignore[attr-defined]
        return pd.DataFrame(basis, self._design.encoder.columns, index_names(basis.shape[1]))

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        return estimate_table(self._estimates, self._design.encoder.columns, level)

    @property
    def params(self) -> pd.Series:
        return self.tidy()["estimate"]

    @property
    def bse(self) -> pd.Series:
        return self.tidy()["se"]

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        return self.tidy(level)[["lower", "upper"]]

    def summary(self, level: float = 0.95) -> Summary:
        return report.build(self, level)

    def _rows(self, new: Any) -> tuple[Floats, pd.Index]:
        if new is None:
            return self._study.sample.x[self._design.position], self._design.rows
        frame = as_frame(new)
        return self._design.encoder.transform(frame), frame.index

    def index(self, new: Any = None) -> pd.Series:
        x, rows = self._rows(new)
        return pd.Series(self._fit.model.index(x)[:, 0], rows, name="index")

    def predict(self, new: Any = None, *, dose: Any = None) -> pd.Series | pd.DataFrame:
        x, rows = self._rows(new)
        contrasts = self._naming.contrasts(dose)
        table = pd.DataFrame(self._fit.model.effects(x) @ contrasts.matrix.T, rows, contrasts.choices)
        return table.iloc[:, 0] if table.shape[1] == 1 else table

    @property
    def converged(self) -> bool:
        return self._fit.converged
