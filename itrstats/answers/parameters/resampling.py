"""Full refits on resampled rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats._utils.checks import draw_options
from itrstats._utils.draws import Draws, run_draws
from itrstats._utils.progress import working
from itrstats.answers.parameters.bootstrap import Bootstrap
from itrstats.answers.parameters.draws import BootstrapDraws
from itrstats.answers.parameters.modifiers import material
from itrstats.answers.parameters.projected import for_all_rows, projection_columns, projection_of
from itrstats.answers.parameters.refitted import refitted
from itrstats.answers.parameters.tidy import interval_table, parameter_estimates, tested
from itrstats.errors import DataError
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.methods.ensemble import blended
from itrstats.models.base import EffectModel, Estimator, Fit
from itrstats.nuisance.folds import unit_arms
from itrstats.nuisance.study import Study
from itrstats.outcomes.scoring import score_outcome
from itrstats.sample import Arms, Sample
from itrstats.scores.evaluation import Evaluation, shrunk
from itrstats.scores.offer import Offer, among_compliers


def bootstrap_draws(
    analysis: Analysis,
    reps: int = 200,
    n_jobs: int | None = None,
    seed: int | None = None,
) -> BootstrapDraws:
    params = interval_table(analysis)["estimate"]
    measured: Bools | bool = True
    if analysis.projects:
        held_out = (
            None if analysis.lacks_overlap else shrunk(analysis.scored, analysis.cross.effects)
        )
        refit = partial(projection_draw, projection_columns(analysis), held_out)
        # At an earlier stage, the scores are those of the corrected outcome.
        scored = analysis if held_out is None else replace(analysis, study=analysis.scored)
        found = refit_draws(scored, refit, reps, n_jobs, seed, "bootstrap")
        whole = parameter_estimates(analysis).estimates
        values = for_all_rows(analysis, np.array(found.values), whole)
        measured = np.isfinite(whole.se) | analysis.lacks_overlap
        count = len(found.values) + found.failures.total()
        selected = partial(_blend_selections, analysis, count, n_jobs, seed)
    else:
        own = partial(bootstrap_draw, _kept_mean(analysis))
        found = refit_draws(analysis, own, reps, n_jobs, seed, "bootstrap")
        values = np.array([one for one, _ in found.values])
        chosen = [analysis.variables(active) for _, active in found.values]
        selected = partial(_shares, chosen, analysis.encoder.variables)
    failed, df = found.failures.total(), analysis.sample.freedom()
    return BootstrapDraws(
        failed, found.interrupted, params, values, selected, df, tested(analysis), measured
    )


def _kept_mean(analysis: Analysis) -> Floats | None:
    """Each row's held-out mean outcome, if the draws need not learn the nuisance models again.

    An orthogonal equation does not feel their errors to first order, so long as both are right.
    The user's own models may be wrong, and then their estimation is part of the variance.
    """
    study = analysis.study
    require(study.sample)
    if not (analysis.estimator.orthogonal and study.default_nuisance):
        return None
    effects = analysis.fit.model.effects(study.sample.x)
    return study.baseline(effects).held_out + linalg.row_dot(study.propensity.mean, effects)


def _shares(chosen: list[list[str]], variables: tuple[str, ...]) -> pd.Series:
    counts = pd.Series([name for one in chosen for name in one]).value_counts()
    return (counts.reindex(variables, fill_value=0) / len(chosen)).rename("selected")


def _blend_selections(
    analysis: Analysis, reps: int, n_jobs: int | None, seed: int | None
) -> pd.Series:
    def compute() -> pd.Series:
        with working("selected", analysis.settings.progress):
            refits = refit_draws(analysis, blend_draw, reps, n_jobs, seed, "bootstrap").values
        return _shares([material(analysis, one) for one in refits], analysis.encoder.variables)

    return analysis.cache.get(("selected", reps, seed), compute)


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
    # No draw starts from the blend, so the workers are not sent it.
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


def _redrawn(task: Task, draw: int) -> Study:
    drawn = resample(task.study.sample, task.generator(draw))
    return task.study_of(score_outcome(drawn, task.study.settings.seed, repeat=False))


def _drawn_rows(task: Task, draw: int) -> Ints:
    sample = task.study.sample
    return np.flatnonzero(sample.redrawn(*unit_arms(sample), task.generator(draw)))


def _blend_of(task: Task, study: Study) -> EffectModel:
    return blended(study, task.estimator, task.estimator.refit(study, task.fit)).predictor


def blend_draw(task: Task, draw: int) -> EffectModel:
    return _blend_of(task, _redrawn(task, draw)).predictor


def projection_draw(columns: Ints, held_out: Floats | None, task: Task, draw: int) -> Floats:
    """No model of the effect changes the scores' mean, so the rows keep their ``held_out`` effects.

    Without overlap there are neither these nor scores, and the blend is fitted again.
    """
    study = _redrawn(task, draw)
    if held_out is None:
        effects = _blend_of(task, study).effects(study.sample.x)
    else:
        scores = Evaluation.fit(study, held_out[_drawn_rows(task, draw)])
        effects = among_compliers(scores, partial(Offer.of, study)).effects
    return projection_of(effects @ task.contrasts.T, study.sample, columns)


def bootstrap_draw(mean: Floats | None, task: Task, draw: int) -> tuple[Floats, Floats]:
    """The method's own parameters, and which columns its effect depends on.

    Given their ``mean`` outcomes, the rows keep those and their propensities.
    """
    study = _redrawn(task, draw)
    if mean is not None:
        rows = _drawn_rows(task, draw)
        propensity = task.study.propensity.take(rows)
        study = Study(study.sample, study.settings, propensity).with_mean(mean[rows])
    fit = task.estimator.refit(study, task.fit)
    if not fit.converged:
        raise ValueError("the refit did not converge")
    values = refitted(study, fit, task.fit.model, task.study.sample, task.contrasts)
    return values, fit.model.active


def link_draw(task: Task, draw: int) -> EffectModel:
    """The effect under bootstrap weights, with every basis and bandwidth held fixed."""
    return task.estimator.refit_link(_redrawn(task, draw), task.fit)


def bootstrap(
    analysis: Analysis,
    reps: int = 200,
    *,
    n_jobs: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Run a nonparametric bootstrap of the fitting procedure.

    Each replicate fits again on rows resampled within arms, or on resampled clusters. For the
    default fit, that is the nuisance models and the projection of their scores. `single_index`
    searches for its index afresh, while the rows keep their predictions by the default models
    of the propensity and the mean outcome, whose errors its efficient estimator does not feel.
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
