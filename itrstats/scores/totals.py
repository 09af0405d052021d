"""Averages of a rate: a treatment's total count over its total exposure.

An `Evaluation` of a rate describes each person's own rate. Whatever averages over people first
asks for its `overall` form, which for any other outcome is the evaluation itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from weakref import WeakKeyDictionary

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import single_threaded
from itrstats.nuisance.crossfit import OnSample
from itrstats.nuisance.folds import assign_folds
from itrstats.nuisance.propensity import FLOOR
from itrstats.nuisance.study import Study
from itrstats.sample import Arms
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, Statistic, Totals, shrinkage

#: From a variable's name and values, to its model's baseline and effects in those rows.
Modelled = Callable[[str, Floats], Floats]
#: For a forward difference: near the root of the machine's precision.
_STEP = 1e-7


@dataclass(frozen=True, eq=False)
class _Model:
    """Of a variable that the treatment may change. One effect for all is enough for a score."""

    effect: Floats
    #: A number, if the variable is constant.
    baseline: OnSample | float
    marginal: bool = False

    @classmethod
    def of(cls, study: Study, values: Floats, folds: Ints) -> _Model:
        zeros = np.zeros(study.sample.terms.shape)
        if np.ptp(values) == 0:
            return cls(zeros[0], float(values[0]))
        # The user's model of the baseline is one of the rate.
        working = {name: one for name, one in study.sample.working.items() if name != "baseline"}
        sample = replace(study.sample, outcome=values, working=working)
        own = Study(sample, replace(study.settings, baseline=None), study.propensity, zeros[:, :0])
        own.learners.folds = folds
        effect = shrinkage(own, zeros)[0]
        [fitted] = own.outcome_models(zeros + effect, repeat=False)
        return cls(effect, fitted.model.predict, fitted.marginal)

    def __call__(self, study: Study, folds: Ints) -> Floats:
        level = self.baseline
        mean = level if isinstance(level, float) else level.held_out(study.sample, folds)[:, 0]
        baseline = mean - self.marginal * (study.propensity.mean @ self.effect)
        return np.column_stack([baseline, np.tile(self.effect, (len(folds), 1))])


@dataclass(frozen=True, eq=False)
class ExposureModels:
    """What turns the scores of people's rates into `Totals`, in any rows."""

    models: dict[str, _Model]

    @classmethod
    def of(cls, scores: Evaluation, folds: Ints) -> ExposureModels | None:
        """None, unless the averages are ratios of totals."""
        if scores.sample.counted is None:
            return None
        models = {}

        def learned(name: str, values: Floats) -> Floats:
            models[name] = _Model.of(scores.study, values, folds)
            return models[name](scores.study, folds)

        _totals(scores, learned)
        return cls(models)

    def __call__(self, scores: Evaluation, folds: Ints) -> Totals:
        return _totals(scores, lambda name, _: self.models[name](scores.study, folds))


def _at(columns: Floats, terms: Floats) -> Floats:
    return columns[:, 0] + (columns[:, 1:] * terms).sum(axis=1)


def _totals(scores: Evaluation, modelled: Modelled) -> Totals:
    """The count's model is the rate's times the exposure's, so that their errors cancel."""
    sample, rates = scores.sample, scores.modelled
    assert sample.counted is not None
    counts, times = sample.counted
    seen = 1.0 - np.isnan(counts)
    chance = np.clip(_at(modelled("seen", seen), sample.terms), FLOOR, 1)
    expected = times * _at(rates, sample.treatment.terms(sample.taken))
    counts = expected + np.nan_to_num(counts - expected) / chance
    given = np.column_stack([counts, times])
    if (compliance := sample.compliance) is not None:
        return _of_compliers(scores, modelled, given, compliance)
    exposures = modelled("exposure", times)
    fitted = _product(scores.study, rates, exposures), exposures
    left = given - np.column_stack([_at(one, sample.terms) for one in fitted])
    top, bottom = (one + scores.study.riesz * left[:, [k]] for k, one in enumerate(fitted))
    return Totals(top, bottom, left, given)


def _product(study: Study, first: Floats, second: Floats) -> Floats:
    """Of two models. For a dose it is the tangent at the terms that each row could expect."""
    if isinstance(study.sample.treatment, Arms):
        effects = first[:, 1:] * (second[:, :1] + second[:, 1:]) + first[:, :1] * second[:, 1:]
        return np.column_stack([first[:, 0] * second[:, 0], effects])
    usual = study.propensity.mean
    one, other = _at(first, usual), _at(second, usual)
    effects = first[:, 1:] * other[:, None] + one[:, None] * second[:, 1:]
    return np.column_stack([one * other - linalg.row_dot(effects, usual), effects])


def _of_compliers(
    scores: Evaluation, modelled: Modelled, given: Floats, compliance: Floats
) -> Totals:
    """Only compliers bring their counts and exposure from one arm to the other with the offer."""
    study, (counts, times), by_arm = scores.study, given.T, []

    def moved(name: str, values: Floats) -> Floats:
        model = modelled(name, values)
        left = values - _at(model, study.sample.terms)
        return (model[:, 1] + study.riesz[:, 1] * left) / compliance

    for arm, rate in enumerate(scores.modelled.cumsum(axis=1).T):
        own = (study.sample.taken == arm) * (2 * arm - 1)
        exposure = moved(f"exposure {arm}", own * times)
        beyond = moved(f"count {arm}", own * (counts - rate * times))
        by_arm.append(np.array([rate * exposure + beyond, exposure]))
    top, bottom = np.stack([by_arm[0], by_arm[1] - by_arm[0]], axis=2)
    left = (counts - times * _at(scores.modelled, study.sample.taken[:, None])) / compliance
    return Totals(top, bottom, np.column_stack([left, 0 * left]), given)


_MADE: WeakKeyDictionary[Evaluation, Totals] = WeakKeyDictionary()


def totals_of(scores: Evaluation) -> Totals | None:
    """Those that it carries, or else from models of its own rows, fitted on first use."""
    if scores.totals is None and scores.sample.counted is not None and scores not in _MADE:
        folds = assign_folds(scores.sample, scores.study.settings.seed)
        with single_threaded():
            models = ExposureModels.of(scores, folds)
            assert models is not None
            _MADE[scores] = models(scores, folds)
    return scores.totals or _MADE.get(scores)


def _linear(top: Floats, bottom: Floats, count: Floats, time: Floats) -> tuple[Floats, Floats]:
    """A ratio of two means, and each row's influence on it (the delta method)."""
    time = np.where(time > 0, time, np.nan)
    return count / time, (top - count / time * bottom) / time


@dataclass(frozen=True, eq=False)
class AboutSomeRows(Evaluation):
    """Scores that depend on the rows whose mean is asked for."""

    def mean(self, statistic: Statistic | Floats, within: Floats | None = None) -> Estimates:
        if within is None or not callable(statistic):
            return super().mean(statistic, within)
        if within.shape[1] == 1:
            return Evaluation.mean(self.about(within[:, 0]), statistic, within)

        def each(one: Evaluation) -> Floats:
            columns = [statistic(one.about(own))[:, k] for k, own in enumerate(within.T)]
            return np.column_stack(columns)

        return super().mean(each, within)

    def _with(self, columns: Floats) -> Evaluation:
        return Evaluation(self.study, columns[:, 0], columns[:, 1:], self.residual)


@dataclass(frozen=True, eq=False)
class RatioOfTotals(AboutSomeRows):
    """Scores whose mean over some rows is those rows' ratio, and has its error.

    A ratio is not linear in the treatment, so ask for `outcomes`, `contrasted` or `at`. The
    `columns` are exact for arms, and for a dose are the tangent at the usual one.
    """

    #: The weights of the rows whose means it is linearized at. They sum to 1.
    focus: Floats = field(kw_only=True)
    parts: Totals = field(kw_only=True)

    @classmethod
    def around(cls, like: Evaluation, parts: Totals, within: Floats | float = 1.0) -> RatioOfTotals:
        study, weights = like.study, like.weights * within
        focus = weights / max(weights.sum(), 1e-300)
        own = cls(study, like.baseline, like.effects, like.residual, focus=focus, parts=parts)
        terms, size = study.sample.terms, like.effects.shape[1]
        arms = isinstance(study.sample.treatment, Arms)
        start, step = (np.zeros(size), 1.0) if arms else (focus @ terms, _STEP)
        values = own._ratios(np.vstack([start, start + step * np.eye(size)]))
        effects = (values[:, 1:] - values[:, :1]) / step
        means = (_at((focus @ one)[None], terms) for one in (parts.counts, parts.times))
        residual = np.nan_to_num(_linear(*parts.residuals.T, *means)[1])
        baseline = values[:, 0] - effects @ start
        return replace(
            own, baseline=baseline, effects=effects, residual=residual, people=like.people
        )

    def about(self, within: Floats) -> Evaluation:
        return self.around(self, self.parts, within)

    def _ratio(self, top: Floats, bottom: Floats, groups: Ints | None = None) -> Floats:
        def mean(values: Floats) -> Floats:
            if groups is None:
                return self.focus @ values
            sums = linalg.summing(groups, groups.max() + 1, self.weights) @ values
            return sums[groups] / np.bincount(groups, self.weights)[groups][:, None]

        return np.add(*_linear(top, bottom, mean(top), mean(bottom)))

    def _ratios(self, terms: Floats, groups: Ints | None = None) -> Floats:
        matrix = linalg.with_intercept(terms).T
        return self._ratio(self.parts.counts @ matrix, self.parts.times @ matrix, groups)

    def outcomes(self, matrix: Floats, groups: Ints | None = None) -> Floats:
        values = self._ratios(np.vstack([0 * matrix[0, 1:], matrix[:, 1:]]), groups)
        return values[:, 1:] + values[:, :1] * (matrix[:, 0] - 1)

    def at(self, terms: Floats) -> Floats:
        return self._ratio(_at(self.parts.counts, terms), _at(self.parts.times, terms))

    @property
    def observed(self) -> Floats:
        return self._ratio(*self.parts.given.T)


@dataclass(frozen=True, eq=False)
class SumWithRatios(AboutSomeRows):
    """A weighted sum of outcomes in their `overall` forms, of which some are rates."""

    def about(self, within: Floats) -> Evaluation:
        return self.with_each(lambda one: one.about(within))

    def outcomes(self, matrix: Floats, groups: Ints | None = None) -> Floats:
        return self.summed(lambda one: one.outcomes(matrix, groups))

    def at(self, terms: Floats) -> Floats:
        return self.summed(lambda one: one.at(terms))

    @property
    def observed(self) -> Floats:
        return self.summed(lambda one: one.observed)


def _weighs_rates(scores: Evaluation) -> bool:
    return any(totals_of(one) is not None for _, one in scores.weighed)


def overall(scores: Evaluation) -> Evaluation:
    """The evaluation whose means are the averages that are reported."""
    if isinstance(scores, AboutSomeRows):
        return scores
    if _weighs_rates(scores):
        summed = scores.with_each(overall)
        return SumWithRatios(**{one.name: getattr(summed, one.name) for one in fields(summed)})
    parts = totals_of(scores)
    return scores if parts is None else RatioOfTotals.around(scores, parts)


def contributions(scores: Evaluation) -> Evaluation:
    """Its effects are what treating each row adds to the `overall` mean, to first order."""
    if _weighs_rates(scores):
        return scores.with_each(contributions)
    if (parts := totals_of(scores)) is None:
        return scores
    usual = scores.study.propensity.mean
    means = [linalg.mean(_at(one, usual), scores.weights) for one in (parts.counts, parts.times)]
    columns = _linear(parts.counts, parts.times, *means)[1]
    residual = _linear(*parts.residuals.T, *means)[1]
    return Evaluation(scores.study, columns[:, 0], columns[:, 1:], residual, people=scores.people)


def predicted_average(
    scores: Evaluation, effects: Floats, contrasts: Floats, within: Floats | float = 1.0
) -> Floats:
    """The `overall` effects in the rows that ``within`` marks, if people's own were these."""
    weights = scores.weights * within
    if (parts := totals_of(scores)) is None:
        return linalg.mean(effects @ contrasts.T, weights)
    matrix = linalg.with_intercept(np.vstack([0 * contrasts[0], contrasts])).T
    rates, times = np.column_stack([scores.modelled[:, 0], effects]) @ matrix, parts.times @ matrix
    means = weights @ (rates * times) / (weights @ times)
    return means[1:] - means[0]


def summands(scores: Evaluation) -> list[tuple[Floats, Floats]]:
    """The columns and residuals of what a population's averages add up: one variable, or two."""
    if (parts := totals_of(scores)) is None:
        return [(scores.columns, scores.residual)]
    return [(parts.counts, parts.residuals[:, 0]), (parts.times, parts.residuals[:, 1])]


def combined(
    columns: list[Floats], means: list[Floats], matrix: Floats, members: Floats | float = 1.0
) -> Floats:
    """`Evaluation.outcomes` from the `summands`, in a population where they have these means."""
    if len(columns) == 1:
        return columns[0] @ matrix.T
    terms = linalg.with_intercept(np.vstack([0 * matrix[0, 1:], matrix[:, 1:]])).T
    ratios, influence = _linear(*(one @ terms for one in (*columns, *means)))
    values = np.outer(members, ratios) + influence
    return values[:, 1:] + values[:, :1] * (matrix[:, 0] - 1)
