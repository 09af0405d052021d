"""Settling a baseline and a bandwidth on some of very many rows, and extending them to all."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.models.index_search.profile import rarest_share
from itrstats.nuisance.baseline import Baseline
from itrstats.nuisance.study import Study

#: As many as the default baseline is ever trained on.
ROWS = 50_000
#: The subsample grows until it holds about this many, since the rarest arm sets its precision.
_ROWS_IN_RAREST_ARM = 5_000


def pilot_rows(study: Study) -> Bools | None:
    """A fair subsample of whole units, or None where every row should be used."""
    sample = study.sample
    # The user's own model may well gain from every row.
    if len(sample) <= ROWS or study.settings.baseline is not None:
        return None
    count = max(ROWS, int(_ROWS_IN_RAREST_ARM / rarest_share(sample)))
    # The sample's order is pseudo-random.
    rows = np.isin(sample.units, sample.units[:count])
    return None if rows.all() else rows


def extend_baseline(study: Study, rows: Bools, baseline: Baseline, effects: Floats) -> Baseline:
    """A pilot's baseline for the whole study, whose other rows it never saw."""
    held_out = baseline.predict(
        study.sample, linalg.row_dot(study.propensity.mean, effects), study.rough_mean
    )
    held_out[rows] = baseline.held_out
    return replace(baseline, held_out=held_out)
