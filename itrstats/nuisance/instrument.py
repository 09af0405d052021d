"""Scores of the outcome on which the effect of an offer is the treatment's effect on compliers.

With them, and with each row weighted by its chance of being a complier, every method and all of
the inference run as if the offer were the treatment.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.learners.smooth import Smooth
from itrstats.nuisance.crossfit import Learners
from itrstats.nuisance.propensity import FLOOR, fit_propensity
from itrstats.sample import Sample, Uptake

#: No one's compliance is taken to be under this share of the mean, since it divides their noise.
_LEAST = 0.1
#: Staiger and Stock's (1997) bound on the first stage's F statistic.
_WEAK = 10.0
#: The standard errors by which uptake must fall in a group: a one-sided test at about 0.1%.
_DEFIED = 3.0


def as_offered(sample: Sample) -> Sample:
    """The study of the offer itself, with the outcome and the weights that it came with."""
    uptake = sample.uptake
    if uptake is None or uptake.compliance is None or uptake.outcome is None:
        return replace(sample, uptake=None)
    weights = sample.weights / np.abs(uptake.compliance)
    return replace(sample, outcome=uptake.outcome, weights=weights / weights.mean(), uptake=None)


def complier_scores(sample: Sample, taken: Floats, seed: int) -> Sample:
    """A first estimate of the effect, corrected by its residual over the compliance.

    The scores are unbiased if either that estimate or the compliance is right (Syrgkanis and
    others, 2019).
    """
    learners = Learners(sample, seed)
    offer = _offer_residual(learners)
    means = [
        learners.regress("mean", one[:, None]).held_out[:, 0] for one in (sample.outcome, taken)
    ]
    outcome, took = sample.outcome - means[0], taken - means[1]
    say = sample.weights * offer / (sample.weights @ offer**2)
    overall = say @ took
    se = np.sqrt(sample.sandwich((say * (took - overall * offer))[:, None])[0, 0])
    # A compliance that cannot be told from 0 must not divide anything.
    level = np.copysign(max(abs(overall), se), overall)

    def slopes(values: Floats, along: Floats, learner: Smooth | None = None) -> Floats:
        weights = sample.weights * along**2
        weighted = Learners(replace(sample, weights=weights / weights.mean()), seed)
        return weighted.regress("slope", (values / along)[:, None], learner).held_out[:, 0]

    if np.array_equal(taken, sample.assigned) or np.array_equal(taken, 1 - sample.assigned):
        compliance, se = np.full(len(sample), np.sign(overall)), 0.0
    else:
        relative = 1 + slopes(took - overall * offer, offer) / level
        signs = np.where(_defied(sample, relative < 0, took * np.sign(level), offer), -1, 1)
        compliance = level * signs * np.maximum(signs * relative, _LEAST)
        compliance *= level / (say @ (offer * compliance))
    constant = say @ outcome / level
    effect = constant + slopes(outcome - constant * took, offer * compliance, Smooth())
    untreated = means[0] - effect * means[1]
    scores = untreated + sample.assigned * effect + (outcome - effect * took) / compliance
    strength = float(overall**2 / max(se**2, 1e-300))
    weights = sample.weights * np.abs(compliance)
    return replace(
        sample,
        outcome=scores,
        weights=weights / weights.mean(),
        uptake=Uptake(taken, sample.outcome, compliance, effect, untreated, strength),
    )


def _defied(sample: Sample, suspected: Bools, took: Floats, offer: Floats) -> Bools:
    """The rows in which held-out models expect the offer to work backwards, if it clearly does."""
    products = suspected * sample.weights * offer * took
    se = np.sqrt(sample.sandwich((products - products.mean())[:, None])[0, 0])
    return suspected & (products.sum() < -_DEFIED * se)


def _offer_residual(learners: Learners) -> Floats:
    sample = learners.sample
    if sample.propensity is not None:
        return sample.assigned - sample.propensity[:, 1]
    share = linalg.mean(sample.assigned, sample.weights)
    if sample.blocks is not None:
        return sample.assigned - fit_propensity(learners).mean[:, 0]
    chance = learners.classify("offer", sample.assigned, 2).held_out[:, 1]
    return sample.assigned - np.clip(chance, FLOOR * share, 1 - FLOOR * (1 - share))


def cautions(sample: Sample) -> list[str]:
    uptake, said = sample.uptake, []
    if uptake is None or uptake.compliance is None:
        return []
    raised = float(linalg.mean(uptake.compliance > 0, as_offered(sample).weights))
    if (fewer := min(raised, 1 - raised)) > 1e-9:
        said.append(
            "Monotonicity fails: the instrument raises uptake in some groups and lowers it in "
            f"others ({fewer:.0%} of the rows). Predictions and subgroups allow for that, if it "
            "works one way among people with the same covariates. The average effect counts the "
            "defiers negatively, so it holds only if the effect is the same in both."
        )
    if uptake.strength < _WEAK:
        said.append(
            "The instrument is weak: it hardly changes who takes the treatment (first-stage F = "
            f"{uptake.strength:.1f}). The interval of ate() stays valid, and may be unbounded. "
            "Do not rely on the other intervals or on the predictions."
        )
    return said
