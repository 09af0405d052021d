"""Liang and Yu's interaction MAVE: an effect that varies along several indices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.checks import check_choice, check_count, check_positive
from itrstats.errors import DataError
from itrstats.learners.base import splits
from itrstats.methods.imave import prescreen
from itrstats.models.base import Estimator, Fit, column_option
from itrstats.models.extras import Extras
from itrstats.models.index import constant_model, report_indices
from itrstats.models.index_search.alternation import alternate
from itrstats.models.index_search.influence import direction_influence
from itrstats.models.index_search.profile import Profile, Smoother, interior, rarest_share
from itrstats.models.index_search.search import first_index, next_index
from itrstats.models.links import table_size
from itrstats.nuisance.dependence import effect_inflation
from itrstats.nuisance.folds import assign_folds
from itrstats.nuisance.propensity import riesz_weights
from itrstats.nuisance.study import Study
from itrstats.smoothing.nadaraya import held_out_average

MOST_INDICES = 4
_SELECTION_ROWS = 10_000
_MANY_COLUMNS = 30


@dataclass(frozen=True)
class Imave(Estimator):
    """The multiple-index model, with the options of ``itr.imave``."""

    name = "imave"
    title = "Multiple-index treatment effect (iMAVE)"
    without = "dose"
    wide = True

    dimension: int | None = None
    main_effect: str | float = "baseline"
    screen: str | None = "auto"
    keep: int | None = None
    anchor: tuple[int, ...] | None = column_option()
    bandwidth: float | None = None
    max_iter: int = 100

    def __post_init__(self) -> None:
        check_choice("dimension", self.dimension, (None, *range(MOST_INDICES + 1)))
        if not isinstance(self.main_effect, Real):
            check_choice("main_effect", self.main_effect, ("baseline", "kernel", "weighted_kernel"))
        check_choice("screen", self.screen, ("auto", "lasso", "distance", None))
        if self.keep is not None:
            check_count("keep", self.keep)
            if self.screen is None:
                raise ValueError("keep= says how much screening keeps, so it needs a screen=.")
        check_positive("bandwidth", self.bandwidth)
        check_count("max_iter", self.max_iter)

    def quick_fit(self, study: Study) -> Fit:
        return (
            self.fit(study)
            if self.dimension is None
            else self._fit(study, self.dimension, errors=False)
        )

    def refit(self, study: Study, original: Fit) -> Fit:
        return self._fit(study, original.model.dimension, errors=False)

    def fit(self, study: Study) -> Fit:
        if self.dimension is not None or self.anchor is not None:
            wanted = len(self.anchor or ()) if self.dimension is None else self.dimension
            return self._fit(study, wanted, errors=True)
        dimension, scores = self._choose_dimension(study)
        fit = self._fit(study, dimension, errors=True)
        details = {**fit.details, "Indices": f"{dimension}, by cross-validation"}
        return replace(fit, details=details, extras=Extras(dimension_scores=scores))

    def _response(self, study: Study, fitted_mean: Floats) -> Floats:
        fixed = self.main_effect
        return study.sample.outcome - (fitted_mean if isinstance(fixed, str) else fixed)

    def _fit(self, study: Study, dimension: int, errors: bool) -> Fit:
        sample = study.sample
        baseline = study.baseline()
        search = _DimensionSearch(self, study, self._response(study, baseline.held_out))
        details = {"Indices": str(dimension), **search.details}
        if dimension == 0:
            model = constant_model(sample.x.shape[1], search.constant)
            return Fit(model, study.baseline(model.effects(sample.x)), details=details)
        if errors and dimension > search.rank:
            raise DataError(
                f"dimension={dimension} needs as many covariates, and there are {search.rank}."
            )
        for _ in range(min(dimension, search.rank)):
            search.grow()
        profile, direction = search.profile, search.direction
        if self.main_effect == "baseline":
            centre = np.full(sample.terms.shape, 1 / (sample.terms.shape[1] + 1))
            profile, direction, smoother, baseline = alternate(
                study, centre, baseline, profile, direction, self.smoother
            )
        else:
            profile = replace(profile, trusted=interior(profile.x @ direction, profile.rarest))
            effects = search.link_effects(sample.x)
            baseline = study.baseline(effects, baseline, profile.trusted)
            if isinstance(self.main_effect, str):
                main = self._kernel_main_effect(study, profile, effects)
                profile = replace(profile, response=sample.outcome - main)
            smoother = self.smoother(profile, direction)
        tolerance = 0.01 if dimension == 1 else 0.1 * np.sqrt(direction.size)
        direction, converged = profile.solve(
            direction, smoother, "efficient", self.max_iter, tolerance
        )
        covariance = None
        if errors:
            halves = assign_folds(sample, study.settings.seed, 2) == 0
            influence = direction_influence(profile, direction, smoother, "efficient", halves)
            back = np.kron(np.eye(dimension), search.whitener)
            covariance = back @ sample.sandwich(influence) @ back.T
        directions = (search.whitener @ direction).reshape(len(search.centre), -1)
        link = profile.final_curve(direction, smoother)
        model, covariance = report_indices(
            sample, search.centre, directions, link, covariance, self.anchor
        )
        details["Main effect"] = str(self.main_effect)
        details["Bandwidth"] = f"{smoother.bandwidth:.3g} SD"
        return Fit(model, baseline, covariance, converged, details)

    def smoother(self, profile: Profile, direction: Floats) -> Smoother:
        if self.bandwidth is not None:
            return Smoother(self.bandwidth)
        return profile.best_smoother(direction, "epanechnikov")[1]

    def _kernel_main_effect(self, study: Study, profile: Profile, effects: Floats) -> Floats:
        sample, chances = study.sample, study.propensity.probabilities
        left = sample.outcome - linalg.row_dot(profile.regressors, effects)
        level = linalg.mean(left, sample.weights)
        left = left - level
        if self.main_effect == "weighted_kernel":
            left /= chances[np.arange(len(sample)), sample.assigned] ** 2
        main = held_out_average(sample.confounders, left, sample.weights, sample.units)
        return level + main / ((1 / chances).sum(axis=1) if self.main_effect != "kernel" else 1)

    def _choose_dimension(self, study: Study) -> tuple[int, Floats]:
        """Add indices while held-out error falls by more than its standard error."""
        response = self._response(study, study.baseline().held_out)
        if len(response) > _SELECTION_ROWS:
            study, response = study.take(np.arange(_SELECTION_ROWS)), response[:_SELECTION_ROWS]
        sample = study.sample
        share = sample.weights / sample.weights.sum()
        noisy = riesz_weights(study.propensity, sample.terms) * response[:, None]
        parts = splits(assign_folds(sample, study.settings.seed))
        searches = [
            _DimensionSearch(self, study.take(train), response[train]) for train, _ in parts
        ]
        losses, scores, best = [], [], 0
        for dimension in range(min(MOST_INDICES, *(search.rank for search in searches)) + 1):
            errors = noisy.copy()
            for search, (_, test) in zip(searches, parts, strict=True):
                if dimension:
                    search.grow()
                errors[test] -= search.link_effects(sample.x[test])
            # The mean over all pairs of arms, so that no arm is special.
            losses.append((errors**2).sum(axis=1) * (errors.shape[1] + 1) - errors.sum(axis=1) ** 2)
            losses[-1] /= errors.shape[1] * (errors.shape[1] + 1) / 2
            gain = losses[best] - losses[-1]
            se = np.sqrt(sample.sandwich((share * (gain - share @ gain))[:, None]))
            scores.append([share @ losses[-1], se.item()])
            if share @ gain > se.item():
                best = dimension
            elif dimension >= 2:
                break
        return best, np.array(scores)


class _DimensionSearch:
    """The paper's weighted least squares on some rows, one more index at a time.

    Coding each arm against the mean of all arms is the paper's model for every contrast matrix:
    the matrix only renames the link's coordinates.
    """

    def __init__(self, options: Imave, study: Study, response: Floats) -> None:
        sample, chances = study.sample, study.propensity.probabilities
        self.options = options
        regressors = sample.terms - 1 / chances.shape[1]
        weights = sample.weights / chances[np.arange(len(sample)), sample.assigned]
        weights = weights / weights.mean()
        self.constant = linalg.least_squares(linalg.with_intercept(regressors), response, weights)[
            1:
        ]
        self.details: dict[str, str] = {}
        columns = self._screen(study, regressors, response, weights)
        centre, whitener = linalg.whiten(sample.x[:, columns], sample.weights)
        self.rank = whitener.shape[1]
        self.centre, self.whitener = (
            np.zeros(sample.x.shape[1]),
            np.zeros((sample.x.shape[1], self.rank)),
        )
        self.centre[columns], self.whitener[columns] = centre, whitener
        x = (sample.x[:, columns] - centre) @ whitener
        self.profile = Profile(
            x, regressors, response, weights, rarest_share(sample), None, effect_inflation(sample)
        )
        self.direction = np.empty((self.rank, 0))
        self.smoother: Smoother

    def _screen(self, study: Study, regressors: Floats, response: Floats, weights: Floats) -> Ints:
        sample, options = study.sample, self.options
        rows, width = sample.x.shape
        screen = options.screen
        if screen == "auto":
            many = width > min(_MANY_COLUMNS, rows / 5) or options.keep is not None
            screen = "lasso with squares" if many else None
        if screen is None:
            if 2 * width > rows:
                raise DataError(
                    f"{width} columns are too many for {rows} rows. Use screen='lasso'."
                )
            return np.arange(width)
        keep = options.keep or int(np.clip(rows // 20, 2, 10))
        if screen != "distance":
            curved = options.screen == "auto"
            scores = prescreen.lasso_scores(sample.x, regressors, response, weights, keep, curved)
        else:
            signal = riesz_weights(study.propensity, sample.terms) * response[:, None]
            scores = prescreen.distance_scores(sample.x, signal, sample.weights)
        scores[list(options.anchor or ())] = np.inf
        columns = prescreen.best_columns(scores, sample.groups, keep)
        self.details["Screening"] = f"{screen}, {len(columns)} of {width} kept"
        return columns

    def grow(self) -> None:
        profile = self.profile
        if self.direction.size:
            found = next_index(profile, self.direction, self.smoother)
        else:
            found = first_index(profile)
        self.smoother = self.options.smoother(profile, found)
        rough = replace(self.smoother, rough=True)
        self.direction, _ = profile.solve(found, rough, "efficient", 3, 0.3)

    def link_effects(self, x: Floats) -> Floats:
        if not self.direction.size:
            return np.tile(self.constant, (len(x), 1))
        index = (x - self.centre) @ self.whitener @ self.direction
        profile = self.profile
        if index.ndim == 1 or len(x) > table_size(index.shape[1]):
            return profile.curve(self.direction, self.smoother)(index.reshape(len(x), -1))
        # Fewer rows than a table has nodes. Like a table, stay within what the fitted rows span.
        own, rough = profile.indices(self.direction), replace(self.smoother, rough=True)
        seen = profile.smooth(own, profile.response, rough).value[:, :, 0]
        at = np.clip(index, own.min(axis=0), own.max(axis=0))
        values = profile.smooth(own, profile.response, self.smoother, at).value[:, :, 0]
        return np.clip(values, seen.min(axis=0), seen.max(axis=0))
