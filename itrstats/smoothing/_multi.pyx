"""The loops of local fits in several dimensions: nearest rows, and many small equations."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.string cimport memset


cdef inline void replace_largest(double* heap, Py_ssize_t size, double value) noexcept nogil:
    cdef Py_ssize_t place = 0, child = 1
    while child < size:
        if child + 1 < size:
            child += heap[child + 1] > heap[child]
        if heap[child] <= value:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = value


cdef inline double apart(const double* row, const double* point, Py_ssize_t d) noexcept nogil:
    cdef double square = 0
    cdef Py_ssize_t k
    for k in range(d):
        square += (row[k] - point[k]) * (row[k] - point[k])
    return square


cdef bint holds(
    const double[:, ::1] x, const double* at, Py_ssize_t start, Py_ssize_t count, double radius
) noexcept nogil:
    """Whether so many rows lie within the radius, which is far quicker to tell than which do."""
    cdef Py_ssize_t i = start
    while count and i < x.shape[0] and x[i, 0] - at[0] < radius:
        count -= apart(&x[i, 0], at, x.shape[1]) < radius * radius
        i += 1
    i = start - 1
    while count and i >= 0 and at[0] - x[i, 0] < radius:
        count -= apart(&x[i, 0], at, x.shape[1]) < radius * radius
        i -= 1
    return count == 0


def neighbours(const double[:, ::1] x, const double[:, ::1] at, Py_ssize_t count, double least):
    """Search outwards from each point, in rows sorted by their first coordinate."""
    cdef Py_ssize_t n = x.shape[0], point, side, i, k
    cdef double square
    distances, found = np.full(at.shape[0], least), np.zeros(at.shape[0], np.intp)
    cdef double[::1] reach = distances, heap = np.empty(count)
    cdef Py_ssize_t[::1] last = found, starts = np.searchsorted(x[:, 0], at[:, 0])
    with nogil:
        for point in range(at.shape[0]):
            if holds(x, &at[point, 0], starts[point], count, least):
                continue
            for k in range(count):
                heap[k] = INFINITY
            for side in range(2):
                i = starts[point] - side
                while 0 <= i < n and apart(&x[i, 0], &at[point, 0], 1) < heap[0]:
                    square = apart(&x[i, 0], &at[point, 0], x.shape[1])
                    if square < heap[0]:
                        replace_largest(&heap[0], count, square)
                        last[point] = i
                    i += 1 - 2 * side
            reach[point] = sqrt(heap[0])
    return distances, found


cdef void factor(double* matrix, Py_ssize_t size, const double* floor) noexcept nogil:
    """Cholesky's lower triangle in place, with reciprocal pivots; 0 where none can be had."""
    cdef Py_ssize_t i, j, k
    cdef double total
    for j in range(size):
        for i in range(j, size):
            total = matrix[i * size + j]
            for k in range(j):
                total -= matrix[i * size + k] * matrix[j * size + k]
            if i > j:
                matrix[i * size + j] = total * matrix[j * size + j]
            else:
                matrix[j * size + j] = 1 / sqrt(total) if total > floor[j] else 0.0


cdef void solve(const double* matrix, Py_ssize_t size, double* v, Py_ssize_t step) noexcept nogil:
    cdef Py_ssize_t i, k
    for i in range(size):
        for k in range(i):
            v[i * step] -= matrix[i * size + k] * v[k * step]
        v[i * step] *= matrix[i * size + i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            v[i * step] -= matrix[k * size + i] * v[k * step]
        v[i * step] *= matrix[i * size + i]


cdef inline void recentre(
    double* v, Py_ssize_t size, Py_ssize_t m, Py_ssize_t step, const double* at, double scale
) noexcept nogil:
    """Turn sums with each coordinate into sums with its offset from the point, in widths."""
    cdef Py_ssize_t j, k
    for k in range(1, size // m):
        for j in range(m):
            v[(k * m + j) * step] = (v[(k * m + j) * step] - at[k - 1] * v[j * step]) * scale


def solve_at(
    const double[:, ::1] lower,
    const double[:, ::1] at,
    const double[::1] widths,
    double[:, :, ::1] out,
    double[:, :, ::1] inverse,
):
    """Solve each point's equations. The stub describes the arguments."""
    cdef Py_ssize_t size = out.shape[1], r = out.shape[2], m = inverse.shape[1], point, i, j, k
    cdef double[::1] scratch = np.empty(size * (size + 2))
    cdef double* matrix = &scratch[0]
    cdef double* terms = matrix + size * size
    cdef double* floor = terms + size
    cdef double* moments
    cdef double scale
    with nogil:
        for point in range(at.shape[0]):
            scale, moments, i = 1 / widths[point], &out[point, 0, 0], 0
            for j in range(size):
                for k in range(j + 1):
                    matrix[j * size + k] = matrix[k * size + j] = lower[point, i]
                    i += 1
            for j in range(size):
                recentre(matrix + j, size, m, size, &at[point, 0], scale)
            for j in range(size):
                recentre(matrix + j * size, size, m, 1, &at[point, 0], scale)
            for j in range(size):
                floor[j] = 1e-6 * matrix[(j % m) * (size + 1)]
            factor(matrix, size, floor)
            for k in range(r):
                recentre(moments + k, size, m, r, &at[point, 0], scale)
                solve(matrix, size, moments + k, r)
            for j in range(m * r, size * r):
                moments[j] *= scale
            for j in range(m):
                memset(terms, 0, size * sizeof(double))
                terms[j] = 1
                solve(matrix, size, terms, 1)
                for k in range(m):
                    inverse[point, j, k] = terms[k]
