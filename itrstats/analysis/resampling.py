"""The bootstrap and the permutation curve of an analysis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.checks import check_level, draw_options
from itrstats.analysis.absent import require
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.bootstrap import BootstrapDraws
from itrstats.analysis.labels import (
    stack,
)
from itrstats.analysis.parameters import tidy
from itrstats.inference import resampling


def draws(
    analysis: Analysis,
    function: Callable[[resampling.Task, int], Any],
    reps: int,
    n_jobs: int | None,
    seed: int | None,
    name: str,
    dose: Any = None,
) -> resampling.Draws:
    settings = analysis.settings
    require(analysis.sample, *vars(settings).values(), *vars(analysis.estimator).values())
    n_jobs, seed = draw_options(reps, n_jobs, seed, settings.n_jobs, settings.seed)
    contrasts = analysis.naming.contrasts(dose).matrix
    # The draws are of the method's own parameters, and the workers need no more.
    own = replace(analysis.fit, blend=None, fold_models=None)
    task = resampling.Task(analysis.study, analysis.estimator, own, contrasts, seed)
    return resampling.run_draws(function, task, reps, n_jobs, name)


def bootstrap(
    analysis: Analysis,
    reps: int = 200,
    n_jobs: int | None = None,
    seed: int | None = None,
) -> BootstrapDraws:
    params = tidy(analysis)["estimate"]
    found = draws(analysis, resampling.bootstrap_draw, reps, n_jobs, seed, "bootstrap")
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


def permutation_curve(
    analysis: Analysis,
    reps: int,
    level: float,
    dose: Any,
    n_jobs: int | None,
    seed: int | None,
) -> tuple[pd.DataFrame, float, int]:
    """The table, its level, and the number of refits behind it."""
    check_level(level)
    contrasts = analysis.naming.contrasts(dose)
    function = resampling.permutation_draw
    found = draws(analysis, function, reps, n_jobs, seed, "permutations", dose).values
    curves = resampling.effect_by_rank(analysis.fit, analysis.sample, contrasts.matrix)
    parts = np.array([*curves, *np.quantile(found, [1 - level, level], axis=0)])
    names = ["index", "estimate", "lower", "upper"]
    tables = [pd.DataFrame(part, columns=names) for part in parts.transpose(1, 2, 0)]
    frame = stack(contrasts.labels, tables).reset_index(drop=True)
    return frame, level, len(found)
