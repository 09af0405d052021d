"""Judging several methods' held-out predictions against one set of scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.answers.decisions.policy_value import rule_value
from itrstats.rules.policy import Policy
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.decisions import held_out_decisions
from itrstats.scores.evaluation import Evaluation


def judge(crosses: Sequence[CrossFit], contrasts: Floats) -> dict[str, Floats]:
    """Columns with a row for each cross-fit, which must share a study and its folds."""
    study, folds = crosses[0].study, crosses[0].folds
    sample = study.sample
    # Scores are linear in the outcome's model, so their mean is the score of the mean model.
    parts = ("baseline", "effects", "residual")
    scores = Evaluation(
        study, *(np.mean([getattr(c.scores, part) for c in crosses], axis=0) for part in parts)
    )
    noisy = scores.effects @ contrasts.T
    predictions = [cross.effects @ contrasts.T for cross in crosses]
    losses = np.column_stack([((noisy - predicted) ** 2).mean(axis=1) for predicted in predictions])
    means = linalg.mean(losses, sample.weights)
    behind = scores.mean(losses - losses[:, [means.argmin()]])
    columns = {"loss": means, "difference": behind.values, "se": behind.se}
    if (sign := study.settings.sign) is not None:
        policy, values = Policy(sample.treatment, sign), []
        for cross in crosses:
            made = held_out_decisions(cross, policy)
            table = rule_value(replace(made, scores=scores), policy, sample.assigned[:1])
            values.append((table.values[0], table.se[0]))
        columns["value"], columns["value_se"] = np.transpose(values)

    def within_folds(values: Floats) -> Floats:
        centres = [
            linalg.mean(values[folds == k], sample.weights[folds == k])
            for k in range(folds.max() + 1)
        ]
        return values - np.array(centres)[folds]

    slopes, target = [], within_folds(noisy)
    for predicted in predictions:
        varying = within_folds(predicted)
        total = sample.weights @ (varying**2).sum(axis=1)
        if total <= 1e-16 * sample.weights @ (target**2).sum(axis=1):
            slopes.append((np.nan, np.nan))
            continue
        slope = sample.weights @ linalg.row_dot(varying, target) / total
        influence = sample.weights * linalg.row_dot(varying, target - slope * varying) / total
        slopes.append((slope, np.sqrt(sample.sandwich(influence[:, None])[0, 0])))
    columns["calibration"], columns["calibration_se"] = np.transpose(slopes)
    return columns
