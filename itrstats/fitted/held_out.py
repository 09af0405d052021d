"""The evaluation of other rows than the fitted ones, and how well a fit predicts their effect."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.parallel import single_threaded
from itrstats.design import Design
from itrstats.design.options import locate_propensity
from itrstats.design.rows import ONLY_DECISION
from itrstats.errors import DataError
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.fitting import Fitter, with_dose_shape
from itrstats.fitted.options import settings_of
from itrstats.fitted.shared_rows import fitted_places
from itrstats.fitted.support import Support, compare_where_possible
from itrstats.formula import as_frame, caller_namespace
from itrstats.formula.frame import listing
from itrstats.nuisance.blocks import with_block_columns
from itrstats.nuisance.study import Settings
from itrstats.options import Shared, Trait, options_with
from itrstats.outcomes.scoring import score_outcome
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.evaluation import Evaluation, require_overlap
from itrstats.scores.offer import Offer, among_compliers

#: The quantiles of a dose that stand for its arms: the middle of each fifth.
_DOSES = np.linspace(0.1, 0.9, 5)


def _evaluate(
    design: Design, settings: Settings, effects: Callable[[Design], Floats] | None = None
) -> tuple[Design, Evaluation, Support]:
    """The rows that can be compared, their scores, and where they cannot.

    They get nuisance models of their own, since they may have been assigned differently. The effect
    in the outcome's model is what ``effects`` gives those rows, or else one for all.
    """
    comparison = compare_where_possible(design, settings)
    study = comparison.study.checked()
    require_overlap(study)
    scores = Evaluation.fit(study, None if effects is None else effects(comparison.design))
    return comparison.design, among_compliers(scores, lambda: Offer.of(study)), comparison.support


def with_scored_outcome(analysis: Analysis, design: Design) -> Design:
    """New rows that were encoded as the fitted ones were, made ready for `evaluate_rows`."""
    require(*vars(analysis.settings).values())
    coding = analysis.roles.assignment
    if arms := coding.arms:
        counts = np.bincount(design.sample.assigned, minlength=len(arms))
        if counts.min() < 2:
            raise DataError(
                f"The held-out rows have {counts.min()} with {coding.name} = "
                f"{arms[counts.argmin()]!r}. Judging a rule needs some of every arm."
            )
    with single_threaded():
        sample, names = with_block_columns(design.sample)
        roles = replace(design.roles, block_columns=names)
        return replace(design, roles=roles, sample=score_outcome(sample, analysis.settings.seed))


def evaluate_rows(analysis: Analysis, design: Design) -> tuple[Design, CrossFit, Support]:
    """Each row is judged by the fit; but a fitted row, by the refit that did not see it."""
    seen, models = fitted_places(analysis.fitted, design.data), [analysis.model]
    folds = np.zeros(len(seen), np.intp)
    if (seen >= 0).any():
        by_row = np.zeros(len(analysis.fitted.rows), np.intp)
        by_row[analysis.compared] = 1 + analysis.cross.folds
        folds, models = np.where(seen >= 0, by_row[seen], 0), [*models, *analysis.cross.models]

    def folds_of(part: Design) -> Ints:
        return folds[np.searchsorted(design.kept, part.kept)][part.places]

    def effects(part: Design) -> Floats:
        own, found = folds_of(part), np.empty(part.sample.terms.shape)
        for fold in np.unique(own):
            found[own == fold] = models[fold].effects(part.sample.x[own == fold])
        return found

    with single_threaded():
        part, scores, support = _evaluate(design, analysis.settings, effects)
    used, numbers = np.unique(folds_of(part), return_inverse=True)
    refits = tuple(models[fold] for fold in used)
    return (
        part,
        CrossFit(scores.study, analysis.model, numbers, refits, effects(part), scores),
        support,
    )


def require_new_rows(analysis: Analysis, data: Any, what: str) -> None:
    """Refuse fitted rows where no refit can stand in for the fit."""
    if count := np.count_nonzero(fitted_places(analysis.fitted, as_frame(data)) >= 0):
        raise DataError(
            f"{what} needs rows that the rule has not seen, and {count} of these were fitted, so "
            "the rule would look better than it is. Leave them out. To judge the rule in the "
            "fitted rows, call value() without data, which cross-fits."
        )


def describing(
    analysis: Analysis, options: Mapping[str, Any], data: pd.DataFrame
) -> dict[str, Any]:
    """Those of the fit's options that are needed to read other rows of its study."""
    kept = {name: options[name] for name in options_with(Trait.OF_THE_DATA)}
    if locate_propensity(options["propensity"], data, {}) is not None:
        kept |= {"propensity": options["propensity"], "reference": options["reference"]}
    return {**kept, **analysis.roles.outcome.fixed_options}


def loss_reduction(
    analysis: Analysis, x: Floats, formula: str, data: pd.DataFrame, options: Mapping[str, Any]
) -> float:
    """The doubly robust squared error of predicting no effect, less that of the fit.

    ``x`` holds the fit's covariates for every row of ``data``. The difference is free of the
    scores' own variance, which is most of either error.
    """
    shared = Shared(**options)
    # The ensemble takes any number of columns, so none is set aside for want of rows.
    design, _ = Fitter("ensemble", data, caller_namespace()).design(formula, shared, ONLY_DECISION)
    _require_arms(analysis, design)
    design = with_dose_shape(design, shared.seed)
    design, scores, _ = _evaluate(design, settings_of(shared, design))
    sample, arms = scores.sample, analysis.naming.arms
    if arms:
        here = np.array([design.arms.index(arm) for arm in arms], float)
        fitted = np.arange(len(arms), dtype=float)
    else:
        here = fitted = linalg.quantile(sample.assigned, _DOSES, sample.weights)
    effects = analysis.effects(x[design.kept[design.places]])
    if nulls := np.isnan(effects).any(axis=1).sum():
        raise DataError(
            f"{nulls} of the rows to score have no prediction, because a covariate is missing. "
            "Leave them out, or fit with missing='keep'."
        )
    noisy = scores.effects @ _between_pairs(sample.treatment.terms(here)).T
    predicted = effects @ _between_pairs(analysis.naming.treatment.terms(fitted)).T
    return float(linalg.mean((predicted * (2 * noisy - predicted)).mean(axis=1), sample.weights))


def _between_pairs(terms: Floats) -> Floats:
    """Every treatment against every other, so that the choice of reference plays no part."""
    first, second = np.triu_indices(len(terms), 1)
    return terms[second] - terms[first]


def _require_arms(analysis: Analysis, design: Design) -> None:
    fitted, arms = analysis.naming.arms, design.arms
    if set(arms) != set(fitted):
        raise DataError(
            f"The rows to score have the arms {listing(arms)}, and the fitted rows had "
            f"{listing(fitted)}. Split the rows so that each part has every arm."
        )
    if arms and (counts := np.bincount(design.sample.taken, minlength=len(arms))).min() < 2:
        raise DataError(
            f"Only one of the rows to score has the arm {arms[counts.argmin()]!r}. Use fewer "
            "folds, or stratify them by the treatment."
        )
