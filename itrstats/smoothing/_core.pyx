"""Local polynomial estimating equations on sorted data.

A compact kernel is a polynomial inside its window, so a window's equations follow from sums of
powers of x. Those sums are never updated by subtraction, which would leave the rounding error of
a large row behind after it had gone. A window is split in two instead: running sums backwards
from the split serve its left end and a running sum forwards serves its right end. When the left
end passes the split, both start afresh around a new origin. Each row is added a fixed number of
times, so a sweep costs O(n).

The Gaussian kernel is a power series instead, whose sums are shared by all the points of a
stretch one bandwidth long. That too costs O(n).

Windows that the sums cannot serve (widened, badly conditioned, or too small to repay a series)
are summed row by row, in polynomials that are orthogonal on the window.

The parts are included rather than imported, so that the C compiler can inline across them.
"""

from libc.math cimport INFINITY, exp, fabs, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define prefetch(address) __builtin_prefetch(address, 1)
    #else
    #define prefetch(address) ((void)0)
    #endif
    """
    void prefetch(const void* address) noexcept nogil

include "_state.pxi"
include "_windows.pxi"
include "_system.pxi"
include "_sliding.pxi"
include "_rows.pxi"
include "_gaussian.pxi"


cdef inline void write_derivatives(
    Shape* tag, State* s, double u, double* out, Py_ssize_t orders, Py_ssize_t stride
) noexcept nogil:
    cdef Sizes d = sizes(tag, s)
    cdef Py_ssize_t size = d.m * d.r, c
    cdef double basis[3]
    cdef double zoom = s.zoom, bend, linear, quadratic
    polynomials(s, u, basis)
    bend = 2 * basis[1] - s.tilt
    for c in range(size):
        linear = s.coef[size + c] if d.terms > 1 else 0
        quadratic = s.coef[2 * size + c] if d.terms > 2 else 0
        out[c] = s.coef[c] + linear * basis[1] + quadratic * basis[2]
        if orders > 1:
            out[stride + c] = (linear + quadratic * bend) * zoom
        if orders > 2:
            out[2 * stride + c] = 2 * quadratic * zoom * zoom


cdef inline double leverage_of(Shape* tag, State* s, Py_ssize_t i) noexcept nogil:
    cdef Sizes d = sizes(tag, s)
    cdef Py_ssize_t j, a
    cdef double basis[3]
    cdef double value = 0
    polynomials(s, s.x[i], basis)
    for j in range(d.terms):
        for a in range(d.m):
            s.own_rhs[j * d.m + a] = basis[j] * entry(s.v, i * d.m + a)
    solve(tag, s, s.own_rhs, s.own_coef, 1)
    for j in range(d.terms):
        for a in range(d.m):
            value += s.own_coef[j * d.m + a] * basis[j] * entry(s.t, i * d.m + a)
    return value * entry(s.w, i)


cdef void sweep_as(
    Shape* tag, State* s, const double* at, const Py_ssize_t* place, Py_ssize_t count,
    double* out, Py_ssize_t orders, double* width, double* leverage,
) noexcept nogil:
    cdef Sizes d = sizes(tag, s)
    cdef Py_ssize_t size = d.m * d.r, lo = 0, hi = 0, row = 0, next_retry = 0, i, target
    cdef double h = s.bandwidth, zoom = zoom_for(s, h), u
    # Rows [lo, hi) count for min_points. A Gaussian's window is wider: rows [first, last).
    cdef double core = GAUSSIAN_CORE * h if s.kernel == GAUSSIAN else h
    cdef Py_ssize_t first = 0, last = 0
    cdef bint solved
    for i in range(count):
        u = at[i]
        if i == 0 or u != at[i - 1]:
            while lo < s.n and s.x[lo] - u <= -core:
                lo += 1
            while hi < s.n and s.x[hi] - u < core:
                hi += 1
            solved = False
            if hi - lo < s.min_points:
                find_window(s, u)
            elif Shape is General and s.kernel == GAUSSIAN:
                while s.x[first] - u <= -GAUSSIAN_REACH * h:
                    first += 1
                while last < s.n and s.x[last] - u < GAUSSIAN_REACH * h:
                    last += 1
                s.width, s.zoom = h, zoom
                if i >= s.stretch_end:
                    begin_stretch(s, at, i, count)
                s.lo, s.hi = first, last
                solved = s.expanded and system_from_series(s, u) and factor(tag, s)
            else:
                s.lo, s.hi, s.width, s.zoom = lo, hi, h, zoom
                while True:
                    slide(tag, s)
                    system_from_sums(tag, s, u)
                    solved = factor(tag, s)
                    if solved or i < next_retry:
                        break
                    # The anchor may be far out in a tail. Moving it costs one pass and can save
                    # one at every later point; the pause bounds the waste when it does not help.
                    restart(tag, s, s.x[(lo + hi) // 2])
                    next_retry = i + 16
            if not solved:
                system_from_rows(tag, s, u)
                factor(tag, s)
            solve(tag, s, s.rhs, s.coef, d.r)
        target = i if place == NULL else place[i]
        if place != NULL and i + 8 < count:
            # On large data a scattered write misses the cache, and stalls the stores behind it.
            prefetch(out + place[i + 8] * size)
        write_derivatives(tag, s, u, out + target * size, orders, count * size)
        if width != NULL:
            width[target] = s.width
        if leverage != NULL and leverage[target] != 0:
            leverage[target] = leverage_of(tag, s, row)
            row += 1


cdef inline double* take(double** cursor, Py_ssize_t count) noexcept nogil:
    cursor[0] += count
    return cursor[0] - count


cdef int start(
    State* s, Sizes d, const double[::1] x, const double[::1] w,
    double bandwidth, int kernel, Py_ssize_t min_points,
) except -1:
    """Set up everything but y, t and v. The caller frees s.memory."""
    cdef Py_ssize_t n = x.shape[0], q = d.terms * d.m, blocks = n // BLOCK + 2
    cdef Py_ssize_t rows = min(n, <Py_ssize_t>BLOCK)
    if kernel == GAUSSIAN:
        rows = blocks = 0  # nothing slides
    if n == 0 or (w is not None and w.shape[0] != n):
        raise ValueError("x must have at least one row, and as many as the weights")
    if not (bandwidth > 0 and 1 <= d.terms <= 3 and d.m > 0):
        raise ValueError("needs a positive bandwidth, a degree of 0, 1 or 2, and a regressor")
    memset(s, 0, sizeof(State))
    s.sizes, s.n, s.bandwidth, s.kernel = d, n, bandwidth, kernel
    s.x, s.span, s.min_points = &x[0], x[n - 1] - x[0], max(1, min(min_points, n))
    # A NaN would defeat the searches for a window's ends, and they would leave the array.
    if not all_ascending(s.x, n):
        raise ValueError("x must be finite and sorted")
    if w is not None:
        s.w = &w[0]
    s.memory = calloc(
        (2 + rows + blocks) * d.sums + q * (2 * q + 2 * d.r + 7) + 2 * d.m + n, sizeof(double)
    )
    if s.memory == NULL:
        raise MemoryError
    cdef double* cursor = <double*>s.memory
    s.forward, s.total = take(&cursor, d.sums), take(&cursor, d.sums)
    s.matrix, s.lower = take(&cursor, q * q), take(&cursor, q * q)
    s.rhs, s.coef = take(&cursor, q * d.r), take(&cursor, q * d.r)
    s.own_rhs, s.own_coef = take(&cursor, q), take(&cursor, q)
    s.row_norms, s.column_norms = take(&cursor, q), take(&cursor, q)
    s.inverse_pivots = take(&cursor, q)
    s.pivot_rows, s.used = <Py_ssize_t*>take(&cursor, q), <Py_ssize_t*>take(&cursor, q)
    s.backward, s.checkpoints = take(&cursor, rows * d.sums), take(&cursor, blocks * d.sums)
    s.fringe, s.kernel_values = take(&cursor, 2 * d.m), take(&cursor, n)
    return 0


cdef bint all_ascending(const double* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(1, n):
        if not x[i - 1] <= x[i]:
            return False
    return n == 0 or x[n - 1] - x[0] < INFINITY


def is_sorted(const double[::1] x):
    """Whether x is finite and never falls."""
    return all_ascending(&x[0], x.shape[0])


def sweep(
    const double[::1] x, const double[:, ::1] y, const double[::1] weights,
    const double[:, ::1] regressors, const double[:, ::1] instruments,
    const double[::1] at, const Py_ssize_t[::1] place,
    double bandwidth, int degree, int kernel, Py_ssize_t min_points,
    double[:, :, :, ::1] out, double[::1] width, double[::1] leverage,
):
    """Fit at each point of `at`. The stub describes the arguments."""
    cdef State s
    cdef Py_ssize_t m = out.shape[2], r = y.shape[1], count = at.shape[0], orders = out.shape[0]
    cdef const Py_ssize_t* places = NULL
    cdef double* widths = NULL if width is None else &width[0]
    cdef double* leverages = NULL if leverage is None else &leverage[0]
    cdef double* first = &out[0, 0, 0, 0]
    cdef bint plain = m == 1 and instruments is None and kernel == EPANECHNIKOV
    if not all_ascending(&at[0], count):
        raise ValueError("the points to fit at must be finite and sorted")
    start(
        &s, make_sizes(m, r, degree, kernel, instruments is not None),
        x, weights, bandwidth, kernel, min_points,
    )
    s.y = &y[0, 0]
    if place is not None:
        places = &place[0]
    if regressors is not None:
        s.t = s.v = &regressors[0, 0]
    if instruments is not None:
        s.v = &instruments[0, 0]
    with nogil:
        if plain and degree == 1 and r == 1:
            sweep_as(<OneLine*>NULL, &s, &at[0], places, count, first, orders, widths, leverages)
        elif plain and degree == 1:
            sweep_as(<Lines*>NULL, &s, &at[0], places, count, first, orders, widths, leverages)
        elif plain and degree == 2:
            sweep_as(<Parabolas*>NULL, &s, &at[0], places, count, first, orders, widths, leverages)
        else:
            sweep_as(<General*>NULL, &s, &at[0], places, count, first, orders, widths, leverages)
    free(s.memory)


def linear_weights(
    const double[::1] x, const double[::1] weights, const double[::1] at,
    const Py_ssize_t[::1] place, double bandwidth, int degree, int kernel, Py_ssize_t min_points,
    double[:, ::1] out,
):
    """Write each row's weight in the fit at each point. The stub describes the arguments."""
    cdef State s
    cdef General* tag = NULL
    cdef Py_ssize_t point, i, j
    cdef double basis[3]
    cdef double value
    start(&s, make_sizes(1, 0, degree, kernel, False), x, weights, bandwidth, kernel, min_points)
    with nogil:
        for point in range(at.shape[0]):
            find_window(&s, at[point])
            system_from_rows(tag, &s, at[point])
            factor(tag, &s)
            polynomials(&s, at[point], basis)
            solve(tag, &s, basis, s.own_coef, 1)
            for i in range(s.lo, s.hi):
                polynomials(&s, s.x[i], basis)
                value = 0
                for j in range(degree + 1):
                    value += s.own_coef[j] * basis[j]
                out[point, i if place is None else place[i]] = value * s.kernel_values[i]
    free(s.memory)
