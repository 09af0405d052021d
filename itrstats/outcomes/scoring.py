"""The one way from an outcome as it was recorded to the scores that stand for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats.nuisance.folds import split_seeds
from itrstats.nuisance.instrument import as_offered, complier_scores
from itrstats.sample import Sample


def score_outcome(sample: Sample, seed: int, repeat: bool = True) -> Sample:
    """Allow for missingness, censoring, exposure and noncompliance. It may be scored already."""
    if sample.uptake is None:
        if sample.incomplete is None:
            return sample
        seeds = split_seeds(len(sample), seed) if repeat else [seed]
        return _averaged([sample.incomplete.complete(sample, one) for one in seeds])
    offered, taken = as_offered(sample), sample.uptake.taken
    # Whether and how long an outcome is seen may depend on the treatment that was taken.
    informed = replace(offered, adjust=np.column_stack([offered.adjust, taken]))
    offered = replace(score_outcome(informed, seed, repeat), adjust=offered.adjust)
    return complier_scores(offered, taken, seed)


def _averaged(samples: list[Sample]) -> Sample:
    """Of the same rows, scored on different splits."""
    seen = [one.incomplete for one in samples if one.incomplete is not None]
    incomplete = replace(seen[0], factors=np.mean([one.factors for one in seen], axis=0))
    outcome = np.mean([one.outcome for one in samples], axis=0)
    return replace(samples[0], outcome=outcome, incomplete=incomplete)
