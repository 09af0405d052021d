"""A test's nuisance models, averaged over as many splits into folds as their luck calls for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.nuisance.folds import further_seed
from itrstats.nuisance.propensity import PropensityModel, fit_once, mixture, riesz_weights
from itrstats.nuisance.study import Study

#: The standard deviation that the splits may leave in a normal deviate. Near a p-value of 0.05,
#: ten seeds then span a factor of about 1.4.
_TOLERANCE = 0.05
#: Fewer splits do not show their own spread.
_FEWEST_SPLITS = 4
#: These bound the time: the splits, and the rows that are predicted in all of them.
_MOST_SPLITS, _MOST_ROWS = 12, 30_000


def unexplained(study: Study, constant: Floats) -> Floats:
    """What this effect for all and the held-out baseline leave of the outcome."""
    sample = study.sample
    [model] = study.outcome_models(np.broadcast_to(constant, sample.terms.shape), repeat=False)
    study.release()
    return sample.outcome - sample.terms @ constant - model.held_out


def can_repeat(study: Study) -> bool:
    """The user's own model may take any time, and is fitted once."""
    return study.settings.baseline is None and 2 * len(study.sample) <= _MOST_ROWS


def over_splits(study: Study, constant: Floats) -> tuple[Study, Floats]:
    """The study with its mean propensity over the splits, and the mean of what is `unexplained`."""
    sample, settings, first = study.sample, study.settings, study.propensity
    learned = first.balanced and settings.propensity is None and not first.averaged
    fitted = list(first.repeats or [first])
    models: list[PropensityModel] = []
    lefts, scores = [], []
    for number in range(min(_MOST_SPLITS, _MOST_ROWS // len(sample))):
        split = Study(sample, replace(settings, seed=further_seed(settings.seed, number)), first)
        if not learned:
            models.append(first)
        else:
            models.append(fitted[number] if number < len(fitted) else fit_once(split.learners))
        lefts.append(unexplained(split, constant))
        scores.append(
            riesz_weights(models[-1], sample.terms) * (sample.weights * lefts[-1])[:, None]
        )
        if len(scores) >= max(_FEWEST_SPLITS, len(fitted)) and _is_steady(np.array(scores)):
            break
    return Study(sample, settings, mixture(models)) if learned else study, np.mean(lefts, axis=0)


def _is_steady(scores: Floats) -> bool:
    """A deviate is a sum of the rows' scores over its standard error, and so shares their noise."""
    noise = scores.var(axis=0, ddof=1).sum() / len(scores)
    return bool(noise <= _TOLERANCE**2 * np.sum(scores.mean(axis=0) ** 2))
