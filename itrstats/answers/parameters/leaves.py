"""The effects in a tree's leaves."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.models.base import EffectModel
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, require_overlap


def _within(scores: Evaluation, members: Floats) -> Estimates:
    """Term by term, the mean score of each column's members."""
    terms, leaves = scores.effects.shape[1], members.shape[1]
    return scores.mean(lambda one: np.repeat(one.effects, leaves, axis=1), np.tile(members, terms))


def leaf_means(scores: Evaluation, tree: EffectModel) -> Estimates:
    """Not honest if the tree was grown on these rows."""
    return _within(scores, np.eye(len(tree.leaves))[tree.leaf_numbers(scores.sample.x)])


def honest_leaf_effects(cross: CrossFit, tree: EffectModel) -> Estimates:
    """Each row counts towards the leaf that stands for its own in a tree grown without it."""
    require_overlap(cross.study)
    x, count = cross.study.sample.x, len(tree.leaves)
    own = np.eye(count)[tree.leaf_numbers(x)]
    members = np.empty(own.shape)
    for fold, refit in enumerate(model.explanation for model in cross.models):
        theirs = refit.leaf_numbers(x)
        shared = np.eye(len(refit.leaves))[theirs].T @ own
        stands = np.eye(count)[shared.argmax(axis=1)]
        # A leaf that the refit lacks is judged by the larger one that swallowed it.
        lacking = np.flatnonzero(~stands.any(axis=0))
        stands[shared[:, lacking].argmax(axis=0), lacking] = 1
        members[cross.folds == fold] = stands[theirs[cross.folds == fold]]
    honest = _within(cross.scores, members)
    # Where the refits draw other borders, the estimate is of a slightly different group.
    drift = honest.values - leaf_means(cross.scores, tree).values
    return honest.with_variance(drift**2)
