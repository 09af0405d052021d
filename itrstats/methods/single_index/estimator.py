"""Ghosh, Ma, Song and Zhong's single-index model of the treatment's effect."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_choice, check_count, check_positive
from itrstats.errors import DataError
from itrstats.methods.single_index.pilot import extend_baseline, pilot_rows
from itrstats.models.base import Estimator, Fit, column_option
from itrstats.models.index import report_indices
from itrstats.models.index_search.alternation import alternate
from itrstats.models.index_search.influence import direction_influence
from itrstats.models.index_search.profile import Profile, Smoother, narrowing, rarest_share
from itrstats.models.index_search.search import search_index
from itrstats.nuisance.balancing import averaged_over_adjust
from itrstats.nuisance.baseline import Baseline
from itrstats.nuisance.dependence import effect_inflation
from itrstats.nuisance.study import Study

_ESTIMATORS = ("efficient", "no_link", "uncentered", "least_squares", "local_constant")


class _Choices(NamedTuple):
    #: Whether a start other than the linear one found the index.
    curved: bool
    smoother: Smoother


_Start = tuple[Profile, Floats, _Choices, Baseline]


@dataclass(frozen=True)
class SingleIndex(Estimator):
    """The single-index model, with the options of ``itr.single_index``."""

    name = "single_index"
    most_columns = 2_000
    title = "Single-index treatment effect"

    estimator: str = "efficient"
    anchor: tuple[int, ...] | None = column_option()
    bandwidth: float | None = None
    kernel: str = "epanechnikov"
    max_iter: int = 100

    def __post_init__(self) -> None:
        check_choice("estimator", self.estimator, _ESTIMATORS)
        check_choice("kernel", self.kernel, ("epanechnikov", "quartic", "gaussian"))
        check_positive("bandwidth", self.bandwidth)
        check_count("max_iter", self.max_iter)

    @property
    def orthogonal(self) -> bool:
        return self.estimator == "efficient"

    def fit(self, study: Study) -> Fit:
        return self._fit(study, errors=True)

    def quick_fit(self, study: Study) -> Fit:
        return self._fit(study, errors=False)

    def member_fit(self, study: Study, original: Fit) -> Fit:
        return self._fit(study, errors=False, made=original.choices)

    def _fit(self, given: Study, errors: bool, made: _Choices | None = None) -> Fit:
        study = averaged_over_adjust(given)
        sample = study.sample
        centre, whitener = linalg.whiten(sample.x, sample.weights)
        if not whitener.shape[1]:
            raise DataError("No covariate varies in these rows. Add rows or covariates.")
        rows = pilot_rows(study)
        pilot = study if rows is None else study.take(np.flatnonzero(rows))
        profile, direction, choices, baseline = self._start(pilot, centre, whitener, made)
        smoother = choices.smoother
        if rows is not None:
            index = (sample.x - centre) @ (whitener @ direction)
            effects = profile.curve(direction, smoother)(index[:, None])
            baseline = extend_baseline(study, rows, baseline, effects)
            if self.bandwidth is None:
                factor = narrowing(len(sample)) / narrowing(len(profile.x))
                smoother = replace(smoother, bandwidth=smoother.bandwidth * factor)
            centred = sample.outcome - baseline.held_out
            centred -= linalg.row_dot(study.propensity.mean, effects)
            # With a million rows, what the pilot leaves behind is a tenth of the memory.
            pilot.release()
            del index, effects
            profile = _profile(study, centre, whitener, centred)
            profile = profile.levelled(centred, direction, smoother)
            del centred
        units = sample.units
        if self.estimator == "least_squares":
            profile = _transformed(profile, study)
            units = np.repeat(units, sample.treatment.n_terms)
        if rows is not None:
            # The direction will hardly move, so every later pass reads memory nearly in order.
            order = np.argsort(profile.x @ direction)
            profile, units = profile.take(order), units[order]
        kind = "no_link" if self.estimator == "local_constant" else self.estimator
        direction, converged = profile.solve(direction, smoother, kind, self.max_iter, 0.01)
        covariance = None
        if errors:
            influence = direction_influence(profile, direction, smoother, kind)
            covariance = whitener @ linalg.sandwich(influence, units) @ whitener.T
        if self.estimator == "local_constant":
            # Only now, since the steps and the standard errors need the link's slope.
            smoother = self._smoother(profile, direction, (0,))
        model, covariance = report_indices(
            given.sample,
            centre,
            whitener @ direction[:, None],
            profile.final_curve(direction, smoother),
            covariance,
            self.anchor,
        )
        if study is not given:
            baseline = given.baseline(model.effects(sample.x))
        shape = ("constant", "linear", "quadratic")[smoother.degree]
        details = {
            "Estimator": self.estimator,
            "Link": f"local {shape}",
            "Bandwidth": f"{smoother.bandwidth:.3g} SD",
        }
        return Fit(model, baseline, covariance, converged, details, choices=choices)

    def _start(
        self, study: Study, centre: Floats, whitener: Floats, made: _Choices | None
    ) -> _Start:
        """Search for the index, and settle the baseline and the link's smoother."""
        baseline = study.baseline()
        profile = _profile(study, centre, whitener, study.sample.outcome - baseline.held_out)
        direction, curved = search_index(profile, made is None or made.curved)
        choose = self._smoother if made is None else lambda *_: made.smoother
        profile, direction, smoother, baseline = alternate(
            study, study.propensity.mean, baseline, profile, direction, choose
        )
        return profile, direction, _Choices(curved, smoother), baseline

    def _smoother(
        self, profile: Profile, direction: Floats, degrees: tuple[int, ...] = (1, 2)
    ) -> Smoother:
        if self.bandwidth is not None:
            return Smoother(self.bandwidth, degrees[0], self.kernel)
        return profile.best_smoother(direction, self.kernel, degrees)[1]


def _profile(study: Study, centre: Floats, whitener: Floats, response: Floats) -> Profile:
    sample = study.sample
    x = (sample.x - centre) @ whitener
    return Profile(
        x,
        study.treatment_residual,
        response,
        sample.weights,
        rarest_share(sample),
        None,
        effect_inflation(sample),
    )


def _transformed(profile: Profile, study: Study) -> Profile:
    """Method IV's problem: the treatment residual times y has mean covariance @ link."""
    count = profile.regressors.shape[1]
    return Profile(
        np.repeat(profile.x, count, axis=0),
        study.propensity.covariance.reshape(-1, count),
        (profile.regressors * profile.response[:, None]).ravel(),
        np.repeat(profile.weights, count),
        profile.rarest / count,
        inflation=profile.inflation,
    )
