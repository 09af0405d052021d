"""The fitted curve beside its permutations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_level
from itrstats.answers.parameters.resampling import Task, refit_draws
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.labels import stack
from itrstats.models.base import Fit
from itrstats.nuisance.propensity import BY_BLOCK
from itrstats.nuisance.study import Study
from itrstats.sample import Arms, Sample
from itrstats.scores.axis import axis_values


@dataclass(frozen=True, eq=False, repr=False)
class PermutationCurve:
    """The fitted effect curve, with its permutation distribution under no treatment effect.

    `Results.permutation_curve` returns this object. At each quantile of the index, a proportion
    ``level`` of the refits lie below ``upper``, and the same proportion lie above ``lower``. The
    limits are pointwise and one-sided.

    Attributes
    ----------
    frame : DataFrame
        The columns ``contrast``, ``index``, ``estimate``, ``lower`` and ``upper``.
    level : float
        The level of each one-sided limit.
    reps : int
        The number of refits on which the limits are based.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> table = res.permutation_curve(5, progress=False).frame
    >>> bool((table["lower"] <= table["upper"]).all())
    True
    """

    frame: pd.DataFrame
    level: float
    reps: int
    _analysis: Analysis

    def plot(self, ax: Any = None) -> Any:
        """Plot the fitted effect curve with the pointwise limits from the permutations.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes on which to draw. By default a new figure is created.

        Returns
        -------
        Axes or Figure
            The matplotlib Axes, or the Figure if the plot has several panels.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import itrstats as itr
        >>> study = itr.simulate.ghosh(3, n=200, seed=1)
        >>> res = itr.single_index(study.formula, study.data)
        >>> ax = res.permutation_curve(5, progress=False).plot()
        >>> plt.close(ax.figure)
        """
        from itrstats.answers.heterogeneity.permutation_plot import plot_permutation

        return plot_permutation(self._analysis, self.frame, self.level, self.reps, ax)

    def __repr__(self) -> str:
        return f"Permutation curve from {self.reps} refits\n{self.frame}"


def permutation_curve(
    analysis: Analysis,
    reps: int = 200,
    level: float = 0.95,
    *,
    dose: Any = None,
    n_jobs: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> PermutationCurve:
    """Compare the fitted effect curve with full refits in which treatment is permuted.

    This is the check of Ghosh et al. The permutations represent no treatment effect, rather
    than a constant one.

    Parameters
    ----------
    reps : int, default 200
        The number of permutations.
    level : float, default 0.95
        The level of each one-sided pointwise limit, between 0 and 1.
    dose : float or list of float, optional
        For a continuous treatment, the doses to compare with the reference. The default is the
        quartiles of the observed doses.
    n_jobs : int, optional
        The number of parallel workers, which does not affect the results. The default is that
        of the fit.
    seed : int, optional
        The random seed. The default is that of the fit.
    progress : bool, optional
        Whether to show a progress bar. By default, as in the fit.

    Returns
    -------
    PermutationCurve
        The fitted curve, with the limits from the permutations.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> res.permutation_curve(5, progress=False).reps
    5
    """
    check_level(level)
    contrasts = analysis.naming.contrasts(dose)
    function = permutation_draw
    found = refit_draws(analysis, function, reps, n_jobs, seed, "permutations", dose).values
    curves = effect_by_rank(analysis.fit, analysis.sample, contrasts.matrix)
    parts = np.array([*curves, *np.quantile(found, [1 - level, level], axis=0)])
    names = ["index", "estimate", "lower", "upper"]
    tables = [pd.DataFrame(part, columns=names) for part in parts.transpose(1, 2, 0)]
    frame = stack(contrasts.labels, tables).reset_index(drop=True)
    return PermutationCurve(frame, level, len(found), analysis)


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
    unit, source = sample.shuffled(sample.assigned, rng)
    if (
        propensity.name == BY_BLOCK
        or propensity.constant
        or np.ptp(propensity.mean, axis=0).max() == 0
    ):
        return sample.assigned[source]
    if isinstance(sample.treatment, Arms):
        chances = propensity.probabilities.cumsum(axis=1)[:, :-1]
        return (rng.random(unit.max() + 1)[unit, None] > chances).sum(axis=1)
    spread = np.sqrt(propensity.covariance[:, 0, 0])
    scaled = propensity.mean[:, 0] + spread * (study.treatment_residual[:, 0] / spread)[source]
    return sample.treatment.reference + scaled * (sample.treatment.high - sample.treatment.low)
