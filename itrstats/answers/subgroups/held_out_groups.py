"""Groups that follow the fit's own predictions, formed again without each row's own outcome.

Those whom a fit recommends a treatment include those who did well on it by luck, so the effect
among them is overstated. The same rule on held-out predictions has no such luck.
"""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.grouping import GroupingVariable
from itrstats.learners.base import splits
from itrstats.scores.axis import effect_axis
from itrstats.scores.decisions import held_out_choices

#: The greatest `Axis.allowance`, for a rule that no single axis describes.
_ALLOWANCE = 2.0


def held_out_groups(
    analysis: Analysis, codes: Ints, variable: GroupingVariable, modelled: bool
) -> tuple[Ints, float] | None:
    """The groups and their `Axis.allowance`; None if these are not the fit's own.

    Groups that are ``modelled`` follow one covariate, and so may well be the protocol's.
    """
    naming, cross = analysis.naming, analysis.cross
    contrasts = naming.contrasts()
    predicted = analysis.effects(analysis.sample.x) @ contrasts.matrix.T
    named = variable.labels.name in (naming.name, *contrasts.labels) and not variable.sources
    # Among a few distinct predictions, any grouping of the covariates may be in order by chance.
    telling = not modelled and len(np.unique(predicted[:, 0])) > len(predicted) / 2
    if not codes.any() or not (named or telling):
        return None
    if (guarded := _held_out_guarded(analysis, codes)) is not None:
        return guarded, _ALLOWANCE
    if len(naming.arms) > 2 and analysis.has_goal and variable.labels.isin(naming.arms).all():
        arms = [naming.arms.index(label) for label in variable.labels]
        gains, held = (
            analysis.sign * np.pad(one, ((0, 0), (1, 0)))[:, arms]
            for one in (predicted, cross.effects)
        )
        if (costs := _implied_costs(gains, codes)) is not None:
            return (held - costs).argmax(axis=1), _ALLOWANCE
    if not naming.arms and (doses := _held_out_doses(analysis, codes)) is not None:
        return doses, _ALLOWANCE
    for own, contrast in zip(predicted.T, contrasts.matrix, strict=True):
        if _are_ranges(own, codes):
            found, held = codes.copy(), cross.effects @ contrast
            for _, rows in splits(cross.folds):
                ladder = codes[rows][np.argsort(own[rows], kind="stable")]
                found[rows[np.argsort(held[rows], kind="stable")]] = ladder
            return found, effect_axis(cross, contrast).allowance
    return None


def _are_ranges(values: Floats, codes: Ints) -> bool:
    """Whether the groups follow each other along the values. A budget may split a tie."""
    count = codes.max() + 1
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, codes, values)
    np.maximum.at(high, codes, values)
    order = np.lexsort([high, low])
    return bool(np.ptp(values) > 0 and (high[order][:-1] <= low[order][1:]).all())


def _held_out_guarded(analysis: Analysis, codes: Ints) -> Ints | None:
    """If the groups are the arms of a rule with a guardrail, which no effect alone decides."""
    if not (analysis.has_goal and analysis.naming.arms and analysis.policy.guardrail):
        return None
    policy, sample = analysis.policy, analysis.sample
    fitted = policy.decide(analysis.stakes(sample.x), sample.weights).astype(np.intp)
    code_of = np.full(len(analysis.naming.arms), -1)
    code_of[fitted] = codes
    if (code_of[fitted] != codes).any():
        return None
    held = code_of[held_out_choices(analysis.cross, policy).astype(np.intp)]
    return np.where(held < 0, codes, held)


def _held_out_doses(analysis: Analysis, codes: Ints) -> Ints | None:
    """If the groups are ranges of the best dose, which depends on all the terms."""
    if not analysis.has_goal:
        return None
    stakes, own = analysis.cross.held_out_stakes(analysis.policy)
    fitted, held = analysis.policy.decide(analysis.stakes(analysis.sample.x)), own.decide(stakes)
    if not _are_ranges(fitted, codes):
        return None
    order = np.argsort(fitted)
    return codes[order][np.searchsorted(fitted[order][:-1], held)]


def _implied_costs(gains: Floats, chosen: Ints) -> Floats | None:
    """A cost for each column, net of which every row's ``chosen`` one is its best; or None."""
    count = gains.shape[1]
    margins = gains[np.arange(len(chosen)), chosen, None] - gains
    # One cost exceeds another by at most this. Shortest paths give the tightest such limits.
    most = np.array([margins[chosen == k].min(axis=0, initial=np.inf) for k in range(count)])
    for k in range(count):
        most = np.minimum(most, most[:, [k]] + most[[k]])
    if not np.isfinite(most).all() or np.diag(most).min() < -1e-9 * np.abs(gains).max():
        return None
    return np.asarray(most[:, 0] - most[0]) / 2
