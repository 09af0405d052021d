"""Setting a guardrail's prices, so that the harm that the study shows is within the limits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.rules.policy import Policy
from itrstats.rules.prices import FEW_KINDS, KIND_SIZE, Guardrail, calibrated_caps
from itrstats.sample import Arms
from itrstats.scores.decisions import held_out_chooser
from itrstats.tradeoff.crossfit import NetCrossFit


def calibrated(cross: NetCrossFit, policy: Policy, limits: Floats, stakes: Floats) -> Guardrail:
    """``stakes`` are the fit's own, for the compared rows.

    Predictions rank people, but are shrunk, and a rule picks those whose harm they understate. So
    the caps on the predicted harm are moved until the scores of the held-out choices meet the
    limits.
    """
    weights, scores = cross.scores.weights, cross.scores.harms
    predicted = np.tensordot(cross.model.limited, cross.comparable, 1)
    size = float(np.sqrt((cross.effects**2).mean())) or 1.0
    rail = Guardrail(limits, np.full(len(limits), np.inf), np.zeros(len(limits)), size)
    if _has_few_kinds(policy, stakes, cross.scores.counts):
        rail = replace(rail, exceptions=np.empty((0, 2)))
    choose = held_out_chooser(cross, replace(policy, guardrail=rail))

    def capped(caps: Floats) -> Policy:
        return replace(policy, guardrail=replace(rail, caps=caps))

    def trial(caps: Floats) -> tuple[Floats, Floats]:
        terms = policy.treatment.terms(choose(capped(caps)))
        shown, used = ((one * terms).sum(axis=2).T for one in (scores, predicted))
        return linalg.mean(shown, weights), linalg.mean(used, weights)

    if (caps := calibrated_caps(trial, limits)) is None:
        return replace(rail, closed=True, exceptions=None)
    found = capped(caps).priced(stakes, weights).guardrail
    assert found is not None
    return found


def _has_few_kinds(policy: Policy, stakes: Floats, people: Floats) -> bool:
    """Whether arms go to a few large sets of identical people, which nothing else divides."""
    divided = policy.limited or policy.groups is not None or np.ndim(policy.cost) > 1
    if divided or not isinstance(policy.treatment, Arms):
        return False
    count = len(np.unique(stakes[:, -1]))
    return bool(count <= min(FEW_KINDS, people.sum() / KIND_SIZE))
