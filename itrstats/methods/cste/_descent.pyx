"""Group coordinate descent on a quadratic, under the lasso, SCAD or MCP."""

import numpy as np

from libc.math cimport fabs, sqrt


cdef inline double slope(double size, double level, int kind, double concavity) noexcept nogil:
    """The penalty's derivative at a group of this norm."""
    if kind == 0:
        return level
    if kind == 1:
        return level if size <= level else max(concavity * level - size, 0.0) / (concavity - 1)
    return max(level - size / concavity, 0.0)


def descend(
    const double[:, ::1] gram,
    double[::1] gradient,
    double[::1] coefficients,
    const Py_ssize_t[::1] starts,
    const double[::1] levels,
    int kind,
    double concavity,
    double tolerance,
    int most_sweeps,
):
    """Improve the coefficients in place, keeping `gradient`, the loss's negated, in step.

    Each update minimizes a bound that is linear in the penalty and spherical in the loss, so the
    objective never rises, convex or not. Sweeps over all groups alternate with sweeps over those
    that are active. Returns whether no coefficient moved by more than the tolerance.
    """
    cdef Py_ssize_t size = gram.shape[0], groups = starts.shape[0] - 1, group, i, j
    cdef double[::1] bounds = np.zeros(groups), target = np.empty(size)
    cdef double norm, pull, factor, change, largest, total
    cdef bint everything = True, settled = False
    cdef int sweep
    with nogil:
        for group in range(groups):
            for i in range(starts[group], starts[group + 1]):
                total = 0
                for j in range(starts[group], starts[group + 1]):
                    total += fabs(gram[i, j])
                bounds[group] = max(bounds[group], total)
        for sweep in range(most_sweeps):
            largest = 0
            for group in range(groups):
                norm = pull = 0
                for i in range(starts[group], starts[group + 1]):
                    norm += coefficients[i] * coefficients[i]
                if bounds[group] <= 0 or (norm == 0 and not everything):
                    continue
                for i in range(starts[group], starts[group + 1]):
                    target[i] = bounds[group] * coefficients[i] + gradient[i]
                    pull += target[i] * target[i]
                pull = sqrt(pull)
                factor = pull - slope(sqrt(norm), levels[group], kind, concavity)
                factor = factor / (pull * bounds[group]) if factor > 0 else 0.0
                for i in range(starts[group], starts[group + 1]):
                    change = factor * target[i] - coefficients[i]
                    if change != 0:
                        coefficients[i] = factor * target[i]
                        largest = max(largest, fabs(change) * sqrt(bounds[group]))
                        for j in range(size):
                            gradient[j] -= gram[i, j] * change
            if largest <= tolerance and everything:
                settled = True
                break
            everything = largest <= tolerance
    return settled
