"""The models that were learned on the sample, applied to any other rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.design import Design, Roles
from itrstats.fitted.analysis import Analysis
from itrstats.learners.base import N_FOLDS
from itrstats.models.base import EffectModel
from itrstats.nuisance.balancing import varying_arms
from itrstats.nuisance.crossfit import Learners, OnSample
from itrstats.nuisance.overlap import variance_factors
from itrstats.nuisance.positivity import Gap, inside
from itrstats.nuisance.propensity import PropensityModel, arm_shares, known_propensity, with_floor
from itrstats.nuisance.study import Settings, Study
from itrstats.partitions.blocks import KEY, BlockTable
from itrstats.partitions.completion import Completer, ComplierScores, DoseMoments
from itrstats.partitions.hashing import Hashes, places_among, salted
from itrstats.partitions.offer import with_complier_baseline
from itrstats.partitions.sampling import Drawn
from itrstats.partitions.survey import COUNTED_CLUSTERS, Clusters, Needs
from itrstats.sample import Sample
from itrstats.scores.evaluation import Evaluation, shrinkage
from itrstats.scores.score_tests import Residuals
from itrstats.scores.source import UNSEEN
from itrstats.scores.totals import ExposureModels

#: Units are dealt into this many pools, which are independent as the units are.
POOLS = COUNTED_CLUSTERS
#: A table with this many bits of address has twenty places for each of 100,000 sampled units.
_BITS = 21


@dataclass(frozen=True, eq=False)
class Folds:
    """The folds of the units that a model was learned on."""

    #: In order.
    units: Hashes
    folds: Ints

    @classmethod
    def of(cls, design: Design, drawn: Drawn, folds: Ints) -> Folds:
        units, first = np.unique(drawn.units[design.kept], return_index=True)
        return cls(units, np.r_[folds[design.position][first], UNSEEN])

    @cached_property
    def _occupied(self) -> Bools:
        """By the leading bits of a unit's number. It spares most unseen units a search."""
        occupied = np.zeros(1 << _BITS, bool)
        occupied[_leading(self.units)] = True
        return occupied

    def __call__(self, units: Hashes) -> Ints:
        folds, likely = np.full(len(units), UNSEEN), np.flatnonzero(self._occupied[_leading(units)])
        folds[likely] = self.folds[places_among(self.units, units[likely])]
        return folds


def _leading(units: Hashes) -> Ints:
    return (units >> np.uint64(64 - _BITS)).astype(np.intp)


def _any_fold(folds: Ints, units: Hashes) -> Ints:
    """A unit that no model saw takes any one fold's fit."""
    spare = (salted(units, 5) % np.uint64(N_FOLDS)).astype(np.intp)
    return np.where(folds == UNSEEN, spare, folds)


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
    propensity: OnSample | DoseMoments | None
    #: The folds of the propensity's and the outcome's scores, and those of the models below.
    first_folds: Folds
    folds: Folds
    completer: Completer | None
    compliers: ComplierScores | None
    blocks: BlockTable | None
    shares: Floats
    #: With ``trim="auto"``, the largest of the `variance_factors` that is kept.
    largest: float
    baseline: OnSample
    marginal: bool
    #: The refits, and last the fit itself.
    models: tuple[EffectModel, ...]
    constant: Floats
    slope: float
    typical: Floats
    exposures: ExposureModels | None
    #: What the other folds of the pools add to the effects: see `partitions.refining`.
    corrections: tuple[EffectModel, ...] = ()

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        whole: Design,
        drawn: Drawn,
        needs: Needs,
        clusters: Clusters | None,
        blocks: BlockTable | None,
    ) -> Scorer:
        """``whole`` is the design before any of its rows were trimmed."""
        study, cross, settings = analysis.study, analysis.cross, analysis.settings
        assert analysis.support is not None
        gaps, narrowed = analysis.support.gaps, len(study.sample) < len(whole.sample)
        rest = whole.take(~inside(gaps, whole.sample.confounders)) if narrowed else whole
        propensity: OnSample | DoseMoments | None = None
        learners, adjusted = Learners(rest.sample, settings.seed, settings.n_jobs), None
        own = (rest.sample, learners.folds, settings.seed)
        if not rest.arms:
            shaped = replace(rest.sample, treatment=study.sample.treatment)
            propensity = DoseMoments.of(
                study if len(shaped) == len(study.sample) else Study(shaped, settings),
                learners.folds,
                np.inf if blocks is None else blocks.members,
            )
            own = shaped, *own[1:]
        elif rest.sample.propensity is None:
            arms, count = rest.sample.assigned, len(rest.arms)
            propensity = learners.classify("propensity", arms, count, settings.propensity).predict
        elif len(whole.adjust_columns) > len(
            whole.roles.adjust.columns + whole.roles.block_columns
        ):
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
            first_folds=Folds.of(rest, drawn, learners.folds),
            folds=Folds.of(analysis.design, drawn, cross.folds),
            completer=Completer.of(*own) if rest.sample.incomplete else None,
            compliers=ComplierScores.of(*own) if rest.sample.uptake else None,
            blocks=blocks,
            shares=arm_shares(rest.sample) if rest.arms else np.empty(0),
            largest=float(variance_factors(study.sample, study.propensity).max()),
            baseline=outcome.model.predict,
            marginal=outcome.marginal,
            models=tuple(one.predictor for one in (*cross.models, cross.model)),
            constant=constant,
            slope=slope,
            typical=linalg.mean(study.propensity.covariance, study.sample.weights),
            exposures=ExposureModels.of(cross.scores, cross.folds),
        )

    def _pools(self, units: Hashes) -> Ints:
        """Clusters that are few enough have a pool each."""
        if self.clusters is not None and self.clusters.exact:
            return np.searchsorted(self.clusters.least, units)
        return (salted(units, 6) % np.uint64(POOLS)).astype(np.intp)

    def _propensity(self, sample: Sample, folds: Ints) -> PropensityModel:
        if self.propensity is None:
            return known_propensity(sample)
        if isinstance(self.propensity, DoseMoments):
            return self.propensity(sample, folds)
        return with_floor(self.propensity.held_out(sample, folds), self.shares, "")

    def _compared(self, sample: Sample, propensity: PropensityModel, in_gap: Bools) -> Bools:
        kept, trim = ~(in_gap & self.narrowed), self.settings.trim
        if trim == "auto":
            return kept & (variance_factors(sample, propensity) <= self.largest)
        return kept if trim is None else kept & (propensity.probabilities.min(axis=1) >= trim)

    def __call__(self, frame: pd.DataFrame, positions: Ints) -> Scored | None:
        """The usable rows that can be compared, if there are any."""
        table = self.needs.usable(frame)[0]
        if self.blocks is not None and len(table):
            table = table.take(np.flatnonzero(self.blocks.compared[self.blocks.places(table[KEY])]))
        if not len(table):
            return None
        units, rows = self.needs.units(table, positions), table.rows
        sample = self.roles.read(table, self._pools(units))
        if self.blocks is not None:
            sample = self.blocks.extended(sample, self.blocks.places(table[KEY]))
        if self.adjusted is not None and sample.propensity is not None:
            extra = sample.propensity[:, 1:][:, self.adjusted]
            sample = replace(sample, adjust=np.hstack([sample.adjust, extra]))
        first = _any_fold(self.first_folds(units), units)
        for scored in (self.completer, self.compliers):
            sample = sample if scored is None else scored(sample, first)
        propensity, in_gap = self._propensity(sample, first), inside(self.gaps, sample.confounders)
        propensity = replace(propensity, bounded=propensity.bounded | in_gap)
        kept = np.flatnonzero(self._compared(sample, propensity, in_gap))
        if not len(kept):
            return None
        if len(kept) < len(rows):
            sample, propensity = sample.take(kept), propensity.take(kept)
            units, rows = units[kept], rows[kept]
        folds, effects = self.folds(units), np.empty(sample.terms.shape)
        for fold in pd.unique(folds):
            own = np.flatnonzero(folds == fold)
            effects[own] = self.models[fold].effects(sample.x[own])
        varying = self.slope * (effects - self.constant)
        expected = linalg.row_dot(propensity.mean, self.constant + varying)
        fitted = _any_fold(folds, units)
        baseline = self.baseline.held_out(sample, fitted)[:, 0] - self.marginal * expected
        scores = Evaluation.of(
            Study(sample, self.settings, propensity), baseline, self.constant + varying
        )
        for fold, correction in enumerate(self.corrections):
            if len(own := np.flatnonzero(sample.units % N_FOLDS == fold)):
                effects[own] += correction.effects(sample.x[own])
        if self.compliers is not None:
            scores = with_complier_baseline(scores)
        if self.exposures is not None:
            scores = replace(scores, totals=self.exposures(scores, fitted))
        return Scored(scores, folds, effects, (frame, rows), varying, self.typical)
