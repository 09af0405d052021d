"""The ensemble, and a method blended with a few of its members."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from itrstats._utils.checks import check_choice
from itrstats.errors import DataError
from itrstats.methods.ensemble.blending import Blender, can_cross_validate
from itrstats.methods.ensemble.extrapolation import by_outcome_models
from itrstats.methods.ensemble.members import (
    MEMBERS,
    Member,
    averaged_member,
    method_member,
    obstacle,
)
from itrstats.methods.ensemble.problem import BlendProblem
from itrstats.models.base import Estimator, Fit
from itrstats.models.blend import Blend
from itrstats.models.extras import Extras
from itrstats.nuisance.study import Study
from itrstats.options import Trait, option

_SIMPLE, _AVERAGED = ("constant", "ratio", "linear"), "averaged"
#: What a method is blended with.
_COMPANIONS = (*_SIMPLE, "steps", "smooth", "process", "effect_bart", "arm_indices")


@dataclass(frozen=True)
class Ensemble(Estimator):
    """The cross-validated blend of effect models, with the options of ``itr.ensemble``."""

    name = "ensemble"
    title = "Cross-validated blend of effect models"
    wide = True
    blends = True

    members: Sequence[str] | None = option(Trait.LISTS_NAMES)

    def __post_init__(self) -> None:
        if self.members is not None:
            names = (self.members,) if isinstance(self.members, str) else tuple(self.members)
            for name in names or (None,):
                check_choice("members", name, tuple(MEMBERS))
            object.__setattr__(self, "members", tuple(dict.fromkeys(names)))

    def fit(self, study: Study) -> Fit:
        if study.lacks_overlap and self.members is None:
            return by_outcome_models(study)
        for name in self.members or ():
            if reason := obstacle(name, study.sample):
                raise DataError(f"The member {name!r} cannot be fitted: {reason}. Leave it out.")
        members = _suited(self.members or tuple(MEMBERS), study)
        if self.members:
            members = {name: replace(member, costly=False) for name, member in members.items()}
        blender = Blender(BlendProblem.of(study), members)
        if not can_cross_validate(blender.problem, 1):
            raise DataError(
                "An arm or dose is so rare that one fold holds all its rows, which leaves the "
                "ensemble's members nothing to compare. Give it more rows, or use another method."
            )
        model, weights, refits = _blend(blender)
        baseline = study.baseline(model.effects(study.sample.x))
        return Fit(model, baseline, extras=Extras(members=weights), fold_models=refits)


def _suited(names: Sequence[str], study: Study) -> dict[str, Member]:
    members = {name: MEMBERS[name] for name in names if not obstacle(name, study.sample)}
    if any(name not in members and not obstacle(name, study.sample) for name in _SIMPLE):
        return members
    others = {name: one for name, one in members.items() if name not in (*_SIMPLE, "steps")}
    return {_AVERAGED: averaged_member("steps" in members)} | others


def _blend(blender: Blender) -> tuple[Blend, Mapping[str, float], partial[tuple[Blend, ...]]]:
    names = blender.worth_fitting(eager=blender.explains is None)
    blender = blender.recentred(names)
    if len(names) > 1 and blender.heterogeneity_is_evident(names):
        blender = replace(blender, evident=True)
    model, weights = blender.blend(names)
    shares = dict.fromkeys(blender.members, 0.0) | dict(zip(names, weights.tolist(), strict=True))
    for name, member in blender.members.items():
        if member.parts:
            together, parts = shares.pop(name), member.parts(blender.problem)
            shares = {part: together * share for part, share in parts.items()} | shares
    blender.release()
    # A member that pays a price seldom earns weight from noise, in the whole study or without a
    # fold. So leaving the idle ones out of the folds' blends makes no heterogeneity appear.
    idle = {name for name in names if blender.members[name].price and not shares[name]}
    return model, shares, partial(blender.fold_blends, [n for n in names if n not in idle])


def blended(study: Study, estimator: Estimator, fit: Fit) -> Fit:
    """The method's fit with a blend to predict by; or as it is, with the reason, if none can be."""
    if study.lacks_overlap:
        return by_outcome_models(study, estimator, fit)
    name, problem = estimator.name, BlendProblem.of(study, fit.model)
    if not can_cross_validate(problem, 2):
        reason = "none: an arm or dose is too rare to cross-validate"
        return replace(fit, details={**fit.details, "Blend": reason})
    members = {name: method_member(estimator, fit), **_suited(_COMPANIONS, study)}
    model, weights, refits = _blend(Blender(problem, members, name, {(name, ()): fit.model}))
    extras = replace(fit.extras, members=weights)
    return replace(fit, blend=model, extras=extras, fold_models=refits)
