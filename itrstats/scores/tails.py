"""The variance that an arm hides when it happens to hold few of a rare or extreme outcome."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.sample import Arms, Sample

#: With about this many unseen events, a normal interval reaches as far as Poisson's exact one.
_EVENTS = 5.0
#: Tails count from this kurtosis on, which normal noise seldom reaches by chance.
_KURTOSIS = 4.0


def unseen_variance(
    sample: Sample, residual: Floats, total: Callable[[Floats, int], Floats]
) -> Floats:
    """What to add to the variance of some estimates, each a weighted sum of the residuals.

    ``total(values, power)`` gives, for each estimate, the sum of the values times that even power
    of its weights; for the power 0, their sum by sampling weight over the rows that it is about. An
    arm whose residuals spread less than all arms' do is credited with the difference, up to that
    of a few more outcomes from the tail.

    What the arms pool is the residual times the sampling weight. Where sampling depends on the
    outcome, the large residuals have small weights, and would not be met with large ones.
    """
    if not isinstance(sample.treatment, Arms):
        return np.zeros(total(residual, 0).shape)
    tiny, arms = 1e-300, sample.assigned.astype(int)
    each, copies = sample.weights / sample.copies, sample.copies
    # An arm that is sampled more thinly than another has no heavier tail for that.
    weights = each * np.bincount(arms, copies)[arms] / np.bincount(arms, sample.weights)[arms]
    rows = np.maximum(total(1 / each, 0), tiny)

    def mean(values: Floats) -> Floats:
        return total(values / each, 0) / rows

    squares = (weights * residual) ** 2
    variance = mean(squares)
    # Weights that are independent of the residuals multiply the kurtosis by their own.
    threshold = _KURTOSIS * mean((weights**2) ** 2) / np.maximum(mean(weights**2) ** 2, tiny)
    tail = mean(squares**2) / np.maximum(variance, tiny) - threshold * variance
    added = np.zeros(variance.shape)
    if not (tail > 0).any():
        return added
    for arm in range(sample.treatment.count):
        own = (arms == arm) / weights**2 / copies
        loading = total(own, 2)
        short = loading * variance - total(own * squares, 2)
        most = _EVENTS * tail * total(own / (weights * copies) ** 2, 4) / np.maximum(loading, tiny)
        added += np.maximum(np.minimum(short, most), 0)
    return added
