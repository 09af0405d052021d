"""Full refits on resampled rows, and on reassigned treatments."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats._utils.parallel import each
from itrstats.errors import ConvergenceWarning, DataError, warn
from itrstats.inference.axis import axis_values
from itrstats.inference.parameters import refitted
from itrstats.models.base import EffectModel, Estimator, Fit
from itrstats.nuisance.folds import unit_arms
from itrstats.nuisance.outcomes import score_outcome
from itrstats.nuisance.propensity import BY_BLOCK
from itrstats.nuisance.study import Study
from itrstats.sample import Arms, Sample

T = TypeVar("T")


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


@dataclass(frozen=True, eq=False)
class Draws:
    values: list[Any]
    #: Why draws failed, and how often.
    failures: Counter[str]
    interrupted: bool


def run_draws(
    function: Callable[[T, int], Any], task: T, reps: int, n_jobs: int, name: str
) -> Draws:
    """Ctrl-C keeps the draws so far. Both that and any failed draw are warned of."""
    values, interrupted = [], False
    failures: Counter[str] = Counter()
    results = each(
        _attempt,
        (function, task),
        range(reps),
        n_jobs=n_jobs,
        name=name,
        prefer="processes",
    )
    try:
        for result in results:
            if isinstance(result, str):
                failures[result] += 1
            else:
                values.append(result)
    except KeyboardInterrupt:
        if len(values) < 2:
            raise
        interrupted = True
        warn(f"Interrupted: the result rests on the {len(values)} draws that had finished.")
    finally:
        results.close()
    if failures:
        reason = failures.most_common(1)[0][0]
        message = f"{failures.total()} of {reps} draws failed, most often because {reason}."
        if len(values) < 2:
            raise DataError(f"{message} Too few are left. Simplify the model.")
        warn(f"{message} They are left out.", ConvergenceWarning)
    return Draws(values, failures, interrupted)


def _attempt(shared: tuple[Callable[[T, int], Any], T], draw: int) -> Any:
    function, task = shared
    try:
        return function(task, draw)
    except (ValueError, np.linalg.LinAlgError) as error:
        return str(error).rstrip(".")


def resample(sample: Sample, rng: np.random.Generator) -> Sample:
    """Draw units with replacement within arms. Repeats become weights, so no fold splits them."""
    unit, strata = unit_arms(sample)
    if len(strata) < len(sample) and np.unique(strata, return_counts=True)[1].min() < 5:
        # A stratum of a few clusters would hardly vary.
        strata = np.zeros_like(strata)
    counts, copies = np.zeros(len(strata)), np.ones(len(strata))
    copies[unit] = sample.copies
    for first in np.sort(np.unique(strata, return_index=True)[1]):
        members = np.flatnonzero(strata == strata[first])
        if sample.cells is None:
            drawn_units = rng.integers(len(members), size=len(members))
            counts[members] = np.bincount(drawn_units, minlength=len(members))
        else:
            own = copies[members]
            counts[members] = rng.multinomial(round(own.sum()), own / own.sum()) / own
    rows = np.flatnonzero(counts[unit])
    drawn = sample.take(rows)
    if (
        isinstance(sample.treatment, Arms)
        and len(np.unique(drawn.assigned)) < sample.treatment.count
    ):
        raise DataError("an arm had no rows")
    return replace(drawn, weights=drawn.weights * counts[unit][rows])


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


PERMUTATION_SHARES = np.linspace(0.05, 0.95, 46)


def effect_by_rank(fit: Fit, sample: Sample, contrasts: Floats) -> Floats:
    """(Axis, effect) x contrasts x `PERMUTATION_SHARES` of the way along the fit's axis."""
    effects = fit.model.effects(sample.x) @ contrasts.T
    curves = []
    for contrast, effect in zip(contrasts, effects.T, strict=True):
        axis = axis_values(fit.model, sample.x, contrast)
        order = np.argsort(axis, kind="stable")
        mass = np.cumsum(sample.weights[order])
        rows = order[np.searchsorted(mass, PERMUTATION_SHARES * mass[-1])]
        curves.append([axis[rows], effect[rows]])
    return np.array(curves).transpose(1, 0, 2)


def permutation_draw(task: Task, draw: int) -> Floats:
    """The fitted curve when the treatment is assigned afresh, and so can have no effect."""
    sample = replace(task.study.sample, assigned=reassign(task.study, task.generator(draw)))
    study = Study(sample, task.study_of(sample).settings, task.study.propensity)
    return effect_by_rank(task.estimator.refit(study, task.fit), sample, task.contrasts)[1]


def reassign(study: Study, rng: np.random.Generator) -> Floats:
    """Shuffle the treatments; where they depended on the covariates, keep that dependence."""
    sample, propensity = study.sample, study.propensity
    _, first, unit = np.unique(sample.units, return_index=True, return_inverse=True)
    if sample.blocks is not None:
        _, first, unit = np.unique(sample.blocks.members, return_index=True, return_inverse=True)
    if (sample.assigned != sample.assigned[first][unit]).any():
        first = unit = np.arange(len(sample))
    drawn = rng.permutation(first)
    if sample.blocks is not None:
        codes = sample.blocks.codes
        drawn[np.argsort(codes[first], kind="stable")] = drawn[
            np.argsort(codes[drawn], kind="stable")
        ]
    source = drawn[unit]
    if (
        propensity.name == BY_BLOCK
        or propensity.constant
        or np.ptp(propensity.mean, axis=0).max() == 0
    ):
        return sample.assigned[source]
    if isinstance(sample.treatment, Arms):
        chances = propensity.probabilities.cumsum(axis=1)[:, :-1]
        return (rng.random(len(first))[unit, None] > chances).sum(axis=1)
    spread = np.sqrt(propensity.covariance[:, 0, 0])
    scaled = propensity.mean[:, 0] + spread * (study.treatment_residual[:, 0] / spread)[source]
    return sample.treatment.reference + scaled * (sample.treatment.high - sample.treatment.low)
