"""Backfitting for the sparse additive model with strong heredity, on a Gram matrix.

A term's columns are its main effect's and then its interaction's, orthonormal together. The
treatment's own columns come first of all. The penalty is

    first * (sum_j price_j |term_j| + |treatment and all interactions|)
        + second * sum_j price_j |interaction_j|.

The group that spans the treatment and every interaction overlaps all the others, which is where
plain block descent stalls. Its norm s is the least of (s^2 / scale + scale) / 2 over the scale, and
with that scale as one more coordinate the problem is jointly convex and separable.
"""

import numpy as np

from libc.math cimport fabs, sqrt


cdef inline double norm_of(const double* values, Py_ssize_t count) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(count):
        total += values[i] * values[i]
    return sqrt(total)


cdef inline double joint_size(double main, double cross, double ridge, double level) noexcept nogil:
    """The term's norm t, from (main / (t + level))^2 + (cross / (ridge t + level))^2 = 1."""
    cdef double size = (sqrt(main * main + cross * cross) - level) / ridge, a, b, step
    cdef int _
    # The function is convex and this start lies to the left of its root, so Newton is monotone.
    for _ in range(60):
        a, b = main / (size + level), cross / (ridge * size + level)
        step = (a * a + b * b - 1) / (2 * (a * a / (size + level) + ridge * b * b / (ridge * size + level)))
        size += step
        if fabs(step) <= 1e-12 * size:
            break
    return size


cdef inline double move(
    const double[:, ::1] gram, double* gradient, double* values, const double* target,
    Py_ssize_t start, Py_ssize_t stop, double factor,
) noexcept nogil:
    """Set some coefficients to factor * target, and return the largest change."""
    cdef double change, largest = 0
    cdef const double* row
    cdef Py_ssize_t i, j, size = gram.shape[0]
    for i in range(start, stop):
        change = factor * target[i] - values[i]
        if change != 0:
            values[i] = factor * target[i]
            largest = max(largest, fabs(change))
            row = &gram[i, 0]
            for j in range(size):
                gradient[j] -= row[j] * change
    return largest


def backfit(
    const double[:, ::1] gram,
    double[::1] gradient,
    double[::1] coefficients,
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] middles,
    const double[::1] prices,
    double first,
    double second,
    double tolerance,
    int most_sweeps,
):
    """Improve the coefficients in place, keeping `gradient`, the loss's negated, in step."""
    cdef Py_ssize_t terms = middles.shape[0], arms = starts[0], term, i, start, middle, stop
    cdef double[::1] scratch = np.empty(gram.shape[0])
    cdef double* target = &scratch[0]
    cdef double* values = &coefficients[0]
    cdef double* slope = &gradient[0]
    cdef double scale, largest = 1e300, main, cross, full, level, size, ridge, pull
    cdef bint settled = False, emptied = False
    cdef int sweep
    with nogil:
        for sweep in range(most_sweeps):
            scale = norm_of(values, arms) ** 2
            for term in range(terms):
                scale += norm_of(values + middles[term], starts[term + 1] - middles[term]) ** 2
            scale = sqrt(scale)
            if 0 < scale < 1e-3 * first and not emptied:
                # The scale only ever approaches zero, so try zero itself, once.
                emptied, scale = True, 0
                move(gram, slope, values, values, 0, arms, 0)
                for term in range(terms):
                    move(gram, slope, values, values, middles[term], starts[term + 1], 0)
            elif scale == 0:
                # The pull on the big group, less all that the smaller ones can hold back.
                pull = norm_of(slope, arms) ** 2
                for term in range(terms):
                    start, middle, stop = starts[term], middles[term], starts[term + 1]
                    cross = norm_of(slope + middle, stop - middle) - second * prices[term]
                    if norm_of(values + start, middle - start) == 0:
                        main = norm_of(slope + start, middle - start)
                        cross -= sqrt(max((first * prices[term]) ** 2 - main * main, 0.0))
                    pull += max(cross, 0.0) ** 2
                scale = max(sqrt(pull) - first, 0.0)
                if scale == 0 and largest <= tolerance:
                    settled = True
                    break
            elif largest <= tolerance * min(1.0, scale / first):
                settled = True
                break
            ridge = 1 + first / scale if scale > 0 else 0.0
            for i in range(arms):
                target[i] = values[i] + slope[i]
            largest = move(gram, slope, values, target, 0, arms, 1 / ridge if scale > 0 else 0.0)
            for term in range(terms):
                start, middle, stop = starts[term], middles[term], starts[term + 1]
                for i in range(start, stop):
                    target[i] = values[i] + slope[i]
                main, full = norm_of(target + start, middle - start), norm_of(target + middle, stop - middle)
                cross = max(full - second * prices[term], 0.0) if scale > 0 else 0.0
                level = first * prices[term]
                if main * main + cross * cross <= level * level:
                    main = cross = 0
                elif cross == 0:
                    main = 1 - level / main
                else:
                    size = joint_size(main, cross, ridge, level)
                    main, cross = size / (size + level), cross / full * size / (ridge * size + level)
                largest = max(largest, move(gram, slope, values, target, start, middle, main))
                largest = max(largest, move(gram, slope, values, target, middle, stop, cross))
    return settled
