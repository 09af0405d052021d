"""The terms of `features.Features`, made one row at a time so that no matrix of them is needed."""

from libc.math cimport fabs

import numpy as np


cdef class Expansion:
    """It checks every index once, since the arrays may have come from a file."""

    cdef const Py_ssize_t[::1] used, left, right, smooth
    #: Used columns x (the two fences, centre, scale, low and high).
    cdef const double[:, ::1] limits
    cdef const double[:, ::1] knots
    cdef readonly Py_ssize_t lines, plain, size

    def __init__(self, used, limits, left, right, smooth, knots):
        self.used, self.left, self.right, self.smooth = used, left, right, smooth
        self.limits, self.knots = limits, knots
        places = np.concatenate([left, right, smooth])
        if (
            limits.shape != (len(used), 6)
            or len(left) != len(right)
            or len(knots) != len(smooth)
            or used.min(initial=0) < 0
            or not ((places >= 0) & (places < len(used))).all()
        ):
            raise ValueError("The stored terms are damaged.")
        self.lines = 1 + len(used)
        self.plain = self.lines + len(left)
        self.size = self.plain + len(smooth) * (2 + knots.shape[1])

    cdef void _row(
        self, const double[:, :] x, Py_ssize_t i, bint curved, double* held, double* terms
    ) noexcept nogil:
        """1, the columns, their products, and each smooth column's 1, value and cubes."""
        cdef Py_ssize_t j, k
        cdef double value, scaled, distance
        cdef const double* limit
        terms[0] = 1
        for j in range(self.used.shape[0]):
            value, limit = x[i, self.used[j]], &self.limits[j, 0]
            scaled = (value - limit[2]) / limit[3]
            held[j] = limit[4] if scaled < limit[4] else limit[5] if scaled > limit[5] else scaled
            # A curve is not to be trusted beyond the data; a line may go on up to the fences.
            terms[1 + j] = held[j] if value < limit[0] or value > limit[1] else scaled
        if not curved:
            return
        terms += self.lines
        for j in range(self.left.shape[0]):
            terms[j] = held[self.left[j]] * held[self.right[j]]
        terms += self.left.shape[0]
        for j in range(self.smooth.shape[0]):
            value, limit = held[self.smooth[j]], &self.knots[j, 0]
            terms[0], terms[1] = 1, value
            for k in range(self.knots.shape[1]):
                distance = fabs(value - limit[k])
                terms[2 + k] = distance * distance * distance
            terms += 2 + self.knots.shape[1]

    cdef int _check(self, const double[:, :] x) except -1:
        if self.used.shape[0] and np.max(self.used) >= x.shape[1]:
            raise ValueError("The rows lack a column that the terms use.")
        return 0

    def matrix(self, const double[:, :] x, const double[:, :, ::1] rotation):
        """Rows x terms. ``rotation`` is smooth columns x splines x their raw terms."""
        cdef Py_ssize_t i, j, k, count = rotation.shape[1], raw = 2 + self.knots.shape[1]
        self._check(x)
        if rotation.shape[0] != self.smooth.shape[0] or rotation.shape[2] != raw:
            raise ValueError("The stored terms are damaged.")
        result = np.empty((x.shape[0], self.plain + rotation.shape[0] * count))
        cdef double[:, ::1] values = result
        cdef double[::1] held = np.empty(self.lines), terms = np.empty(self.size)
        with nogil:
            for i in range(x.shape[0]):
                self._row(x, i, True, &held[0], &terms[0])
                for j in range(self.plain):
                    values[i, j] = terms[j]
                for j in range(rotation.shape[0]):
                    for k in range(count):
                        values[i, self.plain + j * count + k] = _dot(
                            &terms[self.plain + j * raw], &rotation[j, k, 0], raw
                        )
        return result

    def totals(
        self, const double[:, :] x, const double[:] weights, const Py_ssize_t[:] groups, int count
    ):
        """Groups x raw terms: the weighted sums of their rows."""
        cdef Py_ssize_t i, j, size = self.size
        cdef double weight
        cdef double* total
        self._check(x)
        if not x.shape[0] == weights.shape[0] == groups.shape[0]:
            raise ValueError("Each row needs a weight and a group.")
        if x.shape[0] and not 0 <= np.min(groups) <= np.max(groups) < count:
            raise ValueError("A row's group is not among those counted.")
        result = np.zeros((count, size))
        cdef double[:, ::1] sums = result
        cdef double[::1] held = np.empty(self.lines), terms = np.empty(size)
        with nogil:
            for i in range(x.shape[0]):
                self._row(x, i, True, &held[0], &terms[0])
                weight, total = weights[i], &sums[groups[i], 0]
                for j in range(size):
                    total[j] += weight * terms[j]
        return result

    def combined(
        self,
        const double[:, :] x,
        const double[:, :, ::1] coefficients,
        const Py_ssize_t[::1] folds,
    ):
        """Rows x responses, each by its fold's ``coefficients`` (folds x responses x raw terms).

        If there are only as many as the `lines`, no other term is made.
        """
        cdef Py_ssize_t i, j, size = coefficients.shape[2]
        self._check(x)
        if size not in (self.lines, self.size) or folds.shape[0] != x.shape[0]:
            raise ValueError("The stored coefficients are damaged.")
        if x.shape[0] and not 0 <= np.min(folds) <= np.max(folds) < coefficients.shape[0]:
            raise ValueError("A row's fold has no coefficients.")
        result = np.empty((x.shape[0], coefficients.shape[1]))
        cdef double[:, ::1] values = result
        cdef double[::1] held = np.empty(self.lines), terms = np.empty(self.size)
        with nogil:
            for i in range(x.shape[0]):
                self._row(x, i, size > self.lines, &held[0], &terms[0])
                for j in range(coefficients.shape[1]):
                    values[i, j] = _dot(&terms[0], &coefficients[folds[i], j, 0], size)
        return result


cdef inline double _dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    """In four sums, which do not wait on each other."""
    cdef Py_ssize_t k = 0
    cdef double first = 0, second = 0, third = 0, fourth = 0
    while k + 4 <= size:
        first += a[k] * b[k]
        second += a[k + 1] * b[k + 1]
        third += a[k + 2] * b[k + 2]
        fourth += a[k + 3] * b[k + 3]
        k += 4
    while k < size:
        first += a[k] * b[k]
        k += 1
    return (first + second) + (third + fourth)
