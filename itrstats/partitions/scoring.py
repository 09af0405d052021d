"""The models that were learned on the sample, applied to any other rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.analysis.analysis import Analysis
from itrstats.design import Design, Roles
from itrstats.inference.evaluation import Evaluation, shrinkage
from itrstats.inference.score_tests import Residuals
from itrstats.inference.source import UNSEEN
from itrstats.learners.base import N_FOLDS
from itrstats.models.base import EffectModel
from itrstats.nuisance.balancing import varying_arms
from itrstats.nuisance.crossfit import Learners, OnSample
from itrstats.nuisance.overlap import variance_factors
from itrstats.nuisance.positivity import Gap, inside
from itrstats.nuisance.propensity import PropensityModel, arm_shares, known_propensity, with_floor
from itrstats.nuisance.study import Settings, Study
from itrstats.partitions.hashing import Hashes, salted
from itrstats.partitions.sampling import Drawn
from itrstats.partitions.survey import COUNTED_CLUSTERS, Clusters, Needs
from itrstats.sample import Sample

#: Units are dealt into this many pools, which are independent as the units are.
POOLS = COUNTED_CLUSTERS


@dataclass(frozen=True, eq=False)
class Folds:
    """The folds of the units that a model was learned on."""

    units: pd.Index
    folds: Ints

    @classmethod
    def of(cls, design: Design, drawn: Drawn, folds: Ints) -> Folds:
        units, first = np.unique(drawn.units[design.kept], return_index=True)
        return cls(pd.Index(units), np.r_[folds[design.position][first], UNSEEN])

    def __call__(self, units: Hashes) -> Ints:
        return self.folds[self.units.get_indexer(units)]


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A nuisance model. A unit that it never saw takes any one of its folds' fits."""

    model: OnSample
    folds: Folds

    def __call__(self, sample: Sample, units: Hashes, folds: Ints | None = None) -> Floats:
        folds = self.folds(units) if folds is None else folds
        spare = (salted(units, 5) % np.uint64(N_FOLDS)).astype(np.intp)
        return self.model.held_out(sample, np.where(folds == UNSEEN, spare, folds))


@dataclass(frozen=True, eq=False)
class Scored:
    """A `Part`. Its sample's units are the pools."""

    scores: Evaluation
    folds: Ints
    effects: Floats
    data: tuple[pd.DataFrame, Ints]
    #: The effects in the outcome's model, less the one effect for all.
    varying: Floats
    #: The mean covariance of the treatment's terms, in the rows that the models were learned on.
    typical: Floats

    @property
    def study(self) -> Study:
        return self.scores.study

    @cached_property
    def residuals(self) -> Residuals:
        study, treatment = self.study, self.study.treatment_residual
        left = self.scores.residual + linalg.row_dot(treatment, self.varying)
        count = Residuals.MOST_POOLS
        return Residuals.given(study, left, self.typical, study.sample.units % count, count)


@dataclass(frozen=True, eq=False)
class Scorer:
    """It holds no rows, and is all that a worker needs."""

    needs: Needs
    roles: Roles
    settings: Settings
    clusters: Clusters | None
    #: The arms whose known propensity is among the confounders.
    adjusted: Bools | None
    gaps: tuple[Gap, ...]
    #: Whether the gaps' rows are left out, or only count as lacking overlap.
    narrowed: bool
    #: None if it is known.
    propensity: HeldOut | None
    shares: Floats
    #: With ``trim="auto"``, the largest of the `variance_factors` that is kept.
    largest: float
    baseline: HeldOut
    marginal: bool
    #: The refits, and last the fit itself.
    models: tuple[EffectModel, ...]
    constant: Floats
    slope: float
    typical: Floats

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        whole: Design,
        drawn: Drawn,
        needs: Needs,
        clusters: Clusters | None,
    ) -> Scorer:
        """``whole`` is the design before any of its rows were trimmed."""
        study, cross, settings = analysis.study, analysis.cross, analysis.settings
        assert analysis.support is not None
        gaps, narrowed = analysis.support.gaps, len(study.sample) < len(whole.sample)
        rest = whole.take(~inside(gaps, whole.sample.confounders)) if narrowed else whole
        propensity, adjusted = None, None
        if rest.sample.propensity is None:
            learners = Learners(rest.sample, settings.seed, settings.n_jobs)
            arms, count = rest.sample.assigned, len(rest.arms)
            model = learners.classify("propensity", arms, count, settings.propensity).predict
            propensity = HeldOut(model, Folds.of(rest, drawn, learners.folds))
        elif whole.sample.adjust.shape[1] > len(whole.roles.adjust.columns):
            assert whole.sample.propensity is not None
            adjusted = varying_arms(whole.sample.propensity)
        constant, slope = shrinkage(study, cross.effects)
        [outcome] = study.outcome_models(
            constant + slope * (cross.effects - constant), repeat=False
        )
        study.release()
        return cls(
            needs=needs,
            roles=analysis.roles,
            settings=replace(settings, propensity=None, baseline=None),
            clusters=clusters,
            adjusted=adjusted,
            gaps=gaps,
            narrowed=narrowed,
            propensity=propensity,
            shares=arm_shares(rest.sample),
            largest=float(variance_factors(study.sample, study.propensity).max()),
            baseline=HeldOut(outcome.model.predict, Folds.of(analysis.design, drawn, cross.folds)),
            marginal=outcome.marginal,
            models=tuple(one.predictor for one in (*cross.models, cross.model)),
            constant=constant,
            slope=slope,
            typical=linalg.mean(study.propensity.covariance, study.sample.weights),
        )

    def _pools(self, units: Hashes) -> Ints:
        """Clusters that are few enough have a pool each."""
        if self.clusters is not None and self.clusters.exact:
            return np.searchsorted(self.clusters.least, units)
        return (salted(units, 6) % np.uint64(POOLS)).astype(np.intp)

    def _propensity(self, sample: Sample, units: Hashes) -> PropensityModel:
        if self.propensity is None:
            return known_propensity(sample)
        return with_floor(self.propensity(sample, units), self.shares, "")

    def _compared(self, sample: Sample, propensity: PropensityModel, in_gap: Bools) -> Bools:
        kept, trim = ~(in_gap & self.narrowed), self.settings.trim
        if trim == "auto":
            return kept & (variance_factors(sample, propensity) <= self.largest)
        return kept if trim is None else kept & (propensity.probabilities.min(axis=1) >= trim)

    def __call__(self, frame: pd.DataFrame, positions: Ints) -> Scored | None:
        """The usable rows that can be compared, if there are any."""
        table = self.needs.usable(frame)[0]
        if not len(table):
            return None
        units, rows = self.needs.units(table, positions), table.rows
        sample = self.roles.read(table, self._pools(units))
        if self.adjusted is not None and sample.propensity is not None:
            extra = sample.propensity[:, 1:][:, self.adjusted]
            sample = replace(sample, adjust=np.hstack([sample.adjust, extra]))
        propensity, in_gap = self._propensity(sample, units), inside(self.gaps, sample.confounders)
        propensity = replace(propensity, bounded=propensity.bounded | in_gap)
        kept = np.flatnonzero(self._compared(sample, propensity, in_gap))
        if not len(kept):
            return None
        if len(kept) < len(rows):
            sample, propensity = sample.take(kept), propensity.take(kept)
            units, rows = units[kept], rows[kept]
        folds, effects = self.baseline.folds(units), np.empty(sample.terms.shape)
        for fold in pd.unique(folds):
            own = np.flatnonzero(folds == fold)
            effects[own] = self.models[fold].effects(sample.x[own])
        varying = self.slope * (effects - self.constant)
        expected = linalg.row_dot(propensity.mean, self.constant + varying)
        baseline = self.baseline(sample, units, folds)[:, 0] - self.marginal * expected
        scores = Evaluation.of(
            Study(sample, self.settings, propensity), baseline, self.constant + varying
        )
        return Scored(scores, folds, effects, (frame, rows), varying, self.typical)
