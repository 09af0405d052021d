"""The one way from an outcome as it was recorded to the scores that stand for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats.nuisance.completion import complete
from itrstats.nuisance.instrument import as_offered, complier_scores
from itrstats.nuisance.rates import rate_scores
from itrstats.sample import Sample


def score_outcome(sample: Sample, seed: int) -> Sample:
    """Allow for missingness, censoring, exposure and noncompliance. It may be scored already."""
    if sample.uptake is None:
        rate = sample.incomplete is not None and sample.incomplete.exposure is not None
        return rate_scores(sample, seed) if rate else complete(sample, seed)
    offered, taken = as_offered(sample), sample.uptake.taken
    # Whether and how long an outcome is seen may depend on the treatment that was taken.
    informed = replace(offered, adjust=np.column_stack([offered.adjust, taken]))
    offered = replace(score_outcome(informed, seed), adjust=offered.adjust)
    return complier_scores(offered, taken, seed)
