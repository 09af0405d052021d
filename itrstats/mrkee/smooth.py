"""One arm's scores to its curve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.mrkee.scores import Scores
from itrstats.sample import Sample
from itrstats.smoothing.bandwidth import ebbs
from itrstats.smoothing.bins import bin_axis
from itrstats.smoothing.likelihood import FAMILIES, local_means
from itrstats.smoothing.local import local_fit

#: A window is widened until it holds about this many outcomes.
_FEWEST = 20
#: A local quadratic has about a line's variance at twice its bandwidth, and far less bias.
_QUADRATIC_STRETCH = 2.0


@dataclass(frozen=True, eq=False)
class ArmCurve:
    values: Floats
    #: Grid x (bins, then the coefficients that predict the outcome).
    operator: Floats
    bandwidth: float | None
    #: Sparse, units x the same parts: each unit's share of the error in them.
    totals: Any
    converged: bool


def smooth_arm(
    arm: Sample,
    scores: Scores,
    units: int,
    grid: Floats,
    family: str,
    degree: int | None,
    bandwidth: float | None,
) -> ArmCurve:
    """``units`` counts those of all arms. Without a ``degree``, each value has its own mean."""
    from scipy.sparse import csr_matrix, hstack

    rows, known = np.flatnonzero(scores.weights), np.count_nonzero(~np.isnan(arm.outcome))
    z, weights, held_out = arm.x[rows, 0], scores.weights[rows], scores.held_out[rows]
    bins = bin_axis(z)[1]
    mass = np.bincount(bins, weights / weights.mean())
    shares = weights / np.bincount(bins, weights)[bins]
    centres, means = np.bincount(bins, shares * z), np.bincount(bins, shares * scores.values[rows])
    if degree is None:
        own, fitted, converged = np.eye(len(mass)), means, True
        operator = own[np.abs(grid[:, None] - centres).argmin(axis=1)]
        values = np.clip(operator @ means, FAMILIES[family].low, FAMILIES[family].high)
    else:
        least = min(max(round(_FEWEST * len(mass) / known), degree + 3), len(mass))
        if bandwidth is None:
            pilot = local_fit(
                centres, means, bandwidth=np.ptp(z) / 50, weights=mass, min_points=least
            ).value[:, 0, 0]
            variances = np.bincount(bins, (shares * (held_out - pilot[bins])) ** 2)
            bandwidth = ebbs(centres, means, mass, variances, least)
            bandwidth *= _QUADRATIC_STRETCH if degree == 2 else 1
        everywhere, operators, converged = local_means(
            centres, means, mass, np.r_[grid, centres], family, bandwidth, degree, least
        )
        values, fitted = np.split(everywhere, [len(grid)])
        operator, own = np.split(operators, [len(grid)])
    leverage = np.diagonal(own)[bins] * shares
    errors = shares * (held_out - fitted[bins]) / np.maximum(1 - leverage, 0.3)
    moved = np.zeros((len(mass), scores.slopes.shape[1]))
    np.add.at(moved, bins, shares[:, None] * scores.slopes[rows])
    operator = np.hstack([operator, operator @ moved])
    by_bin = csr_matrix((errors, (arm.units[rows], bins)), (units, len(mass)))
    by_coefficient = linalg.summing(arm.units, units, np.ones(len(arm))) @ scores.influence
    return ArmCurve(
        values, operator, bandwidth, hstack([by_bin, csr_matrix(by_coefficient)]), converged
    )
