"""The part of the results that statsmodels users expect: parameters and their uncertainty."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from itrstats import linalg
from itrstats._typing import Floats
from itrstats.inference import resampling
from itrstats.inference.averages import linear_projection
from itrstats.inference.estimates import Estimates, freedom
from itrstats.inference.leaves import honest_leaf_effects
from itrstats.inference.parameters import has_basis, projected_columns
from itrstats.inference.scores import CrossFit, cross_fit
from itrstats.methods.tree import TreeModel
from itrstats.options import draw_options
from itrstats.parallel import single_threaded
from itrstats.results.absent import require
from itrstats.results.answers import answer
from itrstats.results.bootstrap import Bootstrap
from itrstats.results.labels import estimate_table, index_names, leaf_names
from itrstats.results.rule import Rule
from itrstats.results.table import ParameterTable


class Parameters(Rule, ParameterTable):
    @answer("lacks_overlap")
    def _lacks_overlap(self) -> bool:
        return self._study.lacks_overlap

    @answer("spreads")
    def _spreads(self) -> Floats:
        """Each column's standard deviation."""
        return linalg.spread(self._study.sample.x, self._study.sample.weights)

    @answer("cross_fit")
    def _cross(self) -> CrossFit:
        with single_threaded():
            return cross_fit(self._study, self._estimator, self._fit)

    @answer("parameters")
    def _parameters(self) -> tuple[str, list[str], Estimates]:
        """The table's title, its rows' names, and its numbers."""
        sample, columns = self._study.sample, self._encoder.columns
        if has_basis(self._model):
            assert self._fit.covariance is not None
            values = self.basis.to_numpy().T.ravel()
            estimates = Estimates(values, self._fit.covariance, freedom(sample.units))
            title = "Index" if self.dimension == 1 else "Indices"
            return title, _crossed(index_names(self.dimension), list(columns)), estimates
        if isinstance(self._model, TreeModel):
            return self._leaf_effects(self._model)
        contrasts, used = self._naming.contrasts(), projected_columns(self._model, sample)
        names = _crossed(contrasts.labels, ["Intercept", *(columns[j] for j in used)])
        if not self._lacks_overlap:
            estimates = linear_projection(self._cross.scores, contrasts.matrix, sample.x[:, used])
            return "Best linear projection of the effect", names, estimates
        fitted = self._model.effects(sample.x) @ contrasts.matrix.T
        line = linalg.with_intercept(sample.x[:, used])
        values = linalg.least_squares(line, fitted, sample.weights).T.ravel()
        return (
            "Linear projection of the fitted effect, from the outcome's model alone",
            names,
            _bare(values),
        )

    def _leaf_effects(self, tree: TreeModel) -> tuple[str, list[str], Estimates]:
        names = _crossed(self._naming.contrasts().labels, leaf_names(len(tree.leaves)))
        if not self._lacks_overlap:
            return "Effects in the leaves (honest)", names, honest_leaf_effects(self._cross, tree)
        values = np.array([leaf.effects for leaf in tree.leaves]).T.ravel()
        return "Effects in the leaves, from the outcome's model alone", names, _bare(values)

    def tidy(self, level: float = 0.95, *, bootstrap: Bootstrap | None = None) -> pd.DataFrame:
        """The parameters with standard errors, intervals and p-values, or a bootstrap's."""
        _, names, estimates = self._parameters
        table = estimate_table(estimates, names, level)
        # What was fixed, or left out by selection, was not tested.
        tested = table["se"].to_numpy() > 0
        if has_basis(self._model):
            # Nor was an index's only coefficient, which its scale keeps from 0.
            basis = self.basis.to_numpy()
            tested &= np.repeat(np.count_nonzero(basis, axis=0) > 1, len(basis))
        table = self._or_bootstrap(table, level, bootstrap)
        return table.assign(pvalue=table["pvalue"].where(tested))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of ``params``."""
        _, names, estimates = self._parameters
        return pd.DataFrame(estimates.covariance, names, names, copy=True)

    def bootstrap(
        self,
        reps: int = 200,
        *,
        n_jobs: int | None = None,
        seed: int | None = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Refit everything on rows resampled within arms, or on resampled clusters.

        Ctrl-C stops it and keeps the draws so far. ``n_jobs`` and ``seed`` default to the fit's.
        """
        params = self.params
        draws = self._draws(resampling.bootstrap_draw, reps, n_jobs, seed, progress, "bootstrap")
        chosen = pd.Series([name for _, active in draws.values for name in self._variables(active)])
        counts = chosen.value_counts().reindex(self._encoder.variables, fill_value=0)
        return Bootstrap(
            draws.failures.total(),
            draws.interrupted,
            params,
            np.array([values for values, _ in draws.values]),
            (counts / len(draws.values)).rename("selected"),
            freedom(self._study.sample.units),
        )

    def _draws(
        self,
        function: Callable[[resampling.Task, int], Any],
        reps: int,
        n_jobs: int | None,
        seed: int | None,
        progress: bool,
        name: str,
        dose: Any = None,
    ) -> resampling.Draws:
        settings = self._study.settings
        require(self._study.sample, *vars(settings).values(), *vars(self._estimator).values())
        n_jobs, seed = draw_options(reps, n_jobs, seed, settings.n_jobs, settings.seed)
        contrasts = self._naming.contrasts(dose).matrix
        task = resampling.Task(self._study, self._estimator, self._fit, contrasts, seed)
        return resampling.run_draws(function, task, reps, n_jobs, name if progress else None)


def _crossed(blocks: list[str], names: list[str]) -> list[str]:
    return names if len(blocks) == 1 else [f"{block}: {name}" for block in blocks for name in names]


def _bare(values: Floats) -> Estimates:
    """With nothing known of their errors."""
    return Estimates(values, np.full((len(values), len(values)), np.nan), 1.0)
