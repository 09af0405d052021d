"""Local fits with Gaussian product kernels, and the derivatives of their squared error."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs
from libc.string cimport memset

#: Squared bandwidths past the nearest row's distance, beyond which a row's weight is under 1e-7.
cdef double REACH = 33.0
#: The fourth-order kernel's weights can cancel. Below this share of the second-order total, a
#: ratio of sums means nothing, and the point takes the second-order kernel.
cdef double CANCELLED = 0.2


cdef inline double polynomial(const double* z, Py_ssize_t d, Py_ssize_t skip) noexcept nogil:
    """What turns the Gaussian kernel into one of fourth order, without one coordinate's factor."""
    cdef double product = 1
    cdef Py_ssize_t k
    for k in range(d):
        if k != skip:
            product *= 1.5 - 0.5 * z[k] * z[k]
    return product


cdef void eliminate(double* system, Py_ssize_t size, Py_ssize_t width) noexcept nogil:
    """Gauss-Jordan on a positive definite matrix with right-hand sides beside it."""
    cdef Py_ssize_t i, j, k
    cdef double factor
    for j in range(size):
        factor = 1 / system[j * width + j] if fabs(system[j * width + j]) > 1e-290 else 0.0
        for k in range(j, width):
            system[j * width + k] *= factor
        for i in range(size):
            if i != j:
                factor = system[i * width + j]
                for k in range(j, width):
                    system[i * width + k] -= factor * system[j * width + k]


def fit_at(
    const double[:, ::1] x,
    const double[:, ::1] y,
    const double[::1] weights,
    const double[:, ::1] at,
    const Py_ssize_t[::1] units,
    int degree,
    int order,
    double ridge,
    double[:, :, ::1] out,
    double[:, ::1] gradient,
    double[::1] ridge_gradient,
):
    """Coordinates are in bandwidths; ``out`` is points x (value, then slopes) x responses.

    With ``units``, ``at`` is ``x`` and each row is fitted without its unit. With ``gradient`` too,
    the derivatives of the weighted sum of squared errors by ``x`` and by ``ridge`` are added up.
    """
    cdef Py_ssize_t n = x.shape[0], d = x.shape[1], r = y.shape[1], slopes = degree * d
    cdef Py_ssize_t size = 1 + slopes, width = size + r + 1
    cdef Py_ssize_t i, j, k, l, m, count
    cdef bint leave = units is not None, differentiate = gradient is not None, fourth
    cdef double total, signed_total, nearest, shift, kernel, factor, lever, misfit, change
    cdef double[::1] squares = np.empty(n), bells = np.empty(n)
    cdef double[:, ::1] offsets = np.ones((n, d + 1))
    cdef Py_ssize_t[::1] near = np.empty(n, np.intp)
    cdef double[::1] scratch = np.empty(size * width + r + 2 * size)
    cdef double* system = &scratch[0]
    cdef double* pull = system + size * width
    cdef double* plane = pull + r
    cdef double* first = plane + size
    cdef double* z
    with nogil:
        for i in range(at.shape[0]):
            nearest = INFINITY
            for j in range(n):
                total = 0
                for k in range(d):
                    total += (x[j, k] - at[i, k]) * (x[j, k] - at[i, k])
                if leave and units[j] == units[i]:
                    total = INFINITY
                squares[j] = total
                nearest = min(nearest, total)
            count = 0
            for j in range(n):
                near[count] = j
                count += squares[j] < nearest + REACH
            # Far from every row, the weights would all underflow.
            shift = max(nearest - 400, 0.0)
            total = signed_total = 0
            for m in range(count):
                j = near[m]
                bells[m] = weights[j] * exp(0.5 * (shift - squares[j]))
                for k in range(d):
                    offsets[m, k + 1] = x[j, k] - at[i, k]
                if order == 4:
                    total += bells[m]
                    signed_total += bells[m] * polynomial(&offsets[m, 1], d, -1)
            fourth = signed_total > CANCELLED * total

            memset(system, 0, size * width * sizeof(double))
            for m in range(count):
                j, z = near[m], &offsets[m, 0]
                kernel = bells[m] * polynomial(z + 1, d, -1) if fourth else bells[m]
                for k in range(size):
                    factor = kernel * z[k]
                    for l in range(k, size):
                        system[k * width + l] += factor * z[l]
                    for l in range(r):
                        system[k * width + size + l] += factor * y[j, l]
            for k in range(1, size):
                system[k * width + k] += ridge
                for l in range(k):
                    system[k * width + l] = system[l * width + k]
            system[width - 1] = 1
            eliminate(system, size, width)
            for k in range(size):
                for l in range(r):
                    out[i, k, l] = system[k * width + size + l]
            if not differentiate:
                continue

            # The responses enter the derivative only through their sum weighted by the errors.
            for l in range(r):
                pull[l] = 2 * weights[i] * (out[i, 0, l] - y[i, l])
            for k in range(size):
                first[k] = system[k * width + width - 1]
                plane[k] = 0
                for l in range(r):
                    plane[k] += pull[l] * out[i, k, l]
                if k:
                    ridge_gradient[0] -= first[k] * plane[k]
            for m in range(count):
                j, z = near[m], &offsets[m, 0]
                lever = misfit = 0
                for l in range(r):
                    misfit += pull[l] * y[j, l]
                for k in range(size):
                    lever += first[k] * z[k]
                    misfit -= plane[k] * z[k]
                kernel = bells[m] * polynomial(z + 1, d, -1) if fourth else bells[m]
                for k in range(d):
                    factor = kernel + bells[m] * polynomial(z + 1, d, k) if fourth else kernel
                    change = -z[k + 1] * factor * lever * misfit
                    if degree:
                        change += kernel * (first[k + 1] * misfit - lever * plane[k + 1])
                    gradient[j, k] += change
                    gradient[i, k] -= change
