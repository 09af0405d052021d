"""Finding the right valley for an index: several starts, each taken a few rough steps."""

from __future__ import annotations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.models.index_search import starts
from itrstats.models.index_search.profile import Profile, Smoother, shorten
from itrstats.models.index_search.starts import unit

_SEARCH_ROWS = 20_000


def _descend(profile: Profile, direction: Floats, smoother: Smoother, steps: int) -> Floats:
    """Rough steps, which skip the refitting of the link."""
    for _ in range(steps if len(direction) ** 2 > direction.size else 0):
        state = profile.linearize(direction, smoother, profile=False)
        step = linalg.least_squares(state.gradient, state.residual, profile.weights)
        direction = unit(direction + shorten(state.turn(step, direction)))
        if step @ step < 1e-4:
            break
    return direction


def first_index(profile: Profile) -> Floats:
    return search_index(profile)[0]


def search_index(profile: Profile, curves: bool = True) -> tuple[Floats, bool]:
    """The best of several starts, and whether it is other than the linear one.

    That stands unless another clearly beats it, and without ``curves`` no other is tried.
    """
    count = profile.x.shape[1]
    if count == 1:
        return np.ones(1), False
    linear, left = starts.linear_directions(
        profile.x, profile.regressors, profile.response, profile.weights
    )
    if not curves:
        return linear[:, 0], False
    curved = starts.curved_directions(
        profile.x, starts.effect_signal(profile.regressors, left, profile.weights)
    )
    part = profile.take(slice(_SEARCH_ROWS))
    signal = starts.effect_signal(part.regressors, part.response, part.weights)
    others = [linear[:, 0], *curved[:, :2].T, *starts.scanned_directions(part.x, signal, 3).T]
    # The search needs a good direction, not the user's kernel, and this one costs least.
    probe = Smoother(1.1, 2)
    refined = [_descend(part, start, probe, 4) for start in others]
    rival = _descend(part, min(refined, key=lambda d: part.score(d, probe)), probe, 6)
    plain, curly = (part.best_smoother(d, "epanechnikov", (1,))[0] for d in (linear[:, 0], rival))
    # Turning a flexible link to fit noise gains about two for each free direction.
    return (rival, True) if curly < plain - (2 * count + 6) else (linear[:, 0], False)


def next_index(profile: Profile, direction: Floats, smoother: Smoother | None = None) -> Floats:
    """The best of several starts for one more index than ``direction`` has.

    A ``smoother`` that suits several known indices saves choosing one again.
    """
    known = direction.reshape(len(direction), -1)
    tangent = starts.complement(direction)
    if tangent.shape[1] == 1:
        return np.hstack([known, tangent])
    part = profile.take(slice(_SEARCH_ROWS))
    if smoother is None or direction.ndim == 1:
        smoother = part.best_smoother(direction, "epanechnikov", (1,))[1]
    residual = part.linearize(direction, smoother, profile=False).residual
    signal = starts.effect_signal(part.regressors, residual, part.weights)
    found = tangent @ starts.further_directions(part.x @ tangent, part.x @ known, signal)
    probe = Smoother(1.5 * np.sqrt((known.shape[1] + 1) / 2), rough=True)
    refined = [_descend(part, np.column_stack([known, start]), probe, 2) for start in found.T]
    return _descend(part, min(refined, key=lambda d: part.score(d, probe)), probe, 5)
