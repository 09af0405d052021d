"""Where the known outcomes cannot carry the curve, and its intervals would not show it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.mrkee.scores import Scores
from itrstats.sample import Sample

#: A row that stands for more than this many is worth a caution.
_HEAVY = 50
#: Fewer rows than this share of an arm move its curve too little to mention.
_NOTABLE = 0.02
_FEWEST_IN_GAP = 20
_FEWEST_IN_GROUP = 5


def cautions(arm: Sample, scores: Scores, grid: Floats, discrete: bool) -> Iterator[str]:
    """About one arm's rows."""
    z, seen = arm.x[:, 0], ~np.isnan(arm.outcome)
    if np.average(scores.unmatched, weights=arm.weights) > _NOTABLE:
        yield (
            f"{scores.unmatched.sum()} rows are of a kind that almost never has an outcome, by "
            "the working models' variables. The curve extrapolates to them, and its intervals "
            "do not allow for that. Restrict the data to people who could have had one."
        )
    elif scores.heaviest > _HEAVY:
        yield (
            f"One outcome stands for {scores.heaviest:.0f} rows, so the curve leans on it. Some "
            "kinds of people almost never have an outcome."
        )
    gap = _longest_gap(z[(z >= grid[0]) & (z <= grid[-1])], z[seen])
    # How many runs so long are expected, were outcomes missing evenly.
    by_chance = seen.sum() * (1 - seen.mean()) ** len(gap)
    if len(gap) >= max(_FEWEST_IN_GAP, _NOTABLE * len(z)) and by_chance < 1e-3:
        yield (
            f"None of the {len(gap)} rows with the covariate from {gap.min():.4g} to "
            f"{gap.max():.4g} has an outcome. The curve there is a guess, and its intervals do "
            "not allow for that."
        )
    if discrete:
        groups = ((value, arm.outcome[seen & (z == value)]) for value in grid)
        thin = [f"{v:g}" for v, y in groups if len(y) < _FEWEST_IN_GROUP or np.ptp(y) == 0]
        if thin:
            yield (
                f"Where the covariate is {', '.join(thin)}, the known outcomes are fewer than "
                f"{_FEWEST_IN_GROUP} or all equal, so the intervals there are too narrow."
            )
    elif np.ptp(arm.outcome[seen]) == 0:
        yield "The known outcomes are all equal, so the intervals are too narrow."


def _longest_gap(z: Floats, known: Floats) -> Floats:
    """The most values of ``z`` that lie between two neighbours in ``known``, or beyond them all."""
    others = z[~np.isin(z, known)]
    stretches = np.searchsorted(np.sort(known), others)
    return np.asarray(others[stretches == np.bincount(stretches, minlength=1).argmax()])
