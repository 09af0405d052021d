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
