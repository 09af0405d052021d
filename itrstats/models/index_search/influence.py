"""The sampling error of a fitted direction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.models.index_search import starts
from itrstats.models.index_search.profile import Profile, Smoother
from itrstats.models.links import tabulate


def direction_influence(
    profile: Profile, direction: Floats, smoother: Smoother, kind: str, halves: Bools | None = None
) -> Floats:
    """Each row's share of the direction's error, index by index.

    With ``halves`` it is that of a one-step estimator, whose instruments in each half of the
    rows use the slope of the link as fitted to the other half.
    """
    if len(direction) ** 2 == direction.size:
        return np.zeros((len(profile.x), direction.size))
    state, instruments = profile.equation(direction, smoother, kind)
    if kind == "uncentered":
        # The refitted link centres these instruments, whether or not the equation does.
        instruments = state.gradient
    if halves is not None:
        instruments = _split_instruments(profile, direction, smoother, halves)
    tangent, profiled = state.tangent, state.gradient
    residual = profile.held_out(state.fit, state.residual)
    del state
    # Smoothing flattens the link's slope, which would overstate the error.
    sharper = replace(smoother, bandwidth=smoother.bandwidth / 2)
    jacobian = profile.jacobian(direction, sharper, instruments)
    shares = instruments @ np.linalg.pinv(jacobian, 1e-10).T
    shares *= profile.votes
    leverage = np.clip(linalg.row_dot(shares, profiled), 0, 0.8)
    # With a million rows, these are most of the memory.
    del instruments, profiled
    shares *= (residual / np.sqrt(1 - leverage))[:, None]
    return (shares.reshape(-1, tangent.shape[1]) @ tangent.T).reshape(len(shares), -1)


def _split_instruments(
    profile: Profile, direction: Floats, smoother: Smoother, halves: Bools
) -> Floats:
    index = profile.x @ direction
    slopes = np.empty((len(index), profile.regressors.shape[1], direction.size // len(direction)))
    for half in (halves, ~halves):
        other = profile.take(np.flatnonzero(~half))
        # Half the rows call for a wider window.
        wider = replace(smoother, bandwidth=1.15 * smoother.bandwidth)

        def slope(at: Floats, other: Profile = other, wider: Smoother = wider) -> Floats:
            points = at if index.ndim == 2 else at[:, 0]
            fit = other.smooth(other.x @ direction, other.response, wider, at=points)
            return fit.slope.reshape(len(at), -1)

        table = tabulate(other.indices(direction), slope)
        slopes[half] = table(profile.indices(direction)[half]).reshape(-1, *slopes.shape[1:])
    gradient = linalg.row_products(profile.fitted(slopes), profile.x @ starts.complement(direction))
    return profile.unexplained(index, gradient, smoother)
