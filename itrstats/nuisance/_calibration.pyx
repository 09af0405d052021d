"""Newton's method on the dual of the empirical-likelihood problem."""

import numpy as np

from libc.math cimport log1p, sqrt


cdef bint solve(double[:, ::1] matrix, double[::1] vector) noexcept nogil:
    """Overwrite `vector` with the solution, by Cholesky on the lower triangle, if there is one."""
    cdef Py_ssize_t size = vector.shape[0], i, j, k
    cdef double total
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total / matrix[j, j]
            elif total > 1e-15 * matrix[i, i]:
                matrix[i, i] = sqrt(total)
            else:
                return False
    for i in range(size):
        for k in range(i):
            vector[i] -= matrix[i, k] * vector[k]
        vector[i] /= matrix[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= matrix[k, i] * vector[k]
        vector[i] /= matrix[i, i]
    return True


def newton(
    const double[:, ::1] columns,
    const double[::1] shares,
    const double[::1] target,
    double[::1] levels,
    int most_steps,
):
    """Minimize `target @ b - shares @ log(columns @ b)`, and return whether a minimum was found.

    `levels` is `columns @ b`, at a positive start on entry and at the last step on exit. At the
    minimum `(shares / levels) @ columns == target`. The function is convex, and has no minimum
    just when no positive weights reach the target.
    """
    cdef Py_ssize_t rows = columns.shape[0], size = columns.shape[1], i, j, k
    cdef double[:, ::1] hessian = np.empty((size, size))
    cdef double[::1] gap = np.empty(size), step = np.empty(size), change = np.empty(rows)
    cdef double weight, part, decrement, linear, lowest, length, fall
    cdef bint found = False
    cdef int _
    with nogil:
        for _ in range(most_steps):
            for j in range(size):
                gap[j] = -target[j]
                for k in range(j + 1):
                    hessian[j, k] = 0
            for i in range(rows):
                weight = shares[i] / levels[i]
                for j in range(size):
                    part = weight * columns[i, j]
                    gap[j] += part
                    part /= levels[i]
                    for k in range(j + 1):
                        hessian[j, k] += part * columns[i, k]
            for j in range(size):
                step[j] = gap[j]
            if not solve(hessian, step):
                break
            decrement = linear = lowest = 0
            for j in range(size):
                decrement += step[j] * gap[j]
                linear += step[j] * target[j]
            for i in range(rows):
                part = 0
                for j in range(size):
                    part += columns[i, j] * step[j]
                change[i] = part / levels[i]
                lowest = min(lowest, change[i])
            length = 1.0 if lowest > -0.9 else -0.9 / lowest
            # Close to the minimum the whole step is right, and its gain is lost in rounding.
            while decrement > 1e-10 and length > 1e-12:
                fall = -length * linear
                for i in range(rows):
                    fall += shares[i] * log1p(length * change[i])
                if fall >= 1e-4 * length * decrement:
                    break
                length /= 2
            for i in range(rows):
                levels[i] *= 1 + length * change[i]
            if decrement < 1e-16:
                found = True
                break
    return found
