"""The scale on which an effect on an outcome is most nearly the same for everyone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats

#: Cumulative hazards at the horizon, in falling order, that span every restricted mean.
_HAZARDS = np.geomspace(1e4, 1e-6, 400)


@dataclass(frozen=True)
class OutcomeLink:
    """The log of a mean with no ceiling, the log odds of one with, or a log hazard."""

    #: The greatest mean that there could be. The least is 0.
    ceiling: float = np.inf
    #: Whether the outcome is a state or a length of time that a hazard brings about.
    of_hazard: bool = False
    #: If so, whether it is a length of time, and whether the hazard raises it.
    of_time: bool = False
    adverse: bool = False

    def binds(self, outcome: Floats, weights: Floats) -> bool:
        """Whether there is a ceiling, or 0 lies within two standard deviations of the mean."""
        near = linalg.mean(outcome, weights) < 2 * linalg.spread(outcome, weights)
        return bool(near or np.isfinite(self.ceiling))

    def variance(self, means: Floats) -> Floats:
        """Of a count, or of an event, with each mean, up to a common factor."""
        if np.isinf(self.ceiling):
            return np.maximum(means, 1e-300)
        shares = self._shares(means)
        return shares * (1 - shares)

    def _shares(self, means: Floats) -> Floats:
        return np.clip(means / self.ceiling, 1e-12, 1 - 1e-12)

    def slope(self, means: Floats) -> Floats:
        """How far each mean moves with a small step on the link, up to a common factor."""
        if not self.of_hazard:
            return self.variance(means)
        free = self._shares(self.ceiling - means if self.adverse else means)
        if not self.of_time:
            return -free * np.log(free)
        # A hazard that is even over time, and sums to H, leaves the share (1 - exp(-H)) / H.
        left = -np.expm1(-_HAZARDS) / _HAZARDS
        return np.interp(free, left, left - np.exp(-_HAZARDS))
