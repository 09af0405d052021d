"""From formulas and options to results: one decision, or several by backward induction."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._typing import Floats
from itrstats.errors import ConvergenceWarning, DataError, FormulaError, warn
from itrstats.formula import Design, History, Shape, build_design, later_treatments
from itrstats.formula.limits import check_size
from itrstats.formula.rows import ONLY_DECISION
from itrstats.inference.stages import regrets
from itrstats.methods.base import Estimator
from itrstats.nuisance.balancing import with_known_propensity
from itrstats.nuisance.completion import complete, complete_from_later
from itrstats.nuisance.study import Study
from itrstats.options import Shared, make_estimator, split_options
from itrstats.results.results import Results
from itrstats.results.staged import StagedResults, places_in

_BY_STAGE = ("reference", "propensity", "baseline")
_PSEUDO_OUTCOME = (
    "The outcome is the observed one plus what the later rules would have added. This stage's "
    "intervals take those additions as known."
)


def automatic(shape: Shape, staged: bool) -> tuple[str, str]:
    """The method that ``"auto"`` stands for, and why."""
    if staged:
        if not shape.arms:
            return "spas", "there are several stages, and one of them is a dose"
        return "strl", "there are several stages"
    if shape.binary and shape.arms == 2:
        return "cste", "the outcome is binary and there are two arms"
    if shape.columns > 30 and shape.rows < 10 * shape.columns:
        return "spas", "there are over 30 covariate columns, and fewer than 10 rows for each"
    return "single_index", "it suits one decision and a moderate number of covariates"


def obstacle(kind: type[Estimator], design: Design) -> str | None:
    """Why a method cannot take this design, as far as its shape tells."""
    rows, width = design.sample.confounders.shape
    if not (design.arms or kind.takes_dose):
        return f"it compares arms, and {design.treatment_name} is a dose."
    if kind.needs_binary and not design.binary:
        return "it needs a binary outcome: 0/1, True/False, or two labels with event=."
    if kind.most_columns is not None and design.sample.x.shape[1] > kind.most_columns:
        return f"it takes at most {kind.most_columns:,} covariate columns."
    if not kind.wide and width + design.sample.treatment.n_terms + 2 > rows:
        return f"{width} columns are too many for {rows} rows."
    return None


@dataclass(frozen=True, eq=False)
class Fitter:
    methods: Mapping[str, type[Estimator]]
    method: str
    frame: pd.DataFrame
    namespace: Mapping[str, Any]

    def _choose(self, shape: Shape, staged: bool) -> tuple[str, str | None]:
        return automatic(shape, staged) if self.method == "auto" else (self.method, None)

    def design(self, formula: str, shared: Shared, history: History) -> tuple[Design, Shape]:
        shapes = []

        def wide(shape: Shape) -> bool:
            shapes.append(shape)
            kind = self.methods[self._choose(shape, history is not ONLY_DECISION)[0]]
            if kind.most_columns is not None:
                fix = "Use fewer terms, or method='spas', which selects among them."
                what = f"covariate columns for {kind.name}"
                check_size(shape.columns, kind.most_columns, what, fix)
            return kind.wide

        options: dict[str, Any] = {"namespace": self.namespace, "wide": wide, "history": history}
        design = build_design(formula, self.frame, **options, **shared.design_options())
        sample = complete(with_known_propensity(design.sample, shared.seed), shared.seed)
        return replace(design, sample=sample), shapes[0]

    def _fit(
        self,
        design: Design,
        method: str,
        reason: str | None,
        shared: Shared,
        own: Mapping[str, Any],
    ) -> Results:
        kind = self.methods[method]
        if reason_not := obstacle(kind, design):
            able = [name for name, other in self.methods.items() if not obstacle(other, design)]
            raise DataError(
                f"{method} cannot be fitted: {reason_not} These can: {', '.join(able)}."
            )
        estimator = make_estimator(kind, own, design.encoder)
        study = Study(design.sample, shared.settings(design)).checked()
        fitted = estimator.fit(study)
        study.release()
        for caution in fitted.cautions:
            warn(caution)
        if not fitted.converged:
            warn(
                f"{method} did not converge, so its estimates and standard errors are in doubt. "
                "Raise max_iter, or use fewer covariates.",
                ConvergenceWarning,
            )
        return Results(design, study, estimator, fitted, reason)

    def decision(self, formula: str, options: Mapping[str, Any]) -> Results:
        shared, own = split_options(options)
        design, shape = self.design(formula, shared, ONLY_DECISION)
        method, reason = self._choose(shape, False)
        for option in fields(self.methods[method]):  # type: ignore[arg-type]
            if (
                option.metadata.get("stages")
                and own.get(option.name, option.default) != option.default
            ):
                raise ValueError(f"{option.name}= is for several stages, and there is only one.")
        return self._fit(design, method, reason, shared, own)

    def stages(self, formulas: Sequence[str], options: Mapping[str, Any]) -> StagedResults:
        if not formulas:
            raise FormulaError("The list of formulas is empty. Give one for each decision.")
        if self.method != "auto" and self.methods[self.method].needs_binary:
            raise FormulaError(
                f"{self.method} takes one decision: an earlier stage's outcome has the later "
                "regrets added, and is no longer binary. Use strl or spas."
            )
        futures = later_treatments(formulas, self.frame, self.namespace)
        parts: list[tuple[Design, Shape, Shared]] = []
        lost = None
        for number in reversed(range(len(formulas))):
            shared, own = split_options(_for_stage(options, number, len(formulas)))
            history = History(number > 0, futures[number], lost)
            design, shape = self.design(formulas[number], shared, history)
            if parts:
                later = parts[-1][0]
                places = places_in(design, later)
                sample = complete_from_later(design.sample, later.sample, places, shared.seed)
                design = replace(design, sample=sample)
            parts.append((design, shape, shared))
            lost = design.lost
        # A dose at any stage settles the method for all.
        choice = self._choose(min((shape for _, shape, _ in parts), key=lambda s: s.arms), True)
        added = np.zeros(len(self.frame))
        stages: list[Results] = []
        for design, _, shared in parts:
            results = self._fit(
                _with_regrets(design, added) if stages else design, *choice, shared, own
            )
            added[design.kept] += regrets(results._study, results._fit)[design.position]
            stages.insert(0, results)
        first = parts[-1][0]
        in_first = tuple(places_in(first, stage._design) for stage in stages)
        return StagedResults(tuple(stages), in_first, first.sample.outcome)


def _for_stage(options: Mapping[str, Any], number: int, count: int) -> dict[str, Any]:
    chosen = dict(options)
    for name in _BY_STAGE:
        if isinstance(options.get(name), list | tuple):
            if len(options[name]) != count:
                raise ValueError(
                    f"As a list, {name} needs an entry for each of the {count} stages."
                )
            chosen[name] = options[name][number]
    return chosen


def _with_regrets(design: Design, added: Floats) -> Design:
    """``added`` has a value for each row of the user's frame."""
    outcome = design.sample.outcome.copy()
    outcome[design.position] += added[design.kept]
    sample = replace(design.sample, outcome=outcome, incomplete=None)
    roles = replace(design.roles, binary=False, adds_regrets=True)
    return replace(design, roles=roles, sample=sample, notes=(*design.notes, _PSEUDO_OUTCOME))
