"""Setting a guardrail's prices, so that the harm that the study shows is within the limits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.rules.policy import Policy
from itrstats.rules.prices import Guardrail
from itrstats.scores.decisions import held_out_choices
from itrstats.tradeoff.crossfit import NetCrossFit

#: The steps towards the limits, of which each is shorter than the last; and the further ones, each
#: twice as long as the last, that may be needed to come back within them.
_STEPS, _RETREATS = 4, 10


def calibrated(cross: NetCrossFit, policy: Policy, limits: Floats, stakes: Floats) -> Guardrail:
    """``stakes`` are the fit's own, for the compared rows.

    Predictions rank people, but are shrunk, and a rule picks those whose harm they understate. So
    the caps on the predicted harm are moved until the scores of the held-out choices meet the
    limits.
    """
    weights, model = cross.scores.weights, cross.model
    scores = np.tensordot(model.limited, [one.effects for one in cross.outcome_scores], 1)
    predicted = np.tensordot(model.limited, cross.comparable, 1)
    size = float(np.sqrt((cross.effects**2).mean())) or 1.0
    rail = Guardrail(np.full(len(limits), np.inf), np.zeros(len(limits)), size)
    for step in range(_STEPS + _RETREATS):
        chosen = held_out_choices(cross, replace(policy, guardrail=rail))
        terms = policy.treatment.terms(chosen)
        shown, used = (
            linalg.mean((one * terms).sum(axis=2).T, weights) for one in (scores, predicted)
        )
        within = shown <= limits
        if within.all() and (step == 0 or step >= _STEPS):
            found = replace(policy, guardrail=rail).priced(stakes, weights).guardrail
            assert found is not None
            return found
        # Where the predictions show only a part of the harm, so much of the excess is theirs.
        share = np.where((used > 0) & (shown > used), used / np.maximum(shown, 1e-300), 1.0)
        move = (limits - shown) * share
        if step < _STEPS:
            caps = used + move / np.where(within & (used < rail.caps), 1, max(step, 1))
        else:
            caps = np.where(within, rail.caps, used + move * 2.0 ** (step - _STEPS))
        rail = replace(rail, caps=caps)
    return replace(rail, closed=True)
