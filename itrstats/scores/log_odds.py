"""A logistic method's cross-fit, with scores for the effect on the log odds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats.scores.crossfit import CrossFit
from itrstats.smoothing.logistic import expit

#: No score is stretched as if its risk were under about 2%.
_LEAST_VARIANCE = 0.02


def on_log_odds(cross: CrossFit) -> CrossFit:
    """One Newton step from each refit's log odds ratio, weighted by what the row can tell of it."""
    sample = cross.study.sample
    scaled = (model.log_odds for model in (cross.model, *cross.models))
    fitted, *refits = (model for model in scaled if model is not None)
    ratios, baseline = np.empty(sample.terms.shape), np.empty(len(sample))
    for fold, (model, refit) in enumerate(zip(cross.models, refits, strict=True)):
        rows = cross.folds == fold
        ratios[rows] = refit.effects(sample.x[rows])
        baseline[rows] = model.explanation.baseline(sample.confounders[rows])
    risks = expit(baseline[:, None] + np.column_stack([np.zeros(len(sample)), ratios]))
    information = cross.study.propensity.probabilities * np.maximum(
        risks * (1 - risks), _LEAST_VARIANCE
    )
    given = np.eye(risks.shape[1])[sample.assigned]
    steps = given * (sample.outcome - linalg.row_dot(given, risks))[:, None] / information
    scores = replace(
        cross.scores,
        effects=ratios + steps[:, 1:] - steps[:, :1],
        repeats=None,
        precision=1 / (1 / information[:, 1:] + 1 / information[:, :1]),
    )
    return CrossFit(cross.study, fitted, cross.folds, tuple(refits), ratios, scores)
