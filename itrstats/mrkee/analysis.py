"""The state of a fitted curve, and the answers that follow from it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.checks import draw_options
from itrstats._utils.draws import run_draws
from itrstats._utils.parallel import single_threaded
from itrstats._utils.text import text
from itrstats.answers.parameters.draws import BootstrapDraws, or_bootstrap
from itrstats.answers.parameters.resampling import resample
from itrstats.errors import warn
from itrstats.fitted.absent import require
from itrstats.fitted.cache import Cache
from itrstats.fitted.labels import estimate_table, pointwise_table, stack
from itrstats.formula import as_frame
from itrstats.formula.frame import listing
from itrstats.mrkee.curves import CurveFit, Curves
from itrstats.mrkee.design import CurveDesign, CurveNames
from itrstats.mrkee.estimator import Mrkee
from itrstats.sample import Sample
from itrstats.scores.estimates import Estimates


@dataclass(frozen=True, eq=False, repr=False)
class CurveAnalysis:
    design: CurveDesign
    estimator: Mrkee
    fit: CurveFit
    #: None for a binary outcome without a goal.
    sign: int | None
    seed: int
    n_jobs: int
    #: Whether ``method="auto"`` chose mrkee.
    automatic: bool
    cache: Cache = field(default_factory=Cache)
    progress: bool | None = None

    @property
    def names(self) -> CurveNames:
        return self.design.names

    @property
    def curves(self) -> Curves:
        return self.fit.curves

    @property
    def labels(self) -> list[str]:
        arms = [text(arm) for arm in self.names.arms] or [self.names.outcome]
        return [*arms, *(f"{arm} - {arms[0]}" for arm in arms[1:])]

    @property
    def complete_cases(self) -> Curves:
        naive = partial(replace(self.estimator, estimator="complete").refit, self.design.sample)
        with single_threaded():
            return self.cache.get("complete cases", lambda: naive(self.curves).curves)

    @property
    def nobs(self) -> int:
        return self.cache.get("nobs", lambda: len(self.design.rows))

    @property
    def index(self) -> pd.Index:
        grid = pd.Index(self.curves.grid, name=self.names.axis, copy=True)
        if not self.names.arms:
            return grid
        return pd.MultiIndex.from_product([self.labels, grid], names=["curve", grid.name])

    def tidy(self, level: float = 0.95, bootstrap: BootstrapDraws | None = None) -> pd.DataFrame:
        curves = self.curves
        estimates = Estimates(curves.values.ravel(), curves.covariance, curves.df)
        table = estimate_table(estimates, self.index, level).copy()
        margins = (table["upper"] - table["estimate"]).to_numpy().reshape(curves.values.shape)
        table["lower"], table["upper"] = np.hstack(
            [curves.limits(k, curves.values[k], margin) for k, margin in enumerate(margins)]
        )
        return or_bootstrap(table, level, bootstrap)

    def cov_params(self) -> pd.DataFrame:
        return pd.DataFrame(self.curves.covariance, self.index, self.index, copy=True)

    def rows(self, new: Any) -> tuple[Floats, pd.Index]:
        if new is None:
            require(self.design.z)
            return self.design.z, self.design.rows
        frame = as_frame(new)
        return self.names.covariate.transform(frame)[:, 0], frame.index

    def by_arm(self, columns: list[Any], rows: pd.Index, name: str) -> pd.Series | pd.DataFrame:
        if len(columns) == 1:
            return pd.Series(columns[0], rows, name=name)
        return pd.DataFrame(np.column_stack(columns), rows, list(self.names.arms[1:]))

    def _chosen(self, arm: Any) -> list[int]:
        arms = self.names.arms
        if arm is None:
            return list(self.curves.main)
        if arm not in arms:
            known = f"Choose from {listing(arms)}." if arms else "The formula has no treatment."
            raise ValueError(f"arm={arm!r} is not an arm. {known}")
        return [arms.index(arm)]

    def _places(self, new: Any) -> tuple[Floats, pd.Index]:
        z, rows = self.rows(new)
        low, high = self.curves.grid[[0, -1]]
        beyond = np.count_nonzero((z < low) | (z > high))
        if beyond and new is not None:
            warn(
                f"{beyond} row(s) have {self.names.axis} outside {low:g} to {high:g}, where the "
                "curve was not estimated. They get NaN."
            )
        return z, rows

    def predict(self, new: Any = None, *, arm: Any = None) -> pd.Series | pd.DataFrame:
        chosen, (z, rows) = self._chosen(arm), self._places(new)
        columns = [self.curves.at(curve, z)[0] for curve in chosen]
        return self.by_arm(columns, rows, self.labels[chosen[0]])

    def predict_interval(
        self, new: Any = None, level: float = 0.95, *, arm: Any = None
    ) -> pd.DataFrame:
        curves, chosen, (z, rows) = self.curves, self._chosen(arm), self._places(new)
        tables = []
        for curve in chosen:
            value, se = curves.at(curve, z)
            table = pointwise_table(value, se, curves.df, rows, level)
            lower, upper = curves.limits(curve, value, table["upper"].to_numpy() - value)
            tables.append(table.assign(lower=lower, upper=upper))
        return stack([self.labels[curve] for curve in chosen], tables)

    def bootstrap(
        self,
        reps: int = 200,
        *,
        n_jobs: int | None = None,
        seed: int | None = None,
    ) -> BootstrapDraws:
        n_jobs, seed = draw_options(reps, n_jobs, seed, self.n_jobs, self.seed)
        require(self.design.sample)
        task = (self.design.sample, self.estimator, self.curves, seed)
        draws = run_draws(_draw, task, reps, n_jobs, "bootstrap")
        selected = pd.Series(1.0, list(self.names.covariate.variables), name="selected")
        values, failed = np.array(draws.values), draws.failures.total()
        return BootstrapDraws(
            failed,
            draws.interrupted,
            self.tidy()["estimate"],
            values,
            selected.copy,
            self.curves.df,
        )


def _draw(task: tuple[Sample, Mrkee, Curves, int], draw: int) -> Floats:
    """The curves on resampled units, with working models and weights fitted afresh."""
    sample, estimator, curves, seed = task
    fit = estimator.refit(resample(sample, np.random.default_rng([seed, 1, draw])), curves)
    if not fit.converged:
        raise ValueError("the refit did not converge")
    return fit.curves.values.ravel()
