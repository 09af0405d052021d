"""Full refits on resampled rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.checks import draw_options
from itrstats._utils.draws import Draws, run_draws
from itrstats.answers.parameters.bootstrap import Bootstrap
from itrstats.answers.parameters.draws import BootstrapDraws
from itrstats.answers.parameters.refitted import refitted
from itrstats.answers.parameters.tidy import parameter_table
from itrstats.errors import DataError
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.models.base import EffectModel, Estimator, Fit
from itrstats.nuisance.folds import unit_arms
from itrstats.nuisance.study import Study
from itrstats.outcomes.scoring import score_outcome
from itrstats.sample import Arms, Sample


def bootstrap_draws(
    analysis: Analysis,
    reps: int = 200,
    n_jobs: int | None = None,
    seed: int | None = None,
) -> BootstrapDraws:
    params = parameter_table(analysis)["estimate"]
    found = refit_draws(analysis, bootstrap_draw, reps, n_jobs, seed, "bootstrap")
    chosen = pd.Series([name for _, active in found.values for name in analysis.variables(active)])
    counts = chosen.value_counts().reindex(analysis.encoder.variables, fill_value=0)
    return BootstrapDraws(
        found.failures.total(),
        found.interrupted,
        params,
        np.array([values for values, _ in found.values]),
        (counts / len(found.values)).rename("selected"),
        analysis.sample.freedom(),
    )


def refit_draws(
    analysis: Analysis,
    function: Callable[[Task, int], Any],
    reps: int,
    n_jobs: int | None,
    seed: int | None,
    name: str,
    dose: Any = None,
) -> Draws:
    settings = analysis.settings
    require(analysis.sample, *vars(settings).values(), *vars(analysis.estimator).values())
    n_jobs, seed = draw_options(reps, n_jobs, seed, settings.n_jobs, settings.seed)
    contrasts = analysis.naming.contrasts(dose).matrix
    # The draws are of the method's own parameters, and the workers need no more.
    own = replace(analysis.fit, blend=None, fold_models=None)
    task = Task(analysis.study, analysis.estimator, own, contrasts, seed)
    return run_draws(function, task, reps, n_jobs, name)


@dataclass(frozen=True, eq=False)
class Task:
    """All that a worker needs to refit."""

    study: Study
    estimator: Estimator
    fit: Fit
    contrasts: Floats
    seed: int

    def generator(self, draw: int) -> np.random.Generator:
        """A stream of the draw's own, so that no draw depends on who runs the others."""
        return np.random.default_rng([self.seed, 1, draw])

    def study_of(self, sample: Sample) -> Study:
        return Study(sample, replace(self.study.settings, n_jobs=1))


def resample(sample: Sample, rng: np.random.Generator) -> Sample:
    """Draw units with replacement within arms. Repeats become weights, so no fold splits them."""
    counts = sample.redrawn(*unit_arms(sample), rng)
    rows = np.flatnonzero(counts)
    drawn = sample.take(rows)
    if (
        isinstance(sample.treatment, Arms)
        and len(np.unique(drawn.assigned)) < sample.treatment.count
    ):
        raise DataError("an arm had no rows")
    return replace(drawn, weights=drawn.weights * counts[rows])


def bootstrap_draw(task: Task, draw: int) -> tuple[Floats, Floats]:
    """The parameters, and which columns the effect depends on."""
    drawn = resample(task.study.sample, task.generator(draw))
    study = task.study_of(score_outcome(drawn, task.study.settings.seed, repeat=False))
    fit = task.estimator.refit(study, task.fit)
    if not fit.converged:
        raise ValueError("the refit did not converge")
    values = refitted(study, fit, task.fit.model, task.study.sample, task.contrasts)
    return values, fit.model.active


def link_draw(task: Task, draw: int) -> EffectModel:
    """The effect under bootstrap weights, with every basis and bandwidth held fixed."""
    drawn = resample(task.study.sample, task.generator(draw))
    study = task.study_of(score_outcome(drawn, task.study.settings.seed, repeat=False))
    return task.estimator.refit_link(study, task.fit)


def bootstrap(
    analysis: Analysis,
    reps: int = 200,
    *,
    n_jobs: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Run a nonparametric bootstrap of the whole fitting procedure.

    Each replicate refits everything on rows resampled within arms, or on resampled clusters.
    Ctrl-C stops the bootstrap and keeps the replicates completed so far.

    Parameters
    ----------
    reps : int, default 200
        The number of bootstrap replicates.
    n_jobs : int, optional
        The number of parallel workers, which does not affect the results. The default is that
        of the fit.
    seed : int, optional
        The random seed. The default is that of the fit.
    progress : bool, optional
        Whether to show a progress bar. By default, as in the fit.

    Returns
    -------
    Bootstrap
        The replicates, which can be passed as ``bootstrap=`` to `tidy`, `confint` and
        `summary`.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> boot = res.bootstrap(8, progress=False)
    >>> list(res.confint(bootstrap=boot).columns)
    ['lower', 'upper']
    """
    return Bootstrap(bootstrap_draws(analysis, reps, n_jobs, seed))
