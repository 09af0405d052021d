"""Rows summed by pool, cell and arm, and those sums as rows that any estimator can take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.nuisance.propensity import PropensityModel
from itrstats.nuisance.study import Study
from itrstats.outcomes.incomplete import PartlyMissing
from itrstats.partitions.scoring import POOLS
from itrstats.sample import Arms, Uptake
from itrstats.scores.evaluation import Evaluation, Totals
from itrstats.scores.source import Grouped, Part

#: Pools are merged in pairs until the sums are about this many numbers, or the pools this few.
_MOST_NUMBERS, _FEWEST_POOLS = 1 << 21, 64


def _directions(arms: Ints, terms: Floats) -> Floats:
    """A row's `Study.riesz` is this over the propensity of its own arm."""
    return np.column_stack([arms == 0, terms - (arms == 0)[:, None]])


def _row_values(scores: Evaluation) -> list[Floats]:
    """All that an estimator reads of a row. `Sums.grouped` puts it back."""
    study = scores.study
    sample, propensity = study.sample, study.propensity
    inverse = np.ones(len(sample))
    if isinstance(sample.treatment, Arms):
        inverse = np.abs(np.take_along_axis(study.riesz, sample.assigned[:, None], axis=1)[:, 0])
    variances = np.einsum("nkk->nk", propensity.covariance) * sample.weights[:, None]
    further = []
    if (parts := scores.totals) is not None:
        further = [parts.counts, parts.times, inverse[:, None] * parts.residuals, parts.given]
    own = [sample.outcome, scores.baseline, scores.effects, inverse, inverse * scores.residual]
    return [
        *own,
        propensity.mean,
        variances,
        propensity.bounded,
        sample.assigned,
        sample.taken,
        np.nan_to_num(sample.recorded),
        *further,
    ]


@dataclass(frozen=True, eq=False)
class Sums:
    #: Pools x cells x arms.
    counts: Floats
    weights: Floats
    #: The same, by any further axes: the weighted totals of the `_row_values`, and of the carried.
    totals: tuple[Floats, ...]
    #: With a frequency: the weights, and then the totals, as `Sample.errors` scales them.
    errors: tuple[Floats, ...] = ()

    @classmethod
    def of(cls, read: Callable[[Part], Any], count: int, part: Part) -> Sums:
        sample, (codes, *carried) = part.study.sample, read(part)
        values, arms, given = [*_row_values(part.scores), *carried], 1, 0 * sample.units
        if isinstance(sample.treatment, Arms):
            # With an instrument, the rows are kept apart by what they took too.
            arms, given = sample.treatment.count, sample.assigned
            if sample.taken is not sample.assigned:
                arms, given = 2 * arms, given + arms * sample.taken
        room = _MOST_NUMBERS / (count * arms * sum(one[0].size for one in values))
        shape = int(np.clip(2 ** np.floor(np.log2(room)), _FEWEST_POOLS, POOLS)), count, arms
        places = (sample.units % shape[0] * count + (0 if codes is None else codes)) * arms
        places += given
        size = int(np.prod(shape))

        def summed(weights: Floats) -> tuple[Floats, ...]:
            adder, columns = linalg.summing(places, size, weights), [np.ones(len(sample)), *values]
            return tuple((adder @ one).reshape(*shape, *one.shape[1:]) for one in columns)

        weights, *totals = summed(sample.weights)
        errors = () if sample.cells is None else summed(sample.errors(sample.weights))
        return cls(
            np.bincount(places, sample.people, size).reshape(shape), weights, tuple(totals), errors
        )

    def __add__(self, other: Sums) -> Sums:
        totals, errors = (
            tuple(map(np.add, *pair))
            for pair in ((self.totals, other.totals), (self.errors, other.errors))
        )
        return Sums(self.counts + other.counts, self.weights + other.weights, totals, errors)

    def _dealt(self) -> Sums:
        """With the same totals, but the spread of pools to which people were dealt one by one."""
        if not self.errors:
            return self
        weights, *totals = (
            whole.mean(axis=0) + scaled - scaled.mean(axis=0)
            for whole, scaled in zip((self.weights, *self.totals), self.errors, strict=True)
        )
        people = self.counts.sum(axis=0) / np.maximum(self.weights.sum(axis=0), 1e-300)
        return Sums(weights * people, weights, tuple(totals))

    def grouped(self, like: Study) -> Grouped:
        sums, discrete = self._dealt(), isinstance(like.sample.treatment, Arms)
        pools, codes, _ = filled = np.nonzero(sums.counts > 0)
        weights = sums.weights[filled]
        means = [(total[filled].T / weights).T for total in sums.totals]
        outcome, baseline, effects, inverse, residual, mean, variances, bounded, *rest = means
        given, taken, recorded, *carried = rest
        parts = None
        if like.sample.counted is not None:
            top, bottom, left, seen, *carried = carried
            parts = Totals(top, bottom, left / inverse[:, None], seen)
        nothing = np.empty((len(pools), 0))
        sample = replace(
            like.sample,
            outcome=outcome,
            x=nothing,
            adjust=nothing,
            assigned=given.round().astype(np.intp) if discrete else given,
            weights=weights / weights.mean(),
            units=pools,
            propensity=None,
            working={},
            incomplete=like.sample.incomplete and PartlyMissing.of(recorded),
            uptake=like.sample.uptake
            and Uptake(
                taken.round(),
                recorded,
                np.full(
                    len(pools),
                    linalg.mean(cast("Floats", like.sample.uptake.compliance), like.sample.weights),
                ),
            ),
            cells=None,
        )
        # That of the mean of the rows' terms, of which only the diagonal is ever read.
        diagonal = (variances / weights[:, None])[:, :, None]
        covariance = np.broadcast_to(diagonal, (*mean.shape, mean.shape[1]))
        study = _PooledStudy(sample, like.settings, PropensityModel(mean, covariance, bounded, ""))
        # Nothing reads a dose's, whose scores have no allowance for rare outcomes.
        study.riesz = _directions(sample.assigned, sample.terms) * (inverse * discrete)[:, None]
        scores = Evaluation(
            study, baseline, effects, residual / inverse, people=sums.counts[filled], totals=parts
        )
        return Grouped(scores, codes, tuple(carried))


class _PooledStudy(Study):
    """Its `riesz` is the mean of its rows', and cannot be worked out again from its propensity."""

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"riesz": self.riesz}
