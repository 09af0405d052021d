"""The package's one way to split rows, and to thin them."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.errors import DataError
from itrstats.learners.base import N_FOLDS
from itrstats.sample import Arms, Sample

#: The split into folds is repeated until about this many rows have been predicted.
_REPEATED_ROWS, _MOST_REPEATS = 3000, 5


def split_seeds(rows: int, seed: int) -> list[int]:
    """The seed; and on small data, where one split is a matter of luck, those of other splits."""
    numbers = range(1, min(round(_REPEATED_ROWS / rows), _MOST_REPEATS))
    return [seed, *(further_seed(seed, number) for number in numbers)]


def further_seed(seed: int, number: int) -> int:
    """Of a split, counted from the seed's own as 0."""
    return int(np.random.SeedSequence([seed, number]).generate_state(1)[0]) if number else seed


def unit_arms(sample: Sample) -> tuple[Ints, Ints]:
    """Each row's unit, numbered from 0, and each unit's arm (-1 if it has several, or a dose)."""
    _, first, unit = np.unique(sample.units, return_index=True, return_inverse=True)
    if not isinstance(sample.treatment, Arms):
        return unit, np.full(len(first), -1)
    arms = sample.assigned[first].astype(int)
    arms[unit[sample.assigned != arms[unit]]] = -1
    return unit, arms


def require_clusters(units: Ints) -> None:
    """Refuse an arm whose outcomes, given by their units, all come from one cluster."""
    if len(units) > 1 and np.ptp(units) == 0:
        raise DataError(
            "All of an arm's outcomes lie in one cluster, so its effect cannot be told from that "
            "cluster's own. Leave the arm out; or, if its rows are independent, give finer "
            "clusters or none."
        )


def assign_folds(sample: Sample, seed: int, count: int = N_FOLDS) -> Ints:
    """Each row's fold, from 0. Units stay whole, and every arm is spread evenly."""
    return sample.dealt(*unit_arms(sample), np.random.default_rng(seed), count)


def thin(sample: Sample, limit: int) -> tuple[Ints, Floats]:
    """At most about ``limit`` rows, with weights that stand in for the rest; small arms stay whole.

    The sample's order is pseudo-random, so its first rows are a fair subsample.
    """
    if len(sample) <= limit:
        return np.arange(len(sample)), sample.weights
    if not isinstance(sample.treatment, Arms):
        return np.arange(limit), sample.weights[:limit]
    share = limit // sample.treatment.count
    factor = np.zeros(len(sample))
    for arm in range(sample.treatment.count):
        members = np.flatnonzero(sample.assigned == arm)
        factor[members[:share]] = max(len(members) / share, 1.0)
    rows = np.flatnonzero(factor)
    weights = sample.weights[rows] * factor[rows]
    return rows, weights / weights.mean()
