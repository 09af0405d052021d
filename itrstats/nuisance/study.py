"""A sample together with its nuisance models: what every method is handed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.errors import DataError, warn
from itrstats.learners.base import N_FOLDS
from itrstats.nuisance import completion, instrument
from itrstats.nuisance.baseline import (
    KNOWN_MEAN,
    Baseline,
    baseline_of_mean,
    fit_baseline,
    smooth_baseline,
)
from itrstats.nuisance.crossfit import Learners
from itrstats.nuisance.folds import require_clusters
from itrstats.nuisance.overlap import best_trim
from itrstats.nuisance.propensity import PropensityModel, fit_propensity
from itrstats.nuisance.weights import residual_weights
from itrstats.sample import Arms, Sample, Target

_FEW_CLUSTERS = 20
#: Past this share of rows with a bounded propensity, weighting only extrapolates.
NO_OVERLAP = 0.2
#: A smaller share hardly moves an average.
FEW_BOUNDED = 0.02
#: Overlap is poor if trimming would divide the average's variance by more than this.
_COSTLY = 2.0
#: By ``goal=``.
SIGNS = {"maximize": 1, "minimize": -1, None: None}
NO_GOAL = (
    "This needs to know whether more of the outcome is better or worse, which nothing in an event "
    "or a rate says. Fit with goal='minimize' if it is unwanted, as a death or a relapse is, or "
    "with goal='maximize' if it is wanted, as a cure or a sale is."
)


@dataclass(frozen=True)
class Settings:
    """The shared options that outlive the formula."""

    seed: int = 0
    n_jobs: int = 1
    progress: bool | None = None
    #: 1 if a larger outcome is better, -1 if a smaller one is, and None if nobody has said.
    sign: int | None = 1
    #: The least propensity of the rows that are kept, or "auto".
    trim: float | str | None = None
    #: The user's scikit-learn models or the package's learners, in place of the default ones.
    propensity: Any = None
    baseline: Any = None
    #: The share of the usual random draws that calibrate a test or a band.
    effort: float = 1.0

    @property
    def goal(self) -> str | None:
        return next(goal for goal, sign in SIGNS.items() if sign == self.sign)

    @property
    def required_sign(self) -> int:
        """Whatever chooses or judges asks this, and so is refused without a goal."""
        if self.sign is None:
            raise DataError(NO_GOAL)
        return self.sign


class Study:
    """Nuisance models are fitted on first use and kept."""

    #: What `balancing.averaged_over_adjust` made of it, once that is known.
    averaged: Study | None = None

    def __init__(
        self,
        sample: Sample,
        settings: Settings,
        propensity: PropensityModel | None = None,
        rough_mean: Floats | None = None,
    ) -> None:
        self.sample, self.settings = sample, settings
        self._propensity = propensity
        #: One column, or none if smooth terms are enough.
        self._rough_mean = rough_mean

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: vars(self)[name] for name in ("sample", "settings", "_propensity", "_rough_mean")
        }

    @cached_property
    def learners(self) -> Learners:
        return Learners(self.sample, self.settings.seed, self.settings.n_jobs)

    def release(self) -> None:
        """Free the factorizations, which are large and can be made again."""
        vars(self).pop("learners", None)
        self.averaged = None

    @property
    def propensity(self) -> PropensityModel:
        if self._propensity is None:
            self._propensity = fit_propensity(self.learners, self.settings.propensity)
        return self._propensity

    @property
    def lacks_overlap(self) -> bool:
        return self.bounded_share() > NO_OVERLAP

    @property
    def poor_overlap(self) -> bool:
        """Whether the average over everyone leans on extrapolation, or on a few large weights."""
        costly = best_trim(self.sample, self.propensity)[1] > _COSTLY
        return costly or self.bounded_share() > FEW_BOUNDED

    def bounded_share(self, target: Target | None = None) -> float:
        weights = self.sample.weights * (1 if target is None else target.members)
        return float(linalg.mean(self.propensity.bounded, weights))

    def cautions(self) -> list[str]:
        """Sentences about whatever weakens every estimate from these rows."""
        said = self.sample.loss_cautions() + instrument.cautions(self.sample)
        bounded, units = int(self.propensity.bounded.sum()), linalg.count_units(self.sample.units)
        if self.bounded_share() > FEW_BOUNDED:
            said.append(
                f"{bounded} of {len(self.sample)} rows had a propensity so extreme that it was "
                "bounded, so overlap is poor or absent. See diagnostics(), and consider trim= or "
                "ate(target=)."
            )
        if units < min(_FEW_CLUSTERS, len(self.sample)):
            said.append(f"With only {units} clusters, standard errors are rough.")
        elif units < len(self.sample) and isinstance(self.sample.treatment, Arms):
            assigned = self.sample.assigned
            fewest = min(
                linalg.count_units(self.sample.units[assigned == arm])
                for arm in np.unique(assigned)
            )
            if fewest < N_FOLDS:
                said.append(f"An arm lies in only {fewest} cluster(s), so its intervals are rough.")
        return said

    def require_units(self) -> None:
        units = linalg.count_units(self.sample.units)
        if units < N_FOLDS:
            raise DataError(
                f"There are {units} independent units, and cross-fitting needs {N_FOLDS}. Give "
                "more rows or finer clusters, or enter the clusters as a covariate."
            )
        if isinstance(self.sample.treatment, Arms):
            for rows in completion.rows_by_arm(self.sample):
                require_clusters(self.sample.units[rows])

    def checked(self) -> Study:
        """The study itself, once it has warned of its cautions."""
        self.require_units()
        for caution in self.cautions():
            warn(caution)
        return self

    @cached_property
    def treatment_residual(self) -> Floats:
        """The treatment's terms less their expectation: the part that is as good as random."""
        return self.sample.terms - self.propensity.mean

    @cached_property
    def riesz(self) -> Floats:
        """n x (1 + terms): what a residual of 1 adds to the scores of the baseline and effects."""
        return residual_weights(self.sample, self.propensity)

    @property
    def rough_mean(self) -> Floats | None:
        """The held-out mean outcome given the confounders, if that needs trees.

        Methods refit their baselines many times. They do so with smooth terms, on top of this.
        """
        if self._rough_mean is None:
            self._rough_mean = np.zeros((len(self.sample), 0))
            if self._default_baseline:
                model = self.learners.regress("baseline", self.sample.outcome[:, None])
                self._rough_mean = model.held_out[:, : model.rough]
        return self._rough_mean[:, 0] if self._rough_mean.shape[1] else None

    @property
    def _default_baseline(self) -> bool:
        return self.settings.baseline is None and "baseline" not in self.sample.working

    @property
    def default_nuisance(self) -> bool:
        """Whether the only nuisance models are the default propensity and baseline."""
        sample, settings = self.sample, self.settings
        given = sample.working or settings.baseline is not None or settings.propensity is not None
        scored = sample.incomplete is not None or sample.uptake is not None
        return not (given or scored or sample.adjust.shape[1])

    def take(self, rows: Ints) -> Study:
        """The study on some of its rows, which keep their cross-fitted propensities and means."""
        settings = replace(self.settings, n_jobs=1)
        rough = np.zeros((len(rows), 0)) if self.rough_mean is None else self.rough_mean[rows, None]
        return Study(self.sample.take(rows), settings, self.propensity.take(rows), rough)

    def with_mean(self, mean: Floats) -> Study:
        """The study whose `baseline` follows from this held-out mean outcome, with no fitting."""
        sample = replace(self.sample, working={**self.sample.working, KNOWN_MEAN: mean[:, None]})
        return Study(sample, self.settings, self.propensity, np.zeros((len(mean), 0)))

    def baseline(
        self,
        effects: Floats | None = None,
        last: Baseline | None = None,
        trusted: Bools | None = None,
    ) -> Baseline:
        """Fit the outcome's main effect, once these effects of the treatment are taken out.

        A row whose effects are not ``trusted`` may stray from the ``last`` fit no further than the
        other rows do.
        """
        untreated, expected = self.sample.outcome, None
        if effects is not None:
            untreated = untreated - linalg.row_dot(self.sample.terms, effects)
            expected = linalg.row_dot(self.propensity.mean, effects)
        if KNOWN_MEAN in self.sample.working:
            return baseline_of_mean(self.sample, expected)
        if last is not None and trusted is not None:
            strayed = untreated - last.held_out
            held = np.clip(strayed, strayed[trusted].min(), strayed[trusted].max())
            untreated = last.held_out + held
        if not self._default_baseline:
            return self._given_baseline(untreated, expected)
        return smooth_baseline(self.learners, untreated, expected, self.rough_mean)

    def outcome_models(
        self, effects: Floats, outcome: Floats | None = None, repeat: bool = True
    ) -> list[Baseline]:
        """For scores: `baseline` by the whole stack, on each of the repeated splits.

        ``outcome`` replaces the sample's.
        """
        outcome = self.sample.outcome if outcome is None else outcome
        untreated = outcome - linalg.row_dot(self.sample.terms, effects)
        expected = linalg.row_dot(self.propensity.mean, effects)
        if not self._default_baseline:
            return [self._given_baseline(untreated, expected)]
        shift = expected if smooth_baseline(self.learners, untreated, expected).marginal else None
        splits = self.learners.repeats() if repeat else [self.learners]
        return [fit_baseline(one, None, untreated, shift) for one in splits]

    def _given_baseline(self, untreated: Floats, expected: Floats | None) -> Baseline:
        """A formula describes the mean under the reference; a model may learn any."""
        shift = None if "baseline" in self.sample.working else expected
        return fit_baseline(self.learners, self.settings.baseline, untreated, shift)
