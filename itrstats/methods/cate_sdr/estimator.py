"""Huang and Yang's dimension reduction: impute each row's effect, then find its indices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_choice, check_count
from itrstats.errors import DataError
from itrstats.methods.cate_sdr.imputation import (
    IMPUTATIONS,
    arm_regressions,
    impute,
    reuse,
    unreduced,
)
from itrstats.methods.cate_sdr.reduction import MOST_INDICES, Regression, Search
from itrstats.models.base import Estimator, Fit, column_option
from itrstats.models.extras import Extras, Reduction
from itrstats.models.index import IndexModel, constant_model, report_indices
from itrstats.models.links import Constant, Link, tabulate
from itrstats.nuisance.arms import arm_rows
from itrstats.nuisance.study import Study
from itrstats.sample import Sample
from itrstats.smoothing.product import ProductSmoother

_SMOOTHERS = {"linear": ProductSmoother(1.0), "higher_order": ProductSmoother(1.0, 0, 4)}


@dataclass(frozen=True)
class CateSdr(Estimator):
    """Dimension reduction of imputed effects, with the options of ``itr.cate_sdr``."""

    name = "cate_sdr"
    most_columns = 500
    title = "Treatment effect by sufficient dimension reduction"
    without = "dose"
    refits_link = True

    dimension: int | None = None
    imputation: str = "regression"
    smoother: str = "linear"
    undersmooth: float = 0.05
    anchor: tuple[int, ...] | None = column_option()
    max_iter: int = 100

    def __post_init__(self) -> None:
        check_choice("dimension", self.dimension, (None, *range(MOST_INDICES + 1)))
        check_choice("imputation", self.imputation, IMPUTATIONS)
        check_choice("smoother", self.smoother, tuple(_SMOOTHERS))
        if not (isinstance(self.undersmooth, Real) and 0 <= self.undersmooth <= 0.5):
            raise ValueError(f"undersmooth must lie from 0 to 0.5, not {self.undersmooth!r}.")
        check_count("max_iter", self.max_iter)
        if self.anchor is not None:
            count = len(self.anchor)
            if self.dimension not in (None, count) or count > MOST_INDICES:
                raise ValueError(
                    f"anchor names {count} column(s). Name one for each index, of which there are "
                    f"{f'at most {MOST_INDICES}' if self.dimension is None else self.dimension}."
                )

    def fit(self, study: Study) -> Fit:
        self._check_arms(study.sample)
        arms = self._reduce_arms(study, None)
        data, search = self._effect_search(study, arms)
        wanted = len(self.anchor) if self.anchor else self.dimension
        scores = bases = None
        if wanted is None:
            effect, scores = search.choose()
        elif wanted > search.rank:
            raise DataError(
                f"dimension={wanted} needs as many covariates, and there are {search.rank}."
            )
        else:
            effect = search.fixed(int(wanted))
        covariance = search.covariance(effect) if effect.dimension else None
        fit = self._finish(study, data, arms, effect, covariance)
        how = ", by leave-one-out error" if wanted is None else ""
        details = {"Indices": f"{effect.dimension}{how}", "Imputation": self.imputation}
        if self._reduces_arms:
            details["Arms' indices"] = ", ".join(str(arm.dimension) for arm in arms)
            bases = tuple(self._arm_bases(study, arms))
        if effect.dimension and (narrowed := fit.extras.effect_reduction):
            details["Bandwidth"] = f"{narrowed.smoother.bandwidth:.3g} SD"
        extras = replace(fit.extras, dimension_scores=scores, arm_bases=bases)
        return replace(fit, details=details, extras=extras)

    def refit(self, study: Study, original: Fit) -> Fit:
        arms = self._reduce_arms(study, original.extras.arm_reductions)
        data, search = self._effect_search(study, arms)
        return self._finish(study, data, arms, search.fixed(original.model.dimension), None)

    def refit_link(self, study: Study, original: Fit) -> IndexModel:
        effect = original.extras.effect_reduction
        assert effect is not None and isinstance(original.model, IndexModel)
        link = _link(self._imputed(study, original.extras.arm_reductions), effect)
        return replace(original.model, link=link)

    @property
    def _reduces_arms(self) -> bool:
        return self.imputation in ("regression", "aipw")

    def _check_arms(self, sample: Sample) -> None:
        smallest, width = min(map(len, arm_rows(sample))), sample.confounders.shape[1]
        if self._reduces_arms and smallest < (needed := 2 * width + 8):
            raise DataError(
                f"The smallest arm has {smallest} rows, and its outcome model of {width} columns "
                f"needs {needed}. Use fewer covariates, merge arms, or set imputation='matching'."
            )

    def _search(self, data: Regression, counts: Floats | None = None) -> Search:
        return Search(data, _SMOOTHERS[self.smoother], self.max_iter, counts)

    def _reduce_arms(
        self, study: Study, like: tuple[Reduction, ...] | None
    ) -> tuple[Reduction, ...]:
        arms = arm_regressions(study, self.imputation)
        if not self._reduces_arms:
            return tuple(map(unreduced, arms))
        searches = map(self._search, arms)
        if like is not None:
            return tuple(s.fixed(arm.dimension) for s, arm in zip(searches, like, strict=True))
        # A needless index costs an arm a little variance; a missing one leaves confounding in.
        return tuple(search.choose(least=1)[0] for search in searches)

    def _imputed(self, study: Study, arms: tuple[Reduction, ...]) -> Regression:
        sample, effects = study.sample, impute(study, self.imputation, arms)
        return Regression(sample.x, effects, sample.weights, sample.units, study.learners.folds)

    def _effect_search(
        self, study: Study, arms: tuple[Reduction, ...]
    ) -> tuple[Regression, Search]:
        data = self._imputed(study, arms)
        terms = data.y.shape[1]
        # Squared error becomes the mean over all pairs of arms, so that no arm is special.
        pairs = np.linalg.cholesky(2 / terms * (np.eye(terms) - 1 / (terms + 1)))
        return data, self._search(replace(data, y=data.y @ pairs), reuse(study, self.imputation))

    def _finish(
        self,
        study: Study,
        data: Regression,
        arms: tuple[Reduction, ...],
        effect: Reduction,
        covariance: Floats | None,
    ) -> Fit:
        sample = study.sample
        bandwidth = effect.smoother.bandwidth * len(sample) ** -self.undersmooth
        effect = replace(effect, smoother=replace(effect.smoother, bandwidth=bandwidth))
        model, covariance = _report(sample, data, effect, covariance, self.anchor)
        converged = all(reduction.converged for reduction in (*arms, effect))
        baseline = study.baseline(model.effects(sample.x))
        extras = Extras(arm_reductions=arms, effect_reduction=effect)
        return Fit(model, baseline, covariance, converged, extras=extras)

    def _arm_bases(self, study: Study, arms: tuple[Reduction, ...]) -> list[Floats]:
        """Scaled and signed as the effect's indices are."""
        regressions = arm_regressions(study, self.imputation)
        return [
            _report(replace(study.sample.take(rows), x=data.x), data, arm, None, None)[0].basis
            for rows, data, arm in zip(arm_rows(study.sample), regressions, arms, strict=True)
        ]


def _link(data: Regression, reduction: Reduction) -> Link:
    if not reduction.dimension:
        return Constant(data.predict(reduction, np.empty((1, 0)))[0])
    return tabulate(reduction.index(data.x), lambda at: data.predict(reduction, at))


def _report(
    sample: Sample,
    data: Regression,
    reduction: Reduction,
    covariance: Floats | None,
    anchor: tuple[int, ...] | None,
) -> tuple[IndexModel, Floats | None]:
    link = _link(data, reduction)
    if isinstance(link, Constant):
        return constant_model(data.x.shape[1], link.values), None
    return report_indices(sample, reduction.centre, reduction.basis, link, covariance, anchor)
