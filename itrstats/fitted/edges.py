"""Where the data end, and with them what a blend may predict."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils.anonymity import extremes
from itrstats._utils.arrays import Floats
from itrstats.nuisance.instrument import as_offered
from itrstats.sample import Sample


@dataclass(frozen=True, eq=False)
class Edges:
    """The defaults limit nothing."""

    #: The least and the greatest fitted value of each covariate column.
    low: Floats | float = -np.inf
    high: Floats | float = np.inf
    #: The range of the observed outcomes, which no two treatments' means can differ by more than.
    reach: float = np.inf

    @classmethod
    def of(cls, sample: Sample) -> Edges:
        """Rounded so that no fitted row moves, and no effect passes the range."""
        low, high = extremes(sample.x)
        seen = as_offered(sample).observed().outcome
        return cls(low, high, float(np.ptp(extremes(seen[:, None], inwards=True))))

    def nearest(self, x: Floats) -> Floats:
        """Each value, or the end of its column's range. The data say nothing of a trend beyond."""
        return np.clip(x, self.low, self.high)
