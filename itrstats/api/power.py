"""`power`: how large a trial must be."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_count, check_level
from itrstats._utils.draws import run_draws
from itrstats._utils.limits import MOST_ENROLLED, check_points, check_room, check_size
from itrstats._utils.parallel import single_threaded
from itrstats._utils.progress import working
from itrstats.answers.decisions.given_rules import as_rule
from itrstats.design.codes import check_covariates
from itrstats.errors import DataError, DataWarning, warn
from itrstats.formula.frame import as_frame, read_frame
from itrstats.nuisance.study import SIGNS
from itrstats.options import Shared
from itrstats.planning.scenario import Scenario, pilot_baseline, pilot_effects, stated
from itrstats.planning.table import Power
from itrstats.planning.trials import MEASURES, TrialPlan, repeat
from itrstats.results.results import Results


def power(
    covariates: Any,
    effect: Any,
    n: Any,
    baseline: Any = None,
    sd: float | None = None,
    outcome: str = "continuous",
    propensity: float = 0.5,
    reps: int = 200,
    *,
    alpha: float = 0.05,
    cluster_size: int = 1,
    icc: float = 0.0,
    horizon: float | None = None,
    estimand: str | None = None,
    censoring: float = 0.0,
    goal: str | None = None,
    shortcuts: bool = True,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> Power:
    """Simulate two-arm trials of several sizes, and analyse each as a real one would be.

    Ctrl-C keeps the repeats that have finished.

    Parameters
    ----------
    covariates : DataFrame
        People like those who will enrol, who are drawn with replacement. Every column is a
        candidate modifier. With a pilot, only the pilot's covariates are.
    effect : float, callable or Results
        The treatment's effect as a difference: a number, a function of the frame, or a pilot's fit.
        A pilot's variation is shrunk by its held-out calibration slope.
    n : int or list of int
        The total numbers of participants to try.
    baseline : float, callable or Results, optional
        The mean outcome without treatment, given in the same way. It is a risk for a binary
        outcome, and the ``estimand`` for a censored one. By default it is 0, or the pilot's.
    sd : float, optional
        The standard deviation of a continuous outcome about its mean. By default it is 1, or the
        pilot's residual standard deviation.
    outcome : {"continuous", "binary", "censored"}, default "continuous"
        The kind of outcome. A binary or censored pilot brings its own.
    propensity : float, default 0.5
        The share who are assigned to the treatment.
    reps : int, default 200
        The number of trials of each size.
    alpha : float, default 0.05
        The level of the two tests, and one less that of the band.
    cluster_size : int, default 1
        The number of people in each randomized cluster.
    icc : float, default 0
        The intraclass correlation of the outcome, given the covariates.
    horizon : float, optional
        The length of follow-up for a censored outcome, whose times are exponential. By default 1.
    estimand : {"survival", "incidence", "mean", "time_lost"}, optional
        What ``baseline`` and ``effect`` describe for a censored outcome, as in `fit`. By default it
        is the probability of surviving beyond the horizon.
    censoring : float, default 0
        The chance of being lost to follow-up by the horizon, had no event come first.
    goal : {"maximize", "minimize"}, optional
        Whether larger or smaller outcomes are better, as in `fit`. A binary outcome has no default,
        and without one the columns about the rule are left out.
    shortcuts : bool, default True
        Analyse each trial with the default fit's sparse member and smooth outcome model alone. With
        False each gets the whole default fit, which takes over ten times as long.
    seed : int, default 0
        The random seed. The same inputs and seed give the same results, for any ``n_jobs``.
    n_jobs : int, default 1
        The number of workers; -1 uses every core.
    progress : bool, optional
        Whether to show a progress bar, as in `fit`.
    **options
        Options of `fit`, such as ``method``. With any, there are no shortcuts.

    Returns
    -------
    Power
        A DataFrame by ``n``. ``average`` and ``heterogeneity`` are the two tests' power,
        ``decided`` is the share of people whom the band decides, and ``gain`` is the share that the
        learned rule reaches of the best rule's gain over the best single arm. Each has its Monte
        Carlo error in a column that ends in ``_se``.

    Examples
    --------
    >>> import itrstats as itr
    >>> people = itr.datasets.load("nsw")[["age", "educ"]]
    >>> table = itr.power(people, lambda d: 0.3 * (d.educ - 10), [100, 400], reps=10)
    >>> bool(table.loc[400, "heterogeneity"] > 0.8)
    True
    """
    check_points("n", n)
    people, sizes = read_frame(as_frame(covariates)), np.unique(np.ravel(n)).tolist()
    for size in sizes or [None]:
        check_count("n", size, 20)
    if not len(people):
        raise DataError("covariates has no rows. Give some people like those who will enrol.")
    check_count("reps", reps, 2)
    check_size(
        int(reps) * sum(sizes), MOST_ENROLLED, "people in all the trials", "Lower reps or n."
    )
    # A trial holds its covariates, arm, outcome and cluster several times over, as a fit does.
    check_room(32 * sizes[-1] * (people.shape[1] + 3), f"A trial of {sizes[-1]:,}", "Lower n.")
    check_level(1 - alpha)
    Shared(goal=goal, seed=seed, n_jobs=n_jobs, progress=progress)
    baseline = effect if baseline is None and isinstance(effect, Results) else baseline
    pilots = [as_rule(one) for one in (effect, baseline) if isinstance(one, Results)]
    if pilots:
        own, names = (
            pilots[0].roles.outcome,
            [name for one in pilots for name in one.encoder.variables],
        )
        pilots[0].rows(people)
        people, outcome = people[list(dict.fromkeys(names))], own.simulated_as or outcome
        horizon, estimand = (
            horizon or getattr(own, "horizon", None),
            estimand or getattr(own, "estimand", None),
        )
        goal = goal or pilots[0].settings.goal
        if sd is None:
            scores = pilots[0].cross.scores
            sd = float(linalg.spread(scores.residual, scores.weights))
    if gaps := int(people.isna().any(axis=1).sum()):
        raise DataError(
            f"{gaps} rows of covariates have missing values. Drop them or fill them in."
        )
    if not pilots:
        # A pilot's columns were checked, or vouched for, when it was fitted.
        check_covariates(people)
    with single_threaded():
        means = np.zeros((len(people), 2))
        if baseline is not None:
            means += (
                pilot_baseline(as_rule(baseline), people)
                if isinstance(baseline, Results)
                else stated(baseline, people, "baseline")
            )[:, None]
        means[:, 1] += (
            pilot_effects(as_rule(effect), people)
            if isinstance(effect, Results)
            else stated(effect, people, "effect")
        )
    if isinstance(effect, Results) and isinstance(baseline, Results):
        means = np.clip(means, *pilots[0].roles.outcome.bounds)
    timing = 1.0 if horizon is None else horizon, estimand or "survival", censoring
    scenario = Scenario(
        people, means, outcome, 1.0 if sd is None else sd, propensity, cluster_size, icc, *timing
    )
    if goal is None and outcome != "binary" and not (pilots and pilots[0].settings.sign is None):
        goal = "minimize" if estimand in ("incidence", "time_lost") else "maximize"
    plan = TrialPlan(scenario, tuple(sizes), alpha, seed, SIGNS[goal], options, shortcuts)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        # Once here, so that a bad column or option is refused before any trial is run.
        _ = plan.x
    with working("power", progress):
        table = _table(np.array(run_draws(repeat, plan, reps, n_jobs, "trials").values), sizes)
    return Power(table.drop(columns=["gain", "gain_se"])) if plan.sign is None else table


def _table(runs: Floats, sizes: list[int]) -> Power:
    """From repeats x sizes x measures."""
    for size, failed in zip(sizes, runs[:, :, -1].sum(axis=0), strict=True):
        if failed:
            warn(
                f"{failed:.0f} of {len(runs)} trials of {size} could not be analysed, as with too "
                "few events or clusters. They count as finding nothing."
            )
    columns: dict[str, pd.Series] = {}
    for place, name in enumerate(MEASURES):
        values = pd.DataFrame(runs[:, :, place], columns=pd.Index(sizes, name="n"))
        columns |= {name: values.mean(), f"{name}_se": values.sem()}
    return Power(columns)
