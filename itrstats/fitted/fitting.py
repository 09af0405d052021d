"""From a formula and options to the analysis of one decision."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import pandas as pd

from itrstats._utils.text import p_value
from itrstats.design import Design, History, Shape, build_design
from itrstats.design.rows import ONLY_DECISION
from itrstats.errors import DataError, warn
from itrstats.fitted.analysis import Analysis, idle, warn_of_fit
from itrstats.fitted.labels import Naming
from itrstats.fitted.method_choice import automatic, obstacle
from itrstats.fitted.model_columns import with_named_models
from itrstats.fitted.networks import fit_network, has_different_arms
from itrstats.fitted.options import make_estimator, settings_of
from itrstats.fitted.support import compare_where_possible
from itrstats.formula.limits import check_size
from itrstats.methods.comparators.estimators import ConstantEffect
from itrstats.methods.ensemble import blended
from itrstats.methods.table import METHODS
from itrstats.nuisance.balancing import with_known_propensity
from itrstats.nuisance.blocks import with_block_columns
from itrstats.nuisance.dose_shape import lack_of_fit, learn_shape
from itrstats.nuisance.study import Settings, Study
from itrstats.options import Shared, split_options
from itrstats.outcomes.scoring import score_outcome
from itrstats.sample import Dose

#: The p-value below which a polynomial's lack of fit is warned of, and not only noted.
_CLEAR_MISFIT = 0.001
_KINDS = METHODS | {ConstantEffect.name: ConstantEffect}


@dataclass(frozen=True, eq=False)
class Fitter:
    method: str
    frame: pd.DataFrame
    namespace: Mapping[str, Any]
    #: Whether the frame holds all of the study's rows, and so all of each block's.
    whole: bool = True
    #: Columns with a role that the options do not show, which a ``.`` must leave out.
    taken: tuple[str, ...] = ()
    #: Whether the package drew the rows itself, so that they are not searched for slips.
    simulated: bool = False

    def choose(self, shape: Shape, staged: bool) -> tuple[str, str | None]:
        return automatic(shape, staged) if self.method == "auto" else (self.method, None)

    def blends(self, shared: Shared) -> bool:
        return self.method == "auto" if shared.blend is None else shared.blend

    def design(
        self,
        formula: str,
        shared: Shared,
        history: History,
        extend: Callable[[Design], Design] = lambda design: design,
    ) -> tuple[Design, Shape]:
        """``extend`` may add to the design before any model is fitted."""
        shapes = []

        def wide(shape: Shape) -> bool:
            shapes.append(shape)
            kind = _KINDS[self.choose(shape, history is not ONLY_DECISION)[0]]
            if kind.most_columns is not None:
                fix = "Use fewer terms, or method='spas', which selects among them."
                what = f"covariate columns for {kind.name}"
                check_size(shape.columns, kind.most_columns, what, fix)
            return kind.wide

        options: dict[str, Any] = {"namespace": self.namespace, "wide": wide, "history": history}
        design = build_design(
            formula,
            self.frame,
            whole=self.whole,
            hidden=self.taken,
            simulated=self.simulated,
            **options,
            **vars(shared),
        )
        design = extend(design)
        sample, names = with_block_columns(design.sample)
        sample = score_outcome(with_known_propensity(sample, shared.seed), shared.seed)
        roles = replace(design.roles, block_columns=design.roles.block_columns + names)
        return replace(design, roles=roles, sample=sample), shapes[0]

    def fit(
        self,
        design: Design,
        method: str,
        reason: str | None,
        shared: Shared,
        own: Mapping[str, Any],
        by_design: bool = False,
    ) -> Analysis:
        kind = _KINDS[method]
        if reason_not := obstacle(kind, design):
            able = [name for name, other in METHODS.items() if not obstacle(other, design)]
            fix = f"These can: {', '.join(able)}." if able else "Use itr.fit with its default."
            raise DataError(f"{method} cannot be fitted: {reason_not} {fix}")
        estimator = with_named_models(make_estimator(kind, own, design.encoder), design)
        design = with_dose_shape(design, shared.seed)
        comparison = compare_where_possible(design, settings_of(shared, design), True, by_design)
        try:
            if reason_not := obstacle(kind, comparison.design):
                raise DataError(f"After trimming, {method} cannot be fitted: {reason_not}")
            fitted = estimator.fit(comparison.study.checked())
        except DataError:
            if comparison.compared is None:
                raise
            # Too few rows lie outside the gaps for this method, so it can only extrapolate.
            comparison = compare_where_possible(design, settings_of(shared, design), narrow=False)
            fitted = estimator.fit(comparison.study.checked())
        study, compared = comparison.study, comparison.compared
        if self.blends(shared) and not kind.blends and kind is not ConstantEffect:
            fitted = blended(study, estimator, fitted)
        if self.blends(shared) or kind.blends:
            comparison = comparison.levelled()
        study.release()
        if not idle(fitted, method, reason):
            warn_of_fit(fitted, method)
        design = comparison.design
        return Analysis(
            design,
            study,
            estimator,
            fitted,
            Naming.of(design),
            reason,
            support=comparison.support,
            with_gaps=None if compared is None else (comparison.fitted, compared),
            projects=reason is not None and self.blends(shared),
        )

    def decision(self, formula: str, options: Mapping[str, Any]) -> Analysis:
        shared, own = split_options(options)
        return self.single(*self.design(formula, shared, ONLY_DECISION), shared, own)

    def single(
        self, design: Design, shape: Shape, shared: Shared, own: Mapping[str, Any]
    ) -> Analysis:
        method, reason = self.choose(shape, False)
        for option in fields(_KINDS[method]):  # type: ignore[arg-type]
            if (
                option.metadata.get("stages")
                and own.get(option.name, option.default) != option.default
            ):
                raise ValueError(f"{option.name}= is for several stages, and there is only one.")
        fit = partial(self.fit, method=method, reason=reason, shared=shared, own=own)
        if has_different_arms(design):
            return fit_network(design, shared.seed, partial(fit, by_design=True))
        return fit(design)


def with_dose_shape(design: Design, seed: int) -> Design:
    """Learn a dose's shape, or test the user's. An earlier stage's outcome has its regrets now."""
    sample, dose, name = design.sample, design.sample.treatment, design.treatment_name
    if not isinstance(dose, Dose):
        return design
    if dose.learned:
        shaped = learn_shape(sample, seed)
        # Without overlap there is only noise to learn a shape from.
        if shaped == dose or Study(sample, Settings(seed)).lacks_overlap:
            return design
        roles = replace(design.roles, treatment=replace(design.roles.treatment, kind=shaped))
        # The models that complete an outcome use the dose's terms.
        sample = score_outcome(replace(sample, treatment=shaped), seed)
        return replace(design, roles=roles, sample=sample)
    pvalue = lack_of_fit(sample, seed)
    if pvalue is None:
        return design
    shown = p_value(pvalue)
    note = f"A polynomial of degree {dose.degree} in {name} was tested for lack of fit ({shown})."
    if pvalue < _CLEAR_MISFIT:
        note += (
            " It does not fit, so effects at single doses may be biased. Leave degree= out of "
            "Dose() to have the shape learned."
        )
        warn(note)
    return replace(design, notes=(*design.notes, note))
