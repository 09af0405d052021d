"""Where the data end, and with them what a blend may predict."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.anonymity import extremes
from itrstats._utils.arrays import Floats
from itrstats.methods.ensemble.extrapolation import outcome_blend
from itrstats.models.base import EffectModel
from itrstats.nuisance.instrument import as_offered
from itrstats.nuisance.positivity import Gap, inside
from itrstats.nuisance.study import NO_OVERLAP
from itrstats.sample import Sample


@dataclass(frozen=True, eq=False)
class Edges:
    """The defaults limit nothing."""

    #: The least and the greatest fitted value of each covariate column.
    low: Floats | float = -np.inf
    high: Floats | float = np.inf
    #: The range of the observed outcomes, which no two treatments' means can differ by more than.
    reach: float = np.inf
    #: Regions of the covariates that lack an arm, and what predicts there in the blend's place.
    gaps: tuple[Gap, ...] = ()
    in_gaps: EffectModel | None = None

    @classmethod
    def of(cls, sample: Sample) -> Edges:
        """Rounded so that no fitted row moves, and no effect passes the range."""
        low, high = extremes(sample.x)
        seen = as_offered(sample).observed().outcome
        return cls(low, high, float(np.ptp(extremes(seen[:, None], inwards=True))))

    def with_gaps(
        self, sample: Sample, gaps: tuple[Gap, ...], seed: int
    ) -> tuple[Edges, list[str]]:
        """With outcome models for gaps so large that the study lacks overlap, and a note of it.

        The blend saw none of their rows, though one arm's outcomes there are known.
        """
        width = sample.x.shape[1]
        # A rule cannot tell who is in a gap that the adjust columns mark.
        gaps = tuple(gap for gap in gaps if all(max(c.columns) < width for c in gap.conditions))
        if linalg.mean(inside(gaps, sample.x), sample.weights) <= NO_OVERLAP:
            return self, []
        # An arm with no row at all in a gap must borrow the other arms' trend there.
        model, members, _ = outcome_blend(sample, seed, pooled=True)
        weights = ", ".join(f"{name} {weight:.2f}" for name, weight in members.items() if weight)
        note = (
            "For the kinds of people who were never given a treatment, predictions are "
            f"differences between models of the outcome, fitted to all the rows ({weights})."
        )
        return replace(self, gaps=gaps, in_gaps=model), [note]

    def effects(self, model: EffectModel, x: Floats) -> Floats:
        effects, rows = model.effects(self.nearest(x)), inside(self.gaps, x)
        if self.in_gaps is not None and rows.any():
            effects[rows] = self.in_gaps.effects(self.nearest(x[rows]))
        return effects

    def nearest(self, x: Floats) -> Floats:
        """Each value, or the end of its column's range. The data say nothing of a trend beyond."""
        return np.clip(x, self.low, self.high)
