"""The variables that the fitted effect depends on."""

from __future__ import annotations

from itrstats.answers.band.along import is_flat, one_effect
from itrstats.answers.heterogeneity.importance import importance_of, importance_shares
from itrstats.fitted.analysis import Analysis
from itrstats.models.base import EffectModel

#: A blend depends a little on every variable. One counts if it has this share of the leading one's
#: importance, a convention that keeps all of many equal modifiers and all that a summary lists.
MATERIAL = 0.05


def material(analysis: Analysis, refit: EffectModel | None = None) -> list[str]:
    """Those that matter to the fit's predictions, or to a refit's, in the formula's order."""
    if one_effect(analysis) if refit is None else is_flat(analysis, refit):
        return []
    shares = importance_shares(analysis) if refit is None else importance_of(analysis, refit)
    counts = (shares > 0) & (shares >= MATERIAL * shares.max())
    return [name for name in analysis.encoder.variables if counts[name]]


def modifiers(analysis: Analysis) -> list[str]:
    """The effect modifiers in the fitted model.

    They describe the fit, and `interactions` tests them.

    Returns
    -------
    list of str
        For the default fit, the variables with at least a twentieth of the leading variable's
        `importance`; or none, if the predictions spread less than the standard error of their
        average. For a method that was asked for by name, the variables in its own model.
    """
    if analysis.projects:
        return material(analysis)
    return analysis.variables(analysis.fit.model.active)
