"""What keeps the numbers that a saved rule holds from being any one person's."""

from __future__ import annotations

import numpy as np

from itrstats._utils.arrays import Floats

#: A value that so many rows share, or their mean, is nobody's. It is the usual least cell of a
#: published table.
CROWD = 5
#: To a mean absolute deviation. A range then has about a thousand steps: too fine to move a curve,
#: and too coarse to tell apart the rows that give nearly the same index.
_STEPS = 256


def blurred(points: Floats, among: Floats) -> Floats:
    """Rising ``points``, rounded to a lattice that follows the sign and units of ``among``.

    A person's index or prediction, to every digit, can be solved for their covariates. The two
    ends go outwards, so that whoever was between them still is.
    """
    centre = among.mean()
    step = np.abs(among - centre).mean() / _STEPS
    if step <= 1e-14 * abs(centre):
        return points
    places = np.round((points - centre) / step)
    places[0] -= 1
    places[-1] += 1
    return np.asarray(centre + step * places)


def extremes(values: Floats, inwards: bool = False) -> Floats:
    """2 x columns: the least and greatest values, moved to that lattice unless a crowd has them."""
    ends, centre = np.array([values.min(axis=0), values.max(axis=0)]), values.mean(axis=0)
    step = np.abs(values - centre).mean(axis=0) / _STEPS
    places = np.round((ends - centre) / np.where(step > 0, step, np.inf))
    places += [[1], [-1]] if inwards else [[-1], [1]]
    shared = np.array([(values == end).sum(axis=0) >= CROWD for end in ends])
    return np.where(shared, ends, centre + step * places)
