"""Cubic B-splines on evenly spaced knots."""

import numpy as np


def cardinal(
    const double[:] index, double low, double high, const double[:, ::1] pieces, Py_ssize_t count
):
    """Rows x ``count`` splines between two ends, column by column in memory.

    ``pieces`` (powers x 4) are the polynomials of the four splines that overlap between two knots,
    or their derivatives. Beyond the ends a spline is flat, so its derivatives are 0.
    """
    if pieces.shape[1] != 4 or not 1 <= pieces.shape[0] <= 4 or count < 4:
        raise ValueError("There are at least four splines, and each is a cubic at most.")
    result = np.zeros((count, index.shape[0]))
    cdef double[:, ::1] values = result
    cdef Py_ssize_t i, k, power, first, degree = pieces.shape[0] - 1
    cdef double place
    cdef double[4] own
    with nogil:
        for i in range(index.shape[0]):
            place = (index[i] - low) / (high - low)
            if place < 0 or place > 1:
                if degree < 3:
                    continue
                place = place > 1
            place *= count - 3
            first = min(<Py_ssize_t>place, count - 4) if place == place else 0
            for k in range(4):
                own[k] = 0
            for power in range(degree, -1, -1):
                for k in range(4):
                    own[k] = own[k] * (place - first) + pieces[power, k]
            for k in range(4):
                values[first + k, i] = own[k]
    return result.T
