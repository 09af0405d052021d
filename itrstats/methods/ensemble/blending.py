"""Cross-validating members, weighing them, and doing all that again without each fold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import combinations, product
from typing import cast

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import each
from itrstats.learners.base import splits
from itrstats.methods.ensemble.members import Member
from itrstats.methods.ensemble.problem import BlendProblem
from itrstats.methods.ensemble.simple import sparse
from itrstats.models.arms import ArmDifferences
from itrstats.models.base import EffectModel
from itrstats.models.blend import Blend, blend_weights
from itrstats.models.deferred import Deferred
from itrstats.nuisance.folds import assign_folds

#: Past this many rows one held-out fold is enough to set a dozen weights.
_ONE_FOLD = 20_000
#: Past this many values, more folds are not worth their time.
_ONE_FOLD_VALUES = 2_000_000
#: The share of the loss that judges members singly, which keeps noise from earning weight.
_CAUTION = 0.2
# The three gates. `benchmarks/constants.py` takes each one out.
#: Heterogeneity is evident once held-out predictions bear it out by this many standard errors.
_EVIDENT = 5.0
#: Costly members are worth their time if the cheap ones leave a curve with this posterior chance.
_LIKELY = 0.8
#: A costly member is given up if it is so many standard errors behind after one fold. From 1.5 up,
#: that costs no accuracy.
_BEHIND = 1.5
#: The folds that a fit leaves out.
Without = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Blender:
    """Each member is fitted at most once without any given folds."""

    problem: BlendProblem
    members: Mapping[str, Member]
    #: The member whose indices or tree the blend reports as its own.
    explains: str | None = None
    fitted: dict[tuple[str, Without], EffectModel] = field(default_factory=dict)
    #: Whether the effect plainly varies: see `heterogeneity_is_evident`.
    evident: bool = False

    @cached_property
    def folds(self) -> Ints:
        return assign_folds(self.problem.given.sample, self.problem.given.settings.seed)

    @property
    def large(self) -> bool:
        sample = self.problem.sample
        # A row brings a value for each covariate, and for each pair of the treatment's terms.
        values = len(sample) * max(sample.x.shape[1], sample.treatment.n_terms**2)
        return len(sample) > _ONE_FOLD or values > _ONE_FOLD_VALUES

    def _fit(self, names: Sequence[str], omissions: Sequence[Without]) -> None:
        wanted = [
            (without, todo)
            for without in omissions
            if (todo := [name for name in names if (name, without) not in self.fitted])
        ]
        settings, shared = self.problem.given.settings, (self.problem, self.members, self.folds)
        if settings.n_jobs != 1:
            # Smaller tasks keep every worker busy. Alone, members do better to share their work.
            wanted = [(without, [name]) for without, todo in wanted for name in todo]
        done = each(_fit_without, shared, wanted, n_jobs=settings.n_jobs, name="blending")
        for (without, todo), models in zip(wanted, done, strict=True):
            self.fitted.update({(n, without): one for n, one in zip(todo, models, strict=True)})

    def _one(self, name: str, without: Without) -> EffectModel:
        self._fit([name], [without])
        return self.fitted[name, without]

    @cached_property
    def _predicted(self) -> dict[tuple[str, Without, int], Floats]:
        return {}

    def _effects(self, name: str, without: Without, fold: int) -> Floats:
        if (name, without, fold) not in self._predicted:
            x = self.problem.sample.x[self.folds == fold]
            self._predicted[name, without, fold] = self._one(name, without).effects(x)
        return self._predicted[name, without, fold]

    def _judges(self, without: Without) -> list[int]:
        """The folds whose rows set the weights of the blend that leaves these out."""
        count = self.folds.max() + 1
        start = without[0] + 1 if without else 0
        others = [fold % count for fold in range(start, start + count - len(without))]
        return others[: 1 if self.large else None]

    def held_out(self, names: Sequence[str], without: Without = ()) -> tuple[Ints, Floats]:
        """Some rows, and members x those rows x terms: effects by fits that never saw the row."""
        judges, folds = self._judges(without), self.folds
        # Where heterogeneity is evident, no verdict hangs on the little that a fold could leak
        # into its weights through the fits that the other folds judge. That saves ten fits.
        omissions = [(k,) if self.evident else tuple(sorted((*without, k))) for k in judges]
        self._fit(names, omissions)
        blocks = [
            [self._effects(name, omitted, judge) for name in names]
            for omitted, judge in zip(omissions, judges, strict=True)
        ]
        rows = [np.flatnonzero(folds == judge) for judge in judges]
        return np.concatenate(rows), np.concatenate(blocks, axis=1)

    def weights(self, names: Sequence[str], without: Without = ()) -> Floats:
        if len(names) == 1:
            return np.ones(1)
        (rows, effects), problem = self.held_out(names, without), self.problem
        columns = np.einsum("mnk,nk->nm", effects, problem.study.treatment_residual[rows])
        # Prices guard against noise passing for heterogeneity, which is then no longer a danger.
        prices = np.array([0.0 if self.evident else self.members[name].price for name in names])
        shared = (problem.centred[rows], problem.weights[rows], _CAUTION)
        return blend_weights(columns, *shared, prices, problem.sample.take(rows))

    def blend(self, names: Sequence[str], without: Without = ()) -> tuple[Blend, Floats]:
        weights = self.weights(names, without)
        used = [name for name, weight in zip(names, weights, strict=True) if weight > 0]
        self._fit(used, [without])
        models, explains = tuple(self.fitted[name, without] for name in used), None
        if self.explains is not None:
            # Without any weight, a fold's refit of the method serves only a band along its index.
            later = cast("EffectModel", Deferred(partial(self._one, self.explains, without)))
            explains = self.fitted.get((self.explains, without), later)
        return Blend(weights[weights > 0], models, explains), weights

    def fold_blends(self, names: Sequence[str]) -> tuple[Blend, ...]:
        """For each fold, the blend that never saw it: neither its members nor its weights."""
        folds = range(self.folds.max() + 1)
        if not self.large and not self.evident and len(names) > 1:
            # All at once, so that workers can share them. Each pair serves both of its folds.
            self._fit(names, list(combinations(folds, 2)))
        elif self.evident:
            self._fit(names, [(fold,) for fold in folds])
        blends = tuple(self.blend(names, (fold,))[0] for fold in folds)
        self._predicted.clear()
        return blends

    def release(self) -> None:
        self._predicted.clear()
        self.problem.release()

    def recentred(self, names: Sequence[str]) -> Blender:
        """With the mean outcome improved by those members that model each arm's.

        Its error is noise to the other members, and to the judging of them all.
        """
        problem, own = self.problem, [name for name in names if self.members[name].by_arm]
        sample, study = problem.sample, problem.study
        if not own or sample.adjust.shape[1] or self.large:
            return self
        rows, effects = self.held_out(own)
        means = np.empty((len(own), len(sample), sample.terms.shape[1] + 1))
        for (fold, inside), (k, name) in product(enumerate(splits(self.folds)), enumerate(own)):
            model = cast("ArmDifferences", self.fitted[name, (fold,)])
            means[k, inside[1]] = model.outcomes.means(sample.x[inside[1]])
        # Each candidate is judged at the treatment given, where no effect is part of its error.
        present = sample.outcome - problem.centred
        explained = linalg.row_dot(study.treatment_residual[rows], effects.mean(axis=0))
        given = means[:, rows, sample.assigned[rows]]
        columns = np.column_stack([present[rows] + explained, *given])
        shares = blend_weights(columns, sample.outcome[rows], problem.weights[rows], 0.0)
        mean = shares @ [present, *(means * study.propensity.probabilities).sum(axis=2)]
        kept = {key: one for key, one in self.fitted.items() if key[0] in (*own, self.explains)}
        return replace(self, problem=replace(problem, centred=sample.outcome - mean), fitted=kept)

    def heterogeneity_is_evident(self, names: Sequence[str]) -> bool:
        """Whether the blend's held-out departures from one effect go plainly with the outcome."""
        rows, effects = self.held_out(names)
        problem = self.problem.take(rows)
        residual, constant = problem.study.treatment_residual, problem.constant()
        apart = linalg.row_dot(residual, np.tensordot(self.weights(names), effects, 1) - constant)
        return _z(problem, apart * (problem.centred - residual @ constant)) > _EVIDENT

    def worth_fitting(self, eager: bool = False) -> list[str]:
        """The cheap members, and the rest if heterogeneity is evident or a curve is left.

        In a large study only the curve counts, since anything left would be found. If ``eager``,
        no member has to be `_promising`.
        """
        cheap = [name for name, member in self.members.items() if not member.costly]
        if len(cheap) == len(self.members):
            return cheap
        (rows, effects), weights = self.held_out(cheap), self.weights(cheap)
        left = self.problem.take(rows).without(np.tensordot(weights, effects, 1))
        # Several contrasts multiply the costly members' time, and gain no accuracy from this.
        small = effects.shape[2] == 1 and not self.large
        if (small and self.heterogeneity_is_evident(cheap)) or sparse(left, True).chance > _LIKELY:
            first = left.centred[self.folds[rows] == 0]
            return [n for n in self.members if eager or n in cheap or self._promising(n, first)]
        return cheap

    def _promising(self, name: str, rival: Floats) -> bool:
        """Unless its residuals in the first fold are plainly larger than the ``rival`` ones."""
        problem = self.problem.take(np.flatnonzero(self.folds == 0))
        own = problem.without(self._effects(name, (0,), 0)).centred
        return _z(problem, own**2 - rival**2) < _BEHIND


def _z(problem: BlendProblem, values: Floats) -> float:
    """The rows' weighted mean, in standard errors."""
    values = problem.weights * values
    variance = problem.sample.sandwich((values - problem.weights * values.mean())[:, None]).item()
    return float(values.sum() / np.sqrt(variance + 1e-300))


def _fit_without(
    shared: tuple[BlendProblem, Mapping[str, Member], Ints], task: tuple[Without, list[str]]
) -> list[EffectModel]:
    (problem, members, folds), (without, names) = shared, task
    if not without:
        return [(members[name].final or members[name].fit)(problem) for name in names]
    problem = problem.take(np.flatnonzero(~np.isin(folds, without)))
    if len(without) > 1:
        # These fits only set the weights of a fold's blend.
        problem = problem.at_most(_ONE_FOLD)
    return [members[name].fit(problem) for name in names]


def can_cross_validate(problem: BlendProblem, count: int) -> bool:
    """Whether the treatment still varies without any so many folds."""
    sample = problem.sample
    folds = assign_folds(sample, problem.given.settings.seed)
    pairs = combinations(range(folds.max() + 1), count)
    return all(np.ptp(sample.assigned[~np.isin(folds, pair)]) > 0 for pair in pairs)
