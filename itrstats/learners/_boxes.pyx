"""Searches for the limits of a box, in binned columns.

A box is 2 x columns. It holds the rows whose bins are all above its first row and not above its
second. A side with no limit is -1 or 255.
"""

from libc.string cimport memset

import numpy as np

cdef enum:
    BINS = 256


cdef struct Cut:
    double gain
    Py_ssize_t column, place
    #: 0 for a lower limit, and 1 for an upper one.
    int side


cdef class BoxSearch:
    """Some rows, with weights of mean 1."""

    cdef const unsigned char[:, ::1] bins
    cdef const unsigned char[::1, :] by_column
    cdef const double[::1] weights
    cdef const Py_ssize_t[::1] sizes
    cdef unsigned char[::1] inside
    cdef Py_ssize_t[::1] rows
    cdef double[:, :, ::1] histogram
    #: The weighted sum of the responses in the last box that was summed, and of the weights.
    cdef double pull, mass

    def __init__(self, bins, const double[::1] weights):
        self.bins, self.by_column = np.ascontiguousarray(bins), np.asfortranarray(bins)
        self.weights, self.sizes = weights, bins.max(axis=0).astype(np.intp) + 1
        self.inside, self.rows = np.empty(len(bins), np.uint8), np.empty(len(bins), np.intp)
        self.histogram = np.empty((bins.shape[1], BINS, 2))

    cdef void _mark(self, const int[:, ::1] box) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.bins.shape[0]
        cdef int low, high
        cdef unsigned char* inside = &self.inside[0]
        cdef const unsigned char* column
        memset(inside, 1, n)
        for j in range(box.shape[1]):
            low, high, column = box[0, j], box[1, j], &self.by_column[0, j]
            if low >= 0 or high < BINS - 1:
                for i in range(n):
                    inside[i] &= (column[i] > low) & (column[i] <= high)

    cdef void _sum(self, const int[:, ::1] box, const double[::1] y) noexcept nogil:
        cdef Py_ssize_t i, j, k, count = 0, p = self.bins.shape[1]
        cdef double pull, mass
        cdef double* cells = &self.histogram[0, 0, 0]
        cdef double* cell
        cdef const unsigned char* row
        self._mark(box)
        for i in range(self.bins.shape[0]):
            self.rows[count] = i
            count += self.inside[i]
        for j in range(p):
            memset(cells + 2 * BINS * j, 0, 2 * self.sizes[j] * sizeof(double))
        self.pull = self.mass = 0
        for k in range(count):
            i = self.rows[k]
            pull, mass, row = self.weights[i] * y[i], self.weights[i], &self.bins[i, 0]
            self.pull += pull
            self.mass += mass
            for j in range(p):
                cell = cells + 2 * (BINS * j + row[j])
                cell[0] += pull
                cell[1] += mass

    cdef Cut _best(self, double mean, double total) noexcept nogil:
        """The part of the summed box that differs most from rows of this mean and total weight."""
        cdef Cut best = Cut(0, 0, 0, 0)
        cdef Py_ssize_t j, b
        cdef int side
        cdef double below, below_mass, pull, mass
        for j in range(self.bins.shape[1]):
            below = below_mass = 0
            for b in range(self.sizes[j] - 1):
                below += self.histogram[j, b, 0]
                below_mass += self.histogram[j, b, 1]
                for side in range(2):
                    mass = below_mass if side else self.mass - below_mass
                    pull = (below if side else self.pull - below) - mean * mass
                    # Of cuts that part the rows alike, the first stands: rounding must not choose.
                    if pull * pull * total > (1 + 1e-9) * best.gain * _size(mass, total):
                        best = Cut(pull * pull * total / _size(mass, total), j, b, side)
        return best

    cdef bint _narrow(self, int[:, ::1] box, const double[::1] y, double bar) noexcept nogil:
        """Add the limit that best sets the box apart from all rows, if it gains ``bar``."""
        cdef double total = self.bins.shape[0]
        self._sum(box, y)
        cdef Cut cut = self._best(0, total)
        if cut.gain > self.pull * self.pull * total / _size(self.mass, total) + bar:
            box[cut.side, cut.column] = <int>cut.place
            return True
        return False

    def members(self, const int[:, ::1] box):
        self._mark(box)
        return np.array(self.inside, float)

    def split(self, const int[:, ::1] box, const double[::1] y):
        """The fall in squared error from the best cut within the box, its column and its place."""
        cdef Cut cut = Cut(0, 0, 0, 0)
        with nogil:
            self._sum(box, y)
            if self.mass > 0:
                cut = self._best(self.pull / self.mass, self.mass)
        return cut.gain, cut.column, cut.place

    def refined(self, given, const double[::1] y, double bar):
        """The box with each limit chosen again, and more that gain ``bar``. ``y`` has mean 0."""
        result = np.array(given, np.intc)
        cdef const int[:, ::1] old = given
        cdef int[:, ::1] box = result
        cdef Py_ssize_t j
        cdef int side, free
        with nogil:
            for j in range(box.shape[1]):
                for side in range(2):
                    free = BINS - 1 if side else -1
                    if old[side, j] != free:
                        box[side, j] = free
                        self._narrow(box, y, bar)
            while self._narrow(box, y, bar):
                pass
        return result


cdef inline double _size(double mass, double total) noexcept nogil:
    """``total`` times the squared length of a part's centred indicator, with a row to spare."""
    return mass * (total - mass) + total
