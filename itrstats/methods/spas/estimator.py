"""The grid of penalties, the choice on it, and the refit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import compress
from numbers import Real
from typing import NamedTuple

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats._utils.checks import check_choice, check_count, check_positive
from itrstats._utils.parallel import each
from itrstats.learners.base import splits
from itrstats.learners.external import External
from itrstats.learners.screening import is_wide, strongest
from itrstats.methods.spas.controls import Controls
from itrstats.methods.spas.problem import AdditiveProblem
from itrstats.methods.spas.products import fitted_products
from itrstats.methods.spas.selection import CURVED, MAIN, Refits, Support
from itrstats.models.additive import AdditiveModel
from itrstats.models.base import Estimator, Fit
from itrstats.models.components import Component, TermBasis, expansions
from itrstats.models.extras import Extras, PenaltyPath
from itrstats.nuisance.arms import ArmOutcomes, Inputs, fit_pooled
from itrstats.nuisance.balancing import averaged_over_adjust
from itrstats.nuisance.dependence import plain_residual
from itrstats.nuisance.folds import assign_folds
from itrstats.nuisance.study import Settings, Study
from itrstats.sample import Arms, Sample

#: The first penalty as a share of its largest useful value, and the second as a multiple of it.
_FIRST = np.geomspace(1, 0.01, 25)
_SECOND = (2.0, 0.5, 0.1, 0.0)
#: The grid stops at this many penalized terms, or at twice as many while half of them are selected.
_FIRST_REACH = 40


@dataclass(frozen=True, eq=False)
class Grid:
    """A row for each pair of penalties that was reached."""

    cells: list[tuple[int, int]]
    largest: float
    #: Rows x terms: the norms of the main effects and of the interactions.
    mains: Floats
    crossed: Floats
    #: The terms that are not penalized, and which terms may interact.
    fixed: set[int]
    modifiable: Bools
    converged: bool

    def support(self, row: int) -> Support:
        used = np.flatnonzero((self.mains[row] > 0) | (self.crossed[row] > 0))
        return {int(term): CURVED if self.crossed[row, term] > 0 else MAIN for term in used}

    def among(self, tried: Bools) -> Grid:
        """With columns for all the terms, of which these were the ones ``tried``."""
        mains, crossed = np.zeros((2, len(self.cells), len(tried)))
        mains[:, tried], crossed[:, tried] = self.mains, self.crossed
        modifiable, numbers = tried.copy(), np.flatnonzero(tried)
        modifiable[tried] = self.modifiable
        fixed = {int(numbers[term]) for term in self.fixed}
        return replace(self, mains=mains, crossed=crossed, fixed=fixed, modifiable=modifiable)


def search_grid(
    sample: Sample, terms: list[TermBasis], df: int, ratios: tuple[float, ...], reach: int
) -> Grid:
    """Down the first penalty at each ratio, until it lets in more than ``reach`` terms."""
    problem = AdditiveProblem(sample, terms, df)
    problem.solve(1e6, 1e6)
    pulls = np.hypot(*problem.pulls())
    largest = max((pulls / np.maximum(problem.prices, 1e-9))[problem.prices > 0].max(), 1e-9)
    # Rounding in the pulls must not let a term in at the first penalty.
    largest *= 1 + 1e-5
    most = np.sum(problem.prices == 0) + min(reach, _room(sample, df))
    cells, solutions, converged = [], [], True
    for column, ratio in enumerate(ratios):
        problem.coefficients[:] = 0
        for row, share in enumerate(_FIRST):
            converged &= problem.solve(share * largest, ratio * share * largest)
            cells.append((row, column))
            solutions.append(problem.solution())
            if np.count_nonzero(solutions[-1][0]) > most:
                break
    mains, crossed = np.transpose(solutions, (1, 0, 2))
    fixed = set(np.flatnonzero(problem.prices == 0).tolist())
    largest *= problem.scale
    return Grid(cells, largest, mains, crossed, fixed, problem.modifiable, converged)


def _worth_trying(sample: Sample, reach: int) -> Ints:
    """Among very many covariates, those that go most with the outcome or with its effect."""
    x, width = sample.x, sample.x.shape[1]
    if not is_wide(x):
        return np.arange(sample.confounders.shape[1])
    left = plain_residual(sample)[:, None]
    outcome = sample.outcome[:, None] - linalg.mean(sample.outcome, sample.weights)
    terms = sample.terms - linalg.mean(sample.terms, sample.weights)
    both = np.hstack([outcome, left])
    targets = np.hstack([both, linalg.row_products(both, terms)])
    found = strongest(x, targets, sample.weights, 2 * reach)
    return np.r_[found, width + np.arange(sample.adjust.shape[1])]


def _room(sample: Sample, df: int) -> int:
    """The most terms that these rows can refit."""
    return max(len(sample) // (2 * df + 2), 3)


class Choice(NamedTuple):
    support: Support
    refits: Refits
    path: PenaltyPath
    converged: bool
    reach: int
    #: Whether the rows had no room for further terms, of which some were never tried.
    full: bool


@dataclass(frozen=True)
class Spas(Estimator):
    """The sparse additive model, with the options of ``itr.spas``."""

    name = "spas"
    title = "Sparse additive selection of effect modifiers"
    wide = True

    criterion: str = "bic"
    gamma: float = 0.1
    df: int = 4
    regret: str = field(default="additive", metadata={"stages": True})
    ratio: float | None = None

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, ("bic", "cv"))
        check_positive("gamma", self.gamma or None)
        if self.criterion == "cv" and self.gamma != Spas.gamma:
            raise ValueError("gamma is part of the BIC, so criterion='cv' has no use for it.")
        check_count("df", self.df)
        check_choice("regret", self.regret, ("additive", "forest"))
        if self.ratio is not None and not (
            isinstance(self.ratio, Real) and 0 <= self.ratio < np.inf
        ):
            raise ValueError(f"ratio must be a number of at least 0, not {self.ratio!r}.")

    @property
    def _ratios(self) -> tuple[float, ...]:
        return _SECOND if self.ratio is None else (float(self.ratio),)

    def _grid(self, sample: Sample, reach: int) -> tuple[Grid, Refits]:
        codes = np.unique(sample.groups, return_inverse=True)[1]
        groups = np.r_[codes, codes.max() + 1 + np.arange(sample.adjust.shape[1])]
        tried = np.isin(np.arange(groups.max() + 1), groups[_worth_trying(sample, reach)])
        terms = expansions(sample.confounders, groups, sample.weights, self.df, tried[groups])
        grid = search_grid(sample, list(compress(terms, tried)), self.df, self._ratios, reach)
        grid = grid.among(tried)
        candidates = np.flatnonzero(grid.mains.any(axis=0) | grid.crossed.any(axis=0))
        return grid, Refits(sample, terms, candidates, self.gamma)

    def _choose(self, sample: Sample, settings: Settings, reach: int) -> Choice:
        grid, refits = self._grid(sample, reach)
        first = grid.largest * _FIRST[[row for row, _ in grid.cells]]
        table = {
            "penalty": first,
            "ratio": np.array([self._ratios[column] for _, column in grid.cells]),
            "bic": np.array(
                [refits.bic(grid.support(row), refits.price) for row in range(len(first))]
            ),
        }
        if self.criterion == "cv":
            parts = splits(assign_folds(sample, settings.seed))
            errors = sum(each(_fold_errors, (self, sample, reach), parts, n_jobs=settings.n_jobs))
            table["cv"] = np.asarray(errors)[tuple(np.transpose(grid.cells))] / sample.weights.sum()
        best = int(np.argmin(table[self.criterion]))
        support = refits.tidy(
            grid.support(best), grid.fixed, grid.modifiable, self.criterion == "bic"
        )
        selected, room = len(support) - len(grid.fixed), _room(sample, self.df)
        untried = not (grid.mains.any(axis=0) | grid.crossed.any(axis=0)).all()
        if untried and reach / 2 < selected and reach < room:
            return self._choose(sample, settings, 2 * reach)
        owners = np.unique(sample.groups, return_inverse=True)[1]
        path = PenaltyPath.of(table, grid.crossed[:, owners], grid.mains[:, owners], best)
        return Choice(support, refits, path, grid.converged, reach, untried and selected >= room)

    def _without(
        self,
        part: Callable[[Refits, Support, Floats], Floats | None],
        choice: Choice,
        settings: Settings,
        rounds: int,
    ) -> Choice:
        """Take a part of the baseline out of the outcome and choose again, until that settles."""
        sample = choice.refits.sample
        for _ in range(rounds):
            before = choice.support
            values = part(choice.refits, before, sample.outcome)
            if values is None:
                break
            rest = replace(sample, outcome=sample.outcome - values)
            choice = self._choose(rest, settings, choice.reach)
            if choice.support == before:
                break
        return choice

    def fit(self, study: Study) -> Fit:
        averaged = averaged_over_adjust(study)
        sample, settings = averaged.sample, study.settings
        plain = self._choose(sample, settings, _FIRST_REACH)
        plain = self._without(fitted_products, plain, settings, 2)
        model, mains = _model(plain, sample)
        baseline = study.baseline(model.effects(sample.x))
        choice = self._without(Controls(averaged, baseline.held_out).fitted, plain, settings, 3)
        details = {
            "Selection": f"{self.criterion.upper()}, {len(choice.support)} of "
            f"{len(choice.refits.terms)}"
        }
        if choice is not plain:
            model, mains = _model(choice, sample)
            baseline = study.baseline(model.effects(sample.x))
            details["Main effects"] = "additive, with the nuisance models"
        used = [column for part in mains for column in part.expansion.columns]
        prognostic = np.isin(np.arange(sample.confounders.shape[1]), used)
        caution = (
            f"spas selected {len(choice.support)} terms, and {len(sample)} rows leave no room for "
            "more, so confounders or modifiers may have been left out. Lower df to make room."
        )
        return Fit(
            model,
            baseline,
            converged=choice.converged,
            details=details,
            extras=Extras(path=choice.path, prognostic=prognostic, main_effects=mains),
            cautions=(caution,) * choice.full,
        )

    def regret_model(self, study: Study, fit: Fit) -> ArmOutcomes | None:
        if self.regret != "forest" or fit.extras.prognostic is None:
            return None
        from sklearn.ensemble import RandomForestRegressor

        forest = External(RandomForestRegressor(200, min_samples_leaf=5))
        inputs = Inputs.with_terms(np.flatnonzero(fit.extras.prognostic), study.sample.treatment)
        return fit_pooled(forest, inputs, study.sample, study.settings.seed)


def _model(choice: Choice, sample: Sample) -> tuple[AdditiveModel, tuple[Component, ...]]:
    model, mains, _ = choice.refits.model(choice.support)
    if isinstance(sample.treatment, Arms) and np.isin(sample.outcome, (0, 1)).all():
        model = replace(model, limit=1.0)
    return model, mains


def _fold_errors(shared: tuple[Spas, Sample, int], rows: tuple[Ints, Ints]) -> Floats:
    """The refits' held-out squared error over the grid; infinite where it was not reached."""
    estimator, sample, reach = shared
    train, test = (sample.take(part) for part in rows)
    grid, refits = estimator._grid(train, reach)
    errors = np.full((len(_FIRST), len(estimator._ratios)), np.inf)
    for row, cell in enumerate(grid.cells):
        model, mains, level = refits.model(grid.support(row))
        fitted = level + linalg.row_dot(test.terms, model.effects(test.x))
        fitted += sum(part(test.confounders)[:, 0] for part in mains)
        errors[cell] = test.weights @ (test.outcome - fitted) ** 2
    return errors
