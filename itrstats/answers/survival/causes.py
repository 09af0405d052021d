"""The average effects on the causes that compete with the event."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.nuisance.dose_shape import learn_shape
from itrstats.nuisance.study import Study
from itrstats.outcomes.incomplete import CensoredTimes
from itrstats.outcomes.scoring import score_outcome
from itrstats.sample import Dose, FollowUp
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import average_effects
from itrstats.scores.offer import Offer

#: By its number, what is found for each cause seen by the horizon; and the sum with the event's.
Causes = tuple[dict[int, Estimates], Estimates]


def competing_effects(scores: Evaluation, choices: Floats) -> Causes:
    """The effects of these treatments."""
    causes = {number: Evaluation.fit(one) for number, one in _studies(scores.study).items()}
    effects, columns = [], []
    for one in (scores, *causes.values()):
        contrasts = one.study.sample.treatment.terms(choices)
        effects.append(average_effects(one, contrasts))
        columns.append(one.effects @ contrasts.T)
    extra = sum(
        np.diagonal(effect.covariance - scores.mean(values).covariance)
        for effect, values in zip(effects, columns, strict=True)
    )
    overall = scores.mean(np.sum(columns, axis=0)).with_variance(np.asarray(extra))
    return dict(zip(causes, effects[1:], strict=True)), overall


def competing_offers(study: Study, offer: Offer) -> Causes:
    """With an instrument: `Offer.means`, from which the effect among compliers follows."""
    causes = {number: Offer.of(one) for number, one in _studies(study).items()}
    parts = [offer, *causes.values()]
    total = Evaluation(
        offer.outcome.study,
        np.sum([one.outcome.baseline for one in parts], axis=0),
        np.sum([one.outcome.effects for one in parts], axis=0),
        np.sum([one.outcome.residual for one in parts], axis=0),
    )
    overall = Offer(total, offer.uptake, np.sum([one.untreated for one in parts], axis=0))
    return {number: one.means() for number, one in causes.items()}, overall.means()


def _studies(study: Study) -> dict[int, Study]:
    follow_up = study.sample.follow_up
    assert follow_up.cause is not None
    seen = follow_up.cause[follow_up.time <= follow_up.horizon]
    return {int(k): _study_of(study, follow_up.of_cause(k)) for k in np.unique(seen[seen >= 0])}


def _study_of(study: Study, follow_up: FollowUp) -> Study:
    """The user's baseline model describes the event, so another cause has the default one."""
    settings = replace(study.settings, baseline=None)
    working = {name: part for name, part in study.sample.working.items() if name != "baseline"}
    incomplete = CensoredTimes.of(follow_up.known, follow_up)
    sample = score_outcome(
        replace(study.sample, working=working, incomplete=incomplete), settings.seed
    )
    dose = sample.treatment
    if isinstance(dose, Dose) and dose.learned:
        shaped = learn_shape(sample, settings.seed)
        if shaped != dose:
            return Study(score_outcome(replace(sample, treatment=shaped), settings.seed), settings)
    return Study(sample, settings, study.propensity)
