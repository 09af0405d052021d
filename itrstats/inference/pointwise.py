"""Standard errors of one person's predicted effect."""

from __future__ import annotations

import numpy as np

from itrstats import linalg
from itrstats._typing import Floats
from itrstats.inference.scores import CrossFit, average, require_overlap

_POOLED_ROWS = 2000
#: A row's own jackknife has 4 degrees of freedom, and pooling with the other rows adds to them.
POINTWISE_DF = 15.0


def _jackknife(cross: CrossFit, x: Floats, contrasts: Floats) -> Floats:
    refits = np.array([model.effects(x) @ contrasts.T for model in cross.models])
    return (len(refits) - 1) * refits.var(axis=0)


def pointwise_se(cross: CrossFit, x: Floats, contrasts: Floats) -> Floats:
    """By the jackknife over the folds' refits, each of which found its own index and link."""
    require_overlap(cross.study)
    sample = cross.study.sample
    head = slice(_POOLED_ROWS)
    pooled = linalg.mean(_jackknife(cross, sample.x[head], contrasts), sample.weights[head])
    floor = np.diagonal(average(cross.study, cross.scores.effects @ contrasts.T).covariance)
    own = _jackknife(cross, x, contrasts)
    return np.sqrt(np.maximum(0.7 * own + 0.3 * pooled, floor))
