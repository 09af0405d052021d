"""From the path's chosen solution to a fitted model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.checks import check_choice, check_count, check_positive
from itrstats._utils.parallel import each
from itrstats.errors import DataError
from itrstats.learners.base import splits
from itrstats.methods.cste import path as paths
from itrstats.methods.cste import supplement
from itrstats.methods.cste.curve import backfit, extreme_value_band, pointwise_se
from itrstats.methods.cste.links import CERTAIN
from itrstats.methods.cste.problem import PENALTIES, LogisticProblem, State
from itrstats.methods.cste.refit import refit
from itrstats.models.base import Estimator, Fit, column_option
from itrstats.models.extras import Extras, PenaltyPath
from itrstats.models.index import IndexModel, constant_model, report_indices
from itrstats.models.links import Constant, Curve, curve_grid
from itrstats.models.logistic import LogisticModel
from itrstats.nuisance.balancing import averaged_over_adjust
from itrstats.nuisance.folds import assign_folds
from itrstats.nuisance.propensity import PropensityModel
from itrstats.nuisance.study import Settings, Study
from itrstats.sample import Sample

_FEWEST_EVENTS = 5


class _Selection(NamedTuple):
    #: The curved starts that gained.
    restarts: list[int]
    #: The penalty that was chosen, and the middle one, as multiples of that.
    penalties: Floats
    #: Whether one index described the baseline.
    one_index: bool


@dataclass(frozen=True, eq=False)
class _Candidate:
    #: With the weights that the problem uses.
    sample: Sample
    problem: LogisticProblem
    state: State
    #: The penalty at which it is to be polished.
    level: float = 0.0

    def moved_to(self, sample: Sample, problem: LogisticProblem) -> _Candidate:
        """The same indices in another problem."""
        directions = problem.from_own_units(self.problem.in_own_units(self.state.directions))
        return _Candidate(sample, problem, problem.state(directions))


_Check = Callable[[_Candidate], _Candidate]


@dataclass(frozen=True)
class Cste(Estimator):
    """The sparse logistic model with two indices, with the options of ``itr.cste``."""

    name = "cste"
    title = "Covariate-specific treatment effect on a binary outcome"
    outcomes, without = "binary censored competing", "dose instrument"
    wide = True

    penalty: str | None = "scad"
    criterion: str = "bic"
    exempt: tuple[int, ...] | None = column_option()
    link: str = "spline"
    anchor: tuple[int, ...] | None = column_option()
    bandwidth: float | None = None
    max_iter: int = 200

    def __post_init__(self) -> None:
        check_choice("penalty", self.penalty, (*PENALTIES, None))
        check_choice("criterion", self.criterion, ("bic", "cv"))
        check_choice("link", self.link, ("spline", "linear"))
        check_positive("bandwidth", self.bandwidth)
        check_count("max_iter", self.max_iter)
        if self.penalty is None and self.criterion != "bic":
            raise ValueError("criterion chooses a penalty, and penalty=None has none to choose.")
        if self.link == "linear" and self.bandwidth is not None:
            raise ValueError("A linear link is not smoothed, so it takes no bandwidth.")

    def _problem(self, sample: Sample, columns: Floats | None = None) -> LogisticProblem:
        exempt = (*(self.exempt or ()), *(self.anchor or ()))
        return LogisticProblem(sample, self.penalty, self.link == "linear", exempt, columns)

    def _first_state(
        self, problem: LogisticProblem, restarts: Sequence[int] = paths.RESTARTS
    ) -> tuple[State, list[int]]:
        penalty = paths.middle_penalty(problem) if self.penalty else 0.0
        return paths.first_state(problem, penalty, restarts)

    def _start(self, study: Study, made: _Selection | None) -> tuple[_Candidate, _Check, list[int]]:
        """The paper's problem at its first state, and the test of its baseline."""
        weighted = study if self.link == "linear" else averaged_over_adjust(study)
        sample = weighted.sample.observed()
        problem = self._problem(sample)
        state, gained = self._first_state(
            problem, paths.RESTARTS if made is None else made.restarts
        )
        first = _Candidate(sample, problem, state)
        # Plain logistic regression is left as its users know it.
        if (self.link == "linear" and self.penalty is None) or (made and made.one_index):
            return first, lambda candidate: candidate, gained
        rows = np.flatnonzero(study.sample.known)
        risk, folds = study.baseline().held_out[rows], study.learners.folds[rows]
        return (
            first,
            partial(self._supplemented, risk, weighted.propensity.take(rows), folds),
            gained,
        )

    def _supplemented(
        self, risk: Floats, propensity: PropensityModel, folds: Ints, plain: _Candidate
    ) -> _Candidate:
        """The same, or if its baseline does not fit, one with the shared models."""
        sample, problem, state = plain.sample, plain.problem, plain.state
        columns = supplement.candidates(problem, state, risk, propensity, folds)
        if not supplement.lacks_fit(problem, state, columns, sample.units):
            return plain
        weights = sample.weights * supplement.overlap_weights(propensity, sample.assigned)
        sample = replace(sample, weights=weights / weights.mean())
        return plain.moved_to(sample, self._problem(sample, columns))

    def _refitted(self, candidate: _Candidate) -> _Candidate:
        confirm = self.criterion == "bic" and not (self.exempt or self.anchor)
        state, level = refit(candidate.problem, candidate.state, confirm)
        return replace(candidate, state=state, level=level)

    def _restarted(self, chosen: _Candidate, plain: _Candidate, checked: _Check) -> _Candidate:
        """A supplemented solution, refitted from the paper's model, whose test is then repeated.

        The first state often fails the test only for want of a variable. The shared models then
        stand in for it, and for part of the effect, so that true modifiers seem too weak to keep.
        """
        if chosen.problem is plain.problem or not chosen.state.directions[0].any():
            return self._refitted(chosen)
        effect = chosen.moved_to(plain.sample, plain.problem).state.directions[0]
        start = plain.problem.state(np.array([effect, plain.state.directions[1]]))
        second = self._refitted(replace(plain, state=start))
        if not second.state.directions[0].any():
            return self._refitted(chosen)
        tested = checked(second)
        return second if tested is second else self._refitted(tested)

    def fit(self, study: Study) -> Fit:
        self._check(study.sample.observed())
        return self._fit(study, errors=True)

    def quick_fit(self, study: Study) -> Fit:
        return self._fit(study, errors=False)

    def member_fit(self, study: Study, original: Fit) -> Fit:
        return self._fit(study, errors=False, made=original.choices)

    def _check(self, sample: Sample) -> None:
        events = np.clip(sample.outcome, 0, 1).sum()
        rarer = int(min(events, len(sample) - events))
        if rarer < _FEWEST_EVENTS:
            raise DataError(
                f"The rarer outcome occurs in only {rarer} row(s), too few to model. It needs "
                f"at least {_FEWEST_EVENTS}."
            )
        if self.penalty is None and 2 * (2 * sample.x.shape[1] + sample.adjust.shape[1]) > rarer:
            raise DataError(
                f"{rarer} rows with the rarer outcome are too few for {sample.x.shape[1]} columns "
                "in two indices without a penalty. Use penalty='scad', or fewer covariates."
            )

    def _fit(self, study: Study, errors: bool, made: _Selection | None = None) -> Fit:
        plain, checked, gained = self._start(study, made)
        candidate = checked(plain)
        people = study.sample.observed()
        table = backfitted = None
        chosen = 0.0
        details = {"Links": self.link, "Penalty": "none"}
        if self.penalty is not None:
            sample, problem, state = candidate.sample, candidate.problem, candidate.state
            middle = paths.middle_penalty(problem)
            path = paths.trace(problem, state, None if made is None else made.penalties * middle)
            scores = path.bics
            if self.criterion == "cv" and made is None:
                scores = self._cross_validate(sample, problem, path, study.settings)
            # Of equal solutions, the one with the largest penalty.
            best = int(np.argmax(scores <= scores.min() + 1e-3))
            candidate = replace(candidate, state=problem.state(path.directions[best]))
            chosen = path.penalties[best] / middle
            table = _as_table(problem, path, sample, {self.criterion: scores}, best)
            details["Penalty"] = f"{self.penalty.upper()} by {self.criterion.upper()}"
            candidate = (
                self._refitted(candidate) if made else self._restarted(candidate, plain, checked)
            )
        sample, problem = candidate.sample, candidate.problem
        tolerance = 1e-5 if problem.linear else 0.02
        state = problem.solve(candidate.state, candidate.level, self.max_iter, tolerance)
        if problem is not plain.problem:
            details["Main effect"] = "one index and the shared models"
        direction = problem.in_own_units(state.directions[0])
        covariance = None
        if state.directions[0].any():
            curve = backfit(state, sample, self.bandwidth)
            link = Curve(curve.grid, curve.values)
            if problem.linear:
                ends = np.array([-1e3, 1e3])
                link = Curve(ends, state.links.evaluate(0, ends))
            else:
                backfitted = curve
                details["Bandwidth"] = f"{curve.bandwidth:.3g} SD"
            inner = _covariance(problem, state, sample) if errors else None
            ratios, covariance = self._report(people, problem.centre, direction, link, inner)
        else:
            ratios = constant_model(sample.x.shape[1], state.links.coefficients[0][:, 0])
        model = _with_baseline(ratios, problem, state, people)
        extras = Extras(prognostic=model.prognostic, path=table, backfitted=backfitted)
        cautions = _SEPARATED if np.mean(np.abs(state.links.log_odds) > CERTAIN) > 0.2 else ()
        baseline = study.baseline(model.effects(study.sample.x))
        fit = Fit(model, baseline, covariance, state.converged, details, extras, cautions)
        penalties = np.unique([chosen, 1.0])[::-1]
        return replace(fit, choices=_Selection(gained, penalties, problem is plain.problem))

    def _cross_validate(
        self, sample: Sample, problem: LogisticProblem, path: paths.Path, settings: Settings
    ) -> Floats:
        parts = splits(assign_folds(sample, settings.seed))
        shared = (self, sample, problem.supplement, path.penalties)
        return np.sum(list(each(_fold_errors, shared, parts, n_jobs=settings.n_jobs)), axis=0)

    def _report(
        self, sample: Sample, centre: Floats, direction: Floats, link: Curve, inner: Floats | None
    ) -> tuple[IndexModel, Floats | None]:
        width = sample.x.shape[1]
        used = np.flatnonzero(direction[:width])
        anchor = self.anchor and tuple(int(np.searchsorted(used, column)) for column in self.anchor)
        chosen = replace(sample, x=sample.x[:, used])
        small, inner = report_indices(
            chosen, centre[used], direction[used, None], link, inner, anchor
        )
        basis, origin = np.zeros((width, 1)), np.zeros(width)
        basis[used], origin[used] = small.basis, small.origin
        model = IndexModel(
            centre[:width], direction[:width, None], link, basis, origin, small.anchored
        )
        if inner is None:
            return model, None
        covariance = np.zeros((width, width))
        covariance[np.ix_(used, used)] = inner
        return model, covariance

    def paper_band(
        self, study: Study, fit: Fit, level: float, log_odds: bool
    ) -> tuple[Floats, Floats] | None:
        model, sample = fit.model, study.sample
        if fit.extras.backfitted is None or not isinstance(model, LogisticModel):
            return None
        index = (sample.x - model.centre) @ model.directions[:, 0]
        baseline = None if log_odds else model.baseline(sample.confounders)[:, None] + model.scatter
        grid, limits = extreme_value_band(
            fit.extras.backfitted, index, baseline, sample.weights, level
        )
        stretch, shift = np.polyfit(index, model.index(sample.x)[:, 0], 1)
        order = np.argsort(stretch * grid)
        return (shift + stretch * grid)[order], limits[:, order]

    def paper_se(self, fit: Fit, log_odds: bool) -> Callable[[Floats], Floats]:
        model, curve = fit.model, fit.extras.backfitted
        if curve is None or not isinstance(model, LogisticModel):
            raise ValueError(
                "The paper's interval is for a smoothed curve, and this fit has none: it has no "
                "modifier, or a linear link. Use method='honest'."
            )
        return partial(pointwise_se, curve, model, log_odds)


_SEPARATED = (
    "The covariates all but decide the outcome for many rows (separation, or very rare events). "
    "Risks are estimated, but log odds there are held finite only by a slight penalty.",
)


def _fold_errors(shared: tuple[Cste, Sample, Floats, Floats], rows: tuple[Ints, Ints]) -> Floats:
    estimator, sample, columns, penalties = shared
    train, test = ((sample.take(part), columns[part]) for part in rows)
    problem = estimator._problem(*train)
    return paths.trace(problem, estimator._first_state(problem)[0], penalties, test).errors


def _as_table(
    problem: LogisticProblem, path: paths.Path, sample: Sample, scores: dict[str, Floats], best: int
) -> PenaltyPath:
    width = sample.x.shape[1]
    directions = problem.in_own_units(path.directions)
    sizes = np.abs(directions[..., :width]) * linalg.spread(sample.x, sample.weights)
    columns = {"penalty": path.penalties, "deviance": path.deviances, "bic": path.bics, **scores}
    return PenaltyPath.of(columns, sizes[:, 0], sizes[:, 1], best)


def _covariance(problem: LogisticProblem, state: State, sample: Sample) -> Floats:
    """The sandwich for the selected terms of the effect's index, as if they had been named."""
    working, design, hessian, (tangent, _) = problem.curvature(state)
    shares = design @ linalg.inverse(hessian)
    leverage = np.minimum(linalg.row_dot(shares, design) * working.information, 0.8)
    own = shares[:, : tangent.shape[1]] * (working.residual / np.sqrt(1 - leverage))[:, None]
    used = np.flatnonzero(problem.in_own_units(state.directions[0]))
    back = problem.in_own_units(tangent.T)[:, used]
    return back.T @ sample.sandwich(own) @ back


def _with_baseline(
    ratios: IndexModel, problem: LogisticProblem, state: State, sample: Sample
) -> LogisticModel:
    direction, scatter, width = state.directions[1], np.zeros(1), sample.x.shape[1]
    if problem.supplement.shape[1]:
        direction, added = supplement.absorbed(problem, state)
        fifths = np.array_split(np.argsort(added), 5)
        scatter = np.array([linalg.mean(added[part], sample.weights[part]) for part in fifths])
    index, direction = direction @ problem.columns, problem.in_own_units(direction)
    link: Constant | Curve = Constant(state.links.coefficients[1][:, 0])
    if direction.any():
        grid = np.array([-1e3, 1e3]) if problem.linear else curve_grid(index)
        link = Curve(grid, state.links.evaluate(1, grid))
    expected, leftovers = direction[:width].copy(), np.zeros(1)
    if direction[width:].any():
        used = np.flatnonzero(ratios.active | (expected != 0))
        x = linalg.with_intercept(sample.x[:, used] - problem.centre[used])
        line = linalg.least_squares(x, index, sample.weights)
        expected[used] = line[1:]
        leftovers = linalg.quantile(
            index - x[:, 1:] @ line[1:], np.arange(0.025, 1, 0.05), sample.weights
        )
    return LogisticModel(
        **vars(ratios),
        baseline_centre=problem.centre,
        baseline_direction=direction,
        baseline_link=link,
        expected_direction=expected,
        leftovers=leftovers,
        scatter=scatter,
    )
