"""Rows summed by pool, cell and arm, and those sums as rows that any estimator can take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.inference.evaluation import Evaluation
from itrstats.inference.source import Grouped, Part
from itrstats.nuisance.propensity import PropensityModel
from itrstats.nuisance.study import Study
from itrstats.partitions.scoring import POOLS

#: Pools are merged in pairs until the sums are about this many numbers, or the pools this few.
_MOST_NUMBERS, _FEWEST_POOLS = 1 << 21, 64


def _directions(arms: Ints, terms: Floats) -> Floats:
    """A row's `Study.riesz` is this over the propensity of its own arm."""
    return np.column_stack([arms == 0, terms - (arms == 0)[:, None]])


def _row_values(scores: Evaluation) -> list[Floats]:
    """All that an estimator reads of a row. `Sums.grouped` puts it back."""
    study = scores.study
    sample, propensity = study.sample, study.propensity
    inverse = np.abs(np.take_along_axis(study.riesz, sample.assigned[:, None], axis=1)[:, 0])
    variances = np.einsum("nkk->nk", propensity.covariance) * sample.weights[:, None]
    own = [sample.outcome, scores.baseline, scores.effects, inverse, inverse * scores.residual]
    return [*own, propensity.mean, variances, propensity.bounded]


@dataclass(frozen=True, eq=False)
class Sums:
    #: Pools x cells x arms.
    counts: Floats
    weights: Floats
    #: The same, by any further axes: the weighted totals of the `_row_values`, and of the carried.
    totals: tuple[Floats, ...]

    @classmethod
    def of(cls, read: Callable[[Part], Any], count: int, part: Part) -> Sums:
        sample, (codes, *carried) = part.study.sample, read(part)
        values, arms = [*_row_values(part.scores), *carried], sample.treatment.n_terms + 1
        room = _MOST_NUMBERS / (count * arms * sum(one[0].size for one in values))
        shape = int(np.clip(2 ** np.floor(np.log2(room)), _FEWEST_POOLS, POOLS)), count, arms
        places = (sample.units % shape[0] * count + (0 if codes is None else codes)) * arms
        places += sample.assigned
        size = int(np.prod(shape))
        adder = linalg.summing(places, size, sample.weights)
        totals = tuple((adder @ one).reshape(*shape, *one.shape[1:]) for one in values)
        counts, weights = (
            np.bincount(places, w, size).reshape(shape) for w in (None, sample.weights)
        )
        return cls(counts, weights, totals)

    def __add__(self, other: Sums) -> Sums:
        totals = tuple(map(np.add, self.totals, other.totals))
        return Sums(self.counts + other.counts, self.weights + other.weights, totals)

    def grouped(self, like: Study) -> Grouped:
        pools, codes, arms = filled = np.nonzero(self.counts)
        weights = self.weights[filled]
        means = [(total[filled].T / weights).T for total in self.totals]
        outcome, baseline, effects, inverse, residual, mean, variances, bounded, *carried = means
        nothing = np.empty((len(pools), 0))
        sample = replace(
            like.sample,
            outcome=outcome,
            x=nothing,
            adjust=nothing,
            assigned=arms,
            weights=weights / weights.mean(),
            units=pools,
            propensity=None,
            working={},
        )
        # That of the mean of the rows' terms, of which only the diagonal is ever read.
        diagonal = (variances / weights[:, None])[:, :, None]
        covariance = np.broadcast_to(diagonal, (*mean.shape, mean.shape[1]))
        study = _PooledStudy(sample, like.settings, PropensityModel(mean, covariance, bounded, ""))
        study.riesz = _directions(arms, sample.terms) * inverse[:, None]
        scores = Evaluation(
            study, baseline, effects, residual / inverse, people=self.counts[filled]
        )
        return Grouped(scores, codes, tuple(carried))


class _PooledStudy(Study):
    """Its `riesz` is the mean of its rows', and cannot be worked out again from its propensity."""

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"riesz": self.riesz}
