"""The treatment that people took, in a study that assigned only the offer of it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from itrstats._utils.arrays import Floats, Ints
from itrstats.sample.outcome import taken


@dataclass(frozen=True, eq=False)
class Uptake:
    """The other fields are set once the outcome is scored: see `nuisance.instrument`."""

    #: 1 for the rows that took the treatment, and 0 for those that took the reference.
    taken: Floats
    #: The outcome itself, for which the sample's scores stand.
    outcome: Floats | None = None
    #: Given the confounders: what the instrument's second level adds to the chance of treatment,
    #: and first estimates of the compliers' effect and of the outcome without it.
    compliance: Floats | None = None
    effect: Floats | None = None
    untreated: Floats | None = None
    #: The squared t statistic of the mean compliance.
    strength: float = 0.0

    def take(self, rows: Ints) -> Uptake:
        return replace(self, **taken(self, rows))
