"""The results of mrkee: a curve in one covariate, or one for each arm."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itrstats._typing import Floats
from itrstats.errors import warn
from itrstats.formula import as_frame
from itrstats.formula.curve import CurveDesign, CurveNames
from itrstats.formula.frame import listing
from itrstats.inference.curve import CurveTask, curve_band, curve_draw, limits
from itrstats.inference.estimates import Estimates
from itrstats.inference.resampling import run_draws
from itrstats.methods.base import check_choice
from itrstats.methods.mrkee import Mrkee
from itrstats.methods.mrkee.model import CurveFit, Curves
from itrstats.options import draw_options
from itrstats.parallel import single_threaded
from itrstats.results.absent import require
from itrstats.results.answers import USUAL_LEVEL, Savable
from itrstats.results.bootstrap import Bootstrap
from itrstats.results.curve_band import CurveBand
from itrstats.results.curve_report import curve_summary
from itrstats.results.labels import estimate_table, pointwise_table, stack, text
from itrstats.results.results import Results
from itrstats.results.summary import Summary
from itrstats.results.table import ParameterTable


@dataclass(frozen=True, eq=False, repr=False)
class CurveResults(ParameterTable, Savable):
    """The mean outcome along one covariate; with a treatment, each arm's and their differences.

    ``params`` is the curve on its grid. With arms its index also names the arm or the contrast.
    """

    _design: CurveDesign
    _estimator: Mrkee
    _fit: CurveFit
    _sign: int
    _seed: int
    _n_jobs: int
    _automatic: bool

    @property
    def _names(self) -> CurveNames:
        return self._design.names

    @property
    def _curves(self) -> Curves:
        return self._fit.curves

    @property
    def _labels(self) -> list[str]:
        arms = [text(arm) for arm in self._names.arms] or [self._names.outcome]
        return [*arms, *(f"{arm} - {arms[0]}" for arm in arms[1:])]

    @cached_property
    def _complete_cases(self) -> Curves:
        with single_threaded():
            naive = replace(self._estimator, estimator="complete")
            return naive.refit(self._design.sample, self._curves).curves

    @property
    def method(self) -> str:
        return self._estimator.name

    @property
    def nobs(self) -> int:
        """The fitted rows, with an outcome or without."""
        return self._answer("nobs", lambda: len(self._design.rows))

    @property
    def converged(self) -> bool:
        return self._fit.converged

    @property
    def stages(self) -> tuple[CurveResults]:
        return (self,)

    @property
    def bandwidth(self) -> float | pd.Series | None:
        """Half the window's width, by arm if there are arms. None if nothing was smoothed."""
        widths, arms = self._curves.bandwidths, self._names.arms
        if not widths:
            return None
        return pd.Series(widths, list(arms), name="bandwidth") if arms else widths[0]

    @property
    def _index(self) -> pd.Index:
        grid = pd.Index(self._curves.grid, name=self._names.axis, copy=True)
        if not self._names.arms:
            return grid
        return pd.MultiIndex.from_product([self._labels, grid], names=["curve", grid.name])

    def tidy(self, level: float = 0.95, *, bootstrap: Bootstrap | None = None) -> pd.DataFrame:
        """The curves on their grid with pointwise intervals: the sandwich's, or a bootstrap's."""
        curves = self._curves
        estimates = Estimates(curves.values.ravel(), curves.covariance, curves.df)
        table = estimate_table(estimates, self._index, level).copy()
        margins = (table["upper"] - table["estimate"]).to_numpy().reshape(curves.values.shape)
        table["lower"], table["upper"] = np.hstack(
            [limits(curves, k, curves.values[k], margin) for k, margin in enumerate(margins)]
        )
        return self._or_bootstrap(table, level, bootstrap)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of ``params``."""
        return pd.DataFrame(self._curves.covariance, self._index, self._index, copy=True)

    def _rows(self, new: Any) -> tuple[Floats, pd.Index]:
        if new is None:
            require(self._design.z)
            return self._design.z, self._design.rows
        frame = as_frame(new)
        return self._names.covariate.transform(frame)[:, 0], frame.index

    def _by_arm(self, columns: list[Any], rows: pd.Index, name: str) -> pd.Series | pd.DataFrame:
        if len(columns) == 1:
            return pd.Series(columns[0], rows, name=name)
        return pd.DataFrame(np.column_stack(columns), rows, list(self._names.arms[1:]))

    def _chosen(self, arm: Any) -> list[int]:
        arms = self._names.arms
        if arm is None:
            return list(self._curves.main)
        if arm not in arms:
            known = f"Choose from {listing(arms)}." if arms else "The formula has no treatment."
            raise ValueError(f"arm={arm!r} is not an arm. {known}")
        return [arms.index(arm)]

    def _places(self, new: Any) -> tuple[Floats, pd.Index]:
        z, rows = self._rows(new)
        low, high = self._curves.grid[[0, -1]]
        beyond = np.count_nonzero((z < low) | (z > high))
        if beyond and new is not None:
            warn(
                f"{beyond} row(s) have {self._names.axis} outside {low:g} to {high:g}, where the "
                "curve was not estimated. They get NaN."
            )
        return z, rows

    def predict(self, new: Any = None, *, arm: Any = None) -> pd.Series | pd.DataFrame:
        """The curve at each row. With arms, the difference from the reference, or ``arm``'s curve.

        NaN beyond the covariate's fitted range, which with arms is the range that they share.
        """
        chosen, (z, rows) = self._chosen(arm), self._places(new)
        columns = [self._curves.at(curve, z)[0] for curve in chosen]
        return self._by_arm(columns, rows, self._labels[chosen[0]])

    def predict_interval(
        self, new: Any = None, level: float = 0.95, *, arm: Any = None
    ) -> pd.DataFrame:
        """`predict` with pointwise intervals: a row for each person and ``contrast``."""
        curves, chosen, (z, rows) = self._curves, self._chosen(arm), self._places(new)
        tables = []
        for curve in chosen:
            value, se = curves.at(curve, z)
            table = pointwise_table(value, se, curves.df, rows, level)
            lower, upper = limits(curves, curve, value, table["upper"].to_numpy() - value)
            tables.append(table.assign(lower=lower, upper=upper))
        return stack([self._labels[curve] for curve in chosen], tables)

    def band(self, level: float = 0.95, *, against: float | None = None) -> CurveBand:
        """A simultaneous band for the curve, or for the differences between arms.

        Its verdicts are ``against`` a number: by default 0 for a difference, else the mean outcome.
        """
        usual = level == USUAL_LEVEL and against is None
        if against is None:
            against = 0.0 if self._names.arms else self._fit.mean
        if not (isinstance(against, Real) and np.isfinite(against)):
            raise ValueError(f"against must be a number, not {against!r}.")
        with single_threaded():
            strips = self._answer(
                "band",
                lambda: curve_band(self._fit, self._design.sample, level, self._seed),
                level == USUAL_LEVEL,
            )
        return CurveBand(level, float(against), self, tuple(strips), usual)

    def bootstrap(
        self,
        reps: int = 200,
        *,
        n_jobs: int | None = None,
        seed: int | None = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Refit all but the bandwidths on resampled rows or clusters.

        Ctrl-C stops it and keeps the draws so far. ``n_jobs`` and ``seed`` default to the fit's.
        """
        n_jobs, seed = draw_options(reps, n_jobs, seed, self._n_jobs, self._seed)
        require(self._design.sample)
        task = CurveTask(self._design.sample, self._estimator, self._curves, seed)
        draws = run_draws(curve_draw, task, reps, n_jobs, "bootstrap" if progress else None)
        selected = pd.Series(1.0, list(self._names.covariate.variables), name="selected")
        values, failed = np.array(draws.values), draws.failures.total()
        return Bootstrap(failed, draws.interrupted, self.params, values, selected, self._curves.df)

    def summary(self, level: float = 0.95, *, bootstrap: Bootstrap | None = None) -> Summary:
        """What was fitted and assumed, and the curves at some points."""
        usual = level == USUAL_LEVEL and bootstrap is None
        return self._answer("summary", lambda: curve_summary(self, level, bootstrap), usual)

    def plot(
        self,
        kind: str | None = None,
        ax: Any = None,
        *,
        level: float = 0.95,
        complete_cases: bool = False,
    ) -> Any:
        """``"curve"``, the default, draws the band; ``"arms"`` each arm's curve and intervals.

        ``complete_cases`` adds what the rows with an outcome would say by themselves.
        """
        from itrstats.results.plots.mean_curve import plot_arms

        check_choice("kind", kind, (None, "curve", *(["arms"] if self._names.arms else [])))
        if kind == "arms":
            return plot_arms(self, ax, level, complete_cases)
        return self.band(level).plot(ax, complete_cases=complete_cases)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(Results, name):
            raise AttributeError(
                f"mrkee estimates curves, not a treatment rule, so its results have no {name}. "
                "Fit 'y ~ x | treat' by another method, with missing='keep'."
            )
        raise AttributeError(f"'CurveResults' object has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"<itrstats {self.method} results, {self.nobs} rows: see .summary()>"
